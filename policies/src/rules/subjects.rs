//! How users are identified: NameID formats and the subject identifier attributes.

use metaseal_saml::entity::{Role, RoleKind, SamlAttribute};
use metaseal_saml::names::{PERSISTENT, SUBJECT_ID_REQUIREMENT, URI_FORMAT};
use metaseal_saml::{Entity, quote, xml};

use super::bindings::SAML1_PROTOCOL;
use super::categories::add_attribute;
use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Rule};

const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
const LISTS_TRANSIENT: &str = "<md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</md:NameIDFormat>";
const LISTS_PERSISTENT: &str =
    "<md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:persistent</md:NameIDFormat>";

pub const RULES: &[Rule] = &[
    Rule {
        name: "sp-subject-id",
        holds_when: "an SP has the entity attribute `urn:oasis:names:tc:SAML:profiles:subject-id:req`, on the \
            entity or the role, with one of `subject-id`, `pairwise-id`, `any` and `none`",
        params: &[],
        example: Example::sp(
            Element("saml:AttributeValue"),
            "<saml:AttributeValue>none</saml:AttributeValue>",
            "<saml:AttributeValue>subject-id</saml:AttributeValue>\n\
             <saml:AttributeValue>pairwise-id</saml:AttributeValue>",
        ),
        check: sp_subject_id,
    },
    Rule {
        name: "no-subject-id",
        holds_when: "no role offers or requests the subject-id or pairwise-id attribute",
        params: &[],
        example: Example::sp(
            Element("md:RequestedAttribute"),
            r#"<md:RequestedAttribute Name="urn:oid:2.5.4.42"/>"#,
            r#"<md:RequestedAttribute Name="urn:oasis:names:tc:SAML:attribute:pairwise-id"/>"#,
        ),
        check: |entity, report| {
            for attribute in entity.roles.iter().flat_map(|role| role.offered.iter().chain(role.requested())) {
                if let Some(name @ ("subject-id" | "pairwise-id")) =
                    attribute.name.strip_prefix("urn:oasis:names:tc:SAML:attribute:")
                {
                    let fix = format!("Remove the `{}`.", attribute.element.name());
                    report.at_attribute(
                        attribute.element,
                        "Name",
                        format!("this profile forbids the `{name}` attribute"),
                        fix,
                    );
                }
            }
        },
    },
    Rule {
        name: "transient-name-id",
        holds_when: "an IdP that lists NameID formats lists the transient one",
        params: &[],
        example: Example::idp(Before("<md:SingleSignOnService"), LISTS_TRANSIENT, LISTS_PERSISTENT),
        check: |entity, report| entity.idps().for_each(|idp| require_one_format(idp, &[TRANSIENT], report)),
    },
    Rule {
        name: "usual-name-id",
        holds_when: "a role that lists NameID formats lists one that its peers usually have: transient, for an SP \
            also persistent, and for a SAML 1.1 SP Shibboleth's",
        params: &[],
        example: Example::sp(
            Before("<md:AssertionConsumerService"),
            LISTS_PERSISTENT,
            "<md:NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress</md:NameIDFormat>",
        ),
        check: check_usual_formats,
    },
    Rule {
        name: "persistent-name-id",
        holds_when: "an IdP or SP that lists NameID formats lists the persistent one",
        params: &[],
        example: Example::idp(Before("<md:SingleSignOnService"), LISTS_PERSISTENT, LISTS_TRANSIENT),
        check: |entity, report| entity.idps_and_sps().for_each(|role| require_one_format(role, &[PERSISTENT], report)),
    },
    Rule {
        name: "fastfed-name-id",
        holds_when: "an IdP or SP that lists NameID formats lists persistent, unspecified or emailAddress",
        params: &[],
        example: Example::sp(Before("<md:AssertionConsumerService"), LISTS_PERSISTENT, LISTS_TRANSIENT),
        check: |entity, report| {
            let formats = [
                PERSISTENT,
                "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
                "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
            ];
            entity.idps_and_sps().for_each(|role| require_one_format(role, &formats, report));
        },
    },
];

fn sp_subject_id(entity: &Entity<'_>, report: &mut Report<'_>) {
    // Three values are enough to show that there is not exactly one.
    fn stated<'a, 'd>(attributes: &'a [SamlAttribute<'d>]) -> (Option<xml::Element<'d>>, Vec<&'a str>) {
        let named = || attributes.iter().filter(|attribute| attribute.name == SUBJECT_ID_REQUIREMENT);
        let mut values: Vec<&str> = named().flat_map(|attribute| attribute.texts()).collect();
        values.dedup();
        values.truncate(3);
        (named().next().map(|attribute| attribute.element), values)
    }
    let (first_on_entity, values_on_entity) = stated(&entity.attributes);
    for sp in entity.sps() {
        if report.is_full() {
            return;
        }
        let (first_on_role, values_on_role) = stated(&sp.entity_attributes);
        let Some(first) = first_on_entity.or(first_on_role) else {
            let fix =
                add_attribute(entity, SUBJECT_ID_REQUIREMENT, "pairwise-id") + " (or `subject-id`, `any` or `none`).";
            report.at(sp.element, "the SP does not say which subject identifier it needs", fix);
            continue;
        };
        let mut values = [&values_on_entity[..], &values_on_role].concat();
        values.dedup();
        if !matches!(values[..], ["subject-id" | "pairwise-id" | "any" | "none"]) {
            let message = format!("the subject identifier that the SP needs is given as {}", quote(&values.join(", ")));
            report.at(first, message, "Give it one `AttributeValue`: `subject-id`, `pairwise-id`, `any` or `none`.");
        } else if first.attribute("NameFormat") != Some(URI_FORMAT) {
            let message = "the attribute for the subject identifier lacks the `uri` name format";
            report.stricter(|report| report.at(first, message, format!("Write NameFormat=\"{URI_FORMAT}\".")));
        }
    }
}

fn check_usual_formats(entity: &Entity<'_>, report: &mut Report<'_>) {
    for role in &entity.roles {
        match role.kind {
            RoleKind::Sp if role.is_saml2() => require_one_format(role, &[TRANSIENT, PERSISTENT], report),
            RoleKind::Idp | RoleKind::AttributeAuthority if role.is_saml2() => {
                require_one_format(role, &[TRANSIENT], report);
            }
            _ => {}
        }
        if role.kind == RoleKind::Sp && role.protocols().any(|protocol| protocol == SAML1_PROTOCOL) {
            require_one_format(role, &["urn:mace:shibboleth:1.0:nameIdentifier"], report);
        }
    }
}

fn require_one_format(role: &Role<'_>, wanted: &[&str], report: &mut Report<'_>) {
    let formats = &role.name_id_formats;
    if let Some(first) = formats.first().filter(|_| !formats.iter().any(|format| wanted.contains(&format.trimmed()))) {
        let names: Vec<_> = wanted.iter().filter_map(|format| format.rsplit(':').next()).collect();
        let message = format!("the {} lists NameID formats, but not {}", role.kind.label(), names.join(" or "));
        report.at(
            first.element,
            message,
            format!("Turn it on in your software, and add <md:NameIDFormat>{}</md:NameIDFormat>", wanted[0]),
        );
    }
}
