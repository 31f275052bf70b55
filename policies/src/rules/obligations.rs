//! Rules that hold an entity to the obligations of the categories that it claims.

use metaseal_saml::Entity;
use metaseal_saml::entity::{Role, RoleKind, Text, UiInfo};
use metaseal_saml::names::{ENTITY_CATEGORY_SUPPORT, HTTP_POST, MD, SUBJECT_ID_REQUIREMENT};
use metaseal_saml::xml::Element;

use super::contacts::{ADD_SECURITY_CONTACT, security_contacts};
use super::display::has_technical_contact;
use crate::Slot::Before;
use crate::category::{Category, ClaimRole, Obligation};
use crate::rule::Report;
use crate::{Example, Rule};

const LONGEST_DESCRIPTION: usize = 140;

macro_rules! claims {
    ($value:literal) => {
        concat!(
            "<saml:Attribute Name=\"http://macedir.org/entity-category\"\n",
            "    NameFormat=\"urn:oasis:names:tc:SAML:2.0:attrname-format:uri\">\n  <saml:AttributeValue>",
            $value,
            "</saml:AttributeValue>\n</saml:Attribute>"
        )
    };
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "category-obligations",
        holds_when: "the entity has the role and all else that each of its categories and assurance claims needs, \
            and only an IdP declares support for a category",
        params: &[],
        example: Example::idp(
            Before("</saml:Attribute>"),
            "<saml:AttributeValue>https://refeds.org/assurance</saml:AttributeValue>",
            "<saml:AttributeValue>https://refeds.org/sirtfi</saml:AttributeValue>\n<!-- and no security contact -->",
        ),
        check: |entity, report| report.stricter(|report| check_needs(entity, report)),
    },
    Rule {
        name: "category-advice",
        holds_when: "the entity has all that its categories advise",
        params: &[],
        example: Example::sp(
            crate::Slot::Element("saml:Attribute"),
            claims!("https://refeds.org/category/code-of-conduct/v2"),
            concat!(
                claims!("https://refeds.org/category/code-of-conduct/v2"),
                "\n<saml:Attribute Name=\"urn:oasis:names:tc:SAML:profiles:subject-id:req\">",
                "<saml:AttributeValue>any</saml:AttributeValue></saml:Attribute>"
            ),
        ),
        check: |entity, report| {
            for category in report.categories() {
                let Some(claim) = claim(entity, category.attribute.name(), &category.value) else { continue };
                for (what, fix) in category.advises.iter().filter_map(|advice| lack(entity, category, *advice)) {
                    report.at(claim, format!("{} advises {what}", category.title), fix);
                }
            }
        },
    },
];

/// Returns the first `AttributeValue` by which the entity claims this value.
fn claim<'d>(entity: &Entity<'d>, name: &str, value: &str) -> Option<Element<'d>> {
    let attributes = entity.attributes.iter().filter(|attribute| attribute.name == name);
    attributes.flat_map(|attribute| &attribute.values).find(|text| text.trimmed() == value).map(|text| text.element)
}

fn kind_of(role: ClaimRole) -> RoleKind {
    match role {
        ClaimRole::Idp => RoleKind::Idp,
        ClaimRole::Sp => RoleKind::Sp,
    }
}

