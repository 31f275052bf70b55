//! The worker: it does the jobs in the queue, and is the only part that uses the signing key.
//!
//! It meets the server only in the database. Any number of workers may run at once.

pub mod fetch;
mod jobs;
mod polling;
mod post;
mod queue;
pub mod token;
mod wait;

pub use polling::{fetch_and_wait, resolve};
pub use post::Post;
pub use wait::{Progress, publish_and_wait};

use std::sync::Arc;

use anyhow::bail;
use chrono::TimeDelta;
use fetch::FetchSettings;
use metaseal_registry::published::Library;
use metaseal_registry::{Registry, Schedule};
use metaseal_saml::time::Instant;
use metaseal_saml::{Signer, Window};
use metaseal_schema::Tx;
use polling::Poller;
use tokio::sync::Mutex;

pub struct Worker {
    registry: Registry,
    signer: Arc<dyn Signer>,
    settings: Settings,
    /// The fragments of all feeds, so that a change costs no more than digesting them.
    library: Mutex<Library>,
    poller: Arc<Poller>,
}

#[derive(Clone)]
pub struct Settings {
    pub valid_for: TimeDelta,
    pub cache_duration: TimeDelta,
    /// When feeds are signed again, changed or not.
    pub schedule: Schedule,
    pub post: Post,
    pub fetch: FetchSettings,
    /// When sources are fetched, unless they have a schedule of their own.
    pub fetch_schedule: Schedule,
    pub live_checks: bool,
}

impl Worker {
    /// The registry must have adopted the signer's certificate.
    pub fn new(registry: Registry, signer: Arc<dyn Signer>, settings: Settings) -> Arc<Self> {
        let poller = Poller::new(registry.clone(), settings.clone());
        Arc::new(Self { registry, signer, settings, library: Mutex::default(), poller })
    }

    fn window(&self, now: Instant) -> Window {
        Window {
            signed_at: now,
            valid_until: now + self.settings.valid_for,
            cache_duration: self.settings.cache_duration,
        }
    }

    /// The number of our key, and a text that changes when all must be signed again.
    async fn signing_terms(&self, tx: &Tx) -> anyhow::Result<(i64, String)> {
        match self.registry.signing_key(tx).await? {
            Some((id, active)) if active.details() == self.signer.certificate().details() => {
                Ok((id, format!("{id} {} {}", self.settings.valid_for, self.settings.cache_duration)))
            }
            _ => bail!("another worker has changed the signing certificate; restart this one with the same settings"),
        }
    }
}

/// Runs work that needs the processor or the HSM away from the runtime's threads.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> anyhow::Result<T> {
    Ok(tokio::task::spawn_blocking(work).await?)
}
