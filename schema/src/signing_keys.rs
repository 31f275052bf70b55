//! The certificates of the federation's keys.

use crate::{Instant, Result, Tx};

pub struct SigningKey {
    pub id: i64,
    pub certificate: String,
}

pub async fn active(tx: &Tx) -> Result<Option<SigningKey>> {
    let row = tx.optional("SELECT id, certificate FROM signing_keys WHERE retired_at IS NULL", &[]).await?;
    Ok(row.map(|row| SigningKey { id: row.get(0), certificate: row.get(1) }))
}

pub async fn activate(tx: &Tx, certificate: &str, at: Instant) -> Result<()> {
    tx.execute("UPDATE signing_keys SET retired_at = $1 WHERE retired_at IS NULL", &[&at]).await?;
    tx.execute("INSERT INTO signing_keys (certificate, activated_at) VALUES ($1, $2)", &[&certificate, &at])
        .await
        .map(drop)
}
