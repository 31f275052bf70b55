//! Keeps costly requests from crowding out consumers and each other.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Actor, Error, Result, TokenScope, text};

/// How many requests may wait at one gate. More are refused.
const WAITING: usize = 32;
/// How long a request that anybody may send waits for its turn.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// How many clients the rate limiter remembers before it forgets the idle ones.
const REMEMBERED: usize = 10_000;

pub struct Throttle {
    uploads: DefaultKeyedRateLimiter<String>,
    /// The gate for callers who have not signed in. It is separate so that they cannot hold up members.
    strangers: Gate,
    members: Gate,
    /// The gate for the public checker. Anybody may send it megabytes, so nothing else waits at this gate.
    pub checker: Gate,
    pub passwords: Gate,
}

/// Lets a few requests run at once. Take a permit before you begin a transaction, so that no database connection waits
/// here.
pub struct Gate {
    room: Arc<Semaphore>,
    turns: Arc<Semaphore>,
    longest_wait: Option<Duration>,
}

pub struct Permit(#[expect(dead_code, reason = "they are held, not read")] [OwnedSemaphorePermit; 2]);

impl Throttle {
    pub fn new(uploads_per_minute: NonZeroU32) -> Self {
        Self {
            uploads: RateLimiter::keyed(Quota::per_minute(uploads_per_minute)),
            strangers: Gate::new(Some(LONGEST_WAIT)),
            members: Gate::new(None),
            checker: Gate::new(Some(LONGEST_WAIT)),
            passwords: Gate::new(None),
        }
    }

    /// Waits for a permit to parse XML.
    pub async fn xml(&self, actor: &Actor) -> Result<Permit> {
        if actor.authorized_organisations(TokenScope::Read).is_ok() {
            self.members.permit().await
        } else {
            self.strangers.permit().await
        }
    }

    fn count_upload(&self, actor: &Actor) -> Result<()> {
        let client = match actor {
            Actor::CommandLine(_) | Actor::Worker => return Ok(()),
            Actor::Anonymous(_) => actor.network().to_string(),
            Actor::Account(_) => actor.identity(),
        };
        if self.uploads.len() > REMEMBERED {
            self.uploads.retain_recent();
        }
        let refusal = |_| Error::TooMany(text!("you have sent too many files; wait a minute"));
        self.uploads.check_key(&client).map_err(refusal)
    }
}

impl crate::Registry {
    /// Counts an upload against the actor's rate limit, and returns the most bytes to read. Call it before you read the
    /// body of a request with metadata.
    pub fn allow_upload(&self, actor: &Actor) -> Result<usize> {
        self.throttle.count_upload(actor).map(|()| self.config.upload_size())
    }
}

impl Gate {
    fn new(longest_wait: Option<Duration>) -> Self {
        let at_once = std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 3));
        Self { room: Semaphore::new(at_once + WAITING).into(), turns: Semaphore::new(at_once).into(), longest_wait }
    }

    pub async fn permit(&self) -> Result<Permit> {
        let busy = || Error::TooMany(text!("the server is busy; try again in a few seconds"));
        let place = self.room.clone().try_acquire_owned().map_err(|_| busy())?;
        let permit = self.turns.clone().acquire_owned();
        let permit = match self.longest_wait {
            Some(wait) => tokio::time::timeout(wait, permit).await.map_err(|_| busy())?,
            None => permit.await,
        };
        Ok(Permit([place, permit.map_err(|_| busy())?]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn fill(gate: &Gate) -> Vec<Permit> {
        let mut turns = Vec::new();
        while gate.turns.available_permits() > 0 {
            turns.extend(gate.permit().await);
        }
        turns
    }

    #[tokio::test]
    async fn a_busy_checker_holds_up_nothing_else() {
        let throttle = Throttle::new(NonZeroU32::MIN);
        let _checks = fill(&throttle.checker).await;
        assert!(throttle.xml(&Actor::Anonymous(std::net::Ipv4Addr::LOCALHOST.into())).await.is_ok());
        assert!(throttle.xml(&Actor::Worker).await.is_ok());
    }

    #[tokio::test]
    async fn a_request_that_has_waited_too_long_is_refused() {
        let gate = Gate::new(Some(Duration::from_millis(1)));
        let turns = fill(&gate).await;
        assert!(matches!(gate.permit().await, Err(Error::TooMany(_))));
        drop(turns);
        assert!(gate.permit().await.is_ok());
    }
}
