//! The tests of an SP, apart from those of trust. The laboratory cannot see an SP's session, so the member says what the
//! service showed.

use metaseal_saml::names::HTTP_POST;
use metaseal_saml::protocol::{BlockCipher, KeyInfo, KeyTransport};
use metaseal_saml::quote;

use super::{Evidence, Expect, MAX_ALIKE, Subject, Test, short_name};
use crate::Finding;
use crate::Profile::{self, Cats3, Cats2018, Kantara2, Kantara2018, WorkingGroup};
use crate::checks::CATS;
use crate::run::account::Account;
use crate::run::answer::{Fault, NameId, encryption_keys, listed_ciphers};
use crate::run::keys::KeyName;
use crate::verdict::{PASS, fail, not_applicable, pass};

const GOOD_ANSWERS: &str = "accepts-only-good-answers";
const SIGNING_KEYS: &str = "trusts-each-signing-key";
const SAME_ACCOUNT: &str = "Did you reach the same account as in the ordinary sign-in?";
const OFFERS_HELP: &str = "Did the page offer the service's own help?";

pub fn tests(subject: &Subject<'_>, usual: &Test) -> Vec<Test> {
    let first = usual
        .named("sign-in", "an ordinary sign-in")
        .expect(GOOD_ANSWERS, Expect::Served)
        .expect(SIGNING_KEYS, Expect::Served)
        .expect("listed-features-work", Expect::Served)
        .expect("several-idps", Expect::Served)
        .expect("decrypts", Expect::Seen(decrypts))
        .expect("algorithms-supported", Expect::Seen(supports_algorithms))
        .expect(
            "shows-readable-names",
            Expect::Says("Did the service show an opaque identifier in place of a name or an address?", false),
        );
    let groups = [refusals(usual), clocks(usual), errors(usual), accounts(subject, usual), published(subject, usual)];
    [first].into_iter().chain(groups.into_iter().flatten()).chain(algorithms(subject, usual)).collect()
}

fn with_fault(usual: &Test, name: &str, title: impl Into<String>, fault: Fault) -> Test {
    usual.named(name, title).answer(|answer| answer.fault = Some(fault))
}

fn refusals(usual: &Test) -> Vec<Test> {
    let faulty = [
        ("replayed", "the answer of the ordinary sign-in, sent again", Fault::Replayed),
        ("altered", "an answer that was altered after it was signed", Fault::Altered),
        ("other-audience", "an answer for another audience", Fault::OtherAudience),
        ("other-recipient", "an answer for another recipient", Fault::OtherRecipient),
        ("unknown-request", "an answer to a request that the SP never sent", Fault::UnknownRequest),
        ("expired", "an answer that has expired", Fault::Expired),
    ];
    let signed_by =
        |name: &str, title: &str, key: Option<KeyName>| usual.named(name, title).answer(|answer| answer.signer = key);
    let mut tests: Vec<Test> =
        faulty.map(|(name, title, fault)| with_fault(usual, name, title, fault).refused(GOOD_ANSWERS)).into();
    tests.extend([
        signed_by("unsigned", "an answer that is not signed", None).refused(GOOD_ANSWERS),
        signed_by("unlisted-key", "an answer that is signed with an unpublished key", Some(KeyName::Unlisted))
            .refused(GOOD_ANSWERS)
            .refused(SIGNING_KEYS),
        signed_by("second-key", "an answer that is signed with the IdP's second key", Some(KeyName::Second))
            .expect(SIGNING_KEYS, Expect::Served),
        signed_by("no-key-info", "the same answer, without `KeyInfo`", Some(KeyName::Second))
            .answer(|answer| answer.key_info = KeyInfo::LeftOut)
            .expect(SIGNING_KEYS, Expect::Served),
        with_fault(usual, "stale", "an authentication that is an hour old", Fault::StaleAuthentication)
            .after("sign-in")
            .expect("checks-freshness", Expect::Seen(checks_freshness)),
    ]);
    tests
}

fn clocks(usual: &Test) -> Vec<Test> {
    let mut tests = Vec::new();
    for seconds in [170, 310] {
        for (name, title, fault) in [
            ("ended", format!("`Conditions` that ended {seconds} seconds ago"), Fault::ConditionsEnded(seconds)),
            ("ahead", format!("`Conditions` that start in {seconds} seconds"), Fault::ConditionsAhead(seconds)),
            (
                "unconfirmed",
                format!("a confirmation that ended {seconds} seconds ago"),
                Fault::ConfirmationEnded(seconds),
            ),
        ] {
            let test = with_fault(usual, &format!("{name}-{seconds}"), title, fault);
            tests.push(if seconds < 180 {
                test.expect("clock-skew", Expect::Served)
            } else {
                test.refused("clock-skew")
            });
        }
    }
    tests
}

