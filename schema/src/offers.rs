//! Stores the entities that upstreams offer, and chooses which offers to take.

use std::collections::HashMap;

use tokio_postgres::types::Json;

use crate::database::Params;
use crate::revisions::NewRevision;
use crate::{Digest, Instant, Page, Paging, Result, Tx, column, digest, without_nul};

/// What stands in a revision's `approved_by` if it was taken from an upstream.
pub(crate) const APPROVED_AS_UPSTREAM: &str = "no review: an upstream";

pub struct Known {
    pub entity_id: String,
    pub piece_digest: Digest,
    pub is_accepted: bool,
    pub is_filtered: bool,
}

pub struct NewOffer<'a> {
    pub sha1: [u8; 20],
    pub entity_id: &'a str,
    pub piece_digest: Digest,
    pub is_filtered: bool,
    /// How many values of reserved attributes were removed from the entity.
    pub stripped_values: i32,
    /// The revision that the offer would become, or the reason why it is refused.
    pub verdict: std::result::Result<NewRevision<'a>, &'a str>,
}

/// An entity that an upstream offers but that metaseal does not take from it.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[schemars(rename = "Untaken")]
pub struct SkippedOffer {
    pub entity_id: String,
    pub reason: String,
}

/// Returns the stored offers of a source, keyed by the SHA-1 of the entityID.
pub async fn of_source(tx: &Tx, source: i64) -> Result<HashMap<Vec<u8>, Known>> {
    let sql = "SELECT sha1, entity_id, piece_digest, refusal IS NULL AS is_accepted, is_filtered FROM offers
               WHERE source = $1";
    let known = |row: &tokio_postgres::Row| Known {
        entity_id: row.get("entity_id"),
        piece_digest: digest(row.get("piece_digest")),
        is_accepted: row.get("is_accepted"),
        is_filtered: row.get("is_filtered"),
    };
    Ok(tx.rows(sql, &[&source]).await?.iter().map(|row| (row.get("sha1"), known(row))).collect())
}

pub async fn add(tx: &Tx, source: i64, offers: &[NewOffer<'_>]) -> Result<()> {
    let sql = "INSERT INTO offers SELECT $1, * FROM unnest(
                   $2::bytea[], $3::text[], $4::bytea[], $5::text[], $6::boolean[], $7::bytea[], $8::bytea[],
                       $9::bytea[], $10::jsonb[], $11::integer[])";
    let accepted = column(offers, |offer| offer.verdict.as_ref().ok());
    let params: Params<'_> = &[
        &source,
        &column(offers, |offer| &offer.sha1[..]),
        &column(offers, |offer| without_nul(offer.entity_id)),
        &column(offers, |offer| &offer.piece_digest[..]),
        &column(offers, |offer| offer.verdict.as_ref().err()),
        &column(offers, |offer| offer.is_filtered),
        &column(&accepted, |new| new.map(|new| new.original)),
        &column(&accepted, |new| new.map(|new| new.curated)),
        &column(&accepted, |new| new.map(|new| &new.curated_sha256[..])),
        &column(&accepted, |new| new.map(|new| Json(new.facts))),
        &column(offers, |offer| offer.stripped_values),
    ];
    tx.execute(sql, params).await.map(drop)
}

/// Counts the values of reserved attributes that were removed from the entities of a source that pass.
pub async fn count_stripped_values(tx: &Tx, source: i64) -> Result<i64> {
    let sql = "SELECT coalesce(sum(stripped_values), 0) AS stripped FROM offers WHERE source = $1 AND refusal IS NULL";
    Ok(tx.row(sql, &[&source]).await?.get("stripped"))
}

pub async fn remove(tx: &Tx, source: i64, sha1s: &[&[u8]]) -> Result<()> {
    tx.execute("DELETE FROM offers WHERE source = $1 AND sha1 = ANY($2)", &[&source, &sha1s]).await.map(drop)
}

/// Marks offers as refused, so that they can no longer be taken. Each is identified by its source and the SHA-1 of its
/// entityID.
pub async fn refuse(tx: &Tx, offers: &[(i64, Vec<u8>)], reason: &str) -> Result<()> {
    let sql = "UPDATE offers SET refusal = $3, original = NULL, curated = NULL, curated_sha256 = NULL, facts = NULL
               WHERE (source, sha1) IN (SELECT * FROM unnest($1::bigint[], $2::bytea[]))";
    tx.execute(sql, &[&column(offers, |(source, _)| source), &column(offers, |(_, sha1)| sha1), &reason])
        .await
        .map(drop)
}

