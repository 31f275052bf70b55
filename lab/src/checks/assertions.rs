//! The checks of an assertion's subject, conditions and statements.

use chrono::TimeDelta;
use metaseal_saml::assertion::BEARER;
use metaseal_saml::names::{PERSISTENT, SAML, TRANSIENT};
use metaseal_saml::xml::Element;
use metaseal_saml::{quote, time};

use super::responses::IS_ERROR;
use super::{CATS_3, FASTFED, KANTARA};
use crate::check::{Method, must};
use crate::message::{Kind, authn_contexts, name_id, text_at, text_of};
use crate::trace::Case;
use crate::verdict::{PASS, all_of, fail, not_applicable, not_shown, warn};
use crate::{Check, Finding, Party, Profile};

const WITH_ASSERTION: &[Kind] = &[Kind::Response, Kind::Assertion];

pub const IS_ENCRYPTED: &str = "the assertion is encrypted; a test in the laboratory can look inside";

pub const CHECKS: &[Check] = &[
    Check {
        name: "response-addressing",
        party: Party::Idp,
        holds_when: "the response and its bearer assertion name the right issuer, request, recipient and audience",
        fix: "Correct the IdP's settings for this SP. The Web Browser SSO profile lists what an answer must name.",
        citations: &[must(KANTARA, "SDP-IDP01"), must(FASTFED, "FastFed 5.1")],
        method: Method::Assertions(|case| with_assertion(case, check_addressing)),
    },
    Check {
        name: "one-assertion",
        party: Party::Idp,
        holds_when: "a successful response holds one assertion, with one `AuthnStatement` and at most one `AttributeStatement`",
        fix: "Put everything into one assertion. Under CATS, sign it, and name a level of assurance as its context.",
        citations: &[must(KANTARA, "SDP-IDP10")],
        method: Method::Assertions(|case| match case.message.count_assertions() {
            1 => with_assertion(case, check_statements),
            count => fail(format!("the response holds {count} assertions")),
        }),
    },
    Check {
        name: "name-id-format",
        party: Party::Idp,
        holds_when: "the subject has a transient `NameID` (CATS 3.0: a persistent one)",
        fix: "Set the IdP's default format of `NameID` to the one that the profile names.",
        citations: &[must(KANTARA, "SDP-IDP12")],
        method: Method::Assertions(|case| with_assertion(case, check_name_id_format)),
    },
    Check {
        name: "no-session-end",
        party: Party::Idp,
        holds_when: "the assertion has no `SessionNotOnOrAfter`",
        fix: "Stop the IdP from limiting the SP's session.",
        citations: &[must(CATS_3, "CDP-IDP03")],
        method: Method::Assertions(|case| {
            with_assertion(case, |_, assertion| {
                let mut statements = assertion.children_named(SAML, "AuthnStatement");
                match statements.any(|statement| statement.attribute("SessionNotOnOrAfter").is_some()) {
                    true => fail("the assertion has a `SessionNotOnOrAfter`"),
                    false => PASS,
                }
            })
        }),
    },
    Check {
        name: "assertion-signed",
        party: Party::Idp,
        holds_when: "the assertion itself is signed, by a key in the IdP's metadata",
        fix: "Set the IdP to sign assertions. A signature on the response alone is not enough.",
        citations: &[must(FASTFED, "FastFed 5.1")],
        method: Method::Messages(WITH_ASSERTION, |case| with_assertion(case, |case, _| check_signed(case))),
    },
    Check {
        name: "assertion-window",
        party: Party::Idp,
        holds_when: "the assertion's `Conditions` have a start and an end, at most ten minutes apart",
        fix: "Set the IdP to send both `NotBefore` and `NotOnOrAfter`, and to keep assertions short-lived.",
        citations: &[must(FASTFED, "FastFed 5.1")],
        method: Method::Messages(WITH_ASSERTION, |case| with_assertion(case, check_window)),
    },
];

/// Applies a check to the assertion, if it can be read.
pub fn with_assertion(case: &Case<'_>, check: fn(&Case<'_>, Element<'_>) -> Finding) -> Finding {
    match case.message.assertion() {
        _ if !case.message.is_success() => not_applicable(IS_ERROR),
        Some(assertion) => check(case, assertion),
        None if case.message.count_assertions() == 0 => not_shown("the response holds no assertion"),
        None => not_shown(IS_ENCRYPTED),
    }
}

