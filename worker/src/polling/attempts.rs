//! Records each attempt to read a fetched document before it is parsed, so that no document can stop
//! a worker twice.

use std::collections::HashSet;

use anyhow::ensure;
use metaseal_registry::{Error, Registry};
use metaseal_schema::sources;
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

/// Hundreds of sources download at once. Only a few are parsed at once, since each takes memory.
const PARSED_AT_ONCE: usize = 4;

pub struct Attempts {
    turns: Semaphore,
    /// Sources whose document this process has survived, though the database could not be told.
    unrecorded: Mutex<HashSet<i64>>,
}

impl Default for Attempts {
    fn default() -> Self {
        Self { turns: Semaphore::new(PARSED_AT_ONCE), unrecorded: Mutex::default() }
    }
}

impl Attempts {
    pub async fn turn(&self) -> anyhow::Result<SemaphorePermit<'_>> {
        Ok(self.turns.acquire().await?)
    }

    /// Fails if a worker began to read the same document, and never came to an end.
    pub async fn begin(&self, registry: &Registry, source: i64, sha256: &str) -> anyhow::Result<()> {
        if self.unrecorded.lock().await.contains(&source) {
            self.end(registry, source).await?;
        }
        let record = async {
            let tx = registry.database.begin().await?;
            let is_first = sources::begin_reading(&tx, source, sha256, registry.clock.now()).await?;
            tx.commit().await.map(|()| is_first)
        };
        ensure!(
            record.await.map_err(Error::from)?,
            "a worker stopped while it was reading this document, so it is not read again until it changes or an operator asks for a fetch"
        );
        Ok(())
    }

    pub async fn end(&self, registry: &Registry, source: i64) -> Result<(), Error> {
        self.unrecorded.lock().await.insert(source);
        let tx = registry.database.begin().await?;
        sources::end_reading(&tx, Some(source)).await?;
        tx.commit().await?;
        self.unrecorded.lock().await.remove(&source);
        Ok(())
    }
}
