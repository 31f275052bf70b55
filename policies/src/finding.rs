//! Defines a finding, which is one thing that a rule reports about an entity, and its severity.

use std::fmt;
use std::sync::Arc;

use metaseal_saml::Place;
use serde::{Deserialize, Serialize};

/// How serious a finding is. Breaking a MUST is an error, breaking a SHOULD is a warning, and advice is a
/// notice. Only errors block an entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
    Notice,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Notice => "notice",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, schemars::JsonSchema)]
pub struct Finding {
    pub rule: Arc<str>,
    pub severity: Severity,
    /// The name of the policy that was asked for, even if it inherits the rule from another policy.
    pub policy: Arc<str>,
    pub citation: Arc<str>,
    #[serde(rename = "line", serialize_with = "line_of")]
    #[schemars(with = "u64")]
    pub place: Place,
    pub message: String,
    pub fix: String,
    /// If a grace period or a waiver keeps this finding from being an error, this is when it ends.
    #[serde(skip)]
    pub error_from: Option<metaseal_saml::time::Instant>,
}

impl Finding {
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

fn line_of<S: serde::Serializer>(place: &Place, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u64(place.line)
}
