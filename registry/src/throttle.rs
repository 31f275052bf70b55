//! Keeps costly requests from crowding out consumers and each other.

use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::{Actor, Error, Result, Scope, text};

/// Requests that may wait at one gate. More are refused.
const WAITING: usize = 32;
/// Clients that are remembered before the idle ones are forgotten.
const REMEMBERED: usize = 10_000;

pub struct Throttle {
    uploads: DefaultKeyedRateLimiter<String>,
    /// Strangers have their own, so that they cannot hold up members.
    strangers: Gate,
    members: Gate,
    pub passwords: Gate,
}

/// Lets a few through at once. Take a turn before a transaction, so that no connection waits here.
pub struct Gate {
    room: Semaphore,
    turns: Semaphore,
}

pub struct Turn<'g>(#[expect(dead_code, reason = "they are held, not read")] [SemaphorePermit<'g>; 2]);

impl Throttle {
    pub fn new(uploads_per_minute: NonZeroU32) -> Self {
        let uploads = RateLimiter::keyed(Quota::per_minute(uploads_per_minute));
        Self { uploads, strangers: Gate::new(), members: Gate::new(), passwords: Gate::new() }
    }

    /// A turn at reading XML.
    pub async fn xml(&self, actor: &Actor) -> Result<Turn<'_>> {
        if actor.reach(Scope::Read).is_ok() { self.members.turn().await } else { self.strangers.turn().await }
    }

    fn count_upload(&self, actor: &Actor) -> Result<()> {
        let client = match actor {
            Actor::CommandLine(_) | Actor::Worker => return Ok(()),
            Actor::Stranger(_) => actor.network().to_string(),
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
    /// Call it before the body of a request with metadata is read. Gives the most bytes to read.
    pub fn allow_upload(&self, actor: &Actor) -> Result<usize> {
        self.throttle.count_upload(actor).map(|()| self.terms.upload_size())
    }
}

impl Gate {
    fn new() -> Self {
        let at_once = std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 3));
        Self { room: Semaphore::new(at_once + WAITING), turns: Semaphore::new(at_once) }
    }

    pub async fn turn(&self) -> Result<Turn<'_>> {
        let busy = || Error::TooMany(text!("the server is busy; try again in a few seconds"));
        let place = self.room.try_acquire().map_err(|_| busy())?;
        Ok(Turn([place, self.turns.acquire().await.map_err(|_| busy())?]))
    }
}
