//! Stores which kinds of mail to members are held back.

use crate::{Instant, Result, Tx, variant_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum HeldMail {
    /// The invitations that operators send to members' administrators.
    Invitations,
    /// The alerts about members' entities.
    Alerts,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Hold {
    pub kind: HeldMail,
    pub held_by: String,
    pub since: Instant,
}

pub async fn all(tx: &Tx) -> Result<Vec<Hold>> {
    tx.all("SELECT * FROM holds ORDER BY kind", &[]).await
}

/// Returns whether this mail is held. If so, it cannot be released until the transaction ends.
pub async fn is_held(tx: &Tx, kind: HeldMail) -> Result<bool> {
    Ok(tx.optional("SELECT FROM holds WHERE kind = $1 FOR SHARE", &[&variant_name(kind)]).await?.is_some())
}

/// Holds this mail, and returns whether it was not held before.
pub async fn add(tx: &Tx, kind: HeldMail, by: &str, at: Instant) -> Result<bool> {
    let sql = "INSERT INTO holds VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
    Ok(tx.execute(sql, &[&variant_name(kind), &by, &at]).await? == 1)
}

/// Ends a hold, and returns whether there was one.
pub async fn remove(tx: &Tx, kind: HeldMail) -> Result<bool> {
    Ok(tx.execute("DELETE FROM holds WHERE kind = $1", &[&variant_name(kind)]).await? == 1)
}
