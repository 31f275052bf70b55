//! Entity attributes: categories, assurance levels, and who may have which.

use std::collections::HashSet;

use metaseal_saml::entity::{Role, extensions};
use metaseal_saml::names::{ASSURANCE, HTTP_POST, MD, MDATTR, REMD};
use metaseal_saml::{Entity, quote};

use super::display::has_technical_contact;
use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

const CATEGORY: &str = "http://macedir.org/entity-category";
const SECURITY_CONTACT: &str = "http://refeds.org/metadata/contactType/security";

pub const RULES: &[Rule] = &[
    Rule {
        name: "category-obligations",
        holds_when: "a claimed Sirtfi, Research and Scholarship or Code of Conduct has the contacts and links it needs",
        params: &[],
        example: Example::idp(
            Before("</saml:Attribute>"),
            "<saml:AttributeValue>https://refeds.org/assurance</saml:AttributeValue>",
            "<saml:AttributeValue>https://refeds.org/sirtfi</saml:AttributeValue>\n<!-- and no security contact -->",
        ),
        check: check_obligations,
    },
    Rule {
        name: "idp-assurance",
        holds_when: "an IdP's entity has a value for the entity attribute \
            `urn:oasis:names:tc:SAML:attribute:assurance-certification`",
        params: &[],
        example: Example::idp(
            Element("saml:AttributeValue"),
            "<saml:AttributeValue>urn:gc-ca:cyber-auth:assurance:loa2</saml:AttributeValue>",
            "<saml:AttributeValue/>",
        ),
        check: |entity, report| {
            if entity.idps().next().is_some() && entity.attribute_values(ASSURANCE).all(str::is_empty) {
                let fix = add_attribute(entity, ASSURANCE, "urn:gc-ca:cyber-auth:assurance:loa2");
                report.at(entity.element, "the IdP does not state the levels of assurance that it meets", fix);
            }
        },
    },
    Rule {
        name: "sp-no-entity-attributes",
        holds_when: "an SP has no `EntityAttributes`, on the role or, unless it is also an IdP, on the entity",
        params: &[],
        example: Example::sp(
            Element("mdattr:EntityAttributes"),
            "",
            r#"<mdattr:EntityAttributes><saml:Attribute Name="urn:example:any"/></mdattr:EntityAttributes>"#,
        ),
        check: |entity, report| {
            let only_sp = entity.sps().next().is_some() && entity.idps().next().is_none();
            let owners = only_sp.then_some(entity.element).into_iter().chain(entity.sps().map(|sp| sp.element));
            for list in owners.flat_map(|owner| extensions(owner, MDATTR, "EntityAttributes")) {
                report.at(
                    list,
                    "the SP has entity attributes, which this profile forbids",
                    "Remove the `EntityAttributes`.",
                );
            }
        },
    },
    Rule {
        name: "idp-no-entity-attributes",
        holds_when: "an IdP has no entity attribute, on the role or the entity, other than its assurance levels",
        params: &[Param::new(
            "allowed",
            r#"["urn:oasis:names:tc:SAML:attribute:assurance-certification"]"#,
            "the names of the attributes that it may have",
        )],
        example: Example::idp(
            Element("saml:Attribute"),
            r#"<saml:Attribute Name="urn:oasis:names:tc:SAML:attribute:assurance-certification"/>"#,
            r#"<saml:Attribute Name="http://macedir.org/entity-category-support"/>"#,
        ),
        check: |entity, report| {
            let allowed = report.list("allowed");
            let has_idp = entity.idps().next().is_some();
            let on_entity = entity.attributes.iter().filter(|_| has_idp);
            for attribute in on_entity.chain(entity.idps().flat_map(|idp| &idp.entity_attributes)) {
                if !allowed.contains(&attribute.name) {
                    let message = format!(
                        "the IdP has the entity attribute {}, which this profile forbids",
                        quote(attribute.name)
                    );
                    report.at(attribute.element, message, "Remove the `Attribute`.");
                }
            }
        },
    },
];

