//! What a rule has to say about an entity.

use std::fmt;
use std::sync::Arc;

use metaseal_saml::Place;

/// MUST is an error, SHOULD a warning, advice a notice. Only errors block.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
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

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
pub struct Finding {
    pub rule: Arc<str>,
    pub severity: Severity,
    /// The policy that was asked for, whichever of its ancestors names the rule.
    pub policy: Arc<str>,
    pub citation: Arc<str>,
    #[serde(rename = "line", serialize_with = "line_of")]
    #[schemars(with = "u64")]
    pub place: Place,
    pub message: String,
    pub fix: String,
    /// When the grace or the waiver ends that keeps it from being an error.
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
