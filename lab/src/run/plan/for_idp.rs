//! The tests of an IdP, apart from those of identifiers and of trust.

use chrono::TimeDelta;
use metaseal_saml::names::{HTTP_POST, HTTP_REDIRECT};
use metaseal_saml::protocol::BlockCipher;
use metaseal_saml::quote;
use metaseal_saml::time::DEFAULT_SKEW;

use super::{Evidence, Expect, MAX_ALIKE, Subject, Test, short_name};
use crate::checks::CATS;
use crate::message::SUCCESS;
use crate::run::keys::KeyName;
use crate::verdict::{PASS, fail, not_shown, pass, warn};
use crate::{Finding, Profile};

const UNLISTED_CONSUMER: &str = "unlisted";
const OTHER_CASE: &str = "CONSUMER";

pub fn tests(subject: &Subject<'_>, usual: &Test, published: &[String], unpublished: &[String]) -> Vec<Test> {
    let mut tests = vec![
        usual
            .named("sign-in", "an ordinary sign-in")
            .expect("answers-its-request", Expect::Seen(answers_request))
            .expect("redirect-endpoints-work", Expect::Seen(returns_relay_state))
            .expect("listed-features-work", Expect::Served)
            .expect("trusts-each-request-key", Expect::Served)
            .expect("separate-values", Expect::Seen(separates_values))
            .expect("algorithms-supported", Expect::Seen(supports_algorithms)),
        usual
            .named("new-session", "a sign-in in a new session")
            .telling("End your session at the IdP first.")
            .expect("name-id-changes", Expect::Seen(changes_name_id)),
    ];
    tests.extend(endpoints(subject, usual));
    tests.extend(signatures(usual));
    tests.extend(skewed(usual));
    tests.extend(forced(usual));
    tests.extend(contexts(usual, published, unpublished));
    for cipher in [BlockCipher::Aes128Gcm, BlockCipher::Aes192Gcm, BlockCipher::Aes256Gcm, BlockCipher::Aes128Cbc] {
        let name = short_name(cipher.uri());
        let algorithm = quote(name);
        let test =
            usual.named(name, format!("an SP that lists only {algorithm}")).peer(name, |sp| sp.ciphers = vec![cipher]);
        tests.push(test.expect_under(super::for_sp::profiles_with(cipher), "algorithms-supported", Expect::Input));
    }
    tests
}

fn endpoints(subject: &Subject<'_>, usual: &Test) -> Vec<Test> {
    let mut tests = Vec::new();
    for (number, endpoint) in (1..).zip(subject.endpoints("SingleSignOnService", HTTP_REDIRECT)).skip(1) {
        let url = quote(endpoint);
        let test = usual.named(&format!("redirect-{number}"), format!("a request by HTTP-Redirect to {url}"));
        let test = test.request(|request| request.endpoint = endpoint.to_owned());
        tests.push(test.expect("redirect-endpoints-work", Expect::Seen(returns_relay_state)));
    }
    for (number, endpoint) in (1..).zip(subject.endpoints("SingleSignOnService", HTTP_POST)) {
        let url = quote(endpoint);
        let test =
            usual.named(&format!("post-{number}"), format!("a request by HTTP-POST to {url}")).request(|request| {
                request.endpoint = endpoint.to_owned();
                request.is_posted = true;
            });
        tests.push(test.expect("listed-features-work", Expect::Served));
    }
    for (name, title, consumer, check) in [
        ("unlisted-consumer", "a request that names an unpublished consumer", UNLISTED_CONSUMER, "answers-its-request"),
        (
            "consumer-in-capitals",
            "a request that spells the consumer in capitals",
            OTHER_CASE,
            "compares-consumer-exactly",
        ),
    ] {
        let test = usual.named(name, title).request(|request| request.consumer = Some(consumer)).after("sign-in");
        tests.push(test.expect(check, Expect::Seen(keeps_to_published_consumer)));
    }
    tests
}