fn errors(usual: &Test) -> Vec<Test> {
    let mut tests = Vec::new();
    for second in [None, Some("AuthnFailed"), Some("NoAuthnContext"), Some("RequestDenied")] {
        let first = if second.is_some() { "Responder" } else { "Requester" };
        let name = second.unwrap_or(first).to_lowercase();
        let status = quote(second.unwrap_or(first));
        for (name, title, signer) in [
            (format!("error-{name}"), format!("a signed error with the status {status}"), Some(KeyName::First)),
            (format!("unsigned-error-{name}"), format!("an unsigned error with the status {status}"), None),
        ] {
            let test = usual.named(&name, title).answer(|answer| {
                answer.error = Some((first, second));
                answer.signer = signer;
            });
            tests.push(
                test.refused("handles-errors")
                    .expect(
                        "handles-errors",
                        Expect::Says("Did it end on a readable page, with no stack trace and no loop?", true),
                    )
                    .expect_under(&[Kantara2018, Cats2018, Cats3], "offers-help", Expect::Says(OFFERS_HELP, true)),
            );
        }
    }
    const NEEDS_NOTHING_OR_HELPS: &str = "Did the service either work, or offer its own help?";
    let empty = usual
        .named("no-attributes", "a success without any attribute")
        .answer(|answer| answer.account = Account::Empty);
    tests.push(
        empty
            .telling("If the page links to the IdP's help, follow that link.")
            .expect_under(&[Cats3], "offers-help", Expect::Says(NEEDS_NOTHING_OR_HELPS, true))
            .expect_under(&[Kantara2018, Cats2018, Kantara2], "offers-help", Expect::Seen(helps_or_links)),
    );
    tests
}

fn accounts(subject: &Subject<'_>, usual: &Test) -> Vec<Test> {
    const NAME_ID: &str = "needs-no-name-id";
    const ACCEPTED: Expect = Expect::Says("Did the service accept this test's `subject-id` or `pairwise-id`?", false);
    let with_account =
        |name: &str, title: &str, account: Account| usual.named(name, title).answer(|answer| answer.account = account);
    let from_two = |name: &str, title: &str, account: Account| with_account(name, title, account).peer("two", |_| {});
    let mut second_idp = from_two("second-idp", "the same local part, from a second IdP", Account::One)
        .expect("several-idps", Expect::Served);
    let mut tests = vec![
        with_account("awkward-values", "an account with awkward but lawful values", Account::Awkward)
            .expect("takes-awkward-values", Expect::Served),
        usual
            .named("no-name-id", "a subject without a `NameID`")
            .answer(|answer| answer.name_id = NameId::Absent)
            .expect(NAME_ID, Expect::Served),
    ];
    if !subject.declaration.has_no_accounts {
        second_idp = second_idp.expect("keeps-identifiers-apart", Expect::Says(SAME_ACCOUNT, false));
        tests.extend([
            usual
                .named("other-name-id", "the same identifier, with another `NameID`")
                .answer(|answer| answer.name_id = NameId::Other)
                .expect_under(&[Kantara2018], NAME_ID, Expect::Says(SAME_ACCOUNT, true)),
            with_account("other-identifier", "the same `NameID`, with another identifier", Account::Two).expect_under(
                &[Kantara2018],
                NAME_ID,
                Expect::Says(SAME_ACCOUNT, false),
            ),
            with_account("only-identifier", "the same identifier, with no other attribute", Account::OnlyIdentifier)
                .answer(|answer| answer.name_id = NameId::Other)
                .expect("knows-subject-identifiers", Expect::Says(SAME_ACCOUNT, true)),
        ]);
    }
    tests.push(second_idp);
    for (name, title, account) in [
        ("foreign-scope", "an identifier in the first IdP's scope, from the second", Account::InScopeOfFirstIdp),
        ("unowned-scope", "an identifier in a scope that no IdP has", Account::InNobodysScope),
    ] {
        tests.push(from_two(name, title, account).after("second-idp").expect("checks-scopes", ACCEPTED));
    }
    tests
}

