//! Stores the sessions of people who are signed in or are signing in.

use crate::{Digest, Instant, Page, Paging, Result, Tx, variant_name};

/// How far a sign-in has come. Only a complete session has any rights.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    /// The password was right, and a TOTP code is needed.
    Code,
    /// The password was right, and the operator has to set TOTP up.
    Enrol,
    Complete,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Session {
    pub id: i64,
    pub person: i64,
    pub stage: Stage,
    /// The IP address that the session was started from.
    pub client: String,
    pub created_at: Instant,
    pub expires_at: Instant,
}

const SESSIONS: &str = "SELECT id, person, stage, client, created_at, expires_at FROM sessions";

pub async fn add(tx: &Tx, digest: &Digest, person: i64, stage: Stage, client: &str, span: [Instant; 2]) -> Result<()> {
    tx.execute("DELETE FROM sessions WHERE expires_at <= $1", &[&span[0]]).await?;
    let sql =
        "INSERT INTO sessions (digest, person, stage, client, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6)";
    tx.execute(sql, &[&&digest[..], &person, &variant_name(stage), &client, &span[0], &span[1]]).await.map(drop)
}

/// Records which IdP vouched for the session, and when that IdP wants it to end.
pub async fn set_issuer(tx: &Tx, digest: &Digest, issuer: i64, ends_by: Option<Instant>) -> Result<()> {
    let sql = "UPDATE sessions SET issuer = $2, ends_by = $3, expires_at = least(expires_at, $3) WHERE digest = $1";
    tx.execute(sql, &[&&digest[..], &issuer, &ends_by]).await.map(drop)
}

pub async fn by_digest(tx: &Tx, digest: &Digest, now: Instant) -> Result<Option<Session>> {
    tx.first(&format!("{SESSIONS} WHERE digest = $1 AND expires_at > $2"), &[&&digest[..], &now]).await
}

/// Keeps the session from being ended until the transaction ends. Returns `None` if it has already ended. Otherwise
/// returns the IdP that it came through, if any.
pub async fn hold(tx: &Tx, id: i64) -> Result<Option<Option<i64>>> {
    let sql = "SELECT issuer FROM sessions WHERE id = $1 FOR KEY SHARE";
    Ok(tx.optional(sql, &[&id]).await?.map(|row| row.get("issuer")))
}

pub async fn list(tx: &Tx, person: i64, now: Instant, paging: Paging) -> Result<Page<Session>> {
    tx.page(&format!("{SESSIONS} WHERE person = $1 AND expires_at > $2"), "id DESC", &[&person, &now], paging).await
}

pub async fn complete(tx: &Tx, id: i64, expires_at: Instant) -> Result<()> {
    let sql =
        "UPDATE sessions SET stage = 'complete', offered_totp = NULL, expires_at = least($2, ends_by) WHERE id = $1";
    tx.execute(sql, &[&id, &expires_at]).await.map(drop)
}

/// Returns the TOTP secret offered to this session. If it has none yet, stores and returns `new`.
pub async fn offer_totp(tx: &Tx, id: i64, new: Option<&str>) -> Result<Option<String>> {
    let sql = "UPDATE sessions SET offered_totp = coalesce(offered_totp, $2) WHERE id = $1 RETURNING offered_totp";
    Ok(tx.optional(sql, &[&id, &new]).await?.and_then(|row| row.get("offered_totp")))
}

/// Ends one of a person's sessions. Returns whether they had that session.
pub async fn end(tx: &Tx, person: i64, id: i64) -> Result<bool> {
    Ok(tx.execute("DELETE FROM sessions WHERE person = $1 AND id = $2", &[&person, &id]).await? == 1)
}

pub async fn end_all(tx: &Tx, person: i64, except: Option<i64>) -> Result<()> {
    tx.execute("DELETE FROM sessions WHERE person = $1 AND id IS DISTINCT FROM $2", &[&person, &except]).await.map(drop)
}
