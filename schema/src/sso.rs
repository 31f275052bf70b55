//! Stores what the portal needs as an SP: its keys, its open sign-in requests, and the assertions already used.

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::types::Json;

use crate::{Digest, Instant, Result, Tx};

/// The portal's signing and encryption keys. They include the private keys, so this type has no `Debug`.
#[derive(serde::Deserialize)]
pub struct PortalKeys {
    pub id: i64,
    pub signing: String,
    pub encryption: String,
    pub created_at: Instant,
}

/// Returns the portal's keys, oldest first.
pub async fn keys(tx: &Tx) -> Result<Vec<PortalKeys>> {
    tx.all("SELECT * FROM portal_keys ORDER BY id", &[]).await
}

pub async fn add_keys(tx: &Tx, [signing, encryption]: [&str; 2], at: Instant) -> Result<i64> {
    let sql = "INSERT INTO portal_keys (signing, encryption, created_at) VALUES ($1, $2, $3) RETURNING id";
    Ok(tx.row(sql, &[&signing, &encryption, &at]).await?.get("id"))
}

pub async fn remove_keys(tx: &Tx, id: i64) -> Result<bool> {
    Ok(tx.execute("DELETE FROM portal_keys WHERE id = $1", &[&id]).await? == 1)
}

pub async fn add_request(tx: &Tx, id: &str, request: &impl Serialize, [now, end]: [Instant; 2]) -> Result<()> {
    tx.execute("DELETE FROM sign_in_requests WHERE expires_at <= $1", &[&now]).await?;
    let sql = "INSERT INTO sign_in_requests (id, request, expires_at) VALUES ($1, $2, $3)";
    tx.execute(sql, &[&id, &serde_json::json!(request), &end]).await.map(drop)
}

/// Locks and returns a sign-in request, unless it has been answered or has expired.
pub async fn open_request<R: DeserializeOwned>(tx: &Tx, id: &str, now: Instant) -> Result<Option<R>> {
    let sql = "SELECT request FROM sign_in_requests WHERE id = $1 AND ticket IS NULL AND expires_at > $2 FOR UPDATE";
    Ok(tx
        .optional(sql, &[&id, &now])
        .await?
        .map(|row| row.try_get::<_, Json<R>>("request"))
        .transpose()?
        .map(|Json(request)| request))
}

pub async fn answer_request(tx: &Tx, id: &str, ticket: &Digest, answer: &impl Serialize, end: Instant) -> Result<()> {
    let sql = "UPDATE sign_in_requests SET ticket = $2, answer = $3, expires_at = $4 WHERE id = $1";
    tx.execute(sql, &[&id, &&ticket[..], &serde_json::json!(answer), &end]).await.map(drop)
}

/// Removes an answered request, and returns it with its answer.
pub async fn take_answer<R: DeserializeOwned, A: DeserializeOwned>(
    tx: &Tx,
    ticket: &Digest,
    now: Instant,
) -> Result<Option<(R, A)>> {
    let sql = "DELETE FROM sign_in_requests WHERE ticket = $1 AND expires_at > $2
               RETURNING jsonb_build_array(request, answer) AS request_and_answer";
    Ok(tx
        .optional(sql, &[&&ticket[..], &now])
        .await?
        .map(|row| row.try_get::<_, Json<_>>("request_and_answer"))
        .transpose()?
        .map(|Json(both)| both))
}

/// Marks an assertion as used, and returns whether this is its first use. Rows are kept for a day after they expire,
/// because servers' clocks can differ.
pub async fn use_assertion(tx: &Tx, digest: &Digest, [now, until]: [Instant; 2]) -> Result<bool> {
    let sql = "DELETE FROM used_assertions WHERE digest IN (
                   SELECT digest FROM used_assertions WHERE until < $1::timestamptz - interval '1 day'
                       FOR UPDATE SKIP LOCKED)";
    tx.execute(sql, &[&now]).await?;
    let sql = "INSERT INTO used_assertions VALUES ($1, $2) ON CONFLICT DO NOTHING";
    Ok(tx.execute(sql, &[&&digest[..], &until]).await? == 1)
}
