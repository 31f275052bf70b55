//! Keeps PostgreSQL's query plans efficient in a transaction that writes many entities.
//!
//! Autovacuum cannot see the rows of such a transaction. If it analyses a table in the meantime, it concludes that the
//! table is empty, and each later batch then scans the whole table.

use crate::{Result, Tx};

/// After this many entities, a transaction counts as long and has written enough rows for useful statistics.
const MANY: usize = 1000;

impl Tx {
    /// Refreshes the statistics once enough entities have been written. Call it before each batch, with the batch's
    /// `index` and the number of entities in a batch.
    pub async fn before_batch(&self, index: usize, size: usize) -> Result<()> {
        if index != MANY.div_ceil(size) {
            return Ok(());
        }
        // This also drops the cached plans, and its locks keep autovacuum off until we commit.
        let sql = "ANALYZE (SKIP_LOCKED) entities (sha1), revisions (id), offers (sha1), placements (entity),
                       fragments (digest)";
        self.batch(sql).await
    }
}
