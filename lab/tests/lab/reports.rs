//! What is kept, when it lapses, and what a policy can demand.

use metaseal_lab::record::{NewResult, Record};
use metaseal_lab::report::{Reporter, check_demands};
use metaseal_lab::trace::{Exchange, TraceContext};
use metaseal_lab::{Capture, Profile, Verdict, check_named};
use metaseal_policies::Policy;
use metaseal_saml::sample::{Identity, Sample};

use crate::flow::{Flow, IDP, replace};
use crate::{criteria, curated, now, parts};

pub fn results_of(flow: &Flow) -> Vec<NewResult> {
    let published = curated(&flow.idp);
    let capture = Capture::read(flow.har().to_string().as_bytes()).unwrap();
    let trace_context = TraceContext::at(now());
    NewResult::of_exchange(
        &Exchange::new(capture, &[&published.entity()], &trace_context),
        &[criteria(Profile::Kantara2)],
        IDP,
        now(),
    )
}

fn record_of(flow: &Flow) -> Record {
    let mut record = Record::default();
    record.add(results_of(flow), 1, "a member");
    record
}

fn demanding(names: &str) -> Policy {
    Policy::from_definition(&format!("extends = 'saml2int'\n[laboratory]\nrequire = [{names}]")).unwrap()
}

#[test]
fn a_result_lapses_when_a_key_that_it_used_changes_and_not_when_another_does() {
    let flow = Flow::new();
    let signed = |idp: Sample| {
        let part = parts(&idp, record_of(&flow), Vec::new(), Profile::Kantara2)
            .into_iter()
            .find(|part| part.check == "response-signed");
        part.map(|part| (part.verdict, part.has_lapsed)).unwrap()
    };
    let other = Identity::ec().base64();
    assert_eq!(
        signed(flow.idp.clone().with_key("signing", &other).replace("/sso/post", "/moved")),
        (Verdict::Pass, false)
    );
    assert_eq!(signed(Sample::idp_with("idp.example.org", "An IdP", &other)), (Verdict::NotShown, true));
}

#[test]
fn an_error_response_or_an_encrypted_assertion_erases_no_earlier_result() {
    let mut flow = Flow::new();
    let mut record = record_of(&flow);
    let verdicts = |record: &Record| {
        ["response-signed", "name-id-format"]
            .map(|check| record.results.iter().find(|result| result.check == check).unwrap().finding.verdict)
    };
    flow.encryption = Some(crate::flow::GOOD_ENCRYPTION);
    flow.response.signer = None;
    record.add(results_of(&flow), 2, "a member");
    assert_eq!(verdicts(&record), [Verdict::Fail, Verdict::Pass]);
    replace(&mut flow.response.xml, "Success", "Responder");
    record.add(results_of(&flow), 3, "a member");
    assert_eq!(verdicts(&record), [Verdict::Fail, Verdict::Pass]);
}

#[test]
fn a_demand_is_met_only_by_every_check_of_its_requirement_for_the_entitys_role() {
    let flow = Flow::new();
    let published = curated(&flow.idp);
    let entity = published.entity();
    let mut record = record_of(&flow);
    let policy = demanding("'SDP-IDP09', 'SDP-IDP11', 'SDP-IDP12', 'SDP-SP05', 'stable-entity-id'");
    let unmet = |record: &Record| {
        let unmet = Reporter::new(&entity, record, &[]).unmet_demands(&policy);
        unmet.into_iter().map(|(_, part)| part.check).collect::<Vec<_>>()
    };
    assert_eq!(unmet(&record), ["assertion-encrypted", "name-id-changes", "stable-entity-id"]);
    let attest = |check: &str| NewResult::attestation(check_named(check).unwrap(), &entity, "It is so.", now());
    record.add(vec![attest("stable-entity-id"), attest("name-id-changes")], 1, "a member");
    assert_eq!(unmet(&record), ["assertion-encrypted", "name-id-changes"]);

    assert_eq!(check_demands(&policy), Ok(()));
    assert!(check_demands(&demanding("'SDP-IDP9'")).unwrap_err().contains("did you mean `SDP-IDP09`"));
    assert!(check_demands(&demanding("'CIP-SP01'")).is_err());
}

#[test]
fn a_message_that_another_key_signed_is_noted_and_earns_no_pass() {
    let mut flow = Flow::new();
    flow.response.signer = Some(Identity::ec());
    assert!(
        flow.judge(flow.har().to_string().as_bytes(), Profile::Cats2018).notes[0].contains("message 2 does not verify")
    );
    let record = record_of(&flow);
    let verdict =
        |check: &str| record.results.iter().find(|result| result.check == check).map(|one| one.finding.verdict);
    assert_eq!(["response-signed", "response-binding"].map(verdict), [Some(Verdict::Fail), None]);
}

#[test]
fn a_result_lapses_when_the_declaration_that_it_was_judged_by_changes() {
    let flow = Flow::new();
    let published = curated(&flow.sp);
    let entity = published.entity();
    let entities = [&entity];
    let trace_context = TraceContext::at(now());
    let exchange = Exchange::new(Capture::read(flow.har().to_string().as_bytes()).unwrap(), &entities, &trace_context);
    let results = NewResult::of_exchange(&exchange, &[criteria(Profile::Kantara2)], entity.id, now());
    let lapsed = |record: Record| {
        let all = parts(&flow.sp, record, results.clone(), Profile::Kantara2);
        all.into_iter().filter(|part| part.has_lapsed).map(|part| part.check).collect::<Vec<_>>()
    };
    let mut record = Record::default();
    assert_eq!(lapsed(record.clone()), [""; 0]);
    record.declaration.contexts = Some(vec!["urn:other".to_owned()]);
    assert_eq!(lapsed(record), ["requested-context"]);
}
