//! The checks of a `Response` that need no look into an encrypted assertion.

use chrono::TimeDelta;
use metaseal_saml::entity::KeyUse;
use metaseal_saml::names::{DS, SAML};
use metaseal_saml::{KeyKind, quote};
use url::Url;

use super::requests::UNKNOWN_BINDING;
use super::{FASTFED, KANTARA};
use crate::check::{Method, must, should};
use crate::message::{Binding, Kind, algorithm_of};
use crate::trace::{Case, NO_METADATA};
use crate::verdict::{PASS, fail, not_applicable, not_shown, pass};
use crate::{Check, Finding, Party, Profile};

pub const IS_ERROR: &str = "the response reports an error";
const NO_SIGNATURE: &str = "no signature can be seen";
const RESPONSE: &[Kind] = &[Kind::Response];
const WITH_ASSERTION: &[Kind] = &[Kind::Response, Kind::Assertion];

pub const CHECKS: &[Check] = &[
    Check {
        name: "response-binding",
        party: Party::Idp,
        holds_when: "the `Response` is sent to the consumer by HTTP-POST",
        fix: "Set the IdP to answer with the HTTP-POST binding.",
        citations: &[must(KANTARA, "SDP-IDP08"), must(FASTFED, "FastFed 5.1")],
        method: Method::Messages(RESPONSE, check_binding),
    },
    Check {
        name: "response-signed",
        party: Party::Idp,
        holds_when: "a successful `Response` has its own signature, by a key in the IdP's metadata (CATS 3.0: it has none)",
        fix: "Set the IdP to sign the response itself, with a key that its metadata lists. Under CATS 3.0, sign only the assertion.",
        citations: &[must(KANTARA, "SDP-IDP09")],
        method: Method::Messages(RESPONSE, check_response_signed),
    },
    Check {
        name: "assertion-encrypted",
        party: Party::Idp,
        holds_when: "the assertion is encrypted as a whole, and nothing in it is encrypted again",
        fix: "Turn the encryption of assertions on, and that of identifiers and attributes off.",
        citations: &[must(KANTARA, "SDP-IDP11")],
        method: Method::Messages(RESPONSE, check_encrypted),
    },
    Check {
        name: "signature-strength",
        party: Party::Idp,
        holds_when: "signatures use SHA-256 or stronger, and RSA of 2048 bits or P-256 or stronger",
        fix: "Sign with SHA-256, and with a key of at least that size.",
        citations: &[should(FASTFED, "FastFed 5.1")],
        method: Method::Messages(WITH_ASSERTION, check_strength),
    },
    Check {
        name: "key-switch",
        party: Party::Idp,
        holds_when: "the IdP signs with its next key from 7 days after that is published, and in the old key's last 7 days",
        fix: "Publish the next certificate 14 days before the old one ends, and switch to it a week later.",
        citations: &[should(FASTFED, "FastFed 5.4")],
        method: Method::Messages(WITH_ASSERTION, check_key_switch),
    },
];

fn check_binding(case: &Case<'_>) -> Finding {
    let posted_to = case.http_request().and_then(|http_request| Url::parse(http_request.endpoint()).ok());
    let named = case.root.attribute("Destination").and_then(|url| Url::parse(url.split('?').next()?).ok());
    let is_misdirected = posted_to.zip(named).is_some_and(|(posted_to, named)| posted_to != named);
    match case.message.transport.binding {
        Binding::Post if case.message.transport.is_deflated => {
            fail("the response is deflated, which HTTP-POST does not allow")
        }
        Binding::Post if is_misdirected => fail("the `Destination` is not the URL to which the response was sent"),
        Binding::Post => PASS,
        Binding::Unknown => not_shown(UNKNOWN_BINDING),
        _ if case.profile == Profile::FastFed => fail("the response is in the query of a URL"),
        _ => not_shown("the response came by another binding, and the IdP may support HTTP-POST as well"),
    }
}

fn check_response_signed(case: &Case<'_>) -> Finding {
    match (&case.message.signatures.root, case.profile) {
        _ if !case.message.is_success() => not_applicable(IS_ERROR),
        (Some(_), Profile::Cats2018) => not_applicable("the response is signed; CATS 2018 leaves this point undecided"),
        (None, Profile::Cats2018) => {
            not_applicable("the response is not signed; CATS 2018 leaves this point undecided")
        }
        (Some(_), Profile::Cats3) => fail("the response has a signature of its own, which CATS 3.0 forbids"),
        (None, Profile::Cats3) => PASS,
        (Some(signature), _) => case.verified(signature),
        (None, _) => fail("the response has no signature of its own"),
    }
}

