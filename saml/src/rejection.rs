//! The error for an assertion or a protocol message that is not accepted.

use crate::Refusal;

/// Why an assertion is not accepted, as the end of a sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Rejection(pub String);

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        Self(match refusal {
            Refusal::Unsigned => "it is not signed".to_owned(),
            Refusal::Sha1 => "its signature uses SHA-1, which is no longer safe".to_owned(),
            other => other.to_string(),
        })
    }
}

pub(crate) fn reject<T>(why: impl Into<String>) -> Result<T, Rejection> {
    Err(Rejection(why.into()))
}
