//! Which feeds each approved entity is in.

use serde_json::Value;

use crate::database::Params;
use crate::{Digest, Instant, Result, Tx, column, digest};

/// An approved entity that has to be placed anew.
pub struct Unplaced {
    pub entity: i64,
    pub entity_id: String,
    pub version: i64,
    pub organisation: Option<String>,
    pub registered_at: Instant,
    pub curated: Vec<u8>,
    /// The feeds that it has been in until now.
    pub feeds: Vec<String>,
}

pub struct Placement {
    pub entity: i64,
    pub version: i64,
    pub fragment: Option<Digest>,
    pub feeds: Vec<String>,
    pub exclusions: Value,
    pub recheck_at: Option<Instant>,
}

/// An entity that is in at least one feed.
pub struct Placed {
    pub entity_id: String,
    pub sha1: Vec<u8>,
    pub fragment: Digest,
    pub feeds: Vec<String>,
}

/// The entities that changed, were placed on another basis, or have reached a deadline.
pub async fn outdated(tx: &Tx, basis: &Digest, now: Instant) -> Result<Vec<i64>> {
    let sql = "SELECT e.id FROM entities e LEFT JOIN placements p ON p.entity = e.id
               WHERE e.revision IS NOT NULL AND (p.entity IS NULL OR p.version <> e.version OR p.basis <> $1 OR p.recheck_at <= $2)";
    Ok(tx.rows(sql, &[&&basis[..], &now]).await?.iter().map(|row| row.get(0)).collect())
}

pub async fn is_recheck_due(tx: &Tx, now: Instant) -> Result<bool> {
    Ok(tx.row("SELECT EXISTS (SELECT FROM placements WHERE recheck_at <= $1)", &[&now]).await?.get(0))
}

pub async fn unplaced(tx: &Tx, entities: &[i64]) -> Result<Vec<Unplaced>> {
    let sql = "SELECT e.id, e.entity_id, e.version, o.name, e.registered_at, r.curated, coalesce(p.feeds, '{}')
               FROM entities e JOIN revisions r ON r.id = e.revision
               LEFT JOIN organisations o ON o.id = e.organisation LEFT JOIN placements p ON p.entity = e.id
               WHERE e.id = ANY($1)";
    let unplaced = |row: tokio_postgres::Row| Unplaced {
        entity: row.get(0),
        entity_id: row.get(1),
        version: row.get(2),
        organisation: row.get(3),
        registered_at: row.get(4),
        curated: row.get(5),
        feeds: row.get(6),
    };
    Ok(tx.rows(sql, &[&entities]).await?.into_iter().map(unplaced).collect())
}

pub async fn store(tx: &Tx, basis: &Digest, rows: &[Placement]) -> Result<()> {
    let sql = "INSERT INTO placements (entity, version, basis, fragment, feeds, exclusions, recheck_at)
               SELECT entity, version, $1, fragment, string_to_array(feeds, ' '), exclusions, recheck_at
               FROM unnest($2::bigint[], $3::bigint[], $4::bytea[], $5::text[], $6::jsonb[], $7::timestamptz[])
                   AS new (entity, version, fragment, feeds, exclusions, recheck_at)
               ON CONFLICT (entity) DO UPDATE SET version = excluded.version, basis = excluded.basis, fragment = excluded.fragment,
                   feeds = excluded.feeds, exclusions = excluded.exclusions, recheck_at = excluded.recheck_at";
    let params: Params<'_> = &[
        &&basis[..],
        &column(rows, |row| row.entity),
        &column(rows, |row| row.version),
        &column(rows, |row| row.fragment.as_ref().map(|fragment| &fragment[..])),
        &column(rows, |row| row.feeds.join(" ")),
        &column(rows, |row| &row.exclusions),
        &column(rows, |row| row.recheck_at),
    ];
    tx.execute(sql, params).await.map(drop)
}

pub async fn remove_withdrawn(tx: &Tx) -> Result<()> {
    tx.execute("DELETE FROM placements USING entities e WHERE e.id = entity AND e.revision IS NULL", &[])
        .await
        .map(drop)
}

pub async fn placed(tx: &Tx) -> Result<Vec<Placed>> {
    let sql = "SELECT e.entity_id, e.sha1, p.fragment, p.feeds FROM placements p JOIN entities e ON e.id = p.entity
               WHERE e.revision IS NOT NULL AND p.feeds <> '{}'";
    let placed = |row: tokio_postgres::Row| Placed {
        entity_id: row.get(0),
        sha1: row.get(1),
        fragment: digest(row.get(2)),
        feeds: row.get(3),
    };
    Ok(tx.rows(sql, &[]).await?.into_iter().map(placed).collect())
}

/// The entityID and the errors of each entity that the feed selects but does not admit.
pub async fn excluded_from(tx: &Tx, feed: &str) -> Result<Vec<(String, Value)>> {
    let sql = "SELECT e.entity_id, p.exclusions -> $1 FROM placements p JOIN entities e ON e.id = p.entity
               WHERE e.revision IS NOT NULL AND p.exclusions ? $1 ORDER BY e.entity_id";
    Ok(tx.rows(sql, &[&feed]).await?.iter().map(|row| (row.get(0), row.get(1))).collect())
}

pub async fn count_excluded(tx: &Tx, feed: &str) -> Result<i64> {
    Ok(tx.row("SELECT count(*) FROM placements WHERE exclusions ? $1", &[&feed]).await?.get(0))
}
