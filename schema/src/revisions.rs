//! Stores revisions: every approved version of an entity. A revision never changes.

use crate::database::Params;
use crate::offers::APPROVED_AS_UPSTREAM;
use crate::{Digest, Instant, Page, Paging, Result, Tx, column};

/// The origin of a revision that the worker made by removing expired certificates.
pub const TRIMMED: &str = "removal of an expired certificate";

/// How the origin of a revision begins if a revocation made it. The key's fingerprint follows.
pub const REVOCATION: &str = "revocation of";

/// Returns the SQL condition that a revision was registered here. A revocation makes a revision of an upstream's entity
/// too, so it does not count.
pub(crate) fn is_our_own() -> String {
    format!("approved_by <> '{APPROVED_AS_UPSTREAM}' AND origin NOT LIKE '{REVOCATION} %'")
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Revision {
    pub number: i32,
    pub is_current: bool,
    /// Where the revision came from, such as a file name or a submission.
    pub origin: String,
    pub sha256: String,
    pub created_by: String,
    pub approved_by: String,
    pub created_at: Instant,
}

pub struct NewRevision<'a> {
    pub entity: i64,
    pub original: &'a [u8],
    pub curated: &'a [u8],
    pub curated_sha256: Digest,
    pub origin: &'a str,
    pub facts: &'a Facts,
}

/// What lists and searches need to know of a revision.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Facts {
    pub name: String,
    pub name_fr: String,
    pub roles: Vec<&'static str>,
    pub search: String,
    pub fingerprints: Vec<String>,
    pub keys: Vec<String>,
    pub expires_at: Option<Instant>,
    /// Whether the metadata refers to external authorities.
    pub has_references: bool,
}

pub struct Content {
    pub original: Vec<u8>,
    pub curated: Vec<u8>,
}

/// Stores revisions and makes them the ones that are published. The caller must have locked the entities. Returns the
/// revision numbers, in the order of `revisions`.
pub async fn approve(
    tx: &Tx,
    revisions: &[NewRevision<'_>],
    [created_by, approved_by]: [&str; 2],
    at: Instant,
) -> Result<Vec<i32>> {
    let sql = "WITH new AS (
                   SELECT * FROM unnest($1::bigint[], $2::bytea[], $3::bytea[], $4::bytea[], $5::text[], $6::jsonb[])
                       WITH ORDINALITY AS new (entity, original, curated, sha256, origin, facts, place)),
               added AS (
                   INSERT INTO revisions (entity, original, curated, curated_sha256, origin, number, created_by,
                       approved_by, created_at)
                   SELECT entity, original, curated, sha256, origin,
                       (SELECT coalesce(max(number), 0) + 1 FROM revisions WHERE entity = new.entity), $7, $8, $9
                       FROM new
                   RETURNING id, entity, number),
               changed AS (
                   UPDATE entities e SET revision = added.id, version = e.version + 1, name = f.name,
                       name_fr = f.name_fr, roles = f.roles, search = f.search, fingerprints = f.fingerprints,
                       keys = f.keys, expires_at = f.expires_at,
                       has_references = f.has_references, is_barred = false, withdrawal = NULL,
                       confirmed_at = CASE WHEN $7 = 'worker' THEN e.confirmed_at ELSE $9 END
                   FROM added JOIN new USING (entity), jsonb_populate_record(NULL::entities, new.facts) f
                   WHERE e.id = added.entity RETURNING number, place)
               SELECT number FROM changed ORDER BY place";
    let params: Params<'_> = &[
        &column(revisions, |revision| revision.entity),
        &column(revisions, |revision| revision.original),
        &column(revisions, |revision| revision.curated),
        &column(revisions, |revision| &revision.curated_sha256[..]),
        &column(revisions, |revision| revision.origin),
        &column(revisions, |revision| tokio_postgres::types::Json(revision.facts)),
        &created_by,
        &approved_by,
        &at,
    ];
    let numbers = tx.rows(sql, params).await?.iter().map(|row| row.get("number")).collect();
    let entities = column(revisions, |revision| revision.entity);
    crate::polls::follow_revisions(tx, &entities).await?;
    crate::labels::give_defaults(tx, &entities, approved_by, at).await?;
    Ok(numbers)
}

