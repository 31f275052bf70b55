//! Stores the links between accounts and identities at IdPs, and which IdPs people may sign in through.

use crate::views::patterns;
use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Identity {
    pub id: i64,
    /// The IdP's entityID.
    pub issuer: String,
    pub subject: String,
    pub created_at: Instant,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Provider {
    pub entity_id: String,
    pub name: String,
    pub name_fr: String,
    /// Whether the IdP was added by a FastFed handshake.
    pub is_fastfed: bool,
}

const PROVIDERS: &str = "SELECT entity_id, name, name_fr, is_fastfed FROM (
        SELECT e.*, e.key_source IN (SELECT source FROM handshakes) IS TRUE AS is_fastfed
        FROM entities e JOIN placements p ON p.entity = e.id WHERE e.revision IS NOT NULL AND p.feeds <> '{}'
            AND 'idp' = ANY(roles)) e
    WHERE (signs_in OR is_fastfed)";

/// Searches the IdPs that people may sign in through. `words` must be folded like the entities' search text.
pub async fn providers(tx: &Tx, words: &str, paging: Paging) -> Result<Page<Provider>> {
    tx.page(&format!("{PROVIDERS} AND search LIKE ALL($1)"), "search, id", &[&patterns(words)], paging).await
}

pub async fn provider(tx: &Tx, sha1: &[u8]) -> Result<Option<Provider>> {
    tx.first(&format!("{PROVIDERS} AND sha1 = $1"), &[&sha1]).await
}

/// Sets whether people may sign in through this IdP. Disallowing it also ends any permission that a handshake gave.
pub async fn allow(tx: &Tx, entity: i64, is_allowed: bool) -> Result<()> {
    tx.execute("UPDATE entities SET signs_in = $2 WHERE id = $1", &[&entity, &is_allowed]).await?;
    if !is_allowed {
        let sql = "DELETE FROM handshakes h USING sources s, entities e
                   WHERE s.id = h.source AND s.entity_id = e.entity_id AND e.id = $1";
        tx.execute(sql, &[&entity]).await?;
        end_vouched(tx, &[entity]).await?;
    }
    Ok(())
}

/// Ends the sessions and tokens that were issued on these entities' assertions, and the tokens and links that were
/// created with them.
pub async fn end_vouched(tx: &Tx, entities: &[i64]) -> Result<()> {
    tx.execute("DELETE FROM sessions WHERE issuer = ANY($1)", &[&entities]).await?;
    tx.execute("DELETE FROM tokens WHERE issuer = ANY($1) OR client = ANY($1)", &[&entities]).await?;
    tx.execute("DELETE FROM links WHERE issuer = ANY($1)", &[&entities]).await.map(drop)
}

/// Unlinks every identity at these entities, and then calls [`end_vouched`].
pub(crate) async fn forget_issuers(tx: &Tx, entities: &[i64]) -> Result<()> {
    tx.execute("DELETE FROM identities WHERE issuer = ANY($1)", &[&entities]).await?;
    end_vouched(tx, entities).await
}

/// Returns how many identities at this entity are linked to accounts.
pub async fn count_at(tx: &Tx, entity: i64) -> Result<i64> {
    Ok(tx.row("SELECT count(*) AS linked FROM identities WHERE issuer = $1", &[&entity]).await?.get("linked"))
}

/// Finds the first of `subjects` that is linked to a person, and returns that person's ID.
pub async fn holder(tx: &Tx, issuer: i64, subjects: &[String]) -> Result<Option<i64>> {
    let sql = "SELECT person FROM identities WHERE issuer = $1 AND subject = ANY($2)
               ORDER BY array_position($2, subject) LIMIT 1";
    Ok(tx.optional(sql, &[&issuer, &subjects]).await?.map(|row| row.get("person")))
}

/// Links an identity to a person. Returns `false` if the identity is already linked to anybody.
pub async fn link(tx: &Tx, person: i64, issuer: i64, subject: &str, at: Instant) -> Result<bool> {
    let sql =
        "INSERT INTO identities (person, issuer, subject, created_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
    Ok(tx.execute(sql, &[&person, &issuer, &subject, &at]).await? == 1)
}

pub async fn of_person(tx: &Tx, person: i64, paging: Paging) -> Result<Page<Identity>> {
    let sql = "SELECT i.id, e.entity_id AS issuer, subject, created_at
               FROM identities i JOIN entities e ON e.id = i.issuer WHERE person = $1";
    tx.page(sql, "i.id", &[&person], paging).await
}

/// Unlinks one of a person's identities, or all of them if `id` is `None`, and returns them. Also ends the sessions,
/// tokens and invitations that came through them.
pub async fn unlink(tx: &Tx, person: i64, id: Option<i64>) -> Result<Vec<Identity>> {
    for (table, owner) in [("sessions", "person"), ("tokens", "person"), ("links", "inviter")] {
        let sql = format!(
            "DELETE FROM {table} t USING identities i WHERE (t.{owner}, t.issuer) = (i.person, i.issuer)
                 AND i.person = $1 AND (i.id = $2) IS NOT FALSE"
        );
        tx.execute(&sql, &[&person, &id]).await?;
    }
    let sql =
        "DELETE FROM identities i USING entities e WHERE e.id = i.issuer AND person = $1 AND (i.id = $2) IS NOT FALSE
               RETURNING i.id, e.entity_id AS issuer, subject, created_at";
    tx.all(sql, &[&person, &id]).await
}
