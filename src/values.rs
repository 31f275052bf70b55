//! Values that flags and settings share.

use chrono::{Datelike, TimeDelta};
use metaseal_saml::Limits;
use metaseal_saml::time::{self, Instant};

pub fn instant(text: &str) -> Result<Instant, String> {
    let instant = time::parse(text).or_else(|| time::parse(&format!("{text}T00:00:00Z")));
    let instant = instant.filter(|instant| (1970..9000).contains(&instant.year()));
    instant.ok_or_else(|| format!("`{text}` is not a time; write one like 2030-01-31 or 2030-01-31T12:00:00Z"))
}

/// The same, but a date stands for its last second.
pub fn end_of(text: &str) -> Result<Instant, String> {
    instant(&format!("{text}T23:59:59Z")).or_else(|_| instant(text))
}

/// From a second to fifty years.
pub fn duration(text: &str) -> Result<TimeDelta, String> {
    let seconds = humantime::parse_duration(text).ok().map(|duration| duration.as_secs());
    let seconds = seconds.filter(|seconds| (1..=50 * 366 * 86_400).contains(seconds));
    seconds
        .map(|seconds| TimeDelta::seconds(seconds as i64))
        .ok_or_else(|| format!("`{text}` is not a duration from 1s to 50y, such as 14d or 12h"))
}

/// What to tell an operator who asks for a window that consumers commonly refuse.
pub fn doubt_about_validity(valid_for: TimeDelta) -> Option<&'static str> {
    (valid_for > TimeDelta::days(28))
        .then_some("warning: many consumers refuse metadata that is valid for more than 28 days, as `verify` does")
}

pub fn skew(text: &str) -> Result<TimeDelta, String> {
    let allowed = TimeDelta::minutes(3)..=TimeDelta::minutes(5);
    Some(duration(text)?)
        .filter(|skew| allowed.contains(skew))
        .ok_or_else(|| format!("the clock skew must be from 3m to 5m (SDP-G01), not {text}"))
}

pub fn depth(text: &str) -> Result<usize, String> {
    // A feed adds one level.
    let depth = text.parse().ok().filter(|depth| (1..Limits::MAX_DEPTH).contains(depth));
    depth.ok_or_else(|| format!("`{text}` is not a number of levels from 1 to {}", Limits::MAX_DEPTH - 1))
}

/// An absolute URI that can stand in metadata as it is.
pub fn uri(text: &str) -> Result<String, String> {
    let is_plain = text.len() <= 1024 && text.chars().all(|c| c.is_ascii_graphic() && !"<>\"{}|\\^`".contains(c));
    let is_uri = is_plain && url::Url::parse(text).is_ok();
    is_uri.then(|| text.to_owned()).ok_or_else(|| {
        format!("{} is not an absolute URI, such as https://federation.example.org", metaseal_saml::quote(text))
    })
}