/// Detaches entities from their sources, so that an upstream's entity becomes one of our own. Call it before storing a
/// revision that comes from no source.
pub async fn detach(tx: &Tx, entities: &[i64], at: Instant) -> Result<()> {
    let sql = "UPDATE entities SET source = NULL, is_upstream = false,
                   registered_at = CASE WHEN is_upstream THEN $2 ELSE registered_at END
               WHERE id = ANY($1) AND (is_upstream OR source IS NOT NULL)";
    tx.execute(sql, &[&entities, &at]).await.map(drop)
}

/// Makes an entity's keys-only source need a new approval if the new revision changes the keys. Otherwise the source's
/// next fetch would undo the change. Call it before storing revisions that a person supplied.
pub async fn end_key_sources(tx: &Tx, revisions: &[NewRevision<'_>]) -> Result<()> {
    let sql = "UPDATE entities e SET key_source = NULL FROM unnest($1::bigint[], $2::jsonb[]) AS new (entity, keys)
               WHERE e.id = new.entity AND e.key_source IS NOT NULL AND to_jsonb(e.keys) <> new.keys";
    let keys = column(revisions, |revision| tokio_postgres::types::Json(&revision.facts.keys));
    tx.execute(sql, &[&column(revisions, |revision| revision.entity), &keys]).await.map(drop)
}

pub async fn list(tx: &Tx, sha1: &[u8], paging: Paging) -> Result<Page<Revision>> {
    let sql = "SELECT number, r.id IS NOT DISTINCT FROM e.revision AS is_current, origin,
                   encode(curated_sha256, 'hex') AS sha256,
                   created_by, approved_by, created_at
               FROM revisions r JOIN entities e ON e.id = r.entity WHERE e.sha1 = $1";
    tx.page(sql, "number DESC", &[&sha1], paging).await
}

/// Returns the XML of the revision with this number, or of the latest one if `number` is `None`.
pub async fn content(tx: &Tx, sha1: &[u8], number: Option<i32>) -> Result<Option<Content>> {
    let sql = "SELECT original, curated FROM revisions r JOIN entities e ON e.id = r.entity
               WHERE e.sha1 = $1 AND ($2::integer IS NULL OR number = $2) ORDER BY number DESC LIMIT 1";
    Ok(tx
        .optional(sql, &[&sha1, &number])
        .await?
        .map(|row| Content { original: row.get("original"), curated: row.get("curated") }))
}

pub async fn curated(tx: &Tx, revision: i64) -> Result<Vec<u8>> {
    Ok(tx.row("SELECT curated FROM revisions WHERE id = $1", &[&revision]).await?.get("curated"))
}

/// Returns, for each of these entities that has no stored registration, the curated XML of its latest revision that
/// is our own and mentions `RegistrationInfo`.
pub async fn with_unstored_registration(tx: &Tx, entities: &[i64]) -> Result<Vec<(i64, Vec<u8>)>> {
    let is_our_own = is_our_own();
    let sql = format!(
        "SELECT DISTINCT ON (entity) entity, curated FROM revisions JOIN entities e ON e.id = entity
         WHERE e.id = ANY($1) AND e.registration IS NULL AND {is_our_own}
             AND position('RegistrationInfo'::bytea IN curated) > 0
         ORDER BY entity, number DESC"
    );
    let rows = tx.rows(&sql, &[&entities]).await?;
    Ok(rows.iter().map(|row| (row.get("entity"), row.get("curated"))).collect())
}

/// Returns, for each synced entity whose expired certificates were removed, the digest of the revision before that.
pub async fn synced_before_trimming(tx: &Tx) -> Result<Vec<Digest>> {
    let sql = "SELECT DISTINCT ON (e.id) r.curated_sha256 FROM entities e
               JOIN revisions latest ON latest.id = e.revision JOIN revisions r ON r.entity = e.id
               WHERE e.is_synced AND latest.origin = $1 AND r.origin <> $1 ORDER BY e.id, r.number DESC";
    Ok(tx.rows(sql, &[&TRIMMED]).await?.iter().map(|row| crate::digest(row.get("curated_sha256"))).collect())
}
