//! Tells people before something expires, and when something has gone wrong.
//!
//! Each run works out the alerts afresh from the state of the registry, so an alert stops by itself once its problem is
//! fixed. Only the record of what was sent is stored.

mod calendar;
mod deadlines;
mod digest;
mod member_alerts;
mod operator_alerts;

pub use calendar::Deadlines;
pub(crate) use deadlines::{own_deadlines, technical_contacts};
pub use digest::Digest;

use chrono::TimeDelta;
use metaseal_saml::time::Instant;

use crate::Text;

/// How many days before a deadline each alert is sent. The last one is sent at the deadline itself.
const THRESHOLDS: [i32; 6] = [60, 30, 14, 7, 1, 0];
/// The prefix of the key of every alert for operators.
const OPERATOR_PREFIX: &str = "trouble ";

pub struct Alert {
    /// Identifies the alert. It stays the same for as long as the problem does.
    key: String,
    /// The event type that a webhook reports.
    pub event: String,
    /// What the alert is about: an entityID, a feed, a URL, an address or a fingerprint.
    pub subject: String,
    pub deadline: Option<Instant>,
    /// What will happen, and when.
    pub what: Text,
    /// What the reader should do.
    pub remedy: Text,
    page: String,
    pub is_urgent: bool,
    audience: Audience,
}

enum Audience {
    Operators,
    Member { organisation: Option<i64>, contacts: Vec<String> },
}

impl Alert {
    /// Returns the lowest threshold that has been reached, in days.
    fn stage(&self, now: Instant) -> Option<i32> {
        let Some(deadline) = self.deadline else { return Some(0) };
        THRESHOLDS.into_iter().rfind(|days| deadline - now <= TimeDelta::days((*days).into()))
    }
}

/// Words a time as "on 2030-01-05 at 12:00 UTC, in 7 days". The last part is left out unless the time is about two days
/// away or more.
fn when(at: Instant, now: Instant) -> Text {
    let day = at.date_naive();
    let time = at.format("%H:%M").to_string();
    match ((at - now).num_seconds() + 43_200) / 86_400 {
        days @ 2.. => crate::text!("on {day} at {time} UTC, in {days} days", day = day, time = time, days = days),
        _ => crate::text!("on {day} at {time} UTC", day = day, time = time),
    }
}
