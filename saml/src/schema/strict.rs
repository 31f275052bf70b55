//! Finds what libxml2's validator accepts, but Shibboleth refuses or a feed cannot hold.
//!
//! Each check exists because such entities were seen to make the Shibboleth SP refuse a whole feed.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::form::{URI_FIX, ValueType};
use crate::names::{self, SAML, XML, XS, XSI};
use crate::source::Source;
use crate::xml::{Element, has_schema};
use crate::{Problem, quote};

const MAX_PROBLEMS: usize = 20;

/// The attribute at fault (if any), the message and the fix.
type Objection<'d> = (Option<&'d str>, String, &'static str);

/// Checks each element for which `is_judged` is true.
pub(super) fn check(entity: Element<'_>, source: &Source, is_judged: impl Fn(Element<'_>) -> bool) -> Vec<Problem> {
    let objections = entity.subtree().filter_map(|element| {
        let objection =
            check_namespaces(element).or_else(|| check_attributes(element)).or_else(|| check_stated_type(element))?;
        is_judged(element).then_some((element, objection))
    });
    objections
        .take(MAX_PROBLEMS)
        .map(|(element, (attribute, message, fix))| Problem::schema(source.place(element, attribute), message, fix))
        .collect()
}

/// Objects to an unusual namespace declaration. Canonical XML is not defined for relative namespaces, and
/// implementations escape odd ones in different ways, so that only some consumers would find the signature
/// valid.
fn check_namespaces(element: Element<'_>) -> Option<Objection<'_>> {
    let (_, odd) = element.declarations().find(|(prefix, namespace)| {
        let is_plain =
            namespace.bytes().all(|byte| byte.is_ascii_graphic() && !matches!(byte, b'&' | b'<' | b'>' | b'"' | b'\''));
        prefix.starts_with("xmlns") || !(namespace.is_empty() || is_plain && names::scheme(namespace).is_some())
    })?;
    Some((
        None,
        format!(
            "the namespace {} is not a plain absolute URI with a plain prefix, so the entity cannot be signed",
            quote(odd)
        ),
        "Correct or remove that `xmlns` declaration.",
    ))
}

fn check_attributes(element: Element<'_>) -> Option<Objection<'_>> {
    let mut prefixed = Vec::new();
    for attribute in element.attributes() {
        let name = attribute.name;
        let (fault, fix) = match (attribute.namespace, name) {
            // IDs are checked across a whole feed, so one entity's could clash with another's.
            _ if attribute.is_id => {
                ("is an ID, which must be unique in a whole feed", "Remove the element that has it.")
            }
            (XSI, "nil") if !element.is(SAML, "AttributeValue") => {
                ("can stand only on an `AttributeValue`", "Remove it.")
            }
            (XSI, "type" | "nil") => {
                prefixed.push((XSI, name));
                continue;
            }
            (XSI, _) => ("is not one of XML Schema's", "Remove it."),
            ("", _) if name.starts_with("xmlns") => ("looks like a namespace declaration", "Rename it."),
            ("", _) => continue,
            // Attributes of other schemas have their own types, such as URIs, which the normal form's table does
            // not list.
            (namespace, _) if namespace != XML && has_schema(namespace) && is_bad_uri(attribute.value) => {
                ("has a value that not all consumers read", URI_FIX)
            }
            (namespace, _) => {
                prefixed.push((namespace, name));
                continue;
            }
        };
        return Some((Some(name), format!("the attribute {} {fault}", quote(name)), fix));
    }
    // Shibboleth sorts attributes by namespace and name run together, and so can digest them in another order.
    prefixed.sort_unstable();
    let joined = |(namespace, name): (&'_ str, &'_ str)| [namespace, name].concat();
    let pair = prefixed.windows(2).find(|pair| joined(pair[0]) >= joined(pair[1]))?;
    let message = format!(
        "the namespace of the attribute {} is the start of another's, which breaks the signature",
        quote(pair[0].1)
    );
    Some((Some(pair[0].1), message, "Remove one of the two attributes."))
}

/// Objects to an unsafe `xsi:type`. Shibboleth takes an element for whatever its `xsi:type` says, and its
/// validator reads the rarer types in its own way.
fn check_stated_type(element: Element<'_>) -> Option<Objection<'_>> {
    let (namespace, name) = element.xsi_type()?;
    let is_open = element.is(SAML, "AttributeValue") || !has_schema(element.namespace());
    let is_safe = match (namespace, name) {
        // Curation has already removed any type that does not fit its value.
        (XS, _) => is_open || name == "string",
        // libxml2 reports a type that no schema defines.
        _ => {
            !has_schema(namespace)
                || namespace == element.namespace() && name.strip_suffix("Type") == Some(element.name())
        }
    };
    (!is_safe).then(|| {
        (
            Some("type"),
            format!("a value of the type {} cannot stand here in a feed", quote(name)),
            "Remove the `xsi:type`, or use `xs:string`.",
        )
    })
}

fn is_bad_uri(text: &str) -> bool {
    names::scheme(text).is_some() && ValueType::Uri.normalise(text).is_err()
}

pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).or_else(|_| STANDARD.decode(text.split_ascii_whitespace().collect::<String>())).ok()
}
