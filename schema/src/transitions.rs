//! The time that an upgrade gives each published entity to meet the stricter readings of its feeds' policies.

use std::collections::HashMap;

use crate::{Instant, Result, Tx};

/// Returns the entityID of each entity whose transition is still running, with the time at which it ends.
pub async fn running(tx: &Tx, now: Instant) -> Result<HashMap<String, Instant>> {
    let sql = "SELECT e.entity_id, max(ends_at) AS ends_at FROM transitions JOIN entities e ON e.id = entity
               WHERE ends_at > $1 GROUP BY e.id";
    Ok(tx.rows(sql, &[&now]).await?.iter().map(|row| (row.get("entity_id"), row.get("ends_at"))).collect())
}

pub async fn end_for_feed(tx: &Tx, feed: &str) -> Result<()> {
    tx.execute("DELETE FROM transitions WHERE feed = $1", &[&feed]).await.map(drop)
}
