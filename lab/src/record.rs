//! Holds what is kept of an entity's results: verdicts, and never a message or anything about a person.

use metaseal_saml::Entity;
use metaseal_saml::time::Instant;
use serde::{Deserialize, Serialize};

use crate::checks::IS_ERROR;
use crate::material::{self, Material};
use crate::trace::Exchange;
use crate::verdict::Finding;
use crate::{Check, Criteria, Declaration, Profile, Verdict};

/// An entity's declaration and its latest result for each check.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub declaration: Declaration,
    pub results: Vec<StoredResult>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredResult {
    pub check: String,
    /// The document that it was judged by. An attestation holds under all.
    pub profile: Option<Profile>,
    pub finding: Finding,
    pub evidence: Evidence,
    pub at: Instant,
    /// The number of the entity's revision at that time.
    pub revision: i32,
    /// Who handed the evidence in.
    pub by: String,
    used: Material,
}

/// Where a result comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "LabEvidence")]
pub enum Evidence {
    Metadata,
    /// A capture that the member handed in. It shows one exchange.
    Capture,
    /// A test in which the laboratory itself saw the outcome.
    Test,
    /// A test in which the member said what the software showed.
    ObservedByMember,
    Probe,
    Attestation,
}

/// A result that has not been stored yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewResult {
    pub(crate) check: String,
    pub(crate) profile: Option<Profile>,
    pub(crate) finding: Finding,
    pub(crate) evidence: Evidence,
    pub(crate) at: Instant,
    pub(crate) used: Material,
}

impl StoredResult {
    /// Returns whether something that the result rests on is no longer published or declared.
    pub(crate) fn has_lapsed(&self, published: &Material, declared: Option<&String>) -> bool {
        self.used.iter().any(|item| !published.contains(item) && declared != Some(item))
    }
}

impl NewResult {
    pub fn verdict(&self) -> Verdict {
        self.finding.verdict
    }

    fn replaces(&self, old: &StoredResult) -> bool {
        let is_known = old.at > self.at || old.at == self.at && old.finding == self.finding && old.used == self.used;
        let shows_less = self.verdict() == Verdict::NotShown && old.finding.verdict != Verdict::NotShown;
        // A probe speaks of all the entity's URLs of one kind, so an old one says nothing once those have changed.
        let has_other_urls = self.evidence == Evidence::Probe && old.used != self.used;
        // A test sees inside the assertion, and a capture seldom does.
        let hides_fault = self.evidence == Evidence::Capture
            && old.evidence == Evidence::Test
            && old.finding.verdict.is_fault()
            && self.verdict() >= old.finding.verdict;
        !is_known && !hides_fault && (!shows_less || has_other_urls)
    }

    /// Returns what is wrong, if this is a fault under one of these documents.
    pub fn fault_under(&self, profiles: &[Profile]) -> Option<&str> {
        let is_meant = self.profile.is_some_and(|profile| profiles.contains(&profile));
        (is_meant && self.verdict().is_fault()).then_some(&self.finding.message)
    }

    /// Makes the result of a member's attestation. `statement` is in the member's own words.
    pub fn attestation(check: &Check, entity: &Entity<'_>, statement: &str, at: Instant) -> Self {
        let is_about_keys = ["keys-in-hsm", "decrypts-with-each-key"].contains(&check.name);
        Self {
            check: check.name.to_owned(),
            profile: None,
            finding: Finding { verdict: Verdict::Attested, message: statement.to_owned() },
            evidence: Evidence::Attestation,
            at,
            used: if is_about_keys { [material::signing_keys(entity)].into() } else { Material::new() },
        }
    }

    /// Returns what an exchange shows about one entity, under each of these documents.
    pub fn of_exchange(exchange: &Exchange<'_>, all: &[Criteria], entity_id: &str, at: Instant) -> Vec<Self> {
        let of_document = |criteria: &Criteria| {
            let profile = Some(criteria.profile);
            let own = exchange.results(criteria).into_iter().filter(|one| one.entity_id.as_deref() == Some(entity_id));
            // An error response says nothing about how the IdP writes a success.
            let own = own.filter(|result| result.message != IS_ERROR);
            // A message that somebody else may have signed earns the entity no pass.
            own.filter(|result| result.verdict.is_fault() || !result.has_bad_signature).map(move |result| Self {
                check: result.check.to_owned(),
                profile,
                finding: Finding { verdict: result.verdict, message: result.message },
                evidence: Evidence::Capture,
                at,
                used: result.used,
            })
        };
        all.iter().flat_map(of_document).collect()
    }
}

impl Record {
    /// Keeps these results in place of older ones, if they tell more.
    pub fn add(&mut self, results: Vec<NewResult>, revision: i32, by: &str) {
        for new in results {
            match self.results.iter().position(|old| old.check == new.check && old.profile == new.profile) {
                Some(index) if !new.replaces(&self.results[index]) => continue,
                Some(index) => _ = self.results.remove(index),
                None => {}
            }
            let NewResult { check, profile, finding, evidence, at, used } = new;
            self.results.push(StoredResult {
                check,
                profile,
                finding,
                evidence,
                at,
                revision,
                by: by.to_owned(),
                used,
            });
        }
    }

    /// Takes an attestation back, and returns whether there was one.
    pub fn retract(&mut self, check: &str) -> bool {
        let before = self.results.len();
        self.results.retain(|result| result.check != check || result.evidence != Evidence::Attestation);
        self.results.len() < before
    }

    /// Returns whether a feed that demands results could judge the entity differently by the two records.
    pub fn differs_in_effect(&self, other: &Self) -> bool {
        let effect = |record: &Self| {
            let essence = |one: &StoredResult| (one.check.clone(), one.profile, one.finding.verdict, one.used.clone());
            record.results.iter().map(essence).collect::<std::collections::BTreeSet<_>>()
        };
        self.declaration != other.declaration || effect(self) != effect(other)
    }

    /// Returns the newest result of a check under a document.
    pub(crate) fn result(&self, check: &Check, profile: Profile) -> Option<&StoredResult> {
        let own = self.results.iter().filter(|result| result.check == check.name);
        let under_profile = own.filter(|result| result.profile.is_none_or(|judged_by| judged_by == profile));
        under_profile.max_by_key(|result| (result.finding.verdict != Verdict::NotShown, result.at))
    }
}
