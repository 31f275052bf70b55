//! The user attributes that an IdP offers and an SP requests.

use metaseal_saml::attributes::{CLAIMS, FASTFED_NAMES, claim_types};
use metaseal_saml::entity::SamlAttribute;
use metaseal_saml::names::XS;
use metaseal_saml::{Entity, quote};

use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

const FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:";

macro_rules! attribute {
    ($name:literal, $format:literal, $values:literal) => {
        concat!(
            "<saml:Attribute Name=\"",
            $name,
            "\" NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:",
            $format,
            "\">",
            $values,
            "</saml:Attribute>"
        )
    };
}

const fn offered(passes: &'static str, fails: &'static str) -> Example {
    Example::idp(Before("</md:IDPSSODescriptor>"), passes, fails)
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "attribute-name-format",
        holds_when: "attributes that an IdP lists have the `uri` name format (CATS: or `basic`)",
        params: &[Param {
            choices: &["uri", "basic", "unspecified"],
            ..Param::new("formats", r#"["uri"]"#, "the formats allowed")
        }],
        example: offered(attribute!("urn:oid:2.5.4.42", "uri", ""), attribute!("urn:oid:2.5.4.42", "unspecified", "")),
        check: |entity, report| {
            let allowed = report.list("formats");
            for attribute in
                entity.idps().flat_map(|idp| &idp.offered).filter(|attribute| !allowed.contains(&format_of(attribute)))
            {
                let message = format!(
                    "the attribute {} has the name format {}",
                    quote(attribute.name),
                    quote(format_of(attribute))
                );
                let fix = format!("Name it by a URI, with NameFormat=\"{FORMAT}uri\".");
                report.at_attribute(attribute.element, "NameFormat", message, fix);
            }
        },
    },
    Rule {
        name: "basic-attribute-name",
        holds_when: "`basic` names are OpenID Connect standard claims or address parts, and never `address`",
        params: &[Param::new("also", "[]", "further names that are allowed")],
        example: offered(attribute!("street_address", "basic", ""), attribute!("address", "basic", "")),
        check: |entity, report| {
            let also = report.list("also");
            for attribute in basic_attributes(entity).filter(|attribute| !also.contains(&attribute.name)) {
                let (fault, fix) = match attribute.name {
                    "address" => (
                        "is not a simple value",
                        "Use its parts: `street_address`, `locality`, `region`, `postal_code` and `country`.",
                    ),
                    name if CLAIMS.contains(&name) => continue,
                    _ => (
                        "is not an OpenID Connect standard claim",
                        "Use a claim's name, such as `given_name`, or a URI with the `uri` name format.",
                    ),
                };
                report.at_attribute(
                    attribute.element,
                    "Name",
                    format!("the basic attribute {} {fault}", quote(attribute.name)),
                    fix,
                );
            }
        },
    },
    Rule {
        name: "basic-attribute-type",
        holds_when: "any type that the value of a `basic` attribute states is the claim's type",
        params: &[],
        example: offered(
            attribute!(
                "email_verified",
                "basic",
                "\n  <saml:AttributeValue xmlns:xs=\"http://www.w3.org/2001/XMLSchema\" \
                 xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\"\n      \
                 xsi:type=\"xs:boolean\">true</saml:AttributeValue>\n"
            ),
            attribute!(
                "email_verified",
                "basic",
                "\n  <saml:AttributeValue xmlns:xs=\"http://www.w3.org/2001/XMLSchema\" \
                 xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\"\n      \
                 xsi:type=\"xs:string\">true</saml:AttributeValue>\n"
            ),
        ),
        check: check_basic_type,
    },
    Rule {
        name: "formatted-address",
        holds_when: "no `basic` attribute is the `formatted` address",
        params: &[],
        example: offered(attribute!("locality", "basic", ""), attribute!("formatted", "basic", "")),
        check: |entity, report| {
            for attribute in basic_attributes(entity).filter(|attribute| attribute.name == "formatted") {
                let fix = "Use its parts: `street_address`, `locality`, `region`, `postal_code` and `country`.";
                report.at_attribute(attribute.element, "Name", "the `formatted` address is advised against", fix);
            }
        },
    },
    Rule {
        name: "simple-attribute-value",
        holds_when: "the values of attributes that an IdP lists are plain text",
        params: &[],
        example: offered(
            attribute!("urn:example:id", "uri", "<saml:AttributeValue>a</saml:AttributeValue>"),
            attribute!(
                "urn:example:id",
                "uri",
                "<saml:AttributeValue><saml:NameID>a</saml:NameID></saml:AttributeValue>"
            ),
        ),
        check: |entity, report| {
            for value in entity.idps().flat_map(|idp| &idp.offered).flat_map(|attribute| &attribute.values) {
                if value.element.children().next().is_some() {
                    report.at(
                        value.element,
                        "the attribute value holds XML, which many SPs cannot read",
                        "Give it as plain text.",
                    );
                }
            }
        },
    },
    Rule {
        name: "fastfed-attributes",
        holds_when: "an SP requests only the eight mapped attributes, with the `unspecified` name format",
        params: &[],
        example: Example::sp(
            Element("md:RequestedAttribute"),
            "<md:RequestedAttribute Name=\"familyName\" \
             NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified\"/>",
            "<md:RequestedAttribute Name=\"surname\" \
             NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified\"/>",
        ),
        check: |entity, report| {
            for attribute in entity.sps().flat_map(|sp| sp.requested()) {
                let name = quote(attribute.name);
                if !FASTFED_NAMES.contains(&attribute.name) {
                    let fix = format!("Request only these: {}.", FASTFED_NAMES.join(", "));
                    report.at_attribute(attribute.element, "Name", format!("FastFed IdPs do not release {name}"), fix);
                } else if format_of(attribute) != "unspecified" {
                    let message = format!("FastFed IdPs release {name} with the `unspecified` name format");
                    report.at_attribute(
                        attribute.element,
                        "NameFormat",
                        message,
                        format!("Write NameFormat=\"{FORMAT}unspecified\"."),
                    );
                }
            }
        },
    },
];

/// Returns the last word of a standard name format. SAML takes a missing one as `unspecified`.
fn format_of<'d>(attribute: &SamlAttribute<'d>) -> &'d str {
    match attribute.name_format {
        None => "unspecified",
        Some("uri" | "basic" | "unspecified") => "not a URI",
        Some(format) => format.strip_prefix(FORMAT).unwrap_or(format),
    }
}

fn basic_attributes<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = &'a SamlAttribute<'d>> {
    entity
        .idps_and_sps()
        .flat_map(|role| role.offered.iter().chain(role.requested()))
        .filter(|attribute| format_of(attribute) == "basic")
}

fn check_basic_type(entity: &Entity<'_>, report: &mut Report<'_>) {
    for attribute in basic_attributes(entity) {
        let types = claim_types(attribute.name);
        for value in &attribute.values {
            if let Some((_, name)) =
                value.element.xsi_type().filter(|(namespace, name)| *namespace != XS || !types.contains(name))
            {
                let message = format!("a value of {} cannot have the type {}", quote(attribute.name), quote(name));
                report.at_attribute(value.element, "type", message, format!("Write xsi:type=\"xs:{}\".", types[0]));
            }
        }
    }
}
