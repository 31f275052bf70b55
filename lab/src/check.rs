//! Defines a check: one demand on software, with the requirements that make it and the way to show it.

use metaseal_saml::Entity;
use serde::Serialize;

use crate::message::Kind;
use crate::trace::Case;
use crate::{Finding, Profile, Verdict};

/// One demand on a member's software, with a stable name.
pub struct Check {
    pub name: &'static str,
    pub party: Party,
    /// The words that finish the sentence "It holds when …".
    pub holds_when: &'static str,
    /// What to do if it does not hold.
    pub fix: &'static str,
    pub(crate) citations: &'static [Citation],
    pub(crate) method: Method,
}

/// Whose software a check is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    Sp,
    Idp,
    Both,
    /// An IdP that signs people in through other IdPs.
    Proxy,
}

/// A requirement, by its number in the documents that have it.
pub(crate) struct Citation {
    pub profiles: &'static [Profile],
    pub requirement: &'static str,
    pub is_must: bool,
}

pub(crate) enum Method {
    /// A function judges each message of these kinds, in a capture or in a test.
    Messages(&'static [Kind], fn(&Case<'_>) -> Finding),
    /// The same, but the function must see inside the assertion. A capture seldom allows that.
    Assertions(fn(&Case<'_>) -> Finding),
    /// The tests that name the check decide it.
    Tests,
    /// The same, but the member can attest it where no test is possible.
    TestsIfPossible,
    Probe(Probed),
    Attestation,
    /// The requirement only permits something.
    Permission,
    /// Evidence of this class could show it, but nothing gathers that yet. The member can attest it.
    NotBuilt(Class),
}

/// What a probe is about.
#[derive(Clone, Copy)]
pub(crate) enum Probed {
    /// The TLS of the endpoints of this kind.
    Tls(&'static str),
    /// The issuer of each endpoint's certificate.
    Issuer,
    Logos,
    ErrorPage,
}

/// The kind of evidence that can show a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "EvidenceClass")]
pub enum Class {
    Metadata,
    Capture,
    /// A test in the member's browser.
    Test,
    Probe,
    Attestation,
    /// There is nothing to check.
    Permission,
}

pub(crate) const fn must(profiles: &'static [Profile], requirement: &'static str) -> Citation {
    Citation { profiles, requirement, is_must: true }
}

pub(crate) const fn should(profiles: &'static [Profile], requirement: &'static str) -> Citation {
    Citation { profiles, requirement, is_must: false }
}

impl Check {
    /// Returns the number of the requirement in a document, or `None` if that does not make this demand.
    pub fn requirement(&self, profile: Profile) -> Option<&'static str> {
        self.citation(profile).map(|citation| citation.requirement)
    }

    pub fn class(&self) -> Class {
        match self.method {
            Method::Messages(..) => Class::Capture,
            Method::Assertions(_) | Method::Tests | Method::TestsIfPossible => Class::Test,
            Method::Probe(_) => Class::Probe,
            Method::Attestation => Class::Attestation,
            Method::Permission => Class::Permission,
            Method::NotBuilt(class) => class,
        }
    }

    /// Returns whether the laboratory has a way to decide it, or takes the member's word by design.
    pub fn is_built(&self) -> bool {
        !matches!(self.method, Method::NotBuilt(_))
    }

    pub(crate) fn citation(&self, profile: Profile) -> Option<&Citation> {
        self.citations.iter().find(|citation| citation.profiles.contains(&profile))
    }

    /// Completes a finding: a SHOULD only warns, and a plain pass says what holds.
    pub(crate) fn conclude(&self, profile: Profile, mut finding: Finding) -> Finding {
        if finding.verdict == Verdict::Fail && self.citation(profile).is_some_and(|citation| !citation.is_must) {
            finding.verdict = Verdict::Warn;
        }
        if finding.message.is_empty() {
            finding.message = self.holds_when.to_owned();
        }
        finding
    }

    /// Returns the fix if there is something to mend, and otherwise nothing.
    pub(crate) fn fix_for(&self, verdict: Verdict) -> &'static str {
        if verdict.is_fault() { self.fix } else { "" }
    }
}

impl Party {
    pub(crate) fn includes(self, entity: &Entity<'_>, is_proxy: bool) -> bool {
        match self {
            Self::Sp => entity.sps().next().is_some(),
            Self::Idp => entity.idps().next().is_some(),
            Self::Both => entity.idps_and_sps().next().is_some(),
            Self::Proxy => is_proxy,
        }
    }
}
