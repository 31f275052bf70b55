//! The tests that both roles get: of metadata, certificates and parsing.

use metaseal_saml::entity::RoleKind;

use super::{Evidence, Expect, Test};
use crate::Finding;
use crate::checks::{CATS, NOT_CATS};
use crate::run::answer::Fault;
use crate::run::feed::FeedForm;
use crate::run::keys::KeyName;
use crate::run::peer::{MOVED, Peer};
use crate::verdict::{PASS, fail};

pub fn tests(usual: &Test) -> Vec<Test> {
    let with_only = |name: &str, title: &str, key: KeyName| {
        signed_by(usual.named(name, title), key).peer(name, |peer| peer.signing = vec![key])
    };
    let mut tests = vec![
        with_only("ecdsa", "a message that is signed with ECDSA", KeyName::Ecdsa)
            .expect("algorithms-supported", Expect::Input),
        with_only("expired-certificate", "a peer whose only certificate has expired", KeyName::Expired)
            .refused("refuses-expired-certificate"),
        with_only("unknown-authority", "a peer whose certificate is from an unknown authority", KeyName::Certified)
            .expect("no-path-validation", Expect::Served)
            .expect("no-path-validation", Expect::Seen(asks_nobody)),
        usual
            .named("doctype", "a message with a document type declaration")
            .request(|request| request.has_doctype = true)
            .answer(|answer| answer.fault = (usual.peer.role == RoleKind::Idp).then_some(Fault::Doctype))
            .refused("refuses-doctype"),
    ];
    tests.extend(changes(usual));
    tests.extend(bad_feeds(usual));
    tests
}

/// Makes the peer sign with this key, whichever role it has.
fn signed_by(test: Test, key: KeyName) -> Test {
    match test.peer.role {
        RoleKind::Sp => test.request(|request| request.signer = Some(key)),
        _ => test.answer(|answer| answer.signer = Some(key)),
    }
}

fn asks_nobody(evidence: &Evidence<'_>) -> Finding {
    if evidence.own.has_asked_about_revocation {
        fail("the software asked whether the certificate is revoked")
    } else {
        PASS
    }
}

fn changes(usual: &Test) -> Vec<Test> {
    const CHECK: &str = "follows-metadata";
    let before = usual.named("before-changes", "a peer before its metadata changes");
    let before = before.peer("changing", |peer| peer.signing = vec![KeyName::First]);
    let changed = |name: &str, title: &str, change: fn(&mut Peer)| Test {
        feed: Some(FeedForm::Good),
        ..before.named(name, title).peer("changing", change).after("before-changes")
    };
    let mut tests = vec![
        before.clone().expect(CHECK, Expect::Served),
        changed("moved-endpoint", "the peer's endpoint moves", |peer| peer.has_moved = true)
            .expect(CHECK, Expect::Served)
            .expect(CHECK, Expect::Seen(uses_moved_endpoint)),
        signed_by(
            changed("new-signing-key", "the peer's signing key changes", |peer| peer.signing = vec![KeyName::Second]),
            KeyName::Second,
        )
        .expect(CHECK, Expect::Served),
    ];
    if usual.peer.role == RoleKind::Idp {
        return tests;
    }
    tests.extend([
        changed("new-encryption-key", "the peer's encryption key changes", |peer| peer.encryption = KeyName::Second)
            .expect(CHECK, Expect::Seen(uses_new_encryption_key)),
        changed(
            "now-promises-to-sign",
            "the peer begins to promise signed requests, and sends an unsigned one",
            |peer| {
                peer.promises_to_sign = Some("true");
            },
        )
        .request(|request| request.signer = None)
        .refused(CHECK),
        changed("now-wants-signed-assertions", "the peer begins to want signed assertions", |peer| {
            peer.wants_signed_assertions = true;
        })
        .expect(CHECK, Expect::Seen(signs_assertion)),
        changed("now-wants-identifier", "the peer begins to ask for an identifier", |peer| {
            peer.identifier = Some("any")
        })
        .expect_under(NOT_CATS, CHECK, Expect::Seen(super::identifiers::follows_signal))
        .expect_under(CATS, CHECK, Expect::Seen(super::identifiers::ignores_signal)),
    ]);
    tests
}

fn uses_moved_endpoint(evidence: &Evidence<'_>) -> Finding {
    let own = evidence.own;
    let used = match evidence.test.peer.role {
        RoleKind::Sp => own.received.as_ref().map(|received| &received.consumer),
        _ => own.requested.as_ref().map(|requested| &requested.endpoint),
    };
    if used.is_some_and(|endpoint| endpoint.ends_with(MOVED)) {
        PASS
    } else {
        fail("the software does not use the peer's new endpoint")
    }
}

fn uses_new_encryption_key(evidence: &Evidence<'_>) -> Finding {
    match evidence.own.assertion() {
        None => evidence.unserved(),
        Some(received) if received.is_readable => PASS,
        Some(_) => fail("the assertion is not encrypted for the peer's new key"),
    }
}

fn signs_assertion(evidence: &Evidence<'_>) -> Finding {
    evidence.with_assertion(|received| match received.is_assertion_signed {
        true => PASS,
        false => fail("the assertion has no signature of its own"),
    })
}

/// Each test has a peer of its own, because software rightly keeps the peers of its last good copy.
fn bad_feeds(usual: &Test) -> Vec<Test> {
    const SIGNATURE: &str = "verifies-metadata";
    const VALIDITY: &str = "limits-metadata-validity";
    let only_in = |name: &str, title: &str, form: FeedForm| Test {
        feed: Some(form),
        ..usual.named(name, title).peer(name, |_| {})
    };
    let control = only_in("good-feed", "a new peer in a good feed", FeedForm::Good);
    let bad = [
        ("unsigned-feed", "a new peer in a feed that is not signed", FeedForm::Unsigned, SIGNATURE),
        ("altered-feed", "a new peer that was put into the feed after it was signed", FeedForm::Altered, SIGNATURE),
        ("foreign-feed", "a new peer in a feed that is signed with another key", FeedForm::OtherKey, SIGNATURE),
        ("endless-feed", "a new peer in a feed without `validUntil`", FeedForm::WithoutValidUntil, VALIDITY),
        ("expired-feed", "a new peer in a feed that has expired", FeedForm::Expired, VALIDITY),
        ("lasting-feed", "a new peer in a feed that is valid for over a year", FeedForm::ValidTooLong, VALIDITY),
    ];
    let bad = bad.map(|(name, title, form, check)| only_in(name, title, form).after("good-feed").refused(check));
    [control.expect(SIGNATURE, Expect::Input).expect(VALIDITY, Expect::Input)].into_iter().chain(bad).collect()
}
