//! Tracks the installation as a whole: its ID, its generation, and which of its processes are running. The generation
//! is a number that rises whenever the content to be served changes.

use crate::{Channel, Result, Tx};

pub async fn id(tx: &Tx) -> Result<String> {
    Ok(tx.row("SELECT id::text AS id FROM installation", &[]).await?.get("id"))
}

pub async fn local_url(tx: &Tx) -> Result<String> {
    Ok(tx.row("SELECT local_url FROM installation", &[]).await?.get("local_url"))
}

pub async fn set_local_url(tx: &Tx, url: &str) -> Result<()> {
    tx.execute("UPDATE installation SET local_url = $1", &[&url]).await.map(drop)
}

pub async fn is_read_only(tx: &Tx) -> Result<bool> {
    Ok(tx.row("SELECT pg_is_in_recovery() AS is_read_only", &[]).await?.get("is_read_only"))
}

/// Returns how far this machine's clock is ahead of the database's.
pub async fn clock_offset(tx: &Tx) -> Result<chrono::TimeDelta> {
    let database_now: crate::Instant = tx.row("SELECT clock_timestamp() AS now", &[]).await?.get("now");
    Ok(chrono::Utc::now() - database_now)
}

pub async fn hsm_error(tx: &Tx) -> Result<Option<String>> {
    Ok(tx.row("SELECT hsm_error FROM installation", &[]).await?.get("hsm_error"))
}

pub async fn set_hsm_error(tx: &Tx, error: Option<&str>) -> Result<()> {
    tx.execute("UPDATE installation SET hsm_error = $1 WHERE hsm_error IS DISTINCT FROM $1", &[&error]).await.map(drop)
}

pub async fn generation(tx: &Tx) -> Result<i64> {
    Ok(tx.row("SELECT generation FROM installation", &[]).await?.get("generation"))
}

/// Raises the generation, which tells servers to reload. This locks the table's only row, so call it last before the
/// commit.
///
/// The generation keeps up with the clock. A database may lose its latest changes in a failover or a restore, but its
/// next generation is still ahead of every server's.
pub async fn advance(tx: &Tx) -> Result<()> {
    let sql = "UPDATE installation
                   SET generation = greatest(generation + 1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint)";
    tx.execute(sql, &[]).await?;
    Channel::Published.notify(tx).await
}

pub async fn has_worker(tx: &Tx) -> Result<bool> {
    Ok(process_names(tx).await?.iter().any(|name| name == "metaseal worker"))
}

/// Returns the generation of the running server that is furthest behind.
pub async fn oldest_served_generation(tx: &Tx) -> Result<Option<i64>> {
    Ok(process_names(tx).await?.iter().filter_map(|name| name.strip_prefix("metaseal server ")?.parse().ok()).min())
}

async fn process_names(tx: &Tx) -> Result<Vec<String>> {
    let sql = "SELECT application_name FROM pg_stat_activity
               WHERE datname = current_database() AND application_name LIKE 'metaseal %'";
    Ok(tx.rows(sql, &[]).await?.iter().map(|row| row.get("application_name")).collect())
}
