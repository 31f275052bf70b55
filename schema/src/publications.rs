//! Stores publications: the signed versions of each feed's aggregate.

use crate::database::Params;
use crate::{Digest, Instant, Page, Paging, Result, Tx, digest, digests, slices};

#[derive(Clone, Debug)]
pub struct Publication {
    pub feed: String,
    pub content: Digest,
    pub head: String,
    pub chunks: Vec<Digest>,
    pub entities: i32,
    pub signing_key: i64,
    pub signed_at: Instant,
    pub modified_at: Instant,
    pub valid_until: Instant,
    pub cache_seconds: i32,
    /// The ID of the announced next key, and the document's head as signed with that key.
    pub next: Option<(i64, String)>,
}

/// A stored publication, and what its verification found.
#[derive(Clone, Debug)]
pub struct StoredPublication {
    pub id: i64,
    pub publication: Publication,
    pub certificate: String,
    pub next_certificate: Option<String>,
    pub verified_at: Option<Instant>,
    pub verify_error: Option<String>,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[schemars(rename = "Signing")]
pub struct PublicationSummary {
    pub id: i64,
    pub entities: i32,
    pub signed_at: Instant,
    pub valid_until: Instant,
    /// When xmlsec verified the stored bytes. A publication that is soon replaced is not verified.
    pub verified_at: Option<Instant>,
    pub verify_error: Option<String>,
}

/// Lists a feed's publications, newest first.
pub async fn of_feed(tx: &Tx, feed: &str, paging: Paging) -> Result<Page<PublicationSummary>> {
    let sql =
        "SELECT id, entities, signed_at, valid_until, verified_at, verify_error FROM publications WHERE feed = $1";
    tx.page(sql, "id DESC", &[&feed], paging).await
}

/// Returns the newest publication of each feed that has one.
pub async fn current(tx: &Tx) -> Result<Vec<StoredPublication>> {
    let sql = "SELECT p.*, k.certificate, n.certificate AS next_certificate FROM feeds f
               CROSS JOIN LATERAL (SELECT * FROM publications WHERE feed = f.name ORDER BY id DESC LIMIT 1) p
               JOIN signing_keys k ON k.id = p.signing_key LEFT JOIN signing_keys n ON n.id = p.next_key
               ORDER BY f.name";
    let stored = |row: tokio_postgres::Row| StoredPublication {
        id: row.get("id"),
        publication: Publication {
            feed: row.get("feed"),
            content: digest(row.get("content")),
            head: row.get("head"),
            chunks: digests(row.get("chunks")),
            entities: row.get("entities"),
            signing_key: row.get("signing_key"),
            signed_at: row.get("signed_at"),
            modified_at: row.get("modified_at"),
            valid_until: row.get("valid_until"),
            cache_seconds: row.get("cache_seconds"),
            next: row.get::<_, Option<i64>>("next_key").zip(row.get("next_head")),
        },
        next_certificate: row.get("next_certificate"),
        certificate: row.get("certificate"),
        verified_at: row.get("verified_at"),
        verify_error: row.get("verify_error"),
    };
    Ok(tx.rows(sql, &[]).await?.into_iter().map(stored).collect())
}

pub async fn add(tx: &Tx, new: &Publication) -> Result<i64> {
    let sql = "INSERT INTO publications (feed, content, head, chunks, entities, signing_key, signed_at, modified_at,
                   valid_until, cache_seconds, next_key, next_head)
               VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) RETURNING id";
    let params: Params<'_> = &[
        &new.feed,
        &&new.content[..],
        &new.head,
        &slices(&new.chunks),
        &new.entities,
        &new.signing_key,
        &new.signed_at,
        &new.modified_at,
        &new.valid_until,
        &new.cache_seconds,
        &new.next.as_ref().map(|(key, _)| key),
        &new.next.as_ref().map(|(_, head)| head),
    ];
    Ok(tx.row(sql, params).await?.get("id"))
}

pub async fn record_verification(tx: &Tx, id: i64, at: Instant, error: Option<&str>) -> Result<()> {
    tx.execute("UPDATE publications SET verified_at = $2, verify_error = $3 WHERE id = $1", &[&id, &at, &error])
        .await
        .map(drop)
}

/// Removes all but the newest `keep` publications of each feed. The audit log keeps the digest of every one.
pub async fn prune(tx: &Tx, keep: i64) -> Result<()> {
    let sql = "DELETE FROM publications WHERE id IN (
                   SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY feed ORDER BY id DESC) AS age
                       FROM publications) p
                   WHERE age > $1)";
    tx.execute(sql, &[&keep]).await.map(drop)
}
