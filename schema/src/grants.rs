//! Stores grants: the entity attributes that the operator adds to entities.

use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Grant {
    pub id: i64,
    pub entity_id: String,
    /// Whether any entity has this entityID, which helps to spot a typing mistake. It is set only in lists.
    pub is_registered: Option<bool>,
    pub name: String,
    pub value: String,
    pub created_by: String,
    pub created_at: Instant,
}

/// Stores a grant and returns it. Returns `None` if the entity already has that grant.
pub async fn add(
    tx: &Tx,
    (entity_id, sha1): (&str, &[u8]),
    (name, value): (&str, &str),
    by: &str,
    at: Instant,
) -> Result<Option<Grant>> {
    let sql =
        "INSERT INTO grants (entity_id, sha1, name, value, created_by, created_at) VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT DO NOTHING RETURNING *";
    tx.first(sql, &[&entity_id, &sha1, &name, &value, &by, &at]).await
}

pub async fn of_entity(tx: &Tx, sha1: &[u8]) -> Result<Vec<Grant>> {
    tx.all("SELECT * FROM grants WHERE sha1 = $1 ORDER BY id", &[&sha1]).await
}

pub async fn list(tx: &Tx, paging: Paging) -> Result<Page<Grant>> {
    tx.page("SELECT *, sha1 IN (SELECT sha1 FROM entities) AS is_registered FROM grants", "id DESC", &[], paging).await
}

pub async fn remove(tx: &Tx, id: i64) -> Result<Option<Grant>> {
    tx.first("DELETE FROM grants WHERE id = $1 RETURNING *", &[&id]).await
}
