//! Stores the certificates of the federation's signing keys, and each key's state in a rollover.

use crate::{Instant, Result, Tx, variant_name};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum KeyState {
    /// The key is in the HSM, but has not been announced.
    Staged,
    /// The key's certificate is published, and the key signs a second copy of each feed.
    Announced,
    Active,
    Retired,
}

#[derive(Clone, Debug, serde::Deserialize)]
pub struct KeyRow {
    pub id: i64,
    pub certificate: String,
    /// The key's label in the HSM token. The key that the settings name has none.
    pub label: Option<String>,
    pub state: KeyState,
    pub since: Instant,
}

/// Returns all keys, newest first.
pub async fn all(tx: &Tx) -> Result<Vec<KeyRow>> {
    tx.all("SELECT * FROM signing_keys ORDER BY id DESC", &[]).await
}

pub async fn in_state(tx: &Tx, state: KeyState) -> Result<Option<KeyRow>> {
    tx.first("SELECT * FROM signing_keys WHERE state = $1", &[&variant_name(state)]).await
}

pub async fn add(tx: &Tx, certificate: &str, label: Option<&str>, state: KeyState, at: Instant) -> Result<()> {
    let sql = "INSERT INTO signing_keys (certificate, label, state, since) VALUES ($1, $2, $3, $4)";
    tx.execute(sql, &[&certificate, &label, &variant_name(state), &at]).await.map(drop)
}

pub async fn set_state(tx: &Tx, id: i64, state: KeyState, at: Instant) -> Result<()> {
    tx.execute("UPDATE signing_keys SET state = $2, since = $3 WHERE id = $1", &[&id, &variant_name(state), &at])
        .await
        .map(drop)
}
