//! Counts recent attempts at actions that can be guessed or abused, so that they can be rate-limited.

use crate::{Instant, Lock, Result, Tx};

/// Records an attempt under each key and returns the new IDs. Returns `None`, and records nothing, if any key has
/// reached its limit since `since`.
pub async fn add(tx: &Tx, limits: &[(String, i64)], since: Instant, at: Instant) -> Result<Option<Vec<i64>>> {
    tx.lock(Lock::Attempts).await?;
    tx.execute("DELETE FROM attempts WHERE at <= $1", &[&since]).await?;
    let (keys, most): (Vec<_>, Vec<_>) = limits.iter().cloned().unzip();
    let sql = "SELECT EXISTS (SELECT FROM unnest($1::text[], $2::bigint[]) l (key, most)
                   WHERE (SELECT count(*) FROM attempts a WHERE a.key = l.key) >= most) AS is_at_limit";
    if tx.row(sql, &[&keys, &most]).await?.get("is_at_limit") {
        return Ok(None);
    }
    let added =
        tx.rows("INSERT INTO attempts (key, at) SELECT unnest($1::text[]), $2 RETURNING id", &[&keys, &at]).await?;
    Ok(Some(added.iter().map(|row| row.get("id")).collect()))
}

/// Removes attempts that succeeded, so that they do not count towards a limit.
pub async fn remove(tx: &Tx, attempts: &[i64]) -> Result<()> {
    tx.execute("DELETE FROM attempts WHERE id = ANY($1)", &[&attempts]).await.map(drop)
}

pub async fn forget(tx: &Tx, key_start: &str) -> Result<()> {
    tx.execute("DELETE FROM attempts WHERE starts_with(key, $1)", &[&key_start]).await.map(drop)
}
