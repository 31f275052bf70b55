//! Brings the attributes and the text of one element into the normal form.

use super::log::{Log, Objection, Spot};
use crate::form::{Content, ElementForm, Flaw, Presence, ValueType, attribute_form, fits_stated_type};
use crate::names::{MD, XML, XS, XSI, scheme};
use crate::quote;
use crate::xml::{Attribute, Element, ElementMut, has_schema, is_space};

const WS_UTILITY: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";

/// The types that an `AttributeValue` may state. pysaml2 7.0 refuses a feed that has any other.
const ATTRIBUTE_VALUE_TYPES: [&str; 9] =
    ["string", "boolean", "integer", "int", "long", "short", "float", "double", "base64Binary"];

/// Normalises the attributes. Adds to `objections` each attribute that the element can neither keep nor do without.
pub(super) fn mend_attributes(
    element: &mut ElementMut<'_>,
    form: Option<&ElementForm>,
    log: &mut Log,
    objections: &mut Vec<Objection>,
) {
    element.edit_attributes(|owner, attribute| {
        let Attribute { namespace, name, value, .. } = attribute;
        if let Some(reason) = why_unwanted(owner, form, attribute) {
            log.note(owner, Some(name), format!("removed the attribute `{name}`: {reason}"));
            return Some(None);
        }
        let attribute_form = attribute_form(form, namespace, name);
        let flaw = match attribute_form.value.normalise(value) {
            Ok(normal) if normal == value => return None,
            Ok(normal) => {
                log.note(owner, Some(name), describe_change(&format!("`{name}`"), value, &normal));
                note_doubtful_link(owner, Some(name), attribute_form.value, value, log);
                return Some(Some(normal.into_owned()));
            }
            Err(flaw) => flaw,
        };
        let objection = objection_to(owner, Some(name), value, attribute_form.value, flaw);
        if attribute_form.presence == Presence::Optional {
            log.omit(Objection { name: name.to_owned(), ..objection });
            return Some(None);
        }
        objections.push(objection);
        None
    });
}

fn why_unwanted(owner: Element<'_>, form: Option<&ElementForm>, attribute: Attribute<'_>) -> Option<&'static str> {
    const UNIQUE: &str = "an ID must be unique in a whole feed";
    let value = || attribute.value.trim_matches(is_space);
    match (attribute.namespace, attribute.name) {
        ("", "ID" | "Id") | (XML, "id") | (WS_UTILITY, "Id") => Some(UNIQUE),
        ("", "id") if has_schema(owner.namespace()) => Some(UNIQUE),
        ("", "cacheDuration") if owner.namespace() == MD => Some("the federation sets it"),
        (XML, "base") | (XSI, "schemaLocation" | "noNamespaceSchemaLocation") => Some("consumers must not follow it"),
        (XSI, "type") => why_type_is_unwanted(owner, form),
        (XSI, "nil") if matches!(value(), "false" | "0") => Some("it says nothing, and pysaml2 refuses it"),
        ("", "NameFormat" | "Format" | "errorURL" | "registrationInstant" | "creationInstant")
            if form.is_some() && value().is_empty() =>
        {
            Some("it is empty")
        }
        (XML, "lang") if form.is_some_and(|form| form.name == "Logo") && value().is_empty() => Some("it is empty"),
        _ => None,
    }
}