fn check_encrypted(case: &Case<'_>) -> Finding {
    if !case.message.is_success() {
        return not_applicable(IS_ERROR);
    }
    if !matches!(case.message.transport.binding, Binding::Post | Binding::Unknown) {
        return not_applicable("the response is not sent by HTTP-POST");
    }
    if case.root.child(SAML, "Assertion").is_some() {
        return fail("the assertion is not encrypted");
    }
    if case.root.child(SAML, "EncryptedAssertion").is_none() {
        return fail("the response holds no `EncryptedAssertion`");
    }
    // CATS 2018 wants attributes for the SP behind a proxy to be encrypted for that SP.
    let may_be_for_proxy =
        case.profile == Profile::Cats2018 && case.receiver.is_some_and(|sp| sp.idps().next().is_some());
    let mut inner = case.message.elements();
    match inner.find(|part| part.is(SAML, "EncryptedID") || part.is(SAML, "EncryptedAttribute") && !may_be_for_proxy) {
        Some(part) => {
            let name = quote(part.name());
            fail(format!("the assertion holds an {name}"))
        }
        None if case.message.assertion().is_none() => pass(super::assertions::IS_ENCRYPTED),
        None => PASS,
    }
}

fn check_strength(case: &Case<'_>) -> Finding {
    let signatures = &case.message.signatures;
    let references = case.message.elements().filter(|part| part.is(DS, "Reference"));
    let digests = references.filter_map(|reference| algorithm_of(reference.child(DS, "DigestMethod")));
    let mut algorithms = signatures.all().map(|signature| signature.algorithm.as_str()).chain(digests).peekable();
    if algorithms.peek().is_none() {
        return not_shown(NO_SIGNATURE);
    }
    let is_strong = |uri: &&str| ["sha256", "sha384", "sha512"].iter().any(|hash| uri.ends_with(hash));
    if let Some(algorithm) = algorithms.find(|uri| !is_strong(uri)).map(quote) {
        return fail(format!("the message is signed with {algorithm}"));
    }
    let least_bits = |kind: &KeyKind| if *kind == KeyKind::Ec { 256 } else { 2048 };
    match signatures.signers().map(|signer| &signer.key).find(|key| key.bits < least_bits(&key.kind)) {
        Some(key) => {
            let bits = key.bits;
            fail(format!("the signing key has only {bits} bits"))
        }
        None if signatures.signers().next().is_none() => not_shown("the key that signed is not known"),
        None => PASS,
    }
}

fn check_key_switch(case: &Case<'_>) -> Finding {
    const WEEK: TimeDelta = TimeDelta::days(7);
    let Some(signer) = case.message.signatures.signers().next() else {
        return not_shown(if case.sender.is_none() { NO_METADATA } else { "the key that signed is not known" });
    };
    let now = case.sent_at();
    let published: Vec<_> = case.sender_roles().flat_map(|idp| idp.certificates_for(KeyUse::Signing)).collect();
    let ends = || published.iter().map(|(_, certificate)| (certificate.not_after, &certificate.key));
    // A certificate may have been renewed for the same key.
    let own_end = ends().filter(|(_, key)| **key == signer.key).map(|(end, _)| end).max().unwrap_or(signer.not_after);
    let others = || ends().filter(|(_, key)| **key != signer.key).map(|(end, _)| end);
    if own_end - now < TimeDelta::days(1) {
        return fail("the IdP signs with a key whose certificate has less than a day left");
    }
    if own_end - now < WEEK && others().any(|end| end > own_end) {
        return fail("the IdP still signs with its old key, which has less than 7 days left");
    }
    if others().next().is_none() {
        return not_applicable("the IdP publishes only one signing key");
    }
    if !others().any(|end| end < own_end && end - now >= WEEK) {
        return PASS;
    }
    // A certificate is not published before it is made.
    let first_published = case.trace_context.first_published.get(&signer.key.digest());
    match now - *first_published.unwrap_or(&signer.not_before) < WEEK {
        true => fail("the IdP signs with its next key less than 7 days after that was published"),
        false if first_published.is_some() => PASS,
        false => not_shown("the IdP signs with its next key, and it is not known since when that is published"),
    }
}
