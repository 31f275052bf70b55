//! Runs the polls, which wait on other people's servers. Each poll is a task of its own, so none delays another.

mod authorities;
mod file;
mod live;
mod source;
mod tls;

pub(crate) use source::ACCEPT_METADATA;

pub use authorities::resolve;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chrono::TimeDelta;
use metaseal_registry::Registry;
use metaseal_schema::changes::EntitySet;
use metaseal_schema::polls::{self, Kind, Poll};
use metaseal_schema::{installation, live_checks, readings};
use tokio::sync::{Semaphore, watch};
use tokio::task::{Id, JoinSet};

use crate::fetch::Fetcher;

/// The most polls of each kind that run at once.
const AT_ONCE: [(Kind, usize); 3] = [(Kind::Source, 256), (Kind::Authorities, 16), (Kind::Live, 16)];
/// Only a few documents are parsed at once, since each takes memory.
const PARSED_AT_ONCE: usize = 4;
/// Leases are renewed this often.
const TICK: Duration = Duration::from_secs(1);

pub struct Poller {
    registry: Registry,
    fetcher: OnceLock<Fetcher>,
    parsing: Semaphore,
}

#[derive(Default)]
struct UnderWay {
    tasks: JoinSet<()>,
    polls: HashMap<Id, Poll>,
}

impl Poller {
    pub fn new(registry: Registry) -> Arc<Self> {
        Arc::new(Self { registry, fetcher: OnceLock::new(), parsing: Semaphore::new(PARSED_AT_ONCE) })
    }

    /// Returns the fetcher. It is built on first use, since loading the system's CA certificates is slow.
    pub fn fetcher(&self) -> anyhow::Result<&Fetcher> {
        if let Some(fetcher) = self.fetcher.get() {
            return Ok(fetcher);
        }
        Fetcher::new(&self.registry.config.fetch).map(|fetcher| self.fetcher.get_or_init(|| fetcher))
    }

    /// Starts due polls at each wake-up, until the sender of `wake_up` is dropped.
    pub async fn run(self: Arc<Self>, mut wake_up: watch::Receiver<Vec<metaseal_schema::jobs::Kind>>) {
        let mut under_way = UnderWay::default();
        loop {
            tokio::select! {
                woken = wake_up.changed() => if woken.is_err() { return },
                () = under_way.one_ends(), if !under_way.tasks.is_empty() => {}
            }
            if let Err(error) = self.start_due(&mut under_way).await {
                tracing::debug!("nothing can be fetched: {error:#}");
            }
        }
    }

    /// Runs the polls that are due, and any that they make due, until none is left.
    pub async fn drain(self: &Arc<Self>) -> anyhow::Result<()> {
        let mut under_way = UnderWay::default();
        loop {
            self.start_due(&mut under_way).await?;
            if under_way.tasks.is_empty() {
                return Ok(());
            }
            _ = tokio::time::timeout(TICK, under_way.one_ends()).await;
        }
    }

    async fn start_due(self: &Arc<Self>, under_way: &mut UnderWay) -> anyhow::Result<()> {
        let tx = self.registry.database.begin().await?;
        let mut claimed = Vec::new();
        for (kind, most) in AT_ONCE {
            let running: Vec<i64> =
                under_way.polls.values().filter(|poll| poll.kind == kind).map(|poll| poll.subject).collect();
            if !running.is_empty() {
                polls::renew(&tx, kind, &running).await?;
            }
            let due = polls::claim(&tx, kind, self.registry.clock.now(), most.saturating_sub(running.len())).await?;
            claimed.extend(due.into_iter().filter(|poll| !running.contains(&poll.subject)));
        }
        tx.commit().await?;
        for poll in claimed {
            under_way.polls.insert(under_way.tasks.spawn(self.clone().answer(poll)).id(), poll);
        }
        Ok(())
    }

    async fn answer(self: Arc<Self>, poll: Poll) {
        let outcome = match poll.kind {
            Kind::Source => source::run(&self, poll.subject).await,
            Kind::Authorities => authorities::run(&self, poll.subject).await,
            Kind::Live => live::run(&self, poll.subject).await,
        };
        let next = outcome.unwrap_or_else(|error| {
            tracing::error!("fetching failed and will be tried again: {error:#}");
            Some(self.registry.clock.now() + TimeDelta::minutes(1))
        });
        // If this fails the lease runs out, and the poll is done again.
        if let Ok(tx) = self.registry.database.begin().await
            && polls::finish(&tx, poll, next).await.is_ok()
        {
            _ = tx.commit().await;
        }
    }
}

impl UnderWay {
    async fn one_ends(&mut self) {
        if let Some(ended) = self.tasks.join_next_with_id().await {
            self.polls.remove(&ended.map_or_else(|panic| panic.id(), |(id, ())| id));
        }
    }
}

/// Fetches every source and resolves every reference, and waits for the end. Running workers do the work; if there is
/// none, this process does.
pub async fn fetch_and_wait(registry: &Registry) -> anyhow::Result<()> {
    let tx = registry.database.begin().await?;
    let poller = Poller::new(registry.clone());
    if !installation::has_worker(&tx).await? {
        live_checks::arrange(&tx, &EntitySet::All, registry.config.fetch.live_checks).await?;
    }
    readings::forget(&tx, None).await?;
    for (kind, _) in AT_ONCE {
        polls::ask_all(&tx, kind).await?;
    }
    tx.commit().await?;
    loop {
        let tx = registry.database.snapshot().await?;
        let is_waiting = polls::is_unanswered(&tx, None).await?;
        let has_worker = installation::has_worker(&tx).await?;
        drop(tx);
        match (is_waiting, has_worker) {
            (false, _) => return Ok(()),
            (true, false) => poller.drain().await?,
            (true, true) => {}
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
