//! Stores waivers: the operator's exceptions to one rule for one entity.

use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Waiver {
    pub id: i64,
    pub entity_id: String,
    /// Whether any entity has this entityID, which helps to spot a typing mistake. It is set only in lists.
    pub is_registered: Option<bool>,
    pub rule: String,
    pub reason: String,
    pub ends_at: Instant,
    pub created_by: String,
}

/// Stores the waiver, replacing any for the same rule and entity. Returns its ID.
pub async fn set(tx: &Tx, sha1: &[u8], waiver: &Waiver) -> Result<i64> {
    let sql = "INSERT INTO waivers (sha1, entity_id, rule, reason, ends_at, created_by) VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT (sha1, rule) DO UPDATE SET reason = $4, ends_at = $5, created_by = $6 RETURNING id";
    let Waiver { entity_id, rule, reason, ends_at, created_by, .. } = waiver;
    Ok(tx.row(sql, &[&sha1, entity_id, rule, reason, ends_at, created_by]).await?.get("id"))
}

pub async fn in_force(tx: &Tx, now: Instant) -> Result<Vec<Waiver>> {
    tx.all("SELECT * FROM waivers WHERE ends_at > $1", &[&now]).await
}

pub async fn of_entity(tx: &Tx, sha1: &[u8]) -> Result<Vec<Waiver>> {
    tx.all("SELECT * FROM waivers WHERE sha1 = $1 ORDER BY ends_at DESC", &[&sha1]).await
}

pub async fn list(tx: &Tx, paging: Paging) -> Result<Page<Waiver>> {
    tx.page(
        "SELECT *, sha1 IN (SELECT sha1 FROM entities) AS is_registered FROM waivers",
        "ends_at DESC, id",
        &[],
        paging,
    )
    .await
}

pub async fn remove(tx: &Tx, id: i64) -> Result<Option<Waiver>> {
    tx.first("DELETE FROM waivers WHERE id = $1 RETURNING *", &[&id]).await
}
