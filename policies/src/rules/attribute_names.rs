//! Rules that hold the names of user attributes against the dictionary.

use metaseal_saml::attributes::{self, AttributeDefinition, CLAIMS, SAML1_FORMAT};
use metaseal_saml::entity::SamlAttribute;
use metaseal_saml::names::URI_FORMAT;
use metaseal_saml::{Entity, quote};

use super::spelling::is_near_miss;
use crate::Slot::Element;
use crate::rule::Report;
use crate::{Example, Param, Rule};

const BASIC_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";
const UNSPECIFIED_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";

/// Names that begin like this are defined elsewhere: by IMI, Microsoft, eIDAS and CATS 3.0.
const OTHER_VOCABULARIES: [&str; 5] = [
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/",
    "http://schemas.xmlsoap.org/claims/",
    "http://schemas.microsoft.com/",
    "http://eidas.europa.eu/attributes/",
    "data:,null",
];

const ALSO: &[Param] = &[Param::new("also", "[]", "the names of your federation's own attributes")];

macro_rules! requested {
    ($name:literal) => {
        concat!(
            "<md:RequestedAttribute Name=\"",
            $name,
            "\" NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\"/>"
        )
    };
}

const fn example(passes: &'static str, fails: &'static str) -> Example {
    Example::sp(Element("md:RequestedAttribute"), passes, fails)
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "attribute-name",
        holds_when: "each requested or offered attribute states a known `NameFormat`, and has the name that goes \
            with it",
        params: &[],
        example: example(requested!("urn:oid:2.5.4.42"), requested!("urn:mace:dir:attribute-def:givenName")),
        check: |entity, report| {
            for attribute in entity.roles.iter().flat_map(|role| role.offered.iter().chain(role.requested())) {
                check_name(attribute, report);
            }
        },
    },
    Rule {
        name: "attribute-known",
        holds_when: "each requested attribute is in the dictionary or is named by an OID",
        params: ALSO,
        example: example(requested!("urn:oid:2.5.4.42"), requested!("urn:oid:2.5.4.42.")),
        check: |entity, report| report_unknown(entity, |name| !is_oid(name), report),
    },
    Rule {
        name: "attribute-oid-known",
        holds_when: "each requested attribute that is named by an OID is in the dictionary",
        params: ALSO,
        example: example(requested!("urn:oid:1.3.6.1.4.1.5923.1.1.1.6"), requested!("urn:oid:1.3.6.1.4.1.5923.1.1.6")),
        check: |entity, report| report_unknown(entity, is_oid, report),
    },
];

fn check_name(attribute: &SamlAttribute<'_>, report: &mut Report<'_>) {
    let name = attribute.name;
    let definition = attributes::find(name);
    let fault = match (attribute.name_format, definition) {
        (None, _) => "has no `NameFormat`, so IdPs may not match it".to_owned(),
        (Some(UNSPECIFIED_FORMAT), _) => "has the `unspecified` name format, so IdPs may not match it".to_owned(),
        (Some(URI_FORMAT), Some(known)) if name != known.saml2_name => {
            format!("is not the SAML 2.0 name of `{}`", known.name)
        }
        (Some(SAML1_FORMAT), Some(known)) if !is_saml1_name(name, known) => {
            format!("is not the SAML 1 name of `{}`, but has the SAML 1 name format", known.name)
        }
        (Some(BASIC_FORMAT), _) if !CLAIMS.contains(&name) && (definition.is_some() || name.contains(':')) => {
            "has the `basic` name format, under which few IdPs release anything but OpenID Connect claims".to_owned()
        }
        (Some(URI_FORMAT | SAML1_FORMAT | BASIC_FORMAT), _) => {
            return check_friendly_name(attribute, definition, report);
        }
        (Some(format), _) => format!("has the unknown name format {}", quote(format)),
    };
    let fix = match definition {
        Some(known) => you_mean(known),
        None => format!("Name it by a URI, with NameFormat=\"{URI_FORMAT}\"."),
    };
    report.at_attribute(attribute.element, "Name", format!("the attribute {} {fault}", quote(name)), fix);
}

/// The MACE-Dir SAML Attribute Profiles recommend the OID for `eduPersonTargetedID` in SAML 1 too.
fn is_saml1_name(name: &str, known: &AttributeDefinition) -> bool {
    name == known.saml1_name || known.name == "eduPersonTargetedID" && name == known.saml2_name
}

fn you_mean(known: &AttributeDefinition) -> String {
    format!("For `{}`, you mean Name=\"{}\" NameFormat=\"{URI_FORMAT}\".", known.name, known.saml2_name)
}

/// Software ignores `FriendlyName`. If it names another attribute, one of the two is a slip.
fn check_friendly_name(
    attribute: &SamlAttribute<'_>,
    definition: Option<&AttributeDefinition>,
    report: &mut Report<'_>,
) {
    let friendly_name = attribute.element.attribute("FriendlyName").unwrap_or_default();
    let meant = attributes::find(friendly_name).filter(|meant| meant.name == friendly_name);
    if let (Some(named), Some(meant)) = (definition, meant)
        && named.name != meant.name
    {
        let message = format!("the attribute is `{}`, but its `FriendlyName` says `{}`", named.name, meant.name);
        let fix = format!("{} Otherwise correct the `FriendlyName`.", you_mean(meant));
        report.at_attribute(attribute.element, "FriendlyName", message, fix);
    }
}

fn is_oid(name: &str) -> bool {
    let is_number = |arc: &str| !arc.is_empty() && arc.bytes().all(|byte| byte.is_ascii_digit());
    name.strip_prefix("urn:oid:").is_some_and(|oid| oid.contains('.') && oid.split('.').all(is_number))
}

fn report_unknown(entity: &Entity<'_>, is_concerned: fn(&str) -> bool, report: &mut Report<'_>) {
    for attribute in entity.roles.iter().flat_map(|role| role.requested()) {
        let name = attribute.name;
        let is_known = || {
            attributes::find(name).is_some()
                || CLAIMS.contains(&name) && attribute.name_format != Some(URI_FORMAT)
                || OTHER_VOCABULARIES.iter().any(|start| name.starts_with(start))
                || report.list("also").contains(&name)
        };
        if !is_concerned(name) || report.is_full() || is_known() {
            continue;
        }
        let fix = guess(attribute).map_or_else(
            || "Check its spelling. If it is right, make sure that your IdPs know it.".to_owned(),
            you_mean,
        );
        let message = format!("the attribute {} is not a known one, so IdPs may not release it", quote(name));
        report.at_attribute(attribute.element, "Name", message, fix);
    }
}

/// Guesses which attribute was meant, from its `FriendlyName` or the end of its name.
fn guess(attribute: &SamlAttribute<'_>) -> Option<&'static AttributeDefinition> {
    let last_part = attribute.name.rsplit([':', '/']).next().unwrap_or_default();
    let is_meant = |known: &&AttributeDefinition| {
        known.name.eq_ignore_ascii_case(last_part)
            || known.saml2_name.strip_prefix("urn:oid:") == Some(last_part.trim_matches('.'))
            || known.name.len() > 8 && is_near_miss(last_part, known.name)
    };
    let by_friendly_name = attribute.element.attribute("FriendlyName").and_then(attributes::find);
    by_friendly_name.or_else(|| attributes::all().iter().find(is_meant))
}
