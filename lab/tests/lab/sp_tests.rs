//! The tests of an SP. The portal's own SP reads the test IdP's answers, and a member says what it did.

use std::collections::{BTreeMap, HashSet};

use metaseal_lab::Profile::{self, Cats2018, Kantara2018};
use metaseal_lab::record::{Evidence, Record};
use metaseal_lab::report::Part;
use metaseal_lab::run::{Departure, Form, Subject, Tester};
use metaseal_lab::{Check, Class, Declaration, Party, Verdict, all_checks};
use metaseal_saml::assertion::{Assertion, Moment};
use metaseal_saml::bearer::{Addressee, literal_scopes};
use metaseal_saml::entity::KeyUse;
use metaseal_saml::sample::{Identity, Sample};
use metaseal_saml::sso::Response;
use metaseal_saml::time::DEFAULT_SKEW;
use metaseal_saml::{Curated, Entity};

use crate::flow::{CONSUMER, Flow, IDP, SP, replace};
use crate::model_idp::ModelIdp;
use crate::{criteria, curated, has_french, new_run, now, parts};

fn sample() -> Sample {
    Sample::sp("sp.example.org").with_key("encryption", &Identity::shared().base64())
}

fn query_of(flow: &Flow) -> String {
    flow.request.redirect_url().split_once('?').unwrap().1.to_owned()
}

/// Returns the assertion, if a careful SP would sign the person in.
fn accept(form: &Form, idp: &Entity<'_>, used: &mut HashSet<String>) -> Option<Assertion> {
    let published = idp.idps().flat_map(|role| role.certificates_for(KeyUse::Signing));
    let certificates: Vec<_> =
        published.filter(|(_, one)| one.not_after > now()).map(|(_, one)| one.der.clone()).collect();
    let to = Addressee { audience: SP, recipient: CONSUMER, request: Some("_request") };
    let moment = Moment { at: now(), skew: DEFAULT_SKEW };
    let response = Response::parse(&form.fields[0].1).ok()?;
    let (assertion, _) =
        response.accept((idp.id, &certificates), to, std::slice::from_ref(&Identity::shared().key), moment).ok()?;
    let is_fresh = now() - assertion.authentications[0].at < chrono::TimeDelta::minutes(5);
    (is_fresh && used.insert(assertion.id.clone())).then_some(assertion)
}

