//! Defines the error for an assertion or a protocol message that is not accepted.

use crate::Refusal;

/// The reason why an assertion is not accepted. It is worded as the end of a sentence, such as "it is not
/// signed".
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
