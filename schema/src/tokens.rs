//! Stores API tokens. A token is found by the digest of its secret, and the secret itself is not stored.

use crate::database::Params;
use crate::{Digest, Instant, Page, Paging, Result, Tx, variant_name};

/// What a token may do. Each scope includes the ones before it, and no scope allows more than the owner's role.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "Scope")]
pub enum TokenScope {
    Read,
    Submit,
    Write,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Token {
    pub id: i64,
    pub name: String,
    pub scope: TokenScope,
    /// The person that the token acts for. Without one it acts for `client`, or else for `organisation`, or else as an
    /// operator.
    pub person: Option<i64>,
    /// The ID of the entity whose assertion was exchanged for this token, or through which the token's creator signed
    /// in.
    pub issuer: Option<i64>,
    /// The ID of the only entity that the token can access.
    pub client: Option<i64>,
    pub organisation: Option<i64>,
    pub created_by: String,
    pub created_at: Instant,
    pub expires_at: Instant,
    /// When the token was last used, accurate to an hour.
    pub used_at: Option<Instant>,
}

const TOKENS: &str = "SELECT id, name, scope, person, issuer, client, organisation, created_by, created_at, expires_at,
                          used_at FROM tokens";

/// Stores the token and returns its ID.
pub async fn add(tx: &Tx, digest: &Digest, token: &Token) -> Result<i64> {
    let sql =
        "INSERT INTO tokens (digest, name, scope, person, organisation, created_by, created_at, expires_at, issuer,
             client)
               VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) RETURNING id";
    let params: Params<'_> = &[
        &&digest[..],
        &token.name,
        &variant_name(token.scope),
        &token.person,
        &token.organisation,
        &token.created_by,
        &token.created_at,
        &token.expires_at,
        &token.issuer,
        &token.client,
    ];
    // Deleting a token deletes its invitations, so an expired token is kept while it has any.
    let delete_expired = "DELETE FROM tokens t WHERE issuer = $1 AND expires_at <= $2
            AND NOT EXISTS (SELECT FROM links WHERE token = t.id)";
    tx.execute(delete_expired, &[&token.issuer, &token.created_at]).await?;
    Ok(tx.row(sql, params).await?.get("id"))
}

pub async fn by_digest(tx: &Tx, digest: &Digest, now: Instant) -> Result<Option<Token>> {
    tx.first(&format!("{TOKENS} WHERE digest = $1 AND expires_at > $2"), &[&&digest[..], &now]).await
}

pub async fn find(tx: &Tx, id: i64) -> Result<Option<Token>> {
    tx.first(&format!("{TOKENS} WHERE id = $1"), &[&id]).await
}

/// Keeps the token from being revoked until the transaction ends. Returns `false` if it is already revoked.
pub async fn hold(tx: &Tx, id: i64) -> Result<bool> {
    Ok(tx.execute("SELECT FROM tokens WHERE id = $1 FOR KEY SHARE", &[&id]).await? == 1)
}

/// Lists the unexpired tokens of one person, or all of them if `person` is `None`.
pub async fn list(tx: &Tx, person: Option<i64>, now: Instant, paging: Paging) -> Result<Page<Token>> {
    let sql = format!("{TOKENS} WHERE ($1::bigint IS NULL OR person = $1) AND expires_at > $2");
    tx.page(&sql, "id DESC", &[&person, &now], paging).await
}

pub async fn record_use(tx: &Tx, id: i64, at: Instant) -> Result<()> {
    tx.execute("UPDATE tokens SET used_at = $2 WHERE id = $1", &[&id, &at]).await.map(drop)
}

pub async fn remove(tx: &Tx, id: i64) -> Result<()> {
    tx.execute("DELETE FROM tokens WHERE id = $1", &[&id]).await.map(drop)
}

pub async fn remove_all(tx: &Tx, person: i64) -> Result<()> {
    tx.execute("DELETE FROM tokens WHERE person = $1", &[&person]).await.map(drop)
}