/// Takes the best offer for each of these entities, unless the entity is registered here or was withdrawn here. Returns
/// the entityIDs of those that have lost their last offer.
pub async fn take_best(tx: &Tx, sha1s: &[&[u8]], at: Instant) -> Result<Vec<String>> {
    let sql = "INSERT INTO entities (entity_id, sha1, registered_at, is_upstream)
               SELECT DISTINCT ON (sha1) entity_id, sha1, $2::timestamptz, true FROM offers
               WHERE sha1 = ANY($1) AND refusal IS NULL ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&sha1s, &at]).await?;
    tx.execute("SELECT FROM entities WHERE sha1 = ANY($1) ORDER BY id FOR NO KEY UPDATE", &[&sha1s]).await?;
    // The statement that adds the revisions must not look these up. Planned for a small table, it would scan all that it
    // has added for each one.
    let sql = "SELECT id, (SELECT coalesce(max(number), 0) + 1 FROM revisions WHERE entity = e.id) AS number,
                   (SELECT curated_sha256 FROM revisions WHERE id = e.revision) AS old_sha256
               FROM entities e WHERE sha1 = ANY($1)";
    let rows = tx.rows(sql, &[&sha1s]).await?;
    let ids: Vec<i64> = column(&rows, |row| row.get("id"));
    let next_numbers: Vec<i32> = column(&rows, |row| row.get("number"));
    let old_digests: Vec<Option<Vec<u8>>> = column(&rows, |row| row.get("old_sha256"));
    let sql = "WITH best AS (
                   SELECT DISTINCT ON (o.sha1) e.id AS entity, e.source AS old_source, o.source, o.sha1,
                       o.curated_sha256, s.url
                   FROM offers o JOIN sources s ON s.id = o.source
                   JOIN entities e ON (e.sha1, e.entity_id) = (o.sha1, o.entity_id)
                   WHERE o.sha1 = ANY($1) AND o.refusal IS NULL AND e.is_upstream AND NOT e.is_barred
                   ORDER BY o.sha1, (s.options ->> 'rank')::integer, s.id),
               new AS (
                   SELECT entity, url, number, o.* FROM best JOIN offers o USING (source, sha1)
                   JOIN unnest($4::bigint[], $5::integer[], $6::bytea[]) AS known (entity, number, old_sha256) USING (entity)
                   WHERE old_source IS DISTINCT FROM source OR best.curated_sha256 IS DISTINCT FROM old_sha256),
               added AS (
                   INSERT INTO revisions (entity, original, curated, curated_sha256, origin, number, created_by,
                       approved_by, created_at)
                   SELECT entity, original, curated, curated_sha256, url, number, 'source ' || source, $3, $2 FROM new
                   RETURNING id, entity)
               UPDATE entities e SET revision = added.id, source = new.source, version = e.version + 1,
                   (name, name_fr, roles, search, fingerprints, keys, expires_at) =
                       (f.name, f.name_fr, f.roles, f.search, f.fingerprints, f.keys, f.expires_at)
               FROM added JOIN new USING (entity), jsonb_populate_record(NULL::entities, new.facts) f
               WHERE e.id = added.entity";
    // The statistics have not seen the rows of this transaction. Planned for one row each, the joins take hours.
    tx.batch("SET LOCAL enable_nestloop = off").await?;
    tx.execute(sql, &[&sha1s, &at, &APPROVED_AS_UPSTREAM, &ids, &next_numbers, &old_digests]).await?;
    let sql = "WITH gone AS (
                   UPDATE entities e SET revision = NULL, source = NULL, version = version + 1
                   WHERE sha1 = ANY($1) AND is_upstream AND revision IS NOT NULL
                       AND NOT EXISTS (SELECT FROM offers WHERE sha1 = e.sha1 AND refusal IS NULL)
                   RETURNING id, entity_id),
               unsigned AS (DELETE FROM mdq_documents WHERE entity IN (SELECT id FROM gone))
               SELECT entity_id FROM gone";
    let gone = tx.rows(sql, &[&sha1s]).await?.iter().map(|row| row.get("entity_id")).collect();
    tx.batch("SET LOCAL enable_nestloop = DEFAULT").await.map(|()| gone)
}

/// Lists a source's offers that are not taken, with the reasons. Offers that a filter leaves out come last.
pub async fn untaken(tx: &Tx, source: i64, paging: Paging) -> Result<Page<SkippedOffer>> {
    let sql = "SELECT o.entity_id, coalesce(refusal, CASE WHEN e.is_barred THEN 'it has been withdrawn here'
                   WHEN NOT e.is_upstream THEN 'it is registered here' ELSE 'it is taken from ' || s.url END,
                       '') AS reason
               FROM offers o LEFT JOIN entities e USING (sha1) LEFT JOIN sources s ON s.id = e.source
               WHERE o.source = $1 AND (e.source IS DISTINCT FROM $1 OR e.revision IS NULL)";
    tx.page(sql, "is_filtered, o.entity_id", &[&source], paging).await
}
