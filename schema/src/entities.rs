//! Entities and their revisions.

use crate::database::Params;
use crate::{Digest, Instant, Result, Tx, column, digest};

/// An entity as it stands.
pub struct Standing {
    pub id: i64,
    pub entity_id: String,
    pub sha1: Vec<u8>,
    pub organisation: Option<(i64, String)>,
    /// The digest of its approved revision, if it has one.
    pub approved: Option<Digest>,
}

pub struct NewRevision<'a> {
    pub entity: i64,
    pub original: &'a [u8],
    pub curated: &'a [u8],
    pub curated_sha256: Digest,
    pub origin: &'a str,
}

/// Finds entities by the SHA-1 of their entityID, and keeps others from changing them.
pub async fn lock(tx: &Tx, sha1s: &[&[u8]]) -> Result<Vec<Standing>> {
    let sql = "SELECT e.id, e.entity_id, e.sha1, o.id, o.name, r.curated_sha256
               FROM (SELECT * FROM entities WHERE sha1 = ANY($1) ORDER BY id FOR NO KEY UPDATE) e
               LEFT JOIN organisations o ON o.id = e.organisation LEFT JOIN revisions r ON r.id = e.revision";
    let standing = |row: &tokio_postgres::Row| Standing {
        id: row.get(0),
        entity_id: row.get(1),
        sha1: row.get(2),
        organisation: row.get::<_, Option<i64>>(3).zip(row.get(4)),
        approved: row.get::<_, Option<&[u8]>>(5).map(digest),
    };
    Ok(tx.rows(sql, &[&sha1s]).await?.iter().map(standing).collect())
}

/// Makes a row, without a revision, for each entityID that has none.
pub async fn reserve(tx: &Tx, entity_ids: &[&str], sha1s: &[&[u8]], at: Instant) -> Result<()> {
    let sql = "INSERT INTO entities (entity_id, sha1, registered_at)
               SELECT *, $3 FROM unnest($1::text[], $2::bytea[]) ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&entity_ids, &sha1s, &at]).await.map(drop)
}

pub async fn assign(tx: &Tx, entities: &[i64], organisation: i64) -> Result<()> {
    let sql = "UPDATE entities SET organisation = $2, version = version + 1 WHERE id = ANY($1)";
    tx.execute(sql, &[&entities, &organisation]).await.map(drop)
}

/// Stores revisions of locked entities, and gives the id and number of each, in their order.
pub async fn add_revisions(tx: &Tx, revisions: &[NewRevision<'_>], by: &str, at: Instant) -> Result<Vec<(i64, i32)>> {
    let sql = "WITH added AS (
                   INSERT INTO revisions (entity, original, curated, curated_sha256, origin, number, created_by, created_at)
                   SELECT new.*, (SELECT coalesce(max(number), 0) + 1 FROM revisions WHERE entity = new.entity), $6, $7
                   FROM unnest($1::bigint[], $2::bytea[], $3::bytea[], $4::bytea[], $5::text[]) AS new (entity)
                   RETURNING id, entity, number)
               SELECT id, number FROM added ORDER BY array_position($1, entity)";
    let params: Params<'_> = &[
        &column(revisions, |revision| revision.entity),
        &column(revisions, |revision| revision.original),
        &column(revisions, |revision| revision.curated),
        &column(revisions, |revision| &revision.curated_sha256[..]),
        &column(revisions, |revision| revision.origin),
        &by,
        &at,
    ];
    Ok(tx.rows(sql, params).await?.iter().map(|row| (row.get(0), row.get(1))).collect())
}

/// Makes each of these revisions the one that is published for its entity.
pub async fn approve(tx: &Tx, revisions: &[i64]) -> Result<()> {
    let sql = "UPDATE entities SET revision = r.id, version = version + 1 FROM revisions r WHERE r.id = ANY($1) AND r.entity = entities.id";
    tx.execute(sql, &[&revisions]).await.map(drop)
}

/// MDQ stops at once; aggregates follow when they are signed again.
pub async fn withdraw(tx: &Tx, entity: i64) -> Result<()> {
    tx.execute("UPDATE entities SET revision = NULL, version = version + 1 WHERE id = $1", &[&entity]).await?;
    tx.execute("DELETE FROM mdq_documents WHERE entity = $1", &[&entity]).await.map(drop)
}

pub async fn count_approved(tx: &Tx) -> Result<i64> {
    Ok(tx.row("SELECT count(revision) FROM entities", &[]).await?.get(0))
}
