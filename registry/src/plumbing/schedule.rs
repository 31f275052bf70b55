//! Cron expressions, in UTC.

use std::str::FromStr;

use metaseal_saml::time::Instant;

#[derive(Clone, Debug)]
pub struct Schedule(Box<cron::Schedule>);

/// Parses five fields as in a crontab, or six with the seconds first.
impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut fields: Vec<String> = text.split_whitespace().map(str::to_owned).collect();
        if fields.len() == 5 {
            fields.insert(0, "0".to_owned());
        }
        if let Some(weekdays) = fields.get_mut(5) {
            *weekdays = weekdays.split(',').map(named_weekdays).collect::<Vec<_>>().join(",");
        }
        let schedule = fields
            .join(" ")
            .parse()
            .map_err(|_| format!("`{text}` is not a cron expression such as \"17 3 * * *\""))?;
        Ok(Self(Box::new(schedule)))
    }
}

/// Replaces weekday numbers with names. The `cron` crate counts Sunday as 1 and a crontab counts it as 0 or 7, but
/// names mean the same to both.
fn named_weekdays(item: &str) -> String {
    const DAYS: [&str; 8] = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    let (range, step) = item.split_once('/').unwrap_or((item, "1"));
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    match (first.parse::<usize>(), last.parse::<usize>(), step.parse::<usize>()) {
        (Ok(first), Ok(last @ ..8), Ok(step @ 1..)) if first <= last => {
            DAYS[first..=last].iter().step_by(step).copied().collect::<Vec<_>>().join(",")
        }
        _ => item.to_owned(),
    }
}

impl Schedule {
    pub fn is_due(&self, last_run: Instant, now: Instant) -> bool {
        self.after(last_run).is_some_and(|next| next <= now)
    }

    pub fn after(&self, instant: Instant) -> Option<Instant> {
        self.0.after(&instant).next()
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use metaseal_saml::time::parse;

    use super::*;

    #[test]
    fn weekdays_are_numbered_as_in_a_crontab() {
        let saturday = parse("2030-01-05T12:00:00Z").unwrap();
        for (expression, days) in [("0 12 * * 0", 1), ("0 12 * * 7", 1), ("0 12 * * 1-5", 2), ("0 0 12 * * Tue", 3)] {
            let schedule: Schedule = expression.parse().unwrap();
            let due = saturday + TimeDelta::days(days);
            assert!(
                schedule.is_due(saturday, due) && !schedule.is_due(saturday, due - TimeDelta::seconds(1)),
                "{expression}"
            );
        }
        assert!("every day".parse::<Schedule>().is_err());
    }
}
