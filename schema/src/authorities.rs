//! Stores the external authorities that the operator trusts, and their assertions about entities.

use tokio_postgres::types::Json;

use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Authority {
    pub id: i64,
    pub entity_id: String,
    /// The authority's certificates, as PEM.
    pub certificates: String,
    /// The names of the attributes that the authority may assert.
    pub attributes: Vec<String>,
    /// Whether the authority's assertion admits a self-hosted entity without review.
    pub replaces_review: bool,
}

/// The result of following one of an entity's references to an authority.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema, PartialEq, Eq)]
#[schemars(rename = "Testimony")]
pub struct StoredAssertion {
    pub authority: String,
    /// The accepted attributes, as pairs of name and value.
    pub attributes: Vec<(String, String)>,
    /// The fingerprint of the entity's certificate that the attributes are tied to.
    pub holder: Option<String>,
    pub ends_at: Option<Instant>,
    /// Why the last attempt failed, or what was left out.
    pub problem: Option<String>,
    /// Whether the last attempt to fetch the assertion failed.
    pub is_stale: bool,
    pub checked_at: Instant,
}

/// Stores the authority, replacing any with the same entityID. Returns its ID.
pub async fn set(tx: &Tx, authority: &Authority) -> Result<i64> {
    let sql = "INSERT INTO authorities (entity_id, certificates, attributes, replaces_review) VALUES ($1, $2, $3, $4)
               ON CONFLICT (entity_id) DO UPDATE SET certificates = $2, attributes = $3, replaces_review = $4
               RETURNING id";
    let Authority { entity_id, certificates, attributes, replaces_review, .. } = authority;
    Ok(tx.row(sql, &[entity_id, certificates, attributes, replaces_review]).await?.get("id"))
}

pub async fn all(tx: &Tx) -> Result<Vec<Authority>> {
    tx.all("SELECT * FROM authorities ORDER BY id", &[]).await
}

pub async fn list(tx: &Tx, paging: Paging) -> Result<Page<Authority>> {
    tx.page("SELECT * FROM authorities", "entity_id", &[], paging).await
}

pub async fn remove(tx: &Tx, id: i64) -> Result<Option<Authority>> {
    tx.first("DELETE FROM authorities WHERE id = $1 RETURNING *", &[&id]).await
}

/// Removes from an authority's stored assertions every attribute that is not in `names`.
pub async fn keep_only(tx: &Tx, authority: &str, names: &[String]) -> Result<()> {
    let sql = "WITH changed AS (
                   UPDATE testimonies SET attributes = (SELECT coalesce(jsonb_agg(pair), '[]')
                       FROM jsonb_array_elements(attributes) pair WHERE pair ->> 0 = ANY($2))
                   WHERE authority = $1 RETURNING entity)
               UPDATE entities SET version = version + 1 WHERE id IN (SELECT entity FROM changed)";
    tx.execute(sql, &[&authority, &names]).await.map(drop)
}

/// Expires an authority's stored assertions. They count again only after they are fetched and verified again.
pub async fn end_assertions(tx: &Tx, authority: &str, at: Instant) -> Result<()> {
    let sql =
        "WITH changed AS (UPDATE testimonies SET ends_at = $2 WHERE authority = $1 AND ends_at > $2 RETURNING entity)
               UPDATE entities SET version = version + 1 WHERE id IN (SELECT entity FROM changed)";
    tx.execute(sql, &[&authority, &at]).await.map(drop)
}

pub async fn assertions(tx: &Tx, sha1: &[u8]) -> Result<Vec<StoredAssertion>> {
    tx.all(
        "SELECT t.* FROM testimonies t JOIN entities e ON e.id = t.entity WHERE e.sha1 = $1 ORDER BY authority",
        &[&sha1],
    )
    .await
}

pub async fn set_assertions(tx: &Tx, entity: i64, assertions: &[StoredAssertion]) -> Result<()> {
    tx.execute("DELETE FROM testimonies WHERE entity = $1", &[&entity]).await?;
    let sql = "INSERT INTO testimonies SELECT $1, authority, attributes, holder, ends_at, problem, is_stale, checked_at
               FROM jsonb_populate_recordset(NULL::testimonies, $2)";
    tx.execute(sql, &[&entity, &Json(assertions)]).await.map(drop)
}
