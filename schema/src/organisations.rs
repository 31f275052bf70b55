//! Members.

use crate::{Instant, Result, Tx};

/// The organisation's number, and whether it is new.
pub async fn find_or_create(tx: &Tx, name: &str, at: Instant) -> Result<(i64, bool)> {
    let sql = "INSERT INTO organisations (name, created_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
    let is_new = tx.execute(sql, &[&name, &at]).await? == 1;
    Ok((tx.row("SELECT id FROM organisations WHERE name = $1", &[&name]).await?.get(0), is_new))
}
