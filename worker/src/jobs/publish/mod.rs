//! Signs each feed whose content has changed, and checks it before it is served. That takes two SHA-256 passes and one
//! signature.

mod check;
mod chunks;
mod members;
mod sign;

use std::collections::HashSet;
use std::sync::Arc;

use chrono::TimeDelta;
use members::{Members, Run};
use metaseal_registry::{FeedName, KeyState};
use metaseal_saml::time::Instant;
use metaseal_schema::jobs::{self, Claimed, Place};
use metaseal_schema::placements::HistoryMark;
use metaseal_schema::publications::{self, Publication, StoredPublication};
use metaseal_schema::{Digest, Tx, placements, rollovers};
use openssl::sha::Sha256;
use sign::Signers;

use crate::{Priority, Worker};

/// The number of publications that are kept for each feed.
const KEPT: i64 = 10;
/// Pruning reads the name of every fragment. It is done after one signing for each this many entities, so that its cost
/// for each change does not grow with the federation.
const ENTITIES_PER_PRUNING: usize = 1000;

/// What a worker knows from its last run.
pub struct Memory {
    members: Members,
    signings_since_pruning: usize,
}

/// A feed's new content, before it is signed.
struct Draft {
    feed: FeedName,
    name: String,
    valid_for: TimeDelta,
    cache_duration: TimeDelta,
    runs: Arc<[Run]>,
    content: Digest,
    previous: Option<Publication>,
    /// Why the feed's last try was refused, if it was.
    last_refusal: Option<String>,
}

impl Draft {
    fn entities(&self) -> usize {
        self.runs.iter().map(|run| run.fragments.len()).sum()
    }
}

pub async fn run(worker: &Worker, tx: &Tx, claimed: &[Claimed<jobs::Publish>]) -> anyhow::Result<()> {
    let job = jobs::Publish {
        request: Place::combined(claimed.iter().map(|job| job.payload.request)),
        feeds: claimed.iter().flat_map(|job| job.payload.feeds.clone()).collect(),
    };
    let registry = &worker.registry;
    let (earlier, signings_since_pruning) = match worker.memory.publishing.take() {
        Some(memory) => (Some(memory.members), memory.signings_since_pruning),
        None => (None, 0),
    };
    let snapshot = registry.database.snapshot().await?;
    // A scheduled signing reads every placement, so that nothing rests on the list of changes for long.
    let members = Members::read(registry, &snapshot, earlier, job.request.force).await?;
    let mark = placements::history_mark(&snapshot).await?;
    drop(snapshot);

    let mut memory = Memory { members, signings_since_pruning };
    let outcome = sign_what_is_due(worker, tx, &job, &mut memory, &mark).await;
    // It is true of the snapshot, whatever becomes of this job. So an HSM that is away causes no reloading.
    worker.memory.publishing.keep(memory);
    outcome
}

async fn sign_what_is_due(
    worker: &Worker,
    tx: &Tx,
    jobs::Publish { request, feeds }: &jobs::Publish,
    memory: &mut Memory,
    mark: &HistoryMark,
) -> anyhow::Result<()> {
    let registry = &worker.registry;
    let signers = Signers {
        active: worker.signing(tx, Priority::First).await?,
        next: registry.signing_key(tx, KeyState::Announced).await?,
    };
    let current = publications::current(tx).await?;
    let now = registry.clock.now();
    let is_any_old = current.iter().any(|stored| is_old(&stored.publication, now, registry.config.limits.clock_skew));
    let is_scheduled = request.force || is_any_old;

    let mut drafts = draft_all(worker, tx, &signers, &mut memory.members, &current).await?;
    let entities = drafts.iter().map(|draft| draft.entities()).max().unwrap_or(0);
    let is_placed = |feed: &FeedName| feeds.iter().any(|name| name == feed.as_str());
    let next_key = signers.next.as_ref().map(|key| key.id);
    drafts.retain(|draft| match &draft.previous {
        None => is_placed(&draft.feed),
        Some(previous) => {
            let is_asked = request.force || previous.next.as_ref().map(|(key, _)| *key) != next_key;
            previous.content != draft.content
                || draft.last_refusal.is_some()
                || is_asked && previous.entities > 0
                || is_old(previous, now, registry.config.limits.clock_skew)
        }
    });
    // That job moves rollovers on to their next step.
    if rollovers::any_awaits_publication(tx).await? {
        jobs::enqueue(tx, jobs::Alerts { full: false }).await?;
    }
    if drafts.is_empty() {
        return Ok(());
    }

    let sound = current.iter().filter(|stored| !request.repair && stored.verify_error.is_none());
    let checked: HashSet<Digest> = sound.flat_map(|stored| &stored.publication.chunks).copied().collect();
    let faults = chunks::store(tx, &drafts, checked).await?;
    sign::publish(worker, tx, signers, drafts, faults, mark).await?;
    publications::prune(tx, KEPT).await?;

    if is_scheduled {
        jobs::enqueue(tx, jobs::Verify { is_after_repair: request.repair }).await?;
    }
    memory.signings_since_pruning += 1;
    if is_scheduled || memory.signings_since_pruning > entities / ENTITIES_PER_PRUNING {
        jobs::enqueue(tx, jobs::Prune).await?;
        memory.signings_since_pruning = 0;
    }
    worker.announce_change(tx).await
}

/// Returns what each feed would be if it were signed now.
async fn draft_all(
    worker: &Worker,
    tx: &Tx,
    signers: &Signers,
    members: &mut Members,
    current: &[StoredPublication],
) -> anyhow::Result<Vec<Draft>> {
    let registry = &worker.registry;
    let refused = publications::refused(tx).await?;
    let mut drafts = Vec::new();
    for feed in registry.all_feeds(tx).await? {
        let name = registry.name_of(&feed);
        let runs = members.runs(feed.name.as_str());
        let valid_for = feed.validity(&registry.config);
        let cache_duration = feed.cache_duration(&registry.config);
        let head = format!("{} {valid_for} {cache_duration} {name} {}", signers.active.parameters, registry.authority);
        let mut content = Sha256::new();
        content.update(&openssl::sha::sha256(head.as_bytes()));
        runs.iter().for_each(|run| content.update(&run.digest));
        let previous = current.iter().map(|stored| &stored.publication).find(|known| known.feed == feed.name.as_str());
        let refusal = refused.iter().find(|refusal| refusal.feed == feed.name.as_str());
        drafts.push(Draft {
            feed: feed.name,
            name,
            valid_for,
            cache_duration,
            runs,
            content: content.finish(),
            previous: previous.cloned(),
            last_refusal: refusal.map(|refusal| refusal.error.clone()),
        });
    }
    Ok(drafts)
}

/// Returns whether a publication must be signed again regardless of the schedule: half its validity has passed, or it
/// was signed in the future.
pub fn is_old(publication: &Publication, now: Instant, skew: TimeDelta) -> bool {
    let Publication { entities, signed_at, valid_until, .. } = *publication;
    entities > 0 && (now - signed_at > valid_until - now || signed_at > now + skew)
}