fn check_needs(entity: &Entity<'_>, report: &mut Report<'_>) {
    for category in report.categories() {
        let Category { title, value, .. } = category;
        if let Some(support) = claim(entity, ENTITY_CATEGORY_SUPPORT, value)
            && category.support
            && !entity.has_role(RoleKind::Idp)
        {
            let fix =
                format!("Remove the value. To claim the category, use the attribute {}", category.attribute.name());
            report.at(support, format!("the entity declares support for {title}, which only an IdP can"), fix);
        }
        let Some(claimed) = claim(entity, category.attribute.name(), value) else { continue };
        if let Some(kind) = category.role.map(kind_of).filter(|kind| !entity.has_role(*kind)) {
            let fix = match category.support {
                true => {
                    format!("Drop the claim. An IdP declares its support in the attribute {ENTITY_CATEGORY_SUPPORT}")
                }
                false => "Drop the claim.".to_owned(),
            };
            report.at(claimed, format!("the entity claims {title}, which only an {} can", kind.label()), fix);
            continue;
        }
        for need in &category.needs {
            let Some((what, fix)) = lack(entity, category, *need) else { continue };
            let message = format!("the entity claims {title}, which needs {what}");
            report.stricter_if(!was_checked_before(entity, category, *need), |report| {
                report.at(claimed, message, format!("{fix} Or drop the claim."));
            });
        }
        for needed in &category.needs_values {
            if claim(entity, category.attribute.name(), needed).is_none() {
                let fix = format!("Beside it, add <saml:AttributeValue>{needed}</saml:AttributeValue>");
                report.at(claimed, format!("the entity claims {title}, which needs the value {needed} too"), fix);
            }
        }
    }
}

/// Returns what the entity lacks for a claim to the category, or for declaring support for it.
pub(crate) fn unmet(entity: &Entity<'_>, category: &Category, is_support: bool) -> Vec<String> {
    let role = if is_support { category.support.then_some(RoleKind::Idp) } else { category.role.map(kind_of) };
    if let Some(kind) = role.filter(|kind| !entity.has_role(*kind)) {
        return vec![format!("an {} role", kind.label())];
    }
    if is_support {
        return Vec::new();
    }
    let parts = category.needs.iter().filter_map(|need| lack(entity, category, *need)).map(|(what, _)| what.to_owned());
    let values = category.needs_values.iter().filter(|value| claim(entity, category.attribute.name(), value).is_none());
    parts.chain(values.map(|value| format!("the value {value}"))).collect()
}

/// Returns whether version 0.1.0 also reported that the entity does not meet this obligation.
fn was_checked_before(entity: &Entity<'_>, category: &Category, obligation: Obligation) -> bool {
    use Obligation::*;
    let lacks_privacy_url = || entity.sps().any(|sp| sp.ui.as_ref().is_none_or(|ui| ui.privacy_urls.is_empty()));
    match obligation {
        SecurityContact if category.value.starts_with("https://refeds.org/sirtfi") => {
            security_contacts(entity).all(|contact| contact.addresses().next().is_none())
        }
        DisplayName | InformationUrl | PostConsumer | TechnicalContact => {
            category.value == "http://refeds.org/category/research-and-scholarship"
        }
        PrivacyUrl | EnglishPrivacyUrl => category.value.contains("code-of-conduct") && lacks_privacy_url(),
        _ => false,
    }
}

/// If the entity does not meet the obligation, returns what it lacks and the fix.
fn lack(entity: &Entity<'_>, category: &Category, obligation: Obligation) -> Option<(&'static str, &'static str)> {
    (!is_met(entity, category, obligation)).then(|| describe(obligation))
}

