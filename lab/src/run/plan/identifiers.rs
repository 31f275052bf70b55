//! The tests of how an IdP releases `subject-id` and `pairwise-id`.

use metaseal_saml::names::SUBJECT_ID_REQUIREMENT;
use metaseal_saml::quote;

use super::{Evidence, Expect, Test};
use crate::Finding;
use crate::checks::{CATS, NOT_CATS};
use crate::run::observation::Received;
use crate::verdict::{PASS, all_of, fail, not_applicable, warn};

const SIGNAL: &str = "follows-identifier-signal";
const LASTING: &str = "lasting-identifiers";

pub fn tests(usual: &Test) -> Vec<Test> {
    let asking = |peer: &str, word: &'static str| {
        let value = quote(word);
        usual.named(peer, format!("an SP that signals {value}")).peer(peer, |sp| sp.identifier = Some(word))
    };
    let judged = |test: Test| {
        test.expect_under(NOT_CATS, SIGNAL, Expect::Seen(follows_signal))
            .expect_under(CATS, SIGNAL, Expect::Seen(ignores_signal))
            .expect("refuses-without-identifier", Expect::Seen(refuses_without_identifier))
    };
    let again = |test: &Test| {
        let value = quote(&test.peer.name);
        let title = format!("the same person again, at the SP that signals {value}");
        test.named(&format!("{}-again", test.peer.name), title).expect(LASTING, Expect::Input)
    };
    let subject = asking("subject-id", "subject-id");
    let pairwise = asking("pairwise-id", "pairwise-id");
    vec![
        judged(subject.clone()).expect(LASTING, Expect::Seen(has_lasting_identifiers)),
        again(&subject),
        judged(pairwise.clone()).expect(LASTING, Expect::Input),
        again(&pairwise),
        asking("other-pairwise-id", "pairwise-id").expect(LASTING, Expect::Input),
        judged(asking("any-identifier", "any")),
        asking("no-identifier", "none").expect(SIGNAL, Expect::Served),
    ]
}

fn has_signalled(evidence: &Evidence<'_>, received: &Received) -> bool {
    match evidence.test.peer.identifier {
        Some("subject-id") => received.subject_id.is_some(),
        Some("pairwise-id") => received.pairwise_id.is_some(),
        _ => received.subject_id.is_some() || received.pairwise_id.is_some(),
    }
}

/// An IdP may refuse an SP whose identifier it does not release.
pub fn follows_signal(evidence: &Evidence<'_>) -> Finding {
    if evidence.own.assertion().is_none() {
        return PASS;
    }
    let value = quote(evidence.test.peer.identifier.unwrap_or_default());
    evidence.with_assertion(|received| match has_signalled(evidence, received) {
        true => PASS,
        // Kantara 2.0 allows a success without the identifier, but an IdP that releases none at all follows no signal.
        false if evidence.profile.is_later_text() && evidence.test.peer.identifier != Some("any") => PASS,
        false => fail(format!("an SP that signals {value} gets an assertion without that identifier")),
    })
}

pub fn ignores_signal(evidence: &Evidence<'_>) -> Finding {
    evidence.with_assertion(|received| match received.subject_id.is_some() || received.pairwise_id.is_some() {
        true => fail("the IdP releases a subject identifier to an SP that signals one, which CATS forbids"),
        false => PASS,
    })
}

fn refuses_without_identifier(evidence: &Evidence<'_>) -> Finding {
    let status = evidence.own.received.as_ref().and_then(|received| received.status.get(1));
    match evidence.own.assertion() {
        Some(received) if has_signalled(evidence, received) => {
            not_applicable("the IdP releases each identifier that is signalled")
        }
        Some(_) => follows_signal(evidence),
        None if status.is_some_and(|status| status == SUBJECT_ID_REQUIREMENT) => PASS,
        None => warn("the IdP fails the request, but not with the second-level status `subject-id:req`"),
    }
}

fn has_lasting_identifiers(evidence: &Evidence<'_>) -> Finding {
    let subject_id = |test: &str| evidence.assertion_of(test)?.subject_id.as_ref();
    let pairwise_id = |test: &str| evidence.assertion_of(test)?.pairwise_id.as_ref();
    let released = match (subject_id("subject-id"), pairwise_id("pairwise-id")) {
        (None, None) => fail("the IdP releases neither `subject-id` nor `pairwise-id`"),
        (Some(_), Some(_)) => PASS,
        _ => warn("the IdP releases only one of `subject-id` and `pairwise-id`"),
    };
    let has_changed = subject_id("subject-id") != subject_id("subject-id-again")
        || pairwise_id("pairwise-id") != pairwise_id("pairwise-id-again");
    let is_shared =
        pairwise_id("pairwise-id").is_some() && pairwise_id("pairwise-id") == pairwise_id("other-pairwise-id");
    all_of([
        released,
        if has_changed { fail("an identifier changes between two sign-ins") } else { PASS },
        if is_shared { fail("two SPs get the same `pairwise-id`") } else { PASS },
    ])
}
