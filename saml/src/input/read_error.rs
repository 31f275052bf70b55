//! Defines the error for a file that cannot be read any further.

use crate::{Limits, show_size};

pub const SAVE_AS_UTF8: &str = "Save the file as UTF-8, with encoding=\"UTF-8\" in its first line.";

/// The reason why decoding stopped. It has no place yet: the reader that counts lines adds that.
#[derive(Clone, Debug)]
pub struct ReadError {
    pub message: String,
    pub fix: String,
}

impl ReadError {
    pub fn new(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { message: message.into(), fix: fix.into() }
    }

    pub fn file_too_large(limits: &Limits) -> Self {
        Self::new(
            format!("the file is larger than the limit of {} for an aggregate", show_size(limits.aggregate_size)),
            "Split it, or raise the limit (`--max-aggregate-size`, or the setting `limits.aggregate_size`).",
        )
    }
}