fn is_met(entity: &Entity<'_>, category: &Category, obligation: Obligation) -> bool {
    let is_concerned = |role: &&Role<'_>| match category.role {
        Some(wanted) => role.kind == kind_of(wanted),
        None => matches!(role.kind, RoleKind::Idp | RoleKind::Sp),
    };
    let roles = || entity.roles.iter().filter(is_concerned);
    let sps = || roles().filter(|role| role.kind == RoleKind::Sp);
    let each_has = |has: fn(&UiInfo<'_>) -> bool| roles().all(|role| role.ui.as_ref().is_some_and(has));
    let none_breaks = |holds: fn(&UiInfo<'_>) -> bool| roles().filter_map(|role| role.ui.as_ref()).all(holds);
    let requests_attributes = || sps().all(|sp| sp.requested().next().is_some());
    let mut subject_ids = entity.attribute_values(SUBJECT_ID_REQUIREMENT);
    match obligation {
        Obligation::DisplayName => each_has(|ui| !ui.display_names.is_empty()),
        Obligation::Description => each_has(|ui| !ui.descriptions.is_empty()),
        Obligation::InformationUrl => each_has(|ui| !ui.information_urls.is_empty()),
        Obligation::PrivacyUrl => each_has(|ui| !ui.privacy_urls.is_empty()),
        Obligation::Logo => each_has(|ui| !ui.logos.is_empty()),
        Obligation::EnglishDisplayName => each_has(|ui| has_english(&ui.display_names)),
        Obligation::EnglishDescription => each_has(|ui| has_english(&ui.descriptions)),
        Obligation::EnglishPrivacyUrl => each_has(|ui| has_english(&ui.privacy_urls)),
        Obligation::EnglishUi => none_breaks(|ui| {
            let kinds = [&ui.display_names, &ui.descriptions, &ui.keywords, &ui.information_urls, &ui.privacy_urls];
            kinds.iter().all(|texts| texts.is_empty() || has_english(texts))
        }),
        Obligation::ShortDescription => {
            none_breaks(|ui| ui.descriptions.iter().all(|text| text.trimmed().chars().count() <= LONGEST_DESCRIPTION))
        }
        Obligation::PostConsumer => sps().all(|sp| sp.has_endpoint("AssertionConsumerService", HTTP_POST)),
        Obligation::RequestedAttribute => requests_attributes(),
        Obligation::RequestedAttributeOrSubjectId => {
            requests_attributes() || subject_ids.any(|id| matches!(id, "subject-id" | "pairwise-id" | "any" | "none"))
        }
        Obligation::SpecificSubjectId => subject_ids.all(|id| matches!(id, "subject-id" | "pairwise-id")),
        Obligation::Contact => !entity.contacts.is_empty(),
        Obligation::TechnicalContact => has_technical_contact(entity),
        Obligation::SecurityContact => security_contacts(entity).any(|contact| {
            let has_name = contact.element.child(MD, "GivenName").is_some();
            contact.kind == "other" && has_name && contact.addresses().next().is_some()
        }),
    }
}

pub(super) fn has_english(texts: &[Text<'_>]) -> bool {
    texts.iter().any(|text| text.is_in("en"))
}

fn describe(obligation: Obligation) -> (&'static str, &'static str) {
    const ADD: &str = "Add one to the role's `UIInfo`.";
    const ADD_ENGLISH: &str = "Add one with xml:lang=\"en\" to the role's `UIInfo`.";
    const REQUEST: &str = "List the attributes that the service needs in an `AttributeConsumingService`.";
    match obligation {
        Obligation::DisplayName => ("a `DisplayName`", ADD),
        Obligation::Description => ("a `Description`", ADD),
        Obligation::InformationUrl => ("an `InformationURL`", ADD),
        Obligation::PrivacyUrl => ("a `PrivacyStatementURL`", ADD),
        Obligation::Logo => ("a `Logo`", ADD),
        Obligation::EnglishDisplayName => ("an English `DisplayName`", ADD_ENGLISH),
        Obligation::EnglishDescription => ("an English `Description`", ADD_ENGLISH),
        Obligation::EnglishPrivacyUrl => ("an English `PrivacyStatementURL`", ADD_ENGLISH),
        Obligation::EnglishUi => ("an English version of each text and link in the `UIInfo`", ADD_ENGLISH),
        Obligation::ShortDescription => ("descriptions of at most 140 characters", "Shorten the `Description`."),
        Obligation::PostConsumer => ("an HTTP-POST assertion consumer", "Turn it on in your software, and add one."),
        Obligation::RequestedAttribute => ("a `RequestedAttribute`", REQUEST),
        Obligation::RequestedAttributeOrSubjectId => ("a `RequestedAttribute` or a subject identifier", REQUEST),
        Obligation::SpecificSubjectId => {
            ("naming the subject identifier", "Signal `subject-id` or `pairwise-id`, or nothing.")
        }
        Obligation::Contact => ("a contact", "Add a `ContactPerson` to the entity."),
        Obligation::TechnicalContact => {
            ("a technical contact with an e-mail address", "Add a technical `ContactPerson` to the entity.")
        }
        Obligation::SecurityContact => {
            ("a security contact with a `GivenName` and an e-mail address", ADD_SECURITY_CONTACT)
        }
    }
}
