//! The laboratory's checks, each with an example that passes and one that does not.
#![allow(clippy::unwrap_used)]

mod captures;
mod catalogue;
mod flow;
mod idp_tests;
mod messages;
mod model_idp;
mod probes;
mod reports;
mod sp_tests;

use metaseal_lab::record::{NewResult, Record};
use metaseal_lab::report::{Part, Reporter};
use metaseal_lab::run::Run;
use metaseal_lab::{Criteria, Profile};
use metaseal_policies::{Policy, in_french};
use metaseal_saml::sample::Sample;
use metaseal_saml::time::{self, Instant};
use metaseal_saml::{Curated, Piece};

const LEVEL: &str = "urn:gc-ca:cyber-auth:assurance:loa2";

fn now() -> Instant {
    time::parse("2030-06-01T12:00:00Z").unwrap()
}

fn curated(sample: &Sample) -> Curated {
    Piece::stored(sample.0.clone()).curate().unwrap()
}

fn policy(profile: Profile) -> Policy {
    Policy::built_in(profile.policy_name()).unwrap()
}

fn criteria(profile: Profile) -> Criteria {
    Criteria::of(&policy(profile)).unwrap()
}

/// A new run. All have the same keys, since making them is slow.
fn new_run() -> Run {
    static STORED: std::sync::LazyLock<serde_json::Value> =
        std::sync::LazyLock::new(|| serde_json::json!(Run::new("https://registry.example.org", now()).unwrap()));
    serde_json::from_value(STORED.clone()).unwrap()
}

/// The laboratory's part of an entity's report, after these results are added to its record.
fn parts(entity: &Sample, mut record: Record, results: Vec<NewResult>, profile: Profile) -> Vec<Part> {
    record.add(results, 1, "a member");
    let curated = curated(entity);
    let requirements = Reporter::new(&curated.entity(), &record, &[criteria(profile)]).requirements(
        &policy(profile),
        &Default::default(),
        1,
        now(),
    );
    let all = requirements.into_iter().flat_map(|requirement| requirement.parts);
    all.filter(|part| part.class != metaseal_lab::Class::Metadata).inspect(|part| has_french(&part.message)).collect()
}

#[track_caller]
fn has_french(english: &str) {
    assert!(english.is_empty() || in_french(english).is_some(), "without French: {english}");
}