fn signatures(usual: &Test) -> Vec<Test> {
    const PROMISE: &str = "demands-promised-signature";
    let signed_by = |name: &str, title: &str, key: Option<KeyName>| {
        usual.named(name, title).request(|request| request.signer = key)
    };
    let mut tests = vec![
        signed_by("second-key", "a request that is signed with the SP's second key", Some(KeyName::Second))
            .expect("trusts-each-request-key", Expect::Served),
        usual
            .named("altered-request", "a request that was altered after it was signed")
            .request(|request| request.is_altered = true)
            .refused("verifies-requests"),
        signed_by("unlisted-key", "a request that is signed with an unpublished key", Some(KeyName::Unlisted))
            .refused("verifies-requests"),
        signed_by("unsigned-request", "an unsigned request from an SP that does not promise to sign", None)
            .expect_under(&[Profile::Kantara2, Profile::Cats3], PROMISE, Expect::Served),
    ];
    for word in ["true", "1"] {
        let value = quote(word);
        let control = format!("promise-{word}");
        let kept = usual.named(&control, format!("a signed request from an SP whose `AuthnRequestsSigned` is {value}"));
        let kept = kept.peer(&control, |sp| sp.promises_to_sign = Some(word));
        let title = format!("an unsigned request from an SP whose `AuthnRequestsSigned` is {value}");
        let broken = kept.named(&format!("broken-{control}"), title);
        tests.push(kept.expect(PROMISE, Expect::Input));
        tests.push(broken.request(|request| request.signer = None).after(&control).refused(PROMISE));
    }
    tests
}

/// An IdP need not read `IssueInstant` at all, so no test can demand that it refuses a greater skew.
fn skewed(usual: &Test) -> [Test; 2] {
    [
        ("ahead-170", "a request from an SP whose clock is 170 seconds ahead", 170),
        ("behind-170", "a request from an SP whose clock is 170 seconds behind", -170),
    ]
    .map(|(name, title, seconds)| {
        let test = usual.named(name, title).request(|request| request.skew = TimeDelta::seconds(seconds));
        test.expect("serves-skewed-request", Expect::Served)
    })
}

fn forced(usual: &Test) -> Vec<Test> {
    const CHECK: &str = "forces-authentication";
    const QUESTION: &str = "Did the IdP let you through without asking you to authenticate again?";
    let forcing = |word: &'static str| {
        let value = quote(word);
        let test =
            usual.named(&format!("force-{word}"), format!("a request whose `ForceAuthn` is {value}, during a session"));
        let test = test.request(|request| request.force = Some(word)).after("sign-in");
        test.expect(CHECK, Expect::Says(QUESTION, false)).expect(CHECK, Expect::Seen(is_fresh))
    };
    let passive = usual.named("force-passive", "a request that is both forced and passive").request(|request| {
        request.force = Some("true");
        request.is_passive = true;
    });
    vec![
        forcing("true"),
        forcing("1"),
        passive.refused(CHECK).expect(CHECK, Expect::Seen(|evidence| reports_error(evidence, warn))),
    ]
}

fn contexts(usual: &Test, published: &[String], unpublished: &[String]) -> Vec<Test> {
    const LEVELS: &str = "asserts-published-levels";
    let asking = |name: String, title: String, context: &str| {
        usual.named(&name, title).request(|request| request.contexts = vec![context.to_owned()])
    };
    let mut tests = Vec::new();
    for (number, context) in (1..).zip(published).take(MAX_ALIKE) {
        let level = quote(context);
        let test = asking(format!("level-{number}"), format!("a request for the published level {level}"), context);
        tests.push(test.expect(LEVELS, Expect::Seen(asserts_requested_level)));
    }
    for (number, context) in (1..).zip(unpublished).take(MAX_ALIKE) {
        let level = quote(context);
        let test =
            asking(format!("other-level-{number}"), format!("a request for the unpublished level {level}"), context);
        tests.push(test.after("sign-in").expect(LEVELS, Expect::Seen(withholds_requested_level)));
    }
    let title = "a request for a context that nobody knows".to_owned();
    let unknown = asking("unknown-context".to_owned(), title, "urn:example:metaseal:unknown-context");
    let cancelled =
        usual.named("cancel", "a sign-in that the person cancels").telling("Cancel the sign-in at the IdP.");
    for test in [unknown, cancelled.request(|request| request.force = Some("true"))] {
        tests.push(test.after("sign-in").expect_under(
            CATS,
            "reports-errors",
            Expect::Seen(|evidence| reports_error(evidence, fail)),
        ));
    }
    tests
}

fn answers_request(evidence: &Evidence<'_>) -> Finding {
    match evidence.own.assertion() {
        None => evidence.unserved(),
        Some(received) if received.answers_request => PASS,
        Some(_) => fail("the response's `InResponseTo` is not the ID of the request"),
    }
}

fn returns_relay_state(evidence: &Evidence<'_>) -> Finding {
    match evidence.own.assertion() {
        None => evidence.unserved(),
        Some(received) if received.has_relay_state => PASS,
        Some(_) => fail("the `RelayState` does not come back unchanged"),
    }
}

