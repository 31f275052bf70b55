//! What curation removes and tidies. Children are mended before their parent is judged empty, so
//! one pass leaves nothing for a second.

use super::Log;
use crate::names::{self, DS, MD, MDATTR, MDRPI, MDUI, SHIBMD, XML, XS, XSI};
use crate::xml::{Attribute, Child, Element, ElementMut, has_schema, is_space};

const WS_UTILITY: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";

pub(super) fn mend(element: &mut ElementMut<'_>, log: &mut Log) {
    element.edit_attributes(|owner, attribute| {
        let (value, message) = mend_attribute(owner, attribute)?;
        log.note(owner, Some(attribute.name), message);
        Some(value)
    });
    mend_children(element, log);
    mend_text(element, log);
    if element.get().is(SHIBMD, "Scope") && element.get().attribute("regexp").is_none() {
        element.set_attribute("regexp", "false");
        log.note(element.get(), None, "stated regexp=\"false\" on the scope".to_owned());
    }
}

/// The new value, none to remove the attribute, and what to tell the member.
fn mend_attribute(owner: Element<'_>, attribute: Attribute<'_>) -> Option<(Option<String>, String)> {
    let Attribute { namespace, name, value, .. } = attribute;
    let removed = match (namespace, name) {
        ("", "ID" | "Id") | (XML, "id") | (WS_UTILITY, "Id") => Some("an ID must be unique in a whole feed"),
        ("", "id") if has_schema(owner.namespace()) => Some("an ID must be unique in a whole feed"),
        ("", "cacheDuration") if owner.namespace() == MD => Some("the federation sets it"),
        (XML, "base") | (XSI, "schemaLocation" | "noNamespaceSchemaLocation") => Some("consumers must not follow it"),
        (XSI, "type") if owner.xsi_type() == Some((XS, "anyType")) => {
            Some("it says nothing, and Shibboleth refuses it")
        }
        _ => None,
    };
    if let Some(reason) = removed {
        return Some((None, format!("removed the attribute `{name}`: {reason}")));
    }
    let is_uri = namespace.is_empty() && names::is_uri_attribute(name) && has_schema(owner.namespace());
    if is_uri && value.trim_matches(is_space).len() < value.len() {
        let trimmed = value.trim_matches(is_space).replace('\r', "");
        return Some((Some(trimmed), format!("trimmed the space around `{name}`")));
    }
    value.contains('\r').then(|| (Some(value.replace('\r', "")), format!("removed a carriage return from `{name}`")))
}

fn mend_children(parent: &mut ElementMut<'_>, log: &mut Log) {
    let restates_certificate = is_beside_certificate(parent.get());
    let (mut comments, mut instructions) = (0, 0);
    parent.retain_children(|child| {
        let mut child = match child {
            Child::Element(child) => child,
            Child::Comment => return count(&mut comments),
            Child::Instruction => return count(&mut instructions),
        };
        let message = unwanted(child.get(), restates_certificate).or_else(|| {
            mend(&mut child, log);
            let child = child.get();
            (is_optional(child) && child.is_blank()).then(|| format!("removed the empty `{}`", child.name()))
        });
        message.map(|message| log.note(child.get(), None, message)).is_none()
    });
    for (count, kind) in [(comments, "comment"), (instructions, "processing instruction")] {
        let what = match count {
            0 => continue,
            1 => format!("a {kind}"),
            _ => format!("{count} {kind}s"),
        };
        log.note(parent.get(), None, format!("removed {what} from `{}`", parent.get().name()));
    }
}

/// Counts a node that is not kept.
fn count(counter: &mut usize) -> bool {
    *counter += 1;
    false
}

fn unwanted(element: Element<'_>, restates_certificate: bool) -> Option<String> {
    match element.name() {
        "Signature" if element.namespace() == DS => {
            Some("removed the signature: the federation signs in its place".to_owned())
        }
        "RoleDescriptor" if element.namespace() == MD => Some(
            "removed a `RoleDescriptor` (such as a WS-Federation role), which validating consumers refuse".to_owned(),
        ),
        name @ ("X509IssuerSerial" | "X509SubjectName" | "X509SerialNumber" | "X509IssuerName")
            if restates_certificate && element.namespace() == DS =>
        {
            Some(format!("removed `{name}`: the certificate beside it says the same"))
        }
        _ => None,
    }
}

