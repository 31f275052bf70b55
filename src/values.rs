//! Parses the values of flags. The parsers that settings also use come from the registry.

pub use metaseal_registry::config::values::{depth, duration, localised_url, skew, uri};

use chrono::{Datelike, TimeDelta};
use metaseal_saml::time::{self, Instant};

pub fn instant(text: &str) -> Result<Instant, String> {
    let instant = time::parse(text).or_else(|| time::parse(&format!("{text}T00:00:00Z")));
    let instant = instant.filter(|instant| (1970..9000).contains(&instant.year()));
    instant.ok_or_else(|| format!("`{text}` is not a time; write one like 2030-01-31 or 2030-01-31T12:00:00Z"))
}

/// Parses a time like `instant`, but reads a date as the last second of that day.
pub fn end_of(text: &str) -> Result<Instant, String> {
    instant(&format!("{text}T23:59:59Z")).or_else(|_| instant(text))
}

/// Returns a warning if the validity period is so long that consumers commonly refuse it.
pub fn validity_warning(valid_for: TimeDelta) -> Option<&'static str> {
    (valid_for > TimeDelta::days(28))
        .then_some("warning: many consumers refuse metadata that is valid for more than 28 days, as `verify` does")
}
