//! Stores the laboratory's results and runs. Their JSON belongs to the crate `lab`.

use serde_json::Value;

use crate::database::Params;
use crate::{Instant, Result, Tx};

/// A run. Its state holds private keys, so this type has no `Debug`.
#[derive(serde::Deserialize)]
pub struct StoredRun {
    pub token: String,
    pub entity: i64,
    pub person: i64,
    /// The name of the policy whose tests are shown.
    pub policy: String,
    pub ends_at: Instant,
    pub state: Value,
}

/// The XML of one revision.
pub struct DatedRevision {
    pub number: i32,
    pub created_at: Instant,
    pub curated: Vec<u8>,
}

/// Stores an entity's record. The entity must be locked.
pub async fn set_record(tx: &Tx, entity: i64, record: &Value) -> Result<()> {
    let sql = "INSERT INTO lab_records VALUES ($1, $2) ON CONFLICT (entity) DO UPDATE SET record = $2";
    tx.execute(sql, &[&entity, record]).await.map(drop)
}

/// Returns an entity's latest revisions, the newest first.
pub async fn latest_revisions(tx: &Tx, entity: i64, most: i64) -> Result<Vec<DatedRevision>> {
    let sql = "SELECT number, created_at, curated FROM revisions WHERE entity = $1 ORDER BY number DESC LIMIT $2";
    let revision = |row: &tokio_postgres::Row| DatedRevision {
        number: row.get("number"),
        created_at: row.get("created_at"),
        curated: row.get("curated"),
    };
    Ok(tx.rows(sql, &[&entity, &most]).await?.iter().map(revision).collect())
}

pub async fn run_of(tx: &Tx, entity: i64, person: i64, now: Instant) -> Result<Option<StoredRun>> {
    let sql = "SELECT * FROM lab_runs WHERE entity = $1 AND person = $2 AND ends_at > $3";
    tx.first(sql, &[&entity, &person, &now]).await
}

/// Returns the entity and the person of a run that has not ended.
pub async fn parties_of(tx: &Tx, token: &str, now: Instant) -> Result<Option<(i64, i64)>> {
    let sql = "SELECT entity, person FROM lab_runs WHERE token = $1 AND ends_at > $2";
    Ok(tx.optional(sql, &[&token, &now]).await?.map(|row| (row.get("entity"), row.get("person"))))
}

/// Stores a run in place of the one that its person has for its entity. The entity must be locked.
pub async fn store_run(tx: &Tx, run: &StoredRun) -> Result<()> {
    let sql = "INSERT INTO lab_runs VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT (entity, person) DO UPDATE SET token = $1, policy = $4, ends_at = $5, state = $6";
    let params: Params<'_> = &[&run.token, &run.entity, &run.person, &run.policy, &run.ends_at, &run.state];
    tx.execute(sql, params).await.map(drop)
}

/// Returns whether there was such a run.
pub async fn remove_run(tx: &Tx, entity: i64, person: i64) -> Result<bool> {
    Ok(tx.execute("DELETE FROM lab_runs WHERE entity = $1 AND person = $2", &[&entity, &person]).await? == 1)
}

/// Removes the runs that have ended, and with them their keys.
pub async fn remove_ended_runs(tx: &Tx, now: Instant) -> Result<()> {
    tx.execute("DELETE FROM lab_runs WHERE ends_at <= $1", &[&now]).await.map(drop)
}