fn check_addressing(case: &Case<'_>, assertion: Element<'_>) -> Finding {
    let is_response = case.message.kind == Kind::Response;
    let arrived_at = case.http_request().map(|http_request| http_request.url.as_str()).filter(|url| !url.is_empty());
    let destination = case.root.attribute("Destination").filter(|_| is_response);
    let consumer = arrived_at.or(destination);
    let request_id = case.root.attribute("InResponseTo").filter(|_| is_response);
    if text_at(assertion, SAML, "Issuer").is_none_or(|issuer| Some(issuer) != case.message.issuer()) {
        return fail("the response and its assertion do not name the same issuer");
    }
    let is_destination_needed = case.message.signatures.root.is_some() || destination.is_some();
    if is_destination_needed && (destination.is_none() || destination != consumer) {
        return fail("the `Destination` is not the URL to which the response was sent");
    }
    let restrictions =
        assertion.children_named(SAML, "Conditions").flat_map(|all| all.children_named(SAML, "AudienceRestriction"));
    let audiences: Vec<Vec<String>> =
        restrictions.map(|one| one.children_named(SAML, "Audience").map(text_of).collect()).collect();
    let leaves_out = |sp: String| audiences.iter().any(|allowed| !allowed.contains(&sp));
    if audiences.is_empty() || case.receiver_id().is_some_and(leaves_out) {
        return fail("the assertion does not name the SP as its audience");
    }

    let confirmations = assertion
        .children_named(SAML, "Subject")
        .flat_map(|subject| subject.children_named(SAML, "SubjectConfirmation"));
    let bearers = confirmations.filter(|confirmation| confirmation.attribute("Method").map(str::trim) == Some(BEARER));
    let judge = |data: Element<'_>| {
        let recipient = data.attribute("Recipient");
        if recipient.is_none() || consumer.is_some() && recipient != consumer {
            fail("the `Recipient` is not the URL to which the response was sent")
        } else if data.attribute("NotOnOrAfter").is_none() || data.attribute("NotBefore").is_some() {
            fail("the bearer confirmation must have an end and no start")
        } else if is_response && data.attribute("InResponseTo") != request_id {
            fail("the response and its assertion do not answer the same request")
        } else {
            PASS
        }
    };
    let findings = bearers.filter_map(|bearer| bearer.child(SAML, "SubjectConfirmationData")).map(judge);
    // One good confirmation is enough.
    let best = findings.max_by_key(|finding| finding.verdict);
    best.unwrap_or_else(|| fail("the assertion has no bearer confirmation with `SubjectConfirmationData`"))
}

fn check_statements(case: &Case<'_>, assertion: Element<'_>) -> Finding {
    let count = assertion.children_named(SAML, "AuthnStatement").count();
    if count != 1 {
        return fail(format!("the assertion has {count} `AuthnStatement` elements"));
    }
    let count = assertion.children_named(SAML, "AttributeStatement").count();
    if count > 1 || count == 0 && case.profile == Profile::Cats2018 {
        return fail(format!("the assertion has {count} `AttributeStatement` elements"));
    }
    if !case.profile.is_cats() {
        return PASS;
    }
    let classes: Vec<_> =
        authn_contexts(assertion).map(|context| text_at(context, SAML, "AuthnContextClassRef")).collect();
    let level = match &classes[..] {
        [Some(class)] if case.criteria.is_level(class) => PASS,
        _ => fail("the assertion does not have one `AuthnContext` that names a level of assurance"),
    };
    all_of([check_signed(case), level])
}

fn check_signed(case: &Case<'_>) -> Finding {
    let signature = case.message.signatures.assertion.as_ref();
    signature.map_or_else(|| fail("the assertion has no signature of its own"), |signature| case.verified(signature))
}

fn check_name_id_format(case: &Case<'_>, assertion: Element<'_>) -> Finding {
    let wanted = if case.profile == Profile::Cats3 { PERSISTENT } else { TRANSIENT };
    match name_id(assertion).map(|name| name.attribute("Format").map(str::trim)) {
        None => fail("the subject has no `NameID`"),
        Some(None) => fail("the `NameID` has no `Format`"),
        Some(Some(format)) if format == wanted => PASS,
        Some(Some(format)) => {
            let found = quote(format);
            fail(format!("the `NameID` has the format {found}"))
        }
    }
}

fn check_window(_: &Case<'_>, assertion: Element<'_>) -> Finding {
    let instant = |name: &str| time::parse(assertion.child(SAML, "Conditions")?.attribute(name)?);
    match instant("NotBefore").zip(instant("NotOnOrAfter")) {
        None => fail("the assertion's `Conditions` lack a start or an end"),
        Some((start, end)) if end <= start => fail("the assertion's `Conditions` end before they start"),
        Some((start, end)) if end - start > TimeDelta::minutes(10) => {
            warn("the assertion is valid for more than ten minutes")
        }
        Some(_) => PASS,
    }
}