/// Returns the fix for a missing entity attribute.
pub(super) fn add_attribute(entity: &Entity<'_>, name: &str, value: &str) -> String {
    let attribute = format!(
        "<saml:Attribute Name=\"{name}\" NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\">\
         <saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>"
    );
    let list = format!("<mdattr:EntityAttributes>{attribute}</mdattr:EntityAttributes>");
    match entity.element.child(MD, "Extensions").map(|extensions| extensions.child(MDATTR, "EntityAttributes")) {
        Some(Some(_)) => format!("In the entity's `EntityAttributes`, add {attribute}"),
        Some(None) => format!("In the `Extensions` of the `EntityDescriptor`, add {list}"),
        None => format!("As the first child of the `EntityDescriptor`, add <md:Extensions>{list}</md:Extensions>"),
    }
}

fn check_obligations(entity: &Entity<'_>, report: &mut Report<'_>) {
    let every_sp = |has: fn(&Role<'_>) -> bool| entity.sps().all(has);
    let has_security_contact = || {
        let mut contacts = entity.contacts.iter().chain(entity.roles.iter().flat_map(|role| &role.contacts));
        contacts.any(|contact| contact.refeds_kind == Some(SECURITY_CONTACT) && contact.addresses().next().is_some())
    };
    let with_obligations = entity.attributes.iter().filter(|attribute| matches!(attribute.name, ASSURANCE | CATEGORY));
    let claims = with_obligations.flat_map(|attribute| attribute.values.iter().map(move |value| (attribute, value)));
    // A claim that is made twice has its obligations once.
    let mut seen = HashSet::new();
    for (attribute, value) in claims.filter(|(attribute, value)| seen.insert((attribute.name, value.trimmed()))) {
        let mut require = |claim: &str, met: bool, what: &str, fix: &str| {
            if !met {
                report.at(
                    value.element,
                    format!("the entity claims {claim} but has no {what}"),
                    format!("{fix} Or drop the claim."),
                );
            }
        };
        match (attribute.name, value.trimmed()) {
            (ASSURANCE, "https://refeds.org/sirtfi" | "https://refeds.org/sirtfi2") => {
                let fix = format!(
                    "Add a `ContactPerson` with an `EmailAddress` and contactType=\"other\" \
                     xmlns:remd=\"{REMD}\" remd:contactType=\"{SECURITY_CONTACT}\"."
                );
                require("Sirtfi", has_security_contact(), "security contact with an e-mail address", &fix);
            }
            (CATEGORY, "http://refeds.org/category/research-and-scholarship") if entity.sps().next().is_some() => {
                const CLAIM: &str = "Research and Scholarship";
                const IN_UI: &str = "Add one to the SP's `UIInfo`.";
                require(
                    CLAIM,
                    every_sp(|sp| sp.ui.as_ref().is_some_and(|ui| !ui.display_names.is_empty())),
                    "`DisplayName`",
                    IN_UI,
                );
                require(
                    CLAIM,
                    every_sp(|sp| sp.ui.as_ref().is_some_and(|ui| !ui.information_urls.is_empty())),
                    "`InformationURL`",
                    IN_UI,
                );
                require(
                    CLAIM,
                    every_sp(|sp| sp.has_endpoint("AssertionConsumerService", HTTP_POST)),
                    "HTTP-POST assertion consumer",
                    "Add one.",
                );
                require(CLAIM, has_technical_contact(entity), "technical contact with an e-mail address", "Add one.");
            }
            (
                CATEGORY,
                "http://www.geant.net/uri/dataprotection-code-of-conduct/v1"
                | "https://refeds.org/category/code-of-conduct/v2",
            ) => {
                let has_statement = every_sp(|sp| sp.ui.as_ref().is_some_and(|ui| !ui.privacy_urls.is_empty()));
                require("the Code of Conduct", has_statement, "`PrivacyStatementURL`", "Add one to the SP's `UIInfo`.");
            }
            _ => {}
        }
    }
}
