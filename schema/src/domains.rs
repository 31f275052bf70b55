//! Stores the domains that organisations claim, and how each was proved.

use crate::{Instant, OrganisationFilter, Page, Paging, Result, Tx, variant_name};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Proof {
    /// A TXT record at `_metaseal.DOMAIN` held the challenge.
    Dns,
    /// `https://DOMAIN/.well-known/metaseal.txt` held the challenge.
    Https,
    /// An operator vouched for the domain.
    Operator,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Domain {
    pub id: i64,
    pub organisation: i64,
    pub name: String,
    /// The text that the organisation must publish to prove the domain.
    pub challenge: String,
    pub proof: Option<Proof>,
    pub proved_at: Option<Instant>,
    /// How many times metaseal has looked for the challenge.
    pub checks: i32,
    /// Why the last check found no proof.
    pub last_error: Option<String>,
}

/// Adds a claim to a domain and returns it. If the organisation already has that domain, it is returned unchanged.
pub async fn add(tx: &Tx, organisation: i64, name: &str, challenge: &str) -> Result<Option<Domain>> {
    let sql = "INSERT INTO domains (organisation, name, challenge) VALUES ($1, $2, $3) 
               ON CONFLICT (organisation, name) DO UPDATE SET name = $2 RETURNING *";
    tx.first(sql, &[&organisation, &name, &challenge]).await
}

pub async fn find(tx: &Tx, id: i64) -> Result<Option<Domain>> {
    tx.first("SELECT * FROM domains WHERE id = $1", &[&id]).await
}

pub async fn list(tx: &Tx, within: OrganisationFilter<'_>, paging: Paging) -> Result<Page<Domain>> {
    let sql = "SELECT * FROM domains WHERE $1::bigint[] IS NULL OR organisation = ANY($1)";
    tx.page(sql, "name, id", &[&within], paging).await
}

/// A domain, and an organisation that has proved it.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Proved {
    pub name: String,
    pub organisation: i64,
    pub organisation_name: String,
}

pub async fn proved(tx: &Tx) -> Result<Vec<Proved>> {
    let sql = "SELECT d.name, organisation, o.name AS organisation_name
               FROM domains d JOIN organisations o ON o.id = organisation WHERE proof IS NOT NULL ORDER BY d.id";
    tx.all(sql, &[]).await
}

/// Records the result of a check and returns the domain. Returns `None` if the domain was removed or proved in the
/// meantime.
pub async fn record_check(
    tx: &Tx,
    id: i64,
    found: &std::result::Result<Proof, String>,
    at: Instant,
) -> Result<Option<Domain>> {
    let sql = "UPDATE domains SET checks = checks + 1, proof = $2, proved_at = $3, last_error = $4
               WHERE id = $1 AND proof IS NULL RETURNING *";
    let proof = found.as_ref().ok();
    let error = found.as_ref().err();
    tx.first(sql, &[&id, &proof.map(variant_name), &proof.map(|_| at), &error]).await
}

pub async fn remove(tx: &Tx, id: i64) -> Result<()> {
    tx.execute("DELETE FROM domains WHERE id = $1", &[&id]).await.map(drop)
}
