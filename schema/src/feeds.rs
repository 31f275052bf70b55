//! Stores the definition of each feed: which entities it selects, its policy, and how it is published.

use serde_json::Value;

use crate::{Result, Tx};

#[derive(PartialEq, serde::Deserialize)]
pub struct FeedRow {
    pub name: String,
    pub selection: Value,
    pub policy: String,
    pub options: Value,
}

pub async fn all(tx: &Tx) -> Result<Vec<FeedRow>> {
    tx.all("SELECT name, selection, policy, options FROM feeds ORDER BY name", &[]).await
}

pub async fn set(tx: &Tx, feed: &FeedRow) -> Result<()> {
    let sql = "INSERT INTO feeds (name, selection, policy, options) VALUES ($1, $2, $3, $4)
               ON CONFLICT (name) DO UPDATE SET selection = $2, policy = $3, options = $4";
    tx.execute(sql, &[&feed.name, &feed.selection, &feed.policy, &feed.options]).await.map(drop)
}

/// Removes the feed. Returns whether it existed.
pub async fn remove(tx: &Tx, name: &str) -> Result<bool> {
    Ok(tx.execute("DELETE FROM feeds WHERE name = $1", &[&name]).await? == 1)
}
