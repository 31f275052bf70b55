//! Rules for what an entity says about its registration.

use metaseal_saml::entity::extensions;
use metaseal_saml::names::MDRPI;
use metaseal_saml::quote;

use crate::Slot::Before;
use crate::{Example, Param, Rule};

pub(crate) const AUTHORITY_RULE: &str = "registration-authority";
pub(crate) const AUTHORITY_PARAM: &str = "authority";

macro_rules! registration {
    ($authority:literal, $content:literal) => {
        concat!(
            "<mdrpi:RegistrationInfo xmlns:mdrpi=\"urn:oasis:names:tc:SAML:metadata:rpi\"\n",
            "    registrationAuthority=\"",
            $authority,
            "\">",
            $content,
            "</mdrpi:RegistrationInfo>"
        )
    };
}

const fn example(passes: &'static str, fails: &'static str) -> Example {
    Example::sp(Before("<mdattr:EntityAttributes>"), passes, fails)
}

pub const RULES: &[Rule] = &[
    Rule {
        name: AUTHORITY_RULE,
        holds_when: "the entity names our own registration authority; it applies in the registry's feeds, and \
            wherever the authority is given",
        params: &[Param::new(AUTHORITY_PARAM, "\"\"", "the authority; in the registry, `registration.authority`")],
        example: example(registration!("https://example.org/", ""), registration!("https://example.org", "")),
        check: |entity, report| {
            let ours = report.text(AUTHORITY_PARAM);
            if ours.is_empty() || entity.registration_authority == Some(ours) {
                return;
            }
            let message = match entity.registration_authority {
                Some(other) => format!("the entity is registered by {}, not by {}", quote(other), quote(ours)),
                None => format!("the entity does not say that it is registered by {}", quote(ours)),
            };
            let fix = "Only its own federation may export an entity. If that is this one, submit or import the entity \
                without `RegistrationInfo`, and the registry adds its own.";
            let info = extensions(entity.element, MDRPI, "RegistrationInfo").next();
            report.at(info.unwrap_or(entity.element), message, fix);
        },
    },
    Rule {
        name: "registration-policy",
        holds_when: "the entity has a `RegistrationInfo` with a `RegistrationPolicy`",
        params: &[],
        example: example(
            registration!(
                "https://example.org/",
                "\n  <mdrpi:RegistrationPolicy xml:lang=\"en\">https://example.org/mrps</mdrpi:RegistrationPolicy>\n"
            ),
            registration!("https://example.org/", ""),
        ),
        check: |entity, report| match extensions(entity.element, MDRPI, "RegistrationInfo").next() {
            None => {
                let fix = "A member need do nothing: the registry adds it when it publishes the entity.";
                report.at(entity.element, "the entity has no `RegistrationInfo`", fix);
            }
            Some(info) if info.child(MDRPI, "RegistrationPolicy").is_none() => {
                let fix = "Ask the operator to set `registration.practice_statement`.";
                report.at(info, "the registration names no `RegistrationPolicy`", fix);
            }
            Some(_) => {}
        },
    },
];
