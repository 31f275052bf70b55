//! The time that an upgrade gives each published entity to meet the stricter readings of its feeds' policies.

use crate::{Instant, Result, Tx};

/// Returns when the last transition ends, if any is still running.
pub async fn last_end(tx: &Tx, now: Instant) -> Result<Option<Instant>> {
    Ok(tx.row("SELECT max(ends_at) AS ends_at FROM transitions WHERE ends_at > $1", &[&now]).await?.get("ends_at"))
}

pub async fn end_for_feed(tx: &Tx, feed: &str) -> Result<()> {
    tx.execute("DELETE FROM transitions WHERE feed = $1", &[&feed]).await.map(drop)
}
