//! The document as a whole: its form, its name and its lifetime.

use metaseal_saml::entity::RoleKind;
use metaseal_saml::names::SAML2_PROTOCOL;
use metaseal_saml::{Entity, Fault, quote, time};

use super::scheme;
use crate::Slot::{Attribute, Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

pub const RULES: &[Rule] = &[
    Rule {
        name: "xml",
        holds_when: "the file is well-formed SAML metadata within the limits, with no DTD",
        params: &[],
        example: Example::sp(
            Element("md:GivenName"),
            "<md:GivenName>Research &amp; IT</md:GivenName>",
            "<md:GivenName>Research & IT</md:GivenName>",
        ),
        // What fails it never becomes an entity.
        check: |_, _| {},
    },
    Rule {
        name: "schema",
        holds_when: "it is valid against the metadata schema and every extension schema that Shibboleth ships",
        params: &[],
        example: Example::sp(
            Element("md:GivenName"),
            "<md:GivenName>Help</md:GivenName><md:SurName>desk</md:SurName>",
            "<md:SurName>desk</md:SurName><md:GivenName>Help</md:GivenName>",
        ),
        check: |_, report| {
            for problem in report.curated.problems().iter().filter(|problem| problem.fault == Fault::Schema) {
                report.add(|_| problem.place.clone(), problem.message.clone(), problem.fix.clone());
            }
        },
    },
    Rule {
        name: "curated",
        holds_when: "curation found nothing to change",
        params: &[],
        example: Example::sp(
            Element("md:EmailAddress"),
            "<md:EmailAddress>mailto:help@example.org</md:EmailAddress>",
            "<md:EmailAddress>help@example.org</md:EmailAddress>",
        ),
        check: |_, report| {
            for change in report.curated.changes() {
                report.add(
                    |_| change.place,
                    change.message,
                    "Nothing to do: the published copy has this change.".to_owned(),
                );
            }
        },
    },
    Rule {
        name: "left-out",
        holds_when: "curation left nothing out: each optional value has a normal form, and each element is in \
            its place",
        params: &[],
        example: Example::sp(
            Element("mdui:InformationURL"),
            r#"<mdui:InformationURL xml:lang="en">https://example.org/à propos</mdui:InformationURL>"#,
            r#"<mdui:InformationURL xml:lang="en">www.example.org/about</mdui:InformationURL>"#,
        ),
        check: |_, report| {
            for omission in report.curated.omissions() {
                report.add(|_| omission.place, omission.message, omission.fix.to_owned());
            }
        },
    },
    Rule {
        name: "entity-id",
        holds_when: "the entityID is an absolute URI without white space",
        params: &[],
        example: Example::sp(Attribute("entityID"), r#"entityID="urn:example:sp""#, r#"entityID="sp.example.org""#),
        check: entity_id,
    },
    Rule {
        name: "entity-id-unique",
        holds_when: "no earlier entity in the input has the same entityID",
        params: &[],
        example: Example::idp(
            Attribute("entityID"),
            r#"entityID="https://idp.example.org/idp""#,
            r#"entityID="{an earlier entity's}""#,
        ),
        // See `Checker::check_all`.
        check: |_, _| {},
    },
    Rule {
        name: "entity-id-length",
        holds_when: "the entityID has at most 256 characters",
        params: &[Param::new("max_length", "256", "the most characters")],
        example: Example::sp(
            Attribute("entityID"),
            r#"entityID="urn:{252 characters}""#,
            r#"entityID="urn:{253 characters}""#,
        ),
        check: |entity, report| {
            let length = entity.id.chars().count() as i64;
            let most = report.number("max_length");
            if length > most {
                let message = format!("the entityID has {length} characters; the most allowed is {most}");
                report.at_attribute(entity.element, "entityID", message, "Choose a shorter entityID.");
            }
        },
    },
    Rule {
        name: "valid-until",
        holds_when: "no `validUntil` on the entity, its roles or its enclosing aggregates has passed, clock \
            skew allowed",
        params: &[],
        example: Example::sp(
            Before("entityID="),
            r#"validUntil="{180 seconds ago}""#,
            r#"validUntil="{181 seconds ago}""#,
        ),
        check: valid_until,
    },
    Rule {
        name: "saml2-role",
        holds_when: "the entity is an IdP or an SP, and lists the SAML 2.0 protocol for each of those that it is",
        params: &[Param::new("affiliations", "false", "whether an affiliation passes too")],
        example: Example::sp(
            Attribute("protocolSupportEnumeration"),
            r#"protocolSupportEnumeration="urn:oasis:names:tc:SAML:1.1:protocol urn:oasis:names:tc:SAML:2.0:protocol""#,
            r#"protocolSupportEnumeration="urn:oasis:names:tc:SAML:1.1:protocol""#,
        ),
        check: check_saml2_role,
    },
];

fn entity_id(entity: &Entity<'_>, report: &mut Report<'_>) {
    let id = entity.id;
    let fault = if id.contains(|c: char| c.is_whitespace() || c.is_control()) {
        "has white space in it"
    } else if scheme(id).is_none_or(|scheme| scheme.len() + 1 == id.len()) {
        "is not an absolute URI"
    } else {
        return;
    };
    if entity.element.attribute("entityID").is_some() {
        let fix = "Use a URL in your own domain, such as https://sp.example.org/saml, here and in your software.";
        report.at_attribute(entity.element, "entityID", format!("the entityID {} {fault}", quote(id)), fix);
    }
}

fn valid_until(entity: &Entity<'_>, report: &mut Report<'_>) {
    let context = report.context;
    let has_passed = |end: time::Instant| context.at - end > context.skew;
    for (element, end) in entity.expiries().filter(|(_, end)| has_passed(*end)) {
        let message = format!("the `validUntil` of `{}`, {}, has passed", element.name(), time::show(end));
        report.at_attribute(
            element,
            "validUntil",
            message,
            "Remove `validUntil`, since the federation sets its own, or move it on.",
        );
    }
    if let Some(group) = report.curated.group_expiry().filter(|group| has_passed(group.valid_until)) {
        let message = format!(
            "the `validUntil` of the aggregate around the entity, {}, has passed",
            time::show(group.valid_until)
        );
        report.add(|_| group.place.clone(), message, "Get a current copy of the aggregate.".to_owned());
    }
}

fn check_saml2_role(entity: &Entity<'_>, report: &mut Report<'_>) {
    if report.flag("affiliations") && entity.has_role(RoleKind::Affiliation) {
        return;
    }
    let has_any_saml2_role = entity.roles.iter().any(|role| role.is_saml2());
    report.stricter_if(has_any_saml2_role, |report| {
        if !entity.has_role(RoleKind::Idp) && !entity.has_role(RoleKind::Sp) {
            let fix =
                "Give it an `IDPSSODescriptor` or an `SPSSODescriptor`, or publish it in a feed with another policy.";
            report.at(entity.element, "the entity is neither an IdP nor an SP, so nobody can sign in with it", fix);
        }
        for kind in [RoleKind::Idp, RoleKind::Sp] {
            let roles = || entity.roles.iter().filter(move |role| role.kind == kind);
            if let Some(first) = roles().next().filter(|_| !roles().any(|role| role.is_saml2())) {
                let message = format!("the {} does not support SAML 2.0", kind.label());
                let fix = format!(
                    "Turn SAML 2.0 on in your software, and add {SAML2_PROTOCOL} to `protocolSupportEnumeration`."
                );
                report.at_attribute(first.element, "protocolSupportEnumeration", message, fix);
            }
        }
    });
}
