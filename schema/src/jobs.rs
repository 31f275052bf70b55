//! The job queue and the schedules that feed it.
//!
//! A job is claimed, done and deleted in one transaction, so a worker that dies loses nothing and
//! leaves nothing half done.

use std::collections::HashMap;

use chrono::TimeDelta;
use serde_json::{Value, json};

use crate::{Channel, Instant, Lock, Result, Tx, storable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Place what changed, and sign the feeds that differ.
    Publish,
    /// Sign the MDQ documents that are due.
    SignMdq,
    /// Verify what is served, from scratch.
    Verify,
    /// Remove old publications.
    Prune,
    /// Let go of upstreams whose last good copy has expired.
    Lapse,
    /// Send one mail.
    Mail,
    /// Look for the proof of one domain.
    ProveDomain,
    /// Fetch the metadata and keys of one FastFed provider.
    Handshake,
    /// Make a test signature.
    Probe,
    /// Write the alerts that are due.
    Alerts,
    /// Deliver one event.
    Webhook,
    /// Write what is published to the export folder.
    Export,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Publish => "publish",
            Self::SignMdq => "sign-mdq",
            Self::Verify => "verify",
            Self::Prune => "prune",
            Self::Lapse => "recheck",
            Self::Mail => "mail",
            Self::ProveDomain => "prove-domain",
            Self::Handshake => "handshake",
            Self::Probe => "probe",
            Self::Alerts => "alerts",
            Self::Webhook => "webhook",
            Self::Export => "export",
        }
    }

    /// Whether each job is a task of its own. Of the other kinds, one run serves all that wait.
    fn is_single(self) -> bool {
        matches!(self, Self::Mail | Self::ProveDomain | Self::Webhook | Self::Handshake)
    }

    /// The longest wait between two tries, in seconds.
    fn longest_pause(self) -> f64 {
        if self.is_single() { 900.0 } else { 60.0 }
    }
}

/// What a publication does again though nothing has changed.
#[derive(Clone, Copy)]
pub enum Redo {
    Nothing,
    /// Signs every feed.
    Signatures,
    /// Judges every entity.
    Checks,
}

impl Redo {
    /// That of a [`Kind::Publish`].
    pub fn payload(self) -> Value {
        match self {
            Self::Nothing => Value::Null,
            Self::Signatures => json!({"force": true}),
            Self::Checks => json!({"recheck": true}),
        }
    }
}

pub struct Job {
    pub id: i64,
    pub payload: Value,
    /// How long it has been in the queue.
    pub age: TimeDelta,
}

/// A job that has not been done yet.
pub struct Waiting {
    pub id: i64,
    pub last_error: Option<String>,
}

/// The jobs of one kind that have not been done yet.
#[derive(serde::Deserialize)]
pub struct Backlog {
    pub kind: String,
    pub jobs: i64,
    pub oldest_seconds: i64,
    /// The most times that one of them has failed, and why it last did.
    pub attempts: i32,
    pub last_error: Option<String>,
}

pub async fn backlogs(tx: &Tx) -> Result<Vec<Backlog>> {
    let sql = "SELECT kind, count(*) AS jobs, extract(epoch FROM now() - min(created_at))::bigint AS oldest_seconds,
                   max(attempts) AS attempts, (array_agg(last_error ORDER BY attempts DESC))[1] AS last_error
               FROM jobs GROUP BY kind ORDER BY kind";
    tx.all(sql, &[]).await
}

/// Ends the pause of those that have failed. Gives the number of the last job of the kind.
pub async fn hurry(tx: &Tx, kind: Kind) -> Result<i64> {
    let sql = "UPDATE jobs SET run_at = now(), last_error = NULL
               WHERE id IN (SELECT id FROM jobs WHERE kind = $1 AND attempts > 0 FOR UPDATE SKIP LOCKED)";
    tx.execute(sql, &[&kind.name()]).await?;
    Channel::Jobs.notify(tx).await?;
    Ok(tx.row("SELECT coalesce(max(id), 0) FROM jobs WHERE kind = $1", &[&kind.name()]).await?.get(0))
}

pub async fn enqueue(tx: &Tx, kind: Kind, payload: Value) -> Result<i64> {
    let id = tx
        .row("INSERT INTO jobs (kind, payload) VALUES ($1, $2) RETURNING id", &[&kind.name(), &payload])
        .await?
        .get(0);
    Channel::Jobs.notify(tx).await?;
    Ok(id)
}

