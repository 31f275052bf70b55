//! Records each attempt to read a fetched document before it is parsed, so that no document can stop
//! a worker twice.

use metaseal_schema::readings;

use super::{Source, refused};
use crate::{Registry, Result};

impl Registry {
    /// Records the document with this SHA-256, runs `reading`, and clears the record. It refuses a document that has
    /// stopped a process before.
    pub async fn read_recorded<T>(
        &self,
        source: &Source,
        sha256: &str,
        reading: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let tx = self.database.begin().await?;
        if !readings::begin(&tx, source.id, sha256, &self.process, self.clock.now()).await? {
            return Err(refused(
                "a worker stopped while it was reading this document, so it is not read again until it \
                 changes or an operator asks for a fetch",
            ));
        }
        tx.commit().await?;
        let outcome = reading.await;
        self.end_readings(Some(source.id)).await?;
        outcome
    }

    /// Clears this process's records for a source. `None` clears them all, for a process that is told to stop: that is
    /// no document's fault.
    pub async fn end_readings(&self, source: Option<i64>) -> Result<()> {
        let tx = self.database.begin().await?;
        readings::end(&tx, &self.process, source).await?;
        Ok(tx.commit().await?)
    }
}
