//! This crate holds what people do in a federation, and what the federation has published.
//!
//! The command line, the API and the pages are thin: they call the functions of [`Registry`]. Each
//! one checks what its [`Actor`] may do, and writes its change, its audit entry and the jobs that
//! follow from it in one transaction.
//!
//! | Folder | What it owns |
//! |---|---|
//! | [`accounts`] | People, how they sign in, and what they may do |
//! | [`members`] | Organisations, and the domains that they prove |
//! | [`review`] | A change to an entity, from its check and upload to its approval |
//! | [`drafts`] | An entity while people edit it: its details, tasks and fixes |
//! | [`entities`] | Registered entities: their history, and what an operator can do to them |
//! | [`sources`] | Metadata that is fetched: self-hosted entities, polled keys and upstreams |
//! | [`publishing`] | Feeds, the signing key, and what has been signed |
//! | [`laboratory`] | Captures, tests and attestations of what members' software does, and the conformance report |
//! | [`moving`] | Moving a federation in or out: its description, a folder as the master, and held mail |
//! | [`oversight`] | Alerts, campaigns, the audit log and the dashboard |
//! | [`branding`] | The federation's own name, logo, colour and links |
//! | [`config`] | The settings |
//! | `plumbing` | What those share and that knows nothing of SAML |
//!
//! This crate is an inner part of the `metaseal` binary, and its interface may change in any release.

pub mod accounts;
pub mod branding;
pub mod config;
pub mod drafts;
pub mod entities;
mod error;
pub mod laboratory;
pub mod members;
pub mod moving;
pub mod oversight;
mod plumbing;
pub mod publishing;
pub mod review;
pub mod sources;

pub use accounts::actor::{Account, Actor};
pub use config::Config;
pub use entities::admitted::Admitted;
pub use entities::import::Imported;
pub use error::{Error, FieldError, Result};
pub use metaseal_policies::{BUILT_IN_POLICIES, in_french};
pub use metaseal_schema::audit::AuditFilter;
pub use metaseal_schema::people::{AccountRole, Language};
pub use metaseal_schema::signing_keys::KeyState;
pub use metaseal_schema::tokens::TokenScope;
pub use metaseal_schema::{Page, Paging};
pub use plumbing::body::read_body;
pub use plumbing::clock::Clock;
pub use plumbing::fields::email;
pub use plumbing::schedule::Schedule;
pub use plumbing::secret::Secret;
pub use plumbing::text::{Catalogue, Text};
pub use publishing::feeds::{Feed, FeedName, RoleFilter, Selection};
pub use publishing::placing::{Placed, PlacedEdition, Placer};
pub use publishing::signing_key::{NOTICE, SigningKey};

use std::collections::HashMap;
use std::sync::Arc;

use metaseal_policies::Context;
use metaseal_saml::assertion::Moment;
use metaseal_schema::audit::Event;
use metaseal_schema::jobs::{self};
use metaseal_schema::{Database, Tx, installation, revocations, waivers};
use plumbing::throttle::Throttle;

use crate::entities::exceptions::can_be_waived;

#[derive(Clone)]
pub struct Registry {
    pub database: Database,
    pub clock: Clock,
    pub config: Arc<Config>,
    /// The URI under which this federation registers and publishes.
    pub authority: Arc<str>,
    pub cache: Arc<publishing::published::FragmentCache>,
    /// A random ID that tells this process from every other, and from itself after a restart.
    process: Arc<str>,
    throttle: Arc<Throttle>,
    tally: Arc<tokio::sync::Mutex<Option<oversight::dashboard::Tally>>>,
    appearance: Arc<branding::AppearanceCache>,
}

impl Registry {
    pub async fn open(database: Database, clock: Clock, config: Config) -> Result<Self> {
        let authority = match config.registration.authority.as_ref().or(config.public_url.as_ref()) {
            Some(authority) => authority.clone(),
            None => format!("urn:uuid:{}", installation::id(&database.snapshot().await?).await?),
        };
        let throttle = Arc::new(Throttle::new(config.limits.uploads_per_minute));
        Ok(Self {
            database,
            clock,
            config: Arc::new(config),
            authority: authority.into(),
            cache: Arc::default(),
            process: hex::encode(Secret::new("").digest()).into(),
            throttle,
            tally: Arc::default(),
            appearance: Arc::default(),
        })
    }

    /// Returns the base URL for links, without a final `/`. It never comes from a request.
    pub async fn site(&self, tx: &Tx) -> Result<String> {
        match &self.config.public_url {
            Some(url) => Ok(url.clone()),
            None => Ok(installation::local_url(tx).await?),
        }
    }

    /// Returns the current time and the allowed clock skew, for checking the times in other parties' documents.
    pub fn moment(&self) -> Moment {
        Moment { at: self.clock.now(), skew: self.config.limits.clock_skew }
    }

    /// Waits for the worker until `is_done` returns true. After about ten seconds it stops waiting, without an error.
    async fn wait_for(&self, is_done: impl AsyncFn(&Tx) -> Result<bool>) -> Result<()> {
        for _ in 0..100 {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            if is_done(&self.database.snapshot().await?).await? {
                break;
            }
        }
        Ok(())
    }

    /// Loads what the policy rules need to know: the time, the federation's keys, the revoked keys and the waivers.
    pub async fn context(&self, tx: &Tx) -> Result<Context> {
        let now = self.clock.now();
        let keys = [self.signing_key(tx, KeyState::Active).await?, self.signing_key(tx, KeyState::Announced).await?];
        let revoked = revocations::keys(tx).await?.into_iter().filter_map(|key| hex::FromHex::from_hex(key).ok());
        let mut waived: HashMap<_, Vec<_>> = HashMap::new();
        for waiver in waivers::in_force(tx, now).await?.into_iter().filter(|waiver| can_be_waived(&waiver.rule)) {
            waived.entry(waiver.entity_id).or_default().push((waiver.rule, waiver.ends_at));
        }
        Ok(Context {
            skew: self.config.limits.clock_skew,
            federation_keys: keys.into_iter().flatten().map(|key| key.certificate.details().key.clone()).collect(),
            revoked_keys: Arc::new(revoked.collect()),
            waivers: Arc::new(waived),
            ..Context::at(now)
        })
    }

    /// Writes events to the audit log.
    pub async fn record(&self, tx: &Tx, actor: &Actor, events: &[Event]) -> Result<()> {
        Ok(metaseal_schema::audit::record(tx, self.clock.now(), &actor.to_string(), events).await?)
    }

    /// Logs the events and commits a transaction that changed nothing that is published.
    async fn commit(&self, tx: Tx, actor: &Actor, events: &[Event]) -> Result<()> {
        self.record(&tx, actor, events).await?;
        Ok(tx.commit().await?)
    }

    /// Logs the events and commits a transaction that changed what is published. Servers then reload, and the worker
    /// signs.
    async fn commit_and_publish(&self, tx: Tx, actor: &Actor, events: &[Event]) -> Result<()> {
        self.record(&tx, actor, events).await?;
        jobs::enqueue(&tx, jobs::Place::ONE_CHANGE).await?;
        installation::advance(&tx).await?;
        Ok(tx.commit().await?)
    }
}

/// Runs CPU-heavy work away from the threads that answer requests.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Damaged(error.to_string()))
}