/// For a job that one run does for all who asked: adds it unless one is waiting or running.
pub async fn enqueue_unless_there(tx: &Tx, kind: Kind) -> Result<()> {
    if waiting(tx, kind).await?.is_empty() {
        enqueue(tx, kind, Value::Null).await?;
    }
    Ok(())
}

/// Claims what one run will do: a single job that is due, or, if one is due and none is running,
/// all of a kind that one run serves.
pub async fn claim(tx: &Tx, kind: Kind) -> Result<Vec<Job>> {
    let sql = "SELECT CASE WHEN EXISTS (SELECT FROM jobs WHERE kind = $1 AND run_at <= now())
                   THEN $3 OR pg_try_advisory_xact_lock(hashtext($2)) ELSE false END";
    if !tx.row(sql, &[&kind.name(), &Lock::Job(kind).name(), &kind.is_single()]).await?.get::<_, bool>(0) {
        return Ok(Vec::new());
    }
    let which = if kind.is_single() { "AND run_at <= now() ORDER BY run_at, id LIMIT 1" } else { "" };
    let sql = format!("SELECT id, payload, created_at, now() FROM jobs WHERE kind = $1 {which} FOR UPDATE SKIP LOCKED");
    let rows = tx.rows(&sql, &[&kind.name()]).await?;
    tx.batch("SAVEPOINT claimed").await?;
    let job = |row: &tokio_postgres::Row| Job {
        id: row.get(0),
        payload: row.get(1),
        age: row.get::<_, Instant>(3) - row.get::<_, Instant>(2),
    };
    Ok(rows.iter().map(job).collect())
}

pub async fn finish(tx: &Tx, jobs: &[Job]) -> Result<()> {
    tx.execute("DELETE FROM jobs WHERE id = ANY($1)", &[&crate::column(jobs, |job| job.id)]).await.map(drop)
}

/// Undoes the work since the claim. The jobs are tried again after 1, 2, 4 … seconds.
pub async fn fail(tx: &Tx, kind: Kind, jobs: &[Job], error: &str) -> Result<()> {
    tx.batch("ROLLBACK TO claimed").await?;
    let sql = "UPDATE jobs SET attempts = attempts + 1, last_error = $2,
                   run_at = clock_timestamp() + least($3, 2 ^ least(attempts, 10)) * interval '1 second'
               WHERE id = ANY($1)";
    tx.execute(sql, &[&crate::column(jobs, |job| job.id), &storable(error), &kind.longest_pause()]).await.map(drop)
}

pub async fn waiting(tx: &Tx, kind: Kind) -> Result<Vec<Waiting>> {
    let rows = tx.rows("SELECT id, last_error FROM jobs WHERE kind = $1 ORDER BY id", &[&kind.name()]).await?;
    Ok(rows.iter().map(|row| Waiting { id: row.get(0), last_error: row.get(1) }).collect())
}

/// Whether a job up to the number `last` has been neither done nor seen to fail.
pub async fn is_untried(tx: &Tx, kind: Kind, last: i64) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT FROM jobs WHERE kind = $1 AND id <= $2 AND last_error IS NULL)";
    Ok(tx.row(sql, &[&kind.name(), &last]).await?.get(0))
}

/// When each schedule last ran.
pub async fn last_runs(tx: &Tx) -> Result<HashMap<String, Instant>> {
    Ok(tx.rows("SELECT name, last_run FROM schedules", &[]).await?.iter().map(|row| (row.get(0), row.get(1))).collect())
}

/// A new one counts as having run `now`.
pub async fn add_schedule(tx: &Tx, schedule: &str, now: Instant) -> Result<()> {
    tx.execute("INSERT INTO schedules VALUES ($1, $2) ON CONFLICT DO NOTHING", &[&schedule, &now]).await.map(drop)
}

/// Moves a schedule on, and says whether this caller was the one to do it.
pub async fn record_run(tx: &Tx, schedule: &str, from: Instant, to: Instant) -> Result<bool> {
    Ok(tx
        .execute("UPDATE schedules SET last_run = $3 WHERE name = $1 AND last_run = $2", &[&schedule, &from, &to])
        .await?
        == 1)
}
