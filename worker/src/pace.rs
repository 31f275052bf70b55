//! Makes the signing of feeds wait during a burst of changes, so that the burst is signed a few times.
//!
//! A change on its own is signed at once. So is anything that somebody waits for, and a withdrawal.

use std::time::{Duration, Instant};

use metaseal_schema::Database;
use metaseal_schema::jobs::{self, Kind, Place, Publish};

/// A burst is over when no change has come for this long.
const LULL: Duration = Duration::from_secs(1);
/// No change waits longer than this, even if the burst goes on.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A lone change waits this long for others, for each signing that has just followed closely on another.
const STEP: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Pace {
    /// The ID and the arrival of the newest job that has been let through.
    released: Option<(i64, Instant)>,
    /// How many signings in a row have followed the one before without a lull.
    streak: u32,
    /// Whether the last signing was that of a burst, which may only be pausing.
    was_burst: bool,
}

/// A waiting job.
struct Change {
    id: i64,
    arrival: Instant,
    may_wait: bool,
}

impl Pace {
    /// Returns when the waiting changes should be signed.
    pub async fn wait(&mut self, database: &Database) -> metaseal_schema::Result<()> {
        loop {
            let tx = database.snapshot().await?;
            let waiting = jobs::waiting(&tx, Kind::Publish).await?;
            let is_one_change =
                |job: jobs::Waiting| serde_json::from_value(job.payload).is_ok_and(|place: Place| place.may_wait);
            let is_more_coming = jobs::waiting(&tx, Kind::Place).await?.into_iter().any(is_one_change);
            drop(tx);
            let now = Instant::now();
            let change = |job: jobs::Waiting| Change {
                id: job.id,
                arrival: now.checked_sub(job.age.to_std().unwrap_or_default()).unwrap_or(now),
                may_wait: serde_json::from_value(job.payload).is_ok_and(|publish: Publish| publish.request.may_wait),
            };
            if self.releases(&Vec::from_iter(waiting.into_iter().map(change)), is_more_coming, now) {
                return Ok(());
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// `is_more_coming` says whether further changes are still being placed.
    fn releases(&mut self, waiting: &[Change], is_more_coming: bool, now: Instant) -> bool {
        let is_new = |change: &&Change| self.released.is_none_or(|(id, _)| change.id > id);
        let new: Vec<&Change> = waiting.iter().filter(is_new).collect();
        let (Some(oldest), Some(newest)) = (new.first(), new.last()) else { return true };
        let gap = self.released.map_or(Duration::MAX, |(_, arrival)| oldest.arrival.duration_since(arrival));
        let streak = if gap < LULL { self.streak + 1 } else { 0 };
        let may_wait = new.iter().all(|change| change.may_wait);
        let is_burst = new.len() > 1 || is_more_coming;
        let may_be_burst = is_burst || self.was_burst && gap < LONGEST_WAIT;
        let quiet_time = if may_be_burst { LULL } else { (STEP * streak).min(LULL) };
        let is_due = !may_wait
            || !is_more_coming && now.duration_since(newest.arrival) >= quiet_time
            || now.duration_since(oldest.arrival) >= LONGEST_WAIT;
        if is_due {
            *self = Self { released: Some((newest.id, newest.arrival)), streak, was_burst: is_burst && may_wait };
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns how long each signing's oldest change waited, for changes that come at these milliseconds.
    fn waits(arrivals: impl IntoIterator<Item = u64>, may_wait: bool) -> Vec<u128> {
        let start = Instant::now();
        let change = |(id, at)| Change { id, arrival: start + Duration::from_millis(at), may_wait };
        let mut coming: Vec<Change> = (0..).zip(arrivals).map(change).collect();
        let mut pace = Pace::default();
        let mut waits = Vec::new();
        let mut now = start;
        while !coming.is_empty() {
            let arrived = coming.partition_point(|change| change.arrival <= now);
            if arrived > 0 && pace.releases(&coming[..arrived], false, now) {
                waits.push((now - coming[0].arrival).as_millis());
                coming.drain(..arrived);
            }
            now += Duration::from_millis(10);
        }
        waits
    }

    #[test]
    fn a_change_on_its_own_or_one_that_may_not_wait_is_signed_at_once() {
        assert_eq!(waits([0, 1500, 3000], true), [0; 3]);
        assert_eq!(waits([0, 20, 40], false), [0; 3]);
    }

    #[test]
    fn a_burst_is_signed_at_its_start_every_ten_seconds_and_after_its_end() {
        assert_eq!(waits((0..500).map(|number| 30 * number), true), [0, 10_000, 5920]);
    }

    #[test]
    fn a_burst_that_pauses_is_not_taken_for_a_new_one() {
        assert_eq!(waits([0, 50, 100, 3000, 3400, 3800], true), [0, 1050, 1800]);
    }

    #[test]
    fn slow_placing_is_not_taken_for_a_lull() {
        let arrival = Instant::now();
        let waiting = [Change { id: 1, arrival, may_wait: true }];
        let mut pace = Pace::default();
        assert!(!pace.releases(&waiting, true, arrival + 2 * LULL));
        assert!(pace.releases(&waiting, true, arrival + LONGEST_WAIT));
    }

    #[test]
    fn a_slow_burst_is_recognised_after_a_few_changes() {
        let waits = waits((0..100).map(|number| 450 * number), true);
        assert_eq!(waits[..6], [0, 100, 200, 300, 400, 10_000]);
        assert_eq!(waits.len(), 10);
    }
}
