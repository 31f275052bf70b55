//! Keys that no entity may hold any more.

use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Revocation {
    /// The digest of the key, which is the same in any certificate.
    pub key: String,
    pub fingerprint: String,
    pub reason: String,
    pub created_by: String,
    pub created_at: Instant,
}

pub async fn add(tx: &Tx, new: &Revocation) -> Result<()> {
    let sql = "INSERT INTO revocations VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&new.key, &new.fingerprint, &new.reason, &new.created_by, &new.created_at]).await.map(drop)
}

pub async fn keys(tx: &Tx) -> Result<Vec<String>> {
    Ok(tx.rows("SELECT key FROM revocations ORDER BY key", &[]).await?.iter().map(|row| row.get(0)).collect())
}

pub async fn list(tx: &Tx, paging: Paging) -> Result<Page<Revocation>> {
    tx.page("SELECT * FROM revocations", "created_at DESC, key", &[], paging).await
}

/// The digest of the key in the certificate with this fingerprint, if an entity has it.
pub async fn key_of(tx: &Tx, fingerprint: &str) -> Result<Option<String>> {
    let sql = "SELECT keys[array_position(fingerprints, $1)] FROM entities WHERE $1 = ANY(fingerprints) LIMIT 1";
    Ok(tx.optional(sql, &[&fingerprint]).await?.map(|row| row.get(0)))
}

/// The SHA-1 of the entityID of each approved entity that holds the key.
pub async fn holders(tx: &Tx, key: &str) -> Result<Vec<Vec<u8>>> {
    let sql = "SELECT sha1 FROM entities WHERE $1 = ANY(keys) AND revision IS NOT NULL ORDER BY id";
    Ok(tx.rows(sql, &[&key]).await?.iter().map(|row| row.get(0)).collect())
}