fn keeps_to_published_consumer(evidence: &Evidence<'_>) -> Finding {
    match evidence.own.received.as_ref().filter(|received| received.consumer != evidence.test.peer.endpoint()) {
        Some(_) => fail("the IdP sent its answer to a URL that the SP has not published"),
        None => PASS,
    }
}

fn separates_values(evidence: &Evidence<'_>) -> Finding {
    evidence.with_assertion(|received| match received.joined_values.as_deref().map(quote) {
        Some(name) => fail(format!("one value of the attribute {name} is a list")),
        None if received.has_several_values => PASS,
        None => not_shown("no released attribute has several values; sign in with an account that has two addresses"),
    })
}

fn changes_name_id(evidence: &Evidence<'_>) -> Finding {
    evidence.with_assertion(|received| {
        let Some(earlier) = evidence.assertion_of("sign-in") else { return evidence.unserved() };
        match &received.transient_name_id {
            None => not_shown("the subject has no transient `NameID`"),
            own if *own != earlier.transient_name_id => PASS,
            _ if received.authenticated_at == earlier.authenticated_at => {
                not_shown("both sign-ins were in one session at the IdP")
            }
            _ => fail("the transient `NameID` is the same in two sessions"),
        }
    })
}

fn is_fresh(evidence: &Evidence<'_>) -> Finding {
    // An IdP that cannot authenticate the person again must fail the request.
    if evidence.own.assertion().is_none() {
        return PASS;
    }
    evidence.with_assertion(|received| {
        let earlier = evidence.all.values().filter(|other| other.started_at < evidence.own.started_at);
        let previous = earlier.filter_map(|other| other.assertion()?.authenticated_at).max();
        let at = received.authenticated_at;
        match at > previous && at >= Some(evidence.own.started_at - DEFAULT_SKEW) {
            true => PASS,
            false => fail("the `AuthnInstant` after a forced authentication is not fresh"),
        }
    })
}

/// `otherwise` gives the verdict when no error status comes back.
fn reports_error(evidence: &Evidence<'_>, otherwise: fn(String) -> Finding) -> Finding {
    let status = evidence.own.received.as_ref().and_then(|received| received.status.first());
    if status.is_some_and(|status| status != SUCCESS) {
        return PASS;
    }
    let test = quote(&evidence.test.name);
    otherwise(format!("in the test {test}, no error status reached the SP"))
}

fn requested_context<'e>(evidence: &Evidence<'e>) -> Option<&'e String> {
    evidence.test.request.as_ref()?.contexts.first()
}

fn asserts_requested_level(evidence: &Evidence<'_>) -> Finding {
    evidence.with_assertion(|received| match received.context.as_ref() == requested_context(evidence) {
        true => PASS,
        false => fail("the IdP asserts another context than the level that was requested"),
    })
}

fn withholds_requested_level(evidence: &Evidence<'_>) -> Finding {
    if evidence.own.assertion().is_none() {
        return PASS;
    }
    evidence.with_assertion(|received| match received.context.as_ref() == requested_context(evidence) {
        true => fail("the IdP asserts a level that its metadata does not publish"),
        false => PASS,
    })
}

fn supports_algorithms(evidence: &Evidence<'_>) -> Finding {
    let used_for = |cipher: &BlockCipher| {
        let received = evidence.assertion_of(short_name(cipher.uri()))?;
        (received.is_readable && received.cipher.as_deref() == Some(cipher.uri())).then_some(received)
    };
    let profile = evidence.profile;
    let working: Vec<&BlockCipher> = profile.ciphers().iter().filter(|cipher| used_for(cipher).is_some()).collect();
    let is_allowed = |(uri, digest): &(String, String)| {
        profile.key_transports().iter().any(|allowed| allowed.uri() == uri && allowed.digest_uri() == digest)
    };
    let has_transport = working.iter().filter_map(|cipher| used_for(cipher)?.transport.as_ref()).any(is_allowed);
    if working.is_empty() {
        fail("no form of AES-GCM that the profile allows works")
    } else if !has_transport && profile != Profile::WorkingGroup {
        fail("no form of RSA-OAEP that the profile allows works")
    } else if profile.is_cats() && used_for(&BlockCipher::Aes128Cbc).is_none() {
        fail("the IdP does not use AES-128-CBC for an SP that lists only that")
    } else {
        let ecdsa = evidence.assertion_of("ecdsa").map(|_| "ecdsa-sha256");
        let names = working.iter().map(|cipher| short_name(cipher.uri())).chain(["rsa-sha256"]).chain(ecdsa);
        let algorithms = names.collect::<Vec<_>>().join(", ");
        pass(format!("these algorithms work: {algorithms}"))
    }
}