/// Runs all tests. With a flaw, the member gives the opposite answers in the tests of that check's requirement.
fn run_tests(profile: Profile, flaw: Option<&Check>) -> Vec<Part> {
    let published = curated(&sample());
    let entity = published.entity();
    let declaration = Declaration {
        sign_in_url: Some("https://sp.example.org/login?idp={idp}".to_owned()),
        ..Declaration::default()
    };
    let subject = Subject::alone(&entity, &declaration);
    let criteria = [criteria(profile)];
    let mut run = new_run();
    let mut tester = Tester::new(&mut run, &subject, &criteria, now());
    let mut metadata = ModelIdp::new(profile, "", false);
    metadata.refresh(&mut tester);
    let mut flow = Flow::new();
    flow.request_attribute(r#"ForceAuthn="true""#);
    let query = query_of(&flow);
    let mut used = HashSet::new();
    let mut first_account = None;
    let requirement = flaw.and_then(|check| check.requirement(profile));
    let tests = tester.overview(profile).unwrap().tests;
    for test in &tests {
        let is_flawed = requirement.is_some_and(|one| test.requirements.contains(&one));
        let is_control = tests.iter().any(|other| other.control.as_ref() == Some(&test.name));
        if flaw.is_some() && !is_flawed && !is_control {
            continue;
        }
        has_french(&test.title);
        if test.needs_feed {
            tester.publish(&test.name).unwrap();
            metadata.refresh(&mut tester);
        }
        assert!(
            matches!(tester.start(&test.name).unwrap(), Departure::Redirect(url) if url.contains("idp=https%3A%2F%2F"))
        );
        let idp = metadata.peers.iter().map(Curated::entity).find(|peer| peer.id == test.peer);
        let accepted = idp.and_then(|idp| {
            let endpoint = idp.roles[0].endpoints[0].location.unwrap().rsplit('/').next().unwrap();
            let assertion = accept(&tester.sign_on(endpoint, &query, Some("document")).unwrap(), &idp, &mut used)?;
            Some((assertion.identifiers(&literal_scopes(idp.all_scopes())).ok(), assertion))
        });
        let account = accepted.as_ref().and_then(|(account, _)| account.clone());
        let first_account = first_account.get_or_insert(account.clone());
        let answer = |key: &str| match key {
            "signed-in" => accepted.is_some() != (is_flawed && !is_control),
            "checks-scopes" => account.is_some(),
            "shows-readable-names" => false,
            "handles-errors" | "offers-help" => true,
            "decrypts" => {
                accepted.as_ref().unwrap().1.values("urn:oid:2.16.840.1.113730.3.1.241").eq(["Test Account One"])
            }
            _ => account == *first_account,
        };
        let is_contradicted = |key: &str| flaw.is_some_and(|check| check.name == key);
        let answers: BTreeMap<String, bool> = test
            .questions
            .iter()
            .map(|one| (one.key.to_owned(), answer(one.key) != is_contradicted(one.key)))
            .collect();
        test.instruction.into_iter().chain(test.questions.iter().map(|question| question.text)).for_each(has_french);
        tester.finish(&test.name, &answers).unwrap();
    }
    let results = tester.results();
    parts(&sample(), Record { declaration, ..Record::default() }, results, profile)
}

pub fn is_tested_here(check: &Check) -> bool {
    check.party == Party::Sp && check.class() == Class::Test && check.is_built()
}

/// A document that has the check.
fn profile_of(check: &Check) -> Profile {
    [Kantara2018, Profile::Kantara2].into_iter().find(|profile| check.requirement(*profile).is_some()).unwrap()
}

#[test]
fn a_careful_sp_passes_every_test() {
    for profile in [Kantara2018, Cats2018, Profile::WorkingGroup] {
        for part in run_tests(profile, None).into_iter().filter(|part| part.class == Class::Test && !part.may_attest) {
            assert_eq!(
                (part.verdict, part.evidence),
                (Verdict::Pass, Some(Evidence::ObservedByMember)),
                "{profile:?}: {part:?}"
            );
        }
    }
}

#[test]
fn each_check_fails_when_the_member_sees_the_opposite() {
    // A refusal by the second IdP would stop the tests that rest on it.
    for check in
        all_checks().filter(|check| is_tested_here(check) && !["decrypts", "several-idps"].contains(&check.name))
    {
        let part = run_tests(profile_of(check), Some(check)).into_iter().find(|part| part.check == check.name).unwrap();
        assert!(part.verdict.is_fault(), "{part:?}");
    }
}

#[test]
fn the_test_idp_answers_only_the_tested_sp_and_only_at_a_published_consumer() {
    let sample = Sample::sp("sp.example.org").replace(r#"use="encryption""#, r#"use="signing""#);
    let published = curated(&sample);
    let entity = published.entity();
    let declaration =
        Declaration { sign_in_url: Some("https://elsewhere.example.org/".to_owned()), ..Declaration::default() };
    let subject = Subject::alone(&entity, &declaration);
    let criteria = [criteria(Profile::Kantara2)];
    let mut run = new_run();
    let mut tester = Tester::new(&mut run, &subject, &criteria, now());
    let mut flow = Flow::new();
    let refusal = |tester: &mut Tester<'_>, idp: &str, flow: &Flow| {
        tester.sign_on(idp, &query_of(flow), None).unwrap_err().to_string()
    };
    let says = |is_signed_in: bool| {
        [("signed-in".to_owned(), is_signed_in), ("shows-readable-names".to_owned(), false)].into()
    };
    assert!(refusal(&mut tester, "one", &flow).contains("no test is under way"));
    assert!(matches!(tester.start("sp-sign-in").unwrap(), Departure::ByHand));
    assert!(tester.finish("sp-sign-in", &says(true)).unwrap_err().to_string().contains("has had no request"));
    assert!(refusal(&mut tester, "two", &flow).contains("needs the test IdP `one`"));
    let mut foreign = flow.clone();
    replace(&mut foreign.request.xml, SP, IDP);
    assert!(refusal(&mut tester, "one", &foreign).contains("not the entity that is being tested"));

    replace(&mut flow.request.xml, CONSUMER, "https://thief.example.org/acs");
    assert_eq!(tester.sign_on("one", &query_of(&flow), None).unwrap().url, CONSUMER);
    tester.finish("sp-sign-in", &says(false)).unwrap();
    let all = parts(&sample, Record::default(), tester.results(), Profile::Kantara2);
    for check in ["consumer-url-exact", "decrypts", "several-idps"] {
        assert!(all.iter().any(|part| part.check == check && part.verdict == Verdict::Fail), "{check}");
    }
}
