//! The worker: it does the jobs in the queue, and is the only part that uses the signing key.
//!
//! It meets the server only in the database. Any number of workers may run at once.

pub mod fetch;
mod jobs;
mod post;
mod queue;
mod schedule;
pub mod token;
mod wait;

pub use post::Post;
pub use schedule::Schedule;
pub use wait::{Progress, publish_and_wait};

use std::sync::{Arc, OnceLock};

use anyhow::bail;
use chrono::TimeDelta;
use fetch::{FetchSettings, Fetcher};
use metaseal_registry::Registry;
use metaseal_registry::published::Library;
use metaseal_saml::time::Instant;
use metaseal_saml::{Signer, Window};
use metaseal_schema::Tx;
use tokio::sync::Mutex;

pub struct Worker {
    registry: Registry,
    signer: Arc<dyn Signer>,
    settings: Settings,
    /// The fragments of all feeds, so that a change costs no more than digesting them.
    library: Mutex<Library>,
    fetcher: OnceLock<Fetcher>,
}

#[derive(Clone)]
pub struct Settings {
    pub valid_for: TimeDelta,
    pub cache_duration: TimeDelta,
    /// When feeds are signed again, changed or not.
    pub schedule: Schedule,
    pub post: Post,
    pub fetch: FetchSettings,
}

impl Worker {
    /// The registry must have adopted the signer's certificate.
    pub fn new(registry: Registry, signer: Arc<dyn Signer>, settings: Settings) -> Arc<Self> {
        Arc::new(Self { registry, signer, settings, library: Mutex::default(), fetcher: OnceLock::new() })
    }

    /// Made when it is first needed, since loading the system's authorities takes a while.
    fn fetcher(&self) -> anyhow::Result<&Fetcher> {
        if let Some(fetcher) = self.fetcher.get() {
            return Ok(fetcher);
        }
        Fetcher::new(&self.settings.fetch).map(|fetcher| self.fetcher.get_or_init(|| fetcher))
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
