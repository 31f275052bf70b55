//! Reads and writes times and durations in the formats of XML Schema.

use chrono::{DateTime, NaiveDateTime, SecondsFormat, TimeDelta, Utc};

pub type Instant = DateTime<Utc>;

/// The clock skew that is allowed unless a setting says otherwise (requirement SDP-G01 of saml2int).
pub const DEFAULT_SKEW: TimeDelta = TimeDelta::minutes(3);

/// Reads an `xs:dateTime`. A time without a zone is taken as UTC, because all SAML times are in UTC.
pub fn parse(text: &str) -> Option<Instant> {
    match text.trim().split_once("T24:00:00") {
        Some((date, rest)) => within_a_day(&format!("{date}T00:00:00{rest}"))?.checked_add_signed(TimeDelta::days(1)),
        None => within_a_day(text.trim()),
    }
}

fn within_a_day(text: &str) -> Option<Instant> {
    DateTime::parse_from_rfc3339(text)
        .map(|time| time.to_utc())
        .or_else(|_| NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f").map(|time| time.and_utc()))
        .ok()
}

/// Formats an instant to the second, as in `2030-01-31T12:00:00Z`.
pub fn show(instant: Instant) -> String {
    instant.to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Formats an `xs:duration`, as in `PT1H30M`.
pub fn show_duration(duration: TimeDelta) -> String {
    let seconds = duration.num_seconds().max(0);
    let parts = [(seconds / 3600, 'H'), (seconds / 60 % 60, 'M'), (seconds % 60, 'S')];
    let shown: String = parts.iter().filter(|(n, _)| *n > 0).map(|(n, unit)| format!("{n}{unit}")).collect();
    if shown.is_empty() { "PT0S".to_owned() } else { format!("PT{shown}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_write_an_instant_is_read() {
        for text in
            ["2030-02-01T00:00:00Z", "2030-02-01T00:00:00", "2030-02-01T01:00:00.000+01:00", " 2030-01-31T24:00:00Z "]
        {
            assert_eq!(parse(text).map(show).as_deref(), Some("2030-02-01T00:00:00Z"), "{text}");
        }
        assert_eq!([parse("2030-02-01"), parse(&"T24:00:00".repeat(100_000))], [None; 2]);
    }

    #[test]
    fn durations_leave_out_empty_parts() {
        assert_eq!(show_duration(TimeDelta::hours(1)), "PT1H");
        assert_eq!(show_duration(TimeDelta::seconds(90_061)), "PT25H1M1S");
        assert_eq!(show_duration(TimeDelta::zero()), "PT0S");
    }
}
