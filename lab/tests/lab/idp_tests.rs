//! The tests of an IdP and of a proxy, against a model that has one flaw at most.

use chrono::TimeDelta;
use metaseal_lab::Profile::{self, Cats2018, Kantara2, Kantara2018};
use metaseal_lab::record::Record;
use metaseal_lab::report::Part;
use metaseal_lab::run::{Departure, Subject, Tester};
use metaseal_lab::{Class, Declaration, Verdict, check_named};
use metaseal_saml::sample::Sample;

use crate::flow::SP;
use crate::model_idp::ModelIdp;
use crate::{criteria, curated, has_french, new_run, now, parts};

/// Each check that the model can be made to miss, with a document that has it.
pub const FLAWS: &[(&str, Profile)] = &[
    ("follows-metadata", Kantara2),
    ("verifies-metadata", Kantara2),
    ("limits-metadata-validity", Kantara2),
    ("listed-features-work", Kantara2),
    ("refuses-expired-certificate", Cats2018),
    ("no-path-validation", Cats2018),
    ("algorithms-supported", Kantara2),
    ("refuses-doctype", Kantara2018),
    ("answers-its-request", Kantara2),
    ("serves-skewed-request", Kantara2),
    ("redirect-endpoints-work", Kantara2),
    ("compares-consumer-exactly", Kantara2018),
    ("verifies-requests", Kantara2),
    ("demands-promised-signature", Kantara2),
    ("forces-authentication", Kantara2),
    ("name-id-changes", Kantara2),
    ("lasting-identifiers", Kantara2),
    ("follows-identifier-signal", Kantara2),
    ("follows-identifier-signal", Cats2018),
    ("refuses-without-identifier", Kantara2018),
    ("separate-values", Kantara2),
    ("trusts-each-request-key", Kantara2),
    ("asserts-published-levels", Cats2018),
    ("reports-errors", Cats2018),
    ("maps-requested-context", Cats2018),
    ("maps-asserted-context", Cats2018),
    ("names-authenticating-authority", Cats2018),
    ("follows-idp-list", Cats2018),
];

/// Runs the tests that the flaw's requirement needs, or all of them if there is no flaw.
fn run_tests(profile: Profile, flaw: &'static str, is_proxy: bool) -> Vec<Part> {
    let sample = Sample::idp("idp.example.org");
    let published = [curated(&sample), curated(&Sample::sp("sp.example.org"))];
    let [entity, sp_side] = published.each_ref().map(|curated| curated.entity());
    let declaration = Declaration { is_proxy, proxy_sp: is_proxy.then(|| SP.to_owned()), ..Declaration::default() };
    let subject = Subject { entity: &entity, sp_side: &sp_side, declaration: &declaration };
    let criteria = [criteria(profile)];
    let mut run = new_run();
    let mut idp = ModelIdp::new(profile, flaw, is_proxy);
    let mut tester = Tester::new(&mut run, &subject, &criteria, now());
    idp.refresh(&mut tester);
    let requirement = check_named(flaw).and_then(|check| check.requirement(profile));
    let tests = tester.overview(profile).unwrap().tests.into_iter();
    let tests = tests
        .filter(|test| test.name == "idp-sign-in" || requirement.is_none_or(|one| test.requirements.contains(&one)));
    for (second, test) in (0..).zip(tests) {
        has_french(&test.title);
        test.instruction.into_iter().chain(test.questions.iter().map(|question| question.text)).for_each(has_french);
        let at = now() + TimeDelta::seconds(second);
        let mut tester = Tester::new(&mut run, &subject, &criteria, at);
        if test.needs_feed {
            tester.publish(&test.name).unwrap();
            idp.refresh(&mut tester);
        }
        let departure = tester.start(&test.name).unwrap();
        let reply = idp.answer(&mut tester, &test.name, departure, at);
        let is_open = reply.is_none_or(|(consumer, form)| tester.receive(&consumer, &form).unwrap().has_questions);
        if is_open {
            tester
                .finish(&test.name, &test.questions.iter().map(|question| (question.key.to_owned(), false)).collect())
                .unwrap();
        }
    }
    let results = Tester::new(&mut run, &subject, &criteria, now()).results();
    assert!(
        !["a-person", "a-name", "a@example.org"].iter().any(|value| serde_json::json!(run).to_string().contains(value))
    );
    parts(&sample, Record { declaration, ..Record::default() }, results, profile)
}

