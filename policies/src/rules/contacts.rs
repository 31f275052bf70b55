//! Rules for an entity's organisation and contacts.

use metaseal_saml::entity::Contact;
use metaseal_saml::names::{MD, REMD, XML};
use metaseal_saml::{Entity, quote};

use crate::Slot::{Attribute, Before};
use crate::rule::Report;
use crate::{Example, Rule};

/// InCommon's contact types came before those of REFEDS, and are still in use.
pub(super) const INCOMMON: &str = "http://id.incommon.org/metadata";
const SECURITY: &str = "http://refeds.org/metadata/contactType/security";

pub(super) const ADD_SECURITY_CONTACT: &str = "Add <md:ContactPerson contactType=\"other\" \
    xmlns:remd=\"http://refeds.org/metadata\" remd:contactType=\"http://refeds.org/metadata/contactType/security\">\
    <md:GivenName>…</md:GivenName><md:EmailAddress>mailto:…</md:EmailAddress></md:ContactPerson>";

macro_rules! security_contact {
    ($kind:literal) => {
        concat!(
            "<md:ContactPerson contactType=\"",
            $kind,
            "\" xmlns:remd=\"http://refeds.org/metadata\"\n",
            "    remd:contactType=\"http://refeds.org/metadata/contactType/security\">\n",
            "  <md:GivenName>Security team</md:GivenName><md:EmailAddress>mailto:cert@example.org</md:EmailAddress>\n",
            "</md:ContactPerson>"
        )
    };
}
macro_rules! organisation {
    ($language:literal) => {
        concat!(
            "<md:Organization>\n  <md:OrganizationName xml:lang=\"en\">Example</md:OrganizationName>\n",
            "  <md:OrganizationDisplayName xml:lang=\"",
            $language,
            "\">Example</md:OrganizationDisplayName>\n",
            "  <md:OrganizationURL xml:lang=\"en\">https://example.org/</md:OrganizationURL>\n</md:Organization>"
        )
    };
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "contact-type",
        holds_when: "a REFEDS or InCommon contact type is the security one, on a contact of the type `other` that \
            has a `GivenName` and an e-mail address",
        params: &[],
        example: Example::sp(Before("<md:ContactPerson"), security_contact!("other"), security_contact!("technical")),
        check: |entity, report| all_contacts(entity).for_each(|contact| check_type(contact, report)),
    },
    Rule {
        name: "security-contact",
        holds_when: "the entity has a REFEDS security contact with an e-mail address",
        params: &[],
        example: Example::sp(Before("<md:ContactPerson"), security_contact!("other"), ""),
        check: |entity, report| {
            if !security_contacts(entity).any(|contact| contact.addresses().next().is_some()) {
                report.at(entity.element, "the entity has no security contact", ADD_SECURITY_CONTACT);
            }
        },
    },
    Rule {
        name: "technical-or-support-contact",
        holds_when: "the entity has a technical or a support contact",
        params: &[],
        example: Example::sp(Attribute("contactType"), r#"contactType="support""#, r#"contactType="administrative""#),
        check: |entity, report| {
            if !entity.contacts.iter().any(|contact| matches!(contact.kind, "technical" | "support")) {
                let fix = "After the roles and any `Organization`, add <md:ContactPerson contactType=\"technical\">\
                    <md:EmailAddress>mailto:…</md:EmailAddress></md:ContactPerson>";
                report.at(entity.element, "the entity has no technical or support contact", fix);
            }
        },
    },
    Rule {
        name: "english-organisation",
        holds_when: "the entity has an `Organization` with a name, a display name and a URL in English",
        params: &[],
        example: Example::sp(Before("<md:ContactPerson"), organisation!("en-GB"), organisation!("fr")),
        check: check_organisation,
    },
];

fn all_contacts<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = &'a Contact<'d>> {
    entity.contacts.iter().chain(entity.roles.iter().flat_map(|role| &role.contacts))
}

pub(super) fn security_contacts<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = &'a Contact<'d>> {
    all_contacts(entity).filter(|contact| contact.refeds_kind == Some(SECURITY))
}

fn check_type(contact: &Contact<'_>, report: &mut Report<'_>) {
    let element = contact.element;
    for namespace in [REMD, INCOMMON] {
        let Some(kind) = element.attribute_in(namespace, "contactType") else { continue };
        let security = format!("{namespace}/contactType/security");
        if kind != security {
            let message = format!("consumers do not know the contact type {}", quote(kind));
            report.at(element, message, format!("For a security contact, write {security}"));
        } else if contact.kind != "other" {
            let message = format!("the security contact has the type {}, so consumers miss it", quote(contact.kind));
            report.at(element, message, "Write contactType=\"other\".");
        } else if contact.addresses().next().is_none() {
            report.at(element, "the security contact has no e-mail address", "Add an `EmailAddress`.");
        } else if element.child(MD, "GivenName").is_none() {
            report.at(element, "the security contact has no `GivenName`", "Add one, such as the name of the team.");
        }
    }
}

fn check_organisation(entity: &Entity<'_>, report: &mut Report<'_>) {
    const NAMES: [&str; 3] = ["OrganizationName", "OrganizationDisplayName", "OrganizationURL"];
    let english = |name: &str| {
        let text = if name.ends_with("URL") { "https://…" } else { "…" };
        format!(r#"<md:{name} xml:lang="en">{text}</md:{name}>"#)
    };
    let Some(organisation) = entity.element.child(MD, "Organization") else {
        let cause = report.left_out("Organization").unwrap_or_default();
        let fix = format!("After the roles, add <md:Organization>{}</md:Organization>", NAMES.map(english).concat());
        return report.at(entity.element, format!("the entity has no `Organization`{cause}"), fix);
    };
    let is_english = |tag: &str| tag.split('-').next().is_some_and(|primary| primary.eq_ignore_ascii_case("en"));
    for name in NAMES {
        if !organisation.children_named(MD, name).filter_map(|text| text.attribute_in(XML, "lang")).any(is_english) {
            let message = format!("the organisation has no English `{name}`");
            report.at(organisation, message, format!("Beside the others, add {}", english(name)));
        }
    }
}
