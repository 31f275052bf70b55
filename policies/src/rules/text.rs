//! Text anywhere in the entity: blank, too long, or said twice.

use std::collections::HashSet;

use metaseal_saml::names::{ALG, DS, DS11, IDPDISC, INIT, MD, MDRPI, MDUI, SAML, SHIBMD, XENC, XENC11, XML};
use metaseal_saml::xml::{self, is_space};
use metaseal_saml::{Entity, quote};

use super::has_scheme;
use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

const MAX_LENGTH: &[Param] = &[Param::new("max_length", "256", "the most characters")];

pub const RULES: &[Rule] = &[
    Rule {
        name: "empty-value",
        holds_when: "no required text is blank",
        params: &[],
        example: Example::sp(
            Element("md:ServiceName"),
            r#"<md:ServiceName xml:lang="en">Library</md:ServiceName>"#,
            r#"<md:ServiceName xml:lang="en"> </md:ServiceName>"#,
        ),
        check: empty_value,
    },
    Rule {
        name: "language-unique",
        holds_when: "sibling names, descriptions and links of one kind differ in `xml:lang` (logos excepted)",
        params: &[],
        example: Example::sp(
            Element("mdui:DisplayName"),
            "<mdui:DisplayName xml:lang=\"en\">Library</mdui:DisplayName>\n\
             <mdui:DisplayName xml:lang=\"en-CA\">Books</mdui:DisplayName>",
            "<mdui:DisplayName xml:lang=\"en\">Library</mdui:DisplayName>\n\
             <mdui:DisplayName xml:lang=\"EN\">Books</mdui:DisplayName>",
        ),
        check: language_unique,
    },
    Rule {
        name: "attribute-value-length",
        holds_when: "each `AttributeValue` and `NameID` has at most 256 characters",
        params: MAX_LENGTH,
        example: Example::idp(
            Before("</saml:Attribute>"),
            "<saml:AttributeValue>{256 characters}</saml:AttributeValue>",
            "<saml:AttributeValue>{257 characters}</saml:AttributeValue>",
        ),
        check: |entity, report| {
            for element in entity.element.subtree().filter(|element| is_attribute_content(*element)) {
                let is_stricter = !element.is(SAML, "AttributeValue");
                report.stricter_if(is_stricter, |report| check_length(element, None, &element.text(), report));
            }
        },
    },
    Rule {
        name: "value-length",
        holds_when: "all other text has at most 256 characters, keys and `data:` logos aside",
        params: MAX_LENGTH,
        example: Example::sp(
            Before("</mdui:UIInfo>"),
            r#"<mdui:Description xml:lang="en">{256 characters}</mdui:Description>"#,
            r#"<mdui:Description xml:lang="en">{257 characters}</mdui:Description>"#,
        ),
        check: value_length,
    },
];

fn empty_value(entity: &Entity<'_>, report: &mut Report<'_>) {
    for element in entity.element.subtree() {
        let namespace = element.namespace();
        let name = element.name();
        let needs_text = match namespace {
            MD => name.starts_with("Organization") || matches!(name, "ServiceName" | "AffiliateMember"),
            SHIBMD => name == "Scope",
            SAML => matches!(name, "NameID" | "Issuer"),
            DS11 => element.attribute("URI").is_none() && name != "NamedCurve",
            DS | XENC => element.attributes().next().is_none() && !matches!(name, "KeyInfo" | "X509Certificate"),
            _ => name == "SourceID" && namespace.starts_with("urn:oasis:names:tc:SAML:"),
        };
        if needs_text && element.is_blank() {
            report.at(
                element,
                format!("`{name}` is blank"),
                format!("Fill `{name}` in, or remove the element that holds it."),
            );
        }
        if ![MD, MDUI, MDRPI, SAML, ALG, IDPDISC, INIT, DS, DS11, XENC11].contains(&namespace) {
            continue;
        }
        for attribute in element.attributes().filter(|attribute| attribute.value.chars().all(is_space)) {
            let is_required = match (attribute.namespace, attribute.name) {
                (XML, "lang") => name != "Logo",
                ("", name) => REQUIRED_ATTRIBUTES.contains(&name),
                _ => false,
            };
            if is_required {
                let message = format!("the `{}` of `{name}` is blank", attribute.name);
                report.at_attribute(element, attribute.name, message, "Give it a value.");
            }
        }
    }
}

const REQUIRED_ATTRIBUTES: [&str; 11] = [
    "entityID",
    "Location",
    "Binding",
    "protocolSupportEnumeration",
    "Name",
    "Algorithm",
    "URI",
    "registrationAuthority",
    "publisher",
    "affiliationOwnerID",
    "namespace",
];

fn language_unique(entity: &Entity<'_>, report: &mut Report<'_>) {
    let holds_names = |element: &xml::Element<'_>| match element.name() {
        "Organization" | "AttributeConsumingService" => element.namespace() == MD,
        "UIInfo" => element.namespace() == MDUI,
        "RegistrationInfo" | "PublicationInfo" => element.namespace() == MDRPI,
        _ => false,
    };
    for parent in entity.element.subtree().filter(holds_names) {
        let mut seen = HashSet::new();
        for child in parent.children().filter(|child| child.namespace() == parent.namespace() && child.name() != "Logo")
        {
            if let Some(lang) = child.attribute_in(XML, "lang")
                && !seen.insert((child.name(), lang.trim().to_ascii_lowercase()))
            {
                let message = format!("there is more than one `{}` in the language {}", child.name(), quote(lang));
                report.at_attribute(child, "lang", message, "Correct its `xml:lang`, or remove it.");
            }
        }
    }
}

/// Returns whether an element is a `NameID`, an `AttributeValue`, or any part of an `AttributeValue`.
fn is_attribute_content(element: xml::Element<'_>) -> bool {
    let mut outwards = std::iter::successors(Some(element), |inner| inner.parent());
    element.is(SAML, "NameID") || outwards.any(|outer| outer.is(SAML, "AttributeValue"))
}

fn value_length(entity: &Entity<'_>, report: &mut Report<'_>) {
    for element in entity.element.subtree() {
        for attribute in
            element.attributes().filter(|attribute| (element, attribute.name) != (entity.element, "entityID"))
        {
            check_length(element, Some(attribute.name), attribute.value, report);
        }
        let is_key = std::iter::successors(Some(element), |inner| inner.parent()).any(|outer| outer.is(DS, "KeyInfo"));
        let is_image = element.is(MDUI, "Logo") && has_scheme(&element.text(), "data");
        if !is_key && !is_image && !is_attribute_content(element) && element.children().next().is_none() {
            check_length(element, None, &element.text(), report);
        }
    }
}

fn check_length(element: xml::Element<'_>, attribute: Option<&str>, value: &str, report: &mut Report<'_>) {
    let length = value.trim_matches(is_space).chars().count() as i64;
    let most = report.number("max_length");
    if length > most {
        let message =
            format!("`{}` has {length} characters; the most allowed is {most}", attribute.unwrap_or(element.name()));
        report.add(|curated| curated.place(element, attribute), message, format!("Shorten it by {}.", length - most));
    }
}
