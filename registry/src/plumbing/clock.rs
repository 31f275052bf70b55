//! A clock that tests can move.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use chrono::{SubsecRound, TimeDelta, Utc};
use metaseal_saml::time::Instant;

/// The system's time plus an offset, which all clones share.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset_seconds: Arc<AtomicI64>,
}

impl Clock {
    /// Returns the current time in whole seconds, as metadata writes times.
    pub fn now(&self) -> Instant {
        Utc::now().trunc_subsecs(0) + TimeDelta::seconds(self.offset_seconds.load(Ordering::Relaxed))
    }

    pub fn advance(&self, by: TimeDelta) {
        self.offset_seconds.fetch_add(by.num_seconds(), Ordering::Relaxed);
    }
}