fn why_type_is_unwanted(owner: Element<'_>, form: Option<&ElementForm>) -> Option<&'static str> {
    let (namespace, name) = owner.xsi_type()?;
    if (namespace, name) == (XS, "anyType") {
        return Some("it says nothing, and Shibboleth refuses it");
    }
    let fits = || namespace == XS && owner.children().next().is_none() && fits_stated_type(name, &owner.text());
    let is_read_by_all = match form {
        // The validator reports a type that no schema defines.
        _ if !has_schema(namespace) && namespace != XS => true,
        Some(form) if form.name == "AttributeValue" => ATTRIBUTE_VALUE_TYPES.contains(&name) && fits(),
        Some(form) if form.content != Content::Anything => true,
        _ => fits(),
    };
    (!is_read_by_all).then_some("not all consumers read the value as that type")
}

/// Normalises the text, or returns the reason why it has no normal form.
pub(super) fn mend_text(element: &mut ElementMut<'_>, form: Option<&ElementForm>, log: &mut Log) -> Option<Objection> {
    // The validator reports markup inside a value.
    let kind = match form.map(|form| form.content) {
        Some(Content::Value(kind)) if element.get().children().next().is_none() => kind,
        _ => ValueType::Text,
    };
    if kind == ValueType::Certificate && element.get().text_parts().next().is_none() {
        return kind.normalise("").err().map(|flaw| objection_to(element.get(), None, "", kind, flaw));
    }
    let mut objection = None;
    element.edit_text(|owner, text| match kind.normalise(text) {
        Ok(normal) if normal == text => None,
        Ok(normal) => {
            // The wrapping of base64 has no meaning, so a change to it is not reported.
            if !normal.is_empty() && !matches!(kind, ValueType::Base64 | ValueType::Certificate | ValueType::PublicKey)
            {
                log.note(owner, None, describe_change(&format!("the text of `{}`", owner.name()), text, &normal));
            }
            note_doubtful_link(owner, None, kind, text, log);
            Some(normal.into_owned())
        }
        Err(flaw) => {
            objection = Some(objection_to(owner, None, text, kind, flaw));
            None
        }
    });
    objection
}

/// Records a mended link whose spelling suggests a slip in copying it.
fn note_doubtful_link(owner: Element<'_>, attribute: Option<&str>, kind: ValueType, written: &str, log: &mut Log) {
    let link = written.trim_matches(is_space);
    if !matches!(kind, ValueType::Link | ValueType::Image)
        || scheme(link).is_none_or(|name| name.eq_ignore_ascii_case("data"))
    {
        return;
    }
    let has_empty_port = link.split(['/', '?', '#']).nth(2).is_some_and(|authority| authority.ends_with(':'));
    let fault = match link.chars().find(|c| c.is_whitespace()) {
        Some('\u{a0}') => "a no-break space",
        Some(_) => "white space",
        None if has_empty_port => "a colon but no port",
        None => return,
    };
    log.doubtful_links.push((Spot::new(owner, attribute), format!("the link {} has {fault}", quote(link))));
}

fn describe_change(what: &str, before: &str, after: &str) -> String {
    if before.trim_matches(is_space) == after {
        format!("trimmed the space around {what}")
    } else if before.replace('\r', "") == after {
        format!("removed a carriage return from {what}")
    } else if before.replace('\t', " ") == after {
        format!("replaced a tab in {what} with a space")
    } else if after.strip_prefix("mailto:") == Some(before.trim_matches(is_space)) {
        "added `mailto:` to the address".to_owned()
    } else {
        format!("wrote {what} as {}, which all consumers read", quote(after))
    }
}

fn objection_to(owner: Element<'_>, attribute: Option<&str>, value: &str, kind: ValueType, flaw: Flaw) -> Objection {
    let what = attribute.map_or("the text".to_owned(), |name| format!("the `{name}`"));
    let reason = match kind {
        ValueType::Base64 | ValueType::Certificate | ValueType::PublicKey => {
            format!("{what} of `{}` {}", owner.name(), flaw.fault)
        }
        _ => format!("{what} of `{}`, {}, {}", owner.name(), quote(value.trim_matches(is_space)), flaw.fault),
    };
    let is_link = matches!(kind, ValueType::Link | ValueType::Image);
    let link = is_link.then(|| value.chars().filter(|c| *c > ' ').take(256).collect());
    Objection { link, ..Objection::new(owner, attribute, reason, flaw.fix) }
}
