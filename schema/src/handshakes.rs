//! Stores FastFed handshakes and how far each has come.

use serde_json::Value;
use tokio_postgres::types::Json;

use crate::{Instant, OrganisationFilter, Page, Paging, Result, Tx, variant_name};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "HandshakeState")]
pub enum State {
    /// The worker has yet to fetch the provider's metadata.
    Checking,
    Failed,
    /// The administrator must now confirm the handshake at the provider.
    Started,
    Registered,
    /// The provider's metadata URL has been added as a source.
    Finalised,
}

/// The details that a compatible FastFed provider publishes about itself.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct FastFedProvider {
    pub entity_id: String,
    pub name: String,
    /// The URL at which the administrator confirms the handshake.
    pub start_url: String,
    /// The provider's public keys.
    pub key_set: Value,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Handshake {
    pub id: i64,
    pub organisation: i64,
    pub url: String,
    pub state: State,
    pub created_by: String,
    pub expires_at: Instant,
    pub fetches: i32,
    pub error: Option<String>,
    pub provider: Option<FastFedProvider>,
    pub saml_metadata_uri: Option<String>,
    pub source: Option<i64>,
}

pub async fn add(tx: &Tx, organisation: i64, url: &str, created_by: &str, [now, end]: [Instant; 2]) -> Result<i64> {
    tx.execute(
        "DELETE FROM handshakes WHERE source IS NULL AND (expires_at <= $1 OR (organisation, url) = ($2, $3))",
        &[&now, &organisation, &url],
    )
    .await?;
    let sql = "INSERT INTO handshakes (organisation, url, state, created_by, expires_at)
               VALUES ($1, $2, 'checking', $3, $4) RETURNING id";
    Ok(tx.row(sql, &[&organisation, &url, &created_by, &end]).await?.get("id"))
}

pub async fn find(tx: &Tx, id: i64) -> Result<Option<Handshake>> {
    tx.first("SELECT * FROM handshakes WHERE id = $1", &[&id]).await
}

pub async fn list(tx: &Tx, within: OrganisationFilter<'_>, paging: Paging) -> Result<Page<Handshake>> {
    tx.page(
        "SELECT * FROM handshakes WHERE $1::bigint[] IS NULL OR organisation = ANY($1)",
        "id DESC",
        &[&within],
        paging,
    )
    .await
}

/// Returns the unexpired handshakes with this provider, newest first.
pub async fn open_with(tx: &Tx, provider: &str, now: Instant) -> Result<Vec<Handshake>> {
    tx.all(
        "SELECT * FROM handshakes WHERE provider ->> 'entity_id' = $1 AND expires_at > $2 ORDER BY id DESC",
        &[&provider, &now],
    )
    .await
}

/// Records the result of fetching the provider's metadata. A fetch after the first serves only to bring new keys, and
/// counts only if it comes from the same provider.
pub async fn record_fetch(tx: &Tx, id: i64, found: std::result::Result<&FastFedProvider, &str>) -> Result<()> {
    let sql = "UPDATE handshakes SET fetches = fetches + 1, error = $3,
                   provider = CASE WHEN state = 'checking' OR provider -> 'entity_id' = $2::jsonb -> 'entity_id'
                       THEN $2 ELSE provider END,
                   state = CASE WHEN state <> 'checking' THEN state WHEN $2 IS NULL THEN 'failed' ELSE 'started' END
               WHERE id = $1";
    tx.execute(sql, &[&id, &found.ok().map(Json), &found.err()]).await.map(drop)
}

pub async fn advance(tx: &Tx, id: i64, state: State, saml_metadata_uri: &str, source: Option<i64>) -> Result<()> {
    let sql = "UPDATE handshakes SET state = $2, saml_metadata_uri = $3, source = $4 WHERE id = $1";
    tx.execute(sql, &[&id, &variant_name(state), &saml_metadata_uri, &source]).await.map(drop)
}

pub async fn has_source(tx: &Tx, source: i64) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT FROM handshakes WHERE source = $1) AS has_source";
    Ok(tx.row(sql, &[&source]).await?.get("has_source"))
}

/// Removes the handshakes that `latest` has replaced: all others with the same source.
pub async fn remove_replaced(tx: &Tx, source: i64, latest: i64) -> Result<()> {
    tx.execute("DELETE FROM handshakes WHERE source = $1 AND id <> $2", &[&source, &latest]).await.map(drop)
}
