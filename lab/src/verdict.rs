//! Defines the outcome of a check.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The outcome of a check. Of several outcomes for one check, the one that stands first here counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "LabVerdict")]
pub enum Verdict {
    /// A MUST is not met.
    Fail,
    /// A SHOULD is not met.
    Warn,
    Pass,
    /// Nothing can show it, and the member has said that it is so.
    Attested,
    /// The evidence says nothing either way.
    NotShown,
    NotApplicable,
}

/// A verdict with its reason. The reason never holds anything about a person, because it is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub verdict: Verdict,
    pub message: String,
}

impl Verdict {
    /// Returns whether there is something to mend.
    pub fn is_fault(self) -> bool {
        matches!(self, Self::Fail | Self::Warn)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fail => "fail",
            Self::Warn => "warn",
            Self::Pass => "pass",
            Self::Attested => "attested",
            Self::NotShown => "not-shown",
            Self::NotApplicable => "not-applicable",
        })
    }
}

/// A pass whose message is what the check demands.
pub(crate) const PASS: Finding = Finding { verdict: Verdict::Pass, message: String::new() };

pub(crate) fn pass(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Pass, message: message.into() }
}

pub(crate) fn fail(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Fail, message: message.into() }
}

pub(crate) fn warn(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Warn, message: message.into() }
}

pub(crate) fn not_shown(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::NotShown, message: message.into() }
}

pub(crate) fn not_applicable(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::NotApplicable, message: message.into() }
}

/// Combines the parts of one demand. It passes only if every part that applies has been shown.
pub(crate) fn all_of(parts: impl IntoIterator<Item = Finding>) -> Finding {
    let rank = |part: &Finding| (part.verdict == Verdict::NotApplicable, part.verdict == Verdict::Pass, part.verdict);
    parts.into_iter().min_by_key(rank).unwrap_or(PASS)
}

/// Combines the tests or probes of one check. A warning meets a feed's demand, so it must not hide a part that is missing.
pub(crate) fn all_shown(parts: impl IntoIterator<Item = Finding>) -> Finding {
    let mut parts = Vec::from_iter(parts);
    if parts.iter().any(|part| part.verdict == Verdict::NotShown) {
        parts.retain(|part| part.verdict != Verdict::Warn);
    }
    all_of(parts)
}
