//! Records which fetched documents are being parsed, so that one that crashed a process is not parsed again.

use crate::{Instant, Result, Tx};

/// Records that `process` is about to parse a document. Returns `false` if another process began the same document and
/// never finished. The last good copy is known to be harmless, so it is not recorded.
pub async fn begin(tx: &Tx, source: i64, sha256: &str, process: &str, at: Instant) -> Result<bool> {
    let sql = "WITH attempted AS (UPDATE sources SET attempted_at = $4 WHERE id = $1 RETURNING digest, body),
               added AS (
                   INSERT INTO readings SELECT $1, $2, $3 FROM attempted
                   WHERE ($2 IN (digest, encode(sha256(body), 'hex'))) IS NOT TRUE ON CONFLICT DO NOTHING)
               SELECT NOT EXISTS (SELECT FROM readings
                   WHERE (source, sha256) = ($1, $2) AND process <> $3) AS may_parse";
    Ok(tx.row(sql, &[&source, &sha256, &process, &at]).await?.get("may_parse"))
}

/// Records that a process has finished parsing for one source, or for all sources if `source` is `None`.
pub async fn end(tx: &Tx, process: &str, source: Option<i64>) -> Result<()> {
    let sql = "DELETE FROM readings WHERE process = $1 AND ($2::bigint IS NULL OR source = $2)";
    tx.execute(sql, &[&process, &source]).await.map(drop)
}

/// Allows the documents of one source, or of all sources if `source` is `None`, to be parsed again.
pub async fn forget(tx: &Tx, source: Option<i64>) -> Result<()> {
    tx.execute("DELETE FROM readings WHERE $1::bigint IS NULL OR source = $1", &[&source]).await.map(drop)
}
