//! Stores the definition of each feed: which entities it selects, and its policy.

use serde_json::Value;

use crate::{Result, Tx};

pub struct FeedRow {
    pub name: String,
    pub selection: Value,
    pub policy: String,
}

pub async fn all(tx: &Tx) -> Result<Vec<FeedRow>> {
    let rows = tx.rows("SELECT name, selection, policy FROM feeds ORDER BY name", &[]).await?;
    Ok(rows
        .iter()
        .map(|row| FeedRow { name: row.get("name"), selection: row.get("selection"), policy: row.get("policy") })
        .collect())
}

pub async fn set(tx: &Tx, feed: &FeedRow) -> Result<()> {
    let sql = "INSERT INTO feeds VALUES ($1, $2, $3) ON CONFLICT (name) DO UPDATE SET selection = $2, policy = $3";
    tx.execute(sql, &[&feed.name, &feed.selection, &feed.policy]).await.map(drop)
}

/// Removes the feed. Returns whether it existed.
pub async fn remove(tx: &Tx, name: &str) -> Result<bool> {
    Ok(tx.execute("DELETE FROM feeds WHERE name = $1", &[&name]).await? == 1)
}