/// Returns a test for each consumer and each encryption key.
fn published(subject: &Subject<'_>, usual: &Test) -> Vec<Test> {
    let mut tests = Vec::new();
    for (number, consumer) in (1..).zip(subject.endpoints("AssertionConsumerService", HTTP_POST)) {
        let url = quote(consumer);
        let test = usual.named(&format!("consumer-{number}"), format!("an answer at the consumer {url}"));
        tests.push(
            test.answer(|answer| answer.consumer = Some(consumer.to_owned()))
                .expect("post-consumers-work", Expect::Served),
        );
    }
    let keys = encryption_keys(subject.entity).len();
    for number in (1..=keys.min(MAX_ALIKE)).filter(|_| keys > 1) {
        let test = usual
            .named(&format!("encryption-key-{number}"), format!("an assertion for the SP's encryption key {number}"));
        tests.push(
            test.answer(|answer| answer.recipient_key = number - 1).expect("decrypts-with-each-key", Expect::Served),
        );
    }
    if keys > 0 {
        const QUESTION: &str = "Did the service get the name Test Account One?";
        let test = usual.named("encrypted-attribute", "a name in an `EncryptedAttribute`");
        let test = test.answer(|answer| answer.encrypts_an_attribute = true);
        tests.push(test.expect_under(&[Cats2018], "decrypts", Expect::Says(QUESTION, true)));
    }
    tests
}

/// Returns the documents under which a cipher is tried.
pub fn profiles_with(cipher: BlockCipher) -> &'static [Profile] {
    match cipher {
        BlockCipher::Aes128Gcm | BlockCipher::Aes256Gcm => &Profile::ALL,
        BlockCipher::Aes192Gcm => &[Kantara2018, Cats2018, WorkingGroup],
        BlockCipher::Aes128Cbc => CATS,
        _ => &[],
    }
}

fn transport_name(transport: KeyTransport) -> String {
    format!("{}-{}", short_name(transport.uri()), short_name(transport.digest_uri()))
}

fn algorithms(subject: &Subject<'_>, usual: &Test) -> Vec<Test> {
    let Some(listed) = encryption_keys(subject.entity).first().map(|(key, _)| listed_ciphers(key)) else {
        return Vec::new();
    };
    let using = |name: &str| {
        let algorithm = quote(name);
        usual.named(name, format!("an assertion that is encrypted with {algorithm}"))
    };
    let mut tests = Vec::new();
    for cipher in BlockCipher::ALL.iter().copied() {
        let test = using(short_name(cipher.uri())).answer(|answer| answer.cipher = Some(cipher));
        let test = test.expect_under(profiles_with(cipher), "algorithms-supported", Expect::Input);
        tests.push(if listed.contains(&cipher) { test.expect("listed-features-work", Expect::Served) } else { test });
    }
    for transport in KeyTransport::ALL.iter().copied() {
        let profiles: &[Profile] =
            if transport == KeyTransport::Mgf1pSha1 { &[Kantara2, Cats3] } else { &[Kantara2018, Cats2018] };
        let test = using(&transport_name(transport)).answer(|answer| answer.transport = transport);
        tests.push(test.expect_under(profiles, "algorithms-supported", Expect::Input));
    }
    tests
}

fn decrypts(evidence: &Evidence<'_>) -> Finding {
    if !evidence.own.requested.as_ref().is_some_and(|requested| requested.is_answer_encrypted) {
        return fail("the SP publishes no RSA key for encryption");
    }
    if evidence.own.is_served() { PASS } else { evidence.unserved() }
}

fn checks_freshness(evidence: &Evidence<'_>) -> Finding {
    if !evidence.own.requested.as_ref().is_some_and(|requested| requested.is_forced) {
        return not_applicable("the SP does not force authentication");
    }
    if evidence.own.is_served() { evidence.unrefused() } else { PASS }
}

fn helps_or_links(evidence: &Evidence<'_>) -> Finding {
    match evidence.own.has_visited_error_page || evidence.own.answers.get("offers-help") == Some(&true) {
        true => PASS,
        false => fail("when attributes are missing, the service offers neither its own help nor the IdP's"),
    }
}

fn supports_algorithms(evidence: &Evidence<'_>) -> Finding {
    let works = |name: &String| evidence.all.get(&evidence.test.prefixed(name)).is_some_and(|seen| seen.is_served());
    let profile = evidence.profile;
    let cbc = profile.is_cats().then_some(&BlockCipher::Aes128Cbc);
    let ciphers = profile.ciphers().iter().chain(cbc).map(|cipher| short_name(cipher.uri()).to_owned());
    let mut working: Vec<String> = ciphers.filter(works).collect();
    let transports: Vec<String> = profile.key_transports().iter().copied().map(transport_name).filter(works).collect();
    if working.is_empty() {
        return fail("no form of AES-GCM that the profile allows works");
    }
    if transports.is_empty() && profile != WorkingGroup {
        return fail("no form of RSA-OAEP that the profile allows works");
    }
    working.extend(transports);
    working.push("rsa-sha256".to_owned());
    working.extend(works(&"ecdsa".to_owned()).then(|| "ecdsa-sha256".to_owned()));
    let algorithms = working.join(", ");
    pass(format!("these algorithms work: {algorithms}"))
}
