//! What an SP says about its requests and its services.

use metaseal_saml::Entity;
use metaseal_saml::entity::{AttributeService, is_true};
use metaseal_saml::names::URI_FORMAT;

use crate::Slot::{Attribute, Element};
use crate::rule::Report;
use crate::{Example, Rule};

macro_rules! service {
    ($attributes:literal, $requested:literal) => {
        concat!(
            "<md:AttributeConsumingService ",
            $attributes,
            ">\n  <md:ServiceName xml:lang=\"en\">Benefits</md:ServiceName>\n",
            "  <md:ServiceName xml:lang=\"fr\">Prestations</md:ServiceName>\n  <md:RequestedAttribute ",
            $requested,
            "/>\n",
            "</md:AttributeConsumingService>"
        )
    };
}

const NULL_ATTRIBUTE: &str = "<md:RequestedAttribute Name=\"data:,null\" \
    NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\" FriendlyName=\"null\" isRequired=\"false\"/>";

pub const RULES: &[Rule] = &[
    Rule {
        name: "sp-signed-requests",
        holds_when: "an SP has `AuthnRequestsSigned` `true` or `1`",
        params: &[],
        example: Example::sp(
            Attribute("AuthnRequestsSigned"),
            r#"AuthnRequestsSigned="1""#,
            r#"AuthnRequestsSigned="false""#,
        ),
        check: |entity, report| require_true(entity, "AuthnRequestsSigned", "promise to sign its requests", report),
    },
    Rule {
        name: "sp-signed-assertions",
        holds_when: "an SP has `WantAssertionsSigned` `true` or `1`",
        params: &[],
        example: Example::sp(Attribute("WantAssertionsSigned"), r#"WantAssertionsSigned="true""#, ""),
        check: |entity, report| require_true(entity, "WantAssertionsSigned", "ask for signed assertions", report),
    },
    Rule {
        name: "sp-attribute-service",
        holds_when: "an SP has an `AttributeConsumingService`",
        params: &[],
        example: Example::sp(
            Element("md:AttributeConsumingService"),
            service!("index=\"1\"", "Name=\"urn:oid:2.5.4.42\""),
            "",
        ),
        check: |entity, report| {
            for sp in entity.sps().filter(|sp| sp.services.is_empty()) {
                let fix = "After the assertion consumers, add <md:AttributeConsumingService index=\"1\">\
                    <md:ServiceName xml:lang=\"en\">…</md:ServiceName>\
                    <md:ServiceName xml:lang=\"fr\">…</md:ServiceName>\
                    <md:RequestedAttribute Name=\"…\"/></md:AttributeConsumingService>";
                report.at(sp.element, "the SP does not say which attributes it needs", fix);
            }
        },
    },
    Rule {
        name: "bilingual-service",
        holds_when: "each `AttributeConsumingService` has a name in English and in French (`en-CA` counts), \
            and so has its description, if any",
        params: &[],
        example: Example::sp(
            Element("md:ServiceName"),
            "<md:ServiceName xml:lang=\"en-CA\">Benefits</md:ServiceName>\n\
             <md:ServiceName xml:lang=\"fr-CA\">Prestations</md:ServiceName>",
            "<md:ServiceName xml:lang=\"en-CA\">Benefits</md:ServiceName>\n\
             <md:ServiceName xml:lang=\"frr\">Hjälp</md:ServiceName>",
        ),
        check: check_bilingual,
    },
    Rule {
        name: "default-attribute-service",
        holds_when: "an SP with attribute services has two or more, of which one is the default and requests \
            only the null attribute",
        params: &[],
        example: Example::sp(
            Element("md:AttributeConsumingService"),
            concat!(
                service!(
                    "index=\"0\" isDefault=\"true\"",
                    "Name=\"data:,null\" NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\""
                ),
                "\n",
                service!("index=\"1\"", "Name=\"urn:oid:2.5.4.42\"")
            ),
            service!("index=\"1\" isDefault=\"true\"", "Name=\"urn:oid:2.5.4.42\""),
        ),
        check: check_default_service,
    },
];

fn require_true(entity: &Entity<'_>, attribute: &str, promise: &str, report: &mut Report<'_>) {
    for sp in entity.sps().filter(|sp| !is_true(sp.element, attribute)) {
        let fix = format!("Turn that on in your software, and give the `SPSSODescriptor` {attribute}=\"true\".");
        report.at_attribute(sp.element, attribute, format!("the SP does not {promise}"), fix);
    }
}

fn check_bilingual(entity: &Entity<'_>, report: &mut Report<'_>) {
    for service in entity.sps().flat_map(|sp| &sp.services) {
        for (name, texts) in [("ServiceName", &service.names), ("ServiceDescription", &service.descriptions)] {
            for (code, language) in [("en", "English"), ("fr", "French")] {
                if let Some(first) = texts.first().filter(|_| !texts.iter().any(|text| text.is_in(code))) {
                    let fix = format!(r#"Beside it, add <md:{name} xml:lang="{code}">…</md:{name}>"#);
                    report.at(first.element, format!("the service has no `{name}` in {language}"), fix);
                }
            }
        }
    }
}

fn check_default_service(entity: &Entity<'_>, report: &mut Report<'_>) {
    let requests_nothing = |service: &AttributeService<'_>| match &service.requested[..] {
        [only] => only.name == "data:,null" && !is_true(only.element, "isRequired"),
        _ => false,
    };
    for sp in entity.sps() {
        let Some(first) = sp.services.first() else { continue };
        let (element, fault) = match sp.services.iter().filter(|service| service.is_default).collect::<Vec<_>>()[..] {
            [] => (first.element, "none of the SP's attribute services is the default"),
            [_, second, ..] => (second.element, "more than one of the SP's attribute services is the default"),
            [default] if !requests_nothing(default) => {
                (default.element, "the default attribute service requests real attributes")
            }
            [default] if sp.services.len() == 1 => (default.element, "the default attribute service is the only one"),
            [default] => {
                if let Some(null) = default.requested.iter().find(|null| null.name_format != Some(URI_FORMAT)) {
                    let message = "the null attribute lacks the `uri` name format";
                    report.stricter(|report| report.at(null.element, message, format!("Write {NULL_ATTRIBUTE}")));
                }
                continue;
            }
        };
        let fix = format!(
            "Beside the services that request attributes, keep one with isDefault=\"true\" that requests only \
             {NULL_ATTRIBUTE}"
        );
        report.at(element, fault, fix);
    }
}