/// Whether this is an `X509Data` in a `KeyInfo` that embeds a certificate.
fn is_beside_certificate(element: Element<'_>) -> bool {
    let embeds = |data: Element<'_>| data.child(DS, "X509Certificate").is_some();
    element.is(DS, "X509Data")
        && (embeds(element)
            || element
                .parent()
                .is_some_and(|info| info.children().take(16).any(|data| data.is(DS, "X509Data") && embeds(data))))
}

fn is_optional(element: Element<'_>) -> bool {
    match element.name() {
        "Extensions"
        | "Company"
        | "GivenName"
        | "SurName"
        | "EmailAddress"
        | "TelephoneNumber"
        | "NameIDFormat"
        | "AttributeProfile"
        | "ServiceDescription"
        | "Organization"
        | "AdditionalMetadataLocation" => element.namespace() == MD,
        "UIInfo"
        | "DiscoHints"
        | "DisplayName"
        | "Description"
        | "Keywords"
        | "Logo"
        | "InformationURL"
        | "PrivacyStatementURL"
        | "IPHint"
        | "DomainHint"
        | "GeolocationHint" => element.namespace() == MDUI,
        "EntityAttributes" => element.namespace() == MDATTR,
        "RegistrationPolicy" | "UsagePolicy" => element.namespace() == MDRPI,
        "KeyName" | "X509Data" | "X509SKI" | "X509SubjectName" => element.namespace() == DS,
        _ => false,
    }
}

fn mend_text(element: &mut ElementMut<'_>, log: &mut Log) {
    let mut had_carriage_return = false;
    element.edit_text(|text| {
        text.contains('\r').then(|| {
            had_carriage_return = true;
            text.replace('\r', "")
        })
    });
    if had_carriage_return {
        log.note(element.get(), None, format!("removed a carriage return from `{}`", element.get().name()));
    }
    if element.get().children().next().is_some() {
        return;
    }

    // How a certificate is wrapped means nothing, so this is no change to report.
    if element.get().is(DS, "X509Certificate") {
        return element.edit_text(bare_base64);
    }
    // A scope is no URI, but space is no more part of a domain, and only some consumers ignore it.
    if !names::holds_uri(element.get()) && !element.get().is(SHIBMD, "Scope") {
        return;
    }
    let (name, mut message) = (element.get().name().to_owned(), None);
    element.edit_text(|text| {
        let uri = text.trim_matches(is_space);
        let is_address = name == "EmailAddress";
        if uri.is_empty() || is_address && uri.eq_ignore_ascii_case("mailto:") {
            return Some(String::new());
        }
        if is_address && uri.contains('@') && !uri.contains(':') {
            message = Some("added `mailto:` to the address".to_owned());
            return Some(format!("mailto:{uri}"));
        }
        (uri.len() < text.len()).then(|| {
            message = Some(format!("trimmed the space around the text of `{name}`"));
            uri.to_owned()
        })
    });
    if let Some(message) = message {
        log.note(element.get(), None, message);
    }
}

/// A certificate without white space and PEM armour, if it has any.
fn bare_base64(text: &str) -> Option<String> {
    let mut bare = String::with_capacity(text.len());
    text.split('\n').for_each(|line| bare.push_str(line.trim_ascii()));
    if memchr::memchr3(b' ', b'\t', b'\r', bare.as_bytes()).is_some() {
        bare.retain(|c| !is_space(c));
    }
    let armoured =
        bare.strip_prefix("-----BEGINCERTIFICATE-----").and_then(|rest| rest.strip_suffix("-----ENDCERTIFICATE-----"));
    match armoured {
        Some(inside) if !inside.contains('-') => Some(inside.to_owned()),
        _ => (bare.len() < text.len()).then_some(bare),
    }
}
