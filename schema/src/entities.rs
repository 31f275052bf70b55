//! Entities: who owns them, and which revision is approved.

use crate::{Digest, Instant, Result, Tx, digest};

/// An entity as it stands.
#[derive(Clone)]
pub struct Standing {
    pub id: i64,
    pub entity_id: String,
    pub sha1: Vec<u8>,
    pub organisation: Option<(i64, String)>,
    pub registered_at: Instant,
    /// The id and digest of its approved revision, if it has one.
    pub approved: Option<(i64, Digest)>,
    /// The dynamic source or the upstream that it came from.
    pub source: Option<i64>,
    pub is_upstream: bool,
    /// Somebody withdrew it, so only a review may bring it back.
    pub is_barred: bool,
    /// When a person last changed it or said that it is still right.
    pub confirmed_at: Instant,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Withdrawal {
    pub by: String,
    pub at: Instant,
    pub reason: String,
    /// It was left without a key when one was revoked.
    pub for_key: bool,
}

impl Standing {
    /// Its approved revision, unless that is an upstream's, which a local one simply replaces.
    pub fn registered(&self) -> Option<(i64, Digest)> {
        self.approved.filter(|_| !self.is_upstream)
    }
}

/// Finds entities by the SHA-1 of their entityID, and keeps others from changing them.
pub async fn lock(tx: &Tx, sha1s: &[&[u8]]) -> Result<Vec<Standing>> {
    // Read apart, so that the revision of one who held the lock before is seen.
    tx.execute("SELECT FROM entities WHERE sha1 = ANY($1) ORDER BY id FOR NO KEY UPDATE", &[&sha1s]).await?;
    standings(tx, sha1s).await
}

pub async fn find(tx: &Tx, sha1: &[u8]) -> Result<Option<Standing>> {
    Ok(standings(tx, &[sha1]).await?.pop())
}

pub async fn by_id(tx: &Tx, id: i64) -> Result<Option<Standing>> {
    let Some(row) = tx.optional("SELECT sha1 FROM entities WHERE id = $1", &[&id]).await? else { return Ok(None) };
    find(tx, row.get(0)).await
}

async fn standings(tx: &Tx, sha1s: &[&[u8]]) -> Result<Vec<Standing>> {
    let sql = "SELECT e.id, e.entity_id, e.sha1, o.id, o.name, e.registered_at, r.id, r.curated_sha256, e.source, e.is_upstream,
                   coalesce(e.confirmed_at, e.registered_at), e.is_barred
               FROM entities e LEFT JOIN organisations o ON o.id = e.organisation LEFT JOIN revisions r ON r.id = e.revision
               WHERE e.sha1 = ANY($1) ORDER BY e.id";
    let standing = |row: &tokio_postgres::Row| Standing {
        id: row.get(0),
        entity_id: row.get(1),
        sha1: row.get(2),
        organisation: row.get::<_, Option<i64>>(3).zip(row.get(4)),
        registered_at: row.get(5),
        source: row.get(8),
        is_upstream: row.get(9),
        confirmed_at: row.get(10),
        is_barred: row.get(11),
        approved: row.get::<_, Option<i64>>(6).zip(row.get::<_, Option<&[u8]>>(7).map(digest)),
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

/// Has the worker place it anew.
pub async fn touch(tx: &Tx, sha1: &[u8]) -> Result<()> {
    tx.execute("UPDATE entities SET version = version + 1 WHERE sha1 = $1", &[&sha1]).await.map(drop)
}

pub async fn confirm(tx: &Tx, entity: i64, at: Instant) -> Result<()> {
    tx.execute("UPDATE entities SET confirmed_at = $2 WHERE id = $1", &[&entity, &at]).await.map(drop)
}

/// MDQ stops at once; aggregates follow when they are signed again.
pub async fn withdraw(tx: &Tx, entity: i64, withdrawal: &Withdrawal) -> Result<()> {
    tx.execute(
        "UPDATE entities SET revision = NULL, is_barred = true, withdrawal = $2, version = version + 1 WHERE id = $1",
        &[&entity, &tokio_postgres::types::Json(withdrawal)],
    )
    .await?;
    crate::identities::end_vouched(tx, entity).await?;
    crate::mdq::remove(tx, entity).await
}

/// Lets upstreams supply a withdrawn entity.
pub async fn release(tx: &Tx, entity: i64) -> Result<()> {
    let sql = "UPDATE entities SET is_barred = false, signs_in = false, withdrawal = NULL, is_upstream = true, source = NULL, organisation = NULL WHERE id = $1";
    tx.execute(sql, &[&entity]).await.map(drop)
}

/// Says which dynamic source its revision is the content of, and has it placed anew.
pub async fn set_source(tx: &Tx, entity: i64, source: Option<i64>) -> Result<()> {
    tx.execute("UPDATE entities SET source = $2, version = version + 1 WHERE id = $1", &[&entity, &source])
        .await
        .map(drop)
}

pub async fn approved(tx: &Tx) -> Result<Vec<i64>> {
    let rows = tx.rows("SELECT id FROM entities WHERE revision IS NOT NULL ORDER BY id", &[]).await?;
    Ok(rows.iter().map(|row| row.get(0)).collect())
}

pub async fn count_approved(tx: &Tx) -> Result<i64> {
    Ok(tx.row("SELECT count(revision) FROM entities", &[]).await?.get(0))
}