#[test]
fn an_idp_without_a_flaw_passes_every_test() {
    let mut passed = Vec::new();
    for (profile, is_proxy) in [(Kantara2, false), (Kantara2018, false), (Cats2018, true)] {
        for part in run_tests(profile, "", is_proxy) {
            let is_tested = part.class == Class::Test && !part.may_attest;
            assert!(
                !part.verdict.is_fault() && (!is_tested || part.verdict != Verdict::NotShown),
                "{profile:?}: {part:?}"
            );
            passed.extend((part.verdict == Verdict::Pass).then_some(part.check));
        }
    }
    // An IdP that releases every identifier has no refusal to show.
    for (check, _) in FLAWS.iter().filter(|(check, _)| *check != "refuses-without-identifier") {
        assert!(passed.iter().any(|name| name == check), "{check}");
    }
    assert!(passed.iter().any(|name| name == "requester-id"));
}

#[test]
fn each_flaw_is_found_by_its_check() {
    for (flaw, profile) in FLAWS {
        let is_proxy = check_named(flaw).unwrap().party == metaseal_lab::Party::Proxy;
        let part = run_tests(*profile, flaw, is_proxy).into_iter().find(|part| part.check == *flaw).unwrap();
        assert!(part.verdict.is_fault() && !part.fix.is_empty(), "{part:?}");
    }
}

#[test]
fn a_test_needs_its_control_its_feed_and_the_answer_to_its_own_request() {
    let published = curated(&Sample::idp("idp.example.org"));
    let entity = published.entity();
    let declaration = Declaration::default();
    let subject = Subject::alone(&entity, &declaration);
    let criteria = [criteria(Kantara2)];
    let mut run = new_run();
    let mut idp = ModelIdp::new(Kantara2, "", false);
    let mut tester = Tester::new(&mut run, &subject, &criteria, now());
    let refusal = |outcome: Result<Departure, _>| {
        let error: metaseal_lab::run::RunError = outcome.unwrap_err();
        has_french(&error.to_string());
        error.to_string()
    };
    idp.refresh(&mut tester);
    assert!(refusal(tester.start("idp-unlisted-key")).contains("`idp-sign-in` must succeed first"));

    let departure = tester.start("idp-sign-in").unwrap();
    let (consumer, stale) = idp.answer(&mut tester, "", departure, now()).unwrap();
    let departure = tester.start("idp-sign-in").unwrap();
    let (_, form) = idp.answer(&mut tester, "", departure, now()).unwrap();
    assert!(tester.receive(&consumer, &stale).is_err());
    assert_eq!(tester.receive(&consumer, &form).unwrap().message.attributes[0].values, ["a-name"]);
    assert!(tester.receive(&consumer, &form).is_err());

    assert!(refusal(tester.start("idp-good-feed")).contains("publish this test's feed first"));
    tester.publish("idp-good-feed").unwrap();
    assert!(refusal(tester.start("idp-good-feed")).contains("has not fetched"));
    let mut later = Tester::new(&mut run, &subject, &criteria, now() + TimeDelta::minutes(61));
    assert!(refusal(later.start("idp-unlisted-key")).contains("in the last 60 minutes"));
}

#[test]
fn a_fault_in_a_message_stays_until_the_test_that_showed_it_is_run_again() {
    // The model's identifiers are in a scope that this metadata lacks.
    let sample = Sample::idp("idp.example.org").replace(">idp.example.org<", ">other.example.org<");
    let published = curated(&sample);
    let entity = published.entity();
    let declaration = Declaration::default();
    let subject = Subject::alone(&entity, &declaration);
    let criteria = [criteria(Kantara2)];
    let mut run = new_run();
    let mut idp = ModelIdp::new(Kantara2, "", false);
    let mut tester = Tester::new(&mut run, &subject, &criteria, now());
    idp.refresh(&mut tester);
    for test in ["idp-sign-in", "idp-subject-id", "idp-sign-in"] {
        let departure = tester.start(test).unwrap();
        let (consumer, form) = idp.answer(&mut tester, test, departure, now()).unwrap();
        tester.receive(&consumer, &form).unwrap();
    }
    // This test alone would warn, since the IdP stops without an answer.
    tester.start("idp-force-passive").unwrap();
    tester.finish("idp-force-passive", &Default::default()).unwrap();

    let faults = tester.overview(Kantara2).unwrap().message_faults;
    let faults: Vec<_> = faults.iter().map(|fault| (fault.check, fault.test.as_str())).collect();
    assert_eq!(faults, [("identifier-form", "idp-subject-id")]);
    let mut record = Record::default();
    record.add(tester.results(), 1, "a member");
    let mut flow = crate::flow::Flow::new();
    flow.releases(metaseal_saml::bearer::SUBJECT_ID, metaseal_saml::names::URI_FORMAT, &["a-person@idp.example.org"]);
    let all = parts(&sample, record, crate::reports::results_of(&flow), Kantara2);
    let verdict = |check: &str| all.iter().find(|part| part.check == check).unwrap().verdict;
    assert_eq!(["identifier-form", "forces-authentication"].map(verdict), [Verdict::Fail, Verdict::NotShown]);
}
