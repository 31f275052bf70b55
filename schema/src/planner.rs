//! Keeps PostgreSQL's plans sound in a transaction that writes many entities.
//!
//! Autovacuum cannot see such a transaction's rows. If it measures a table meanwhile, it takes it for
//! empty, and each later batch reads the table whole.

use crate::{Result, Tx};

/// A transaction that gets this far is a long one, and has written enough to be measured by.
const MANY: usize = 1000;

impl Tx {
    /// To be called before each batch, which is of `size` entities and has this `index`.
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
