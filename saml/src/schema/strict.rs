//! What libxml2's validator lets through, but Shibboleth refuses or a feed cannot hold.
//!
//! Each check stands for entities that were seen to make the Shibboleth SP refuse a whole feed.

use std::net::Ipv6Addr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::plain::{BASE64_FIX, URI_FIX};
use crate::names::{self, ALG, DS, DS11, IDPDISC, INIT, MD, MDATTR, MDRPI, MDUI, SAML, SHIBMD, XENC, XML, XS, XSI};
use crate::source::Source;
use crate::xml::{Element, has_schema, is_space};
use crate::{Problem, quote, time};

const MOST: usize = 20;

/// The attribute at fault if it is one, the message and the fix.
type Objection<'d> = (Option<&'d str>, String, &'static str);

pub(super) fn check<'d>(entity: Element<'d>, source: &'d Source) -> impl Iterator<Item = Problem> + 'd {
    let objections = entity.subtree().filter_map(move |element| {
        let checks: [fn(Element<'_>) -> Option<Objection<'_>>; 6] =
            [misplaced, namespaces, attributes, stated_type, uris, values];
        checks.iter().find_map(|check| check(element)).map(|objection| (element, objection))
    });
    objections
        .take(MOST)
        .map(|(element, (attribute, message, fix))| Problem::schema(source.place(element, attribute), message, fix))
}

/// Shibboleth holds each element that it knows to rules beyond its schema. So of the namespaces
/// that it knows, only what is meant for metadata is let in. Foreign ones are nobody's business.
fn misplaced(element: Element<'_>) -> Option<Objection<'_>> {
    let (message, fix) = match (element.namespace(), element.name()) {
        // Consumers that search a feed for entities would take it for one that was approved.
        (MD, name @ ("EntityDescriptor" | "EntitiesDescriptor")) if element.parent().is_some() => {
            (format!("an `{name}` stands inside the entity"), "Remove it, and hand it in on its own.")
        }
        (MD | DS | MDUI | MDRPI | MDATTR | ALG | IDPDISC | INIT | SHIBMD | DS11, _)
        | (SAML, "Attribute" | "AttributeValue" | "NameID" | "Issuer")
        | (XENC, "KeySize" | "OAEPparams")
        | (names::XENC11, "MGF")
        | ("urn:oasis:names:tc:SAML:profiles:v1metadata", _) => return None,
        (SAML, "Assertion") => (
            "an `Assertion` cannot be published: its ID and signature do not survive in a feed".to_owned(),
            "Put its `Attribute` elements straight into `EntityAttributes`.",
        ),
        // One report for the outermost is enough.
        (namespace, name)
            if has_schema(namespace) && element.parent().is_some_and(|parent| parent.namespace() != namespace) =>
        {
            (format!("{} belongs in protocol messages or configuration, not in metadata", quote(name)), "Remove it.")
        }
        (SAML | XENC, name) if element.parent().is_some_and(|parent| misplaced(parent).is_none()) => {
            (format!("{} belongs in protocol messages, not in metadata", quote(name)), "Remove it.")
        }
        _ => return None,
    };
    Some((None, message, fix))
}

/// Canonical XML is not defined for relative namespaces, and implementations escape odd ones in
/// different ways, so that only some consumers would find the signature valid.
fn namespaces(element: Element<'_>) -> Option<Objection<'_>> {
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

fn attributes(element: Element<'_>) -> Option<Objection<'_>> {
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

/// Shibboleth takes an element for whatever its `xsi:type` says, and its validator reads the rarer
/// types in its own way.
fn stated_type(element: Element<'_>) -> Option<Objection<'_>> {
    const SIMPLE: &str = "string normalizedString token language anyURI QName boolean base64Binary hexBinary dateTime date \
        time decimal integer long int short byte nonNegativeInteger positiveInteger unsignedLong unsignedInt unsignedShort \
        anySimpleType NCName Name NMTOKEN duration";
    let (namespace, name) = element.xsi_type()?;
    let is_open = element.is(SAML, "AttributeValue") || !has_schema(element.namespace());
    let is_safe = match (namespace, name) {
        (XS, "double" | "float") => element.text().trim().parse::<f64>().is_ok(),
        (XS, _) => SIMPLE.split_whitespace().any(|simple| simple == name),
        (SAML, "NameIDType") | (MD, "entityIDType") if is_open => !element.is_blank(),
        // One that no schema has is libxml2's to report.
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

fn uris(element: Element<'_>) -> Option<Objection<'_>> {
    let is_known = has_schema(element.namespace());
    for attribute in element.attributes() {
        let is_bad = match (attribute.namespace, attribute.name) {
            ("", "protocolSupportEnumeration") => is_known && attribute.value.split(is_space).any(is_bad_uri),
            ("", name) => is_known && names::is_uri_attribute(name) && is_bad_uri(attribute.value),
            (XML | XSI, _) => false,
            (namespace, _) => has_schema(namespace) && is_bad_uri(attribute.value),
        };
        if is_bad {
            return Some((
                Some(attribute.name),
                format!("`{}`, {}, is not a URI", attribute.name, quote(attribute.value)),
                URI_FIX,
            ));
        }
    }
    let holds_uri =
        names::holds_uri(element) || matches!(element.xsi_type(), Some((XS, "anyURI") | (MD, "entityIDType")));
    (holds_uri && is_bad_uri(&element.text()))
        .then(|| (None, format!("the text of `{}`, {}, is not a URI", element.name(), quote(&element.text())), URI_FIX))
}

/// A scheme with nothing after it, or brackets around something other than an IPv6 address.
fn is_bad_uri(uri: &str) -> bool {
    let uri = uri.trim_matches(is_space);
    let rest = names::scheme(uri).map_or(uri, |scheme| &uri[scheme.len() + 1..]);
    let authority = rest.strip_prefix("//").filter(|rest| rest.contains('['));
    let authority = authority.and_then(|rest| rest.split(['/', '?', '#']).next());
    let bracketed = authority
        .and_then(|authority| authority.split_once('['))
        .map(|(_, host)| host.split(']').next().unwrap_or(host));
    rest.len() < uri.len() && (rest.is_empty() || rest.starts_with('#'))
        || bracketed.is_some_and(|host| host.parse::<Ipv6Addr>().is_err())
}

fn values(element: Element<'_>) -> Option<Objection<'_>> {
    if let Some(value) = element.attribute("validUntil").filter(|_| element.namespace() == MD)
        && time::parse(value).is_none()
    {
        let message = format!("`validUntil`, {}, is not a date and time that consumers read", quote(value));
        return Some((Some("validUntil"), message, "Write it like 2030-01-31T12:00:00Z."));
    }
    let is_base64 = match element.name() {
        "X509Certificate" | "X509SKI" | "X509CRL" | "Modulus" | "Exponent" | "P" | "Q" | "G" | "Y" | "J" | "Seed"
        | "PgenCounter" | "PGPKeyID" | "PGPKeyPacket" | "SPKISexp" | "DigestValue" | "SignatureValue" => {
            element.namespace() == DS
        }
        "OAEPparams" => element.namespace() == XENC,
        _ if element.namespace() == DS11 => {
            element.children().next().is_none()
                && !matches!(element.name(), "CoFactor" | "M" | "K" | "K1" | "K2" | "K3")
        }
        _ => element.xsi_type() == Some((XS, "base64Binary")),
    };
    // libxml2 skips any character that is not base64.
    (is_base64 && !super::bulk::is_bare_base64(&element.text()) && decode_base64(&element.text()).is_none())
        .then(|| (None, format!("the text of `{}` is not base64", element.name()), BASE64_FIX))
}

pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).or_else(|_| STANDARD.decode(text.split_ascii_whitespace().collect::<String>())).ok()
}
