//! Stores the sources that metadata is fetched from, and the result of each source's latest fetch.

use std::collections::BTreeSet;

use tokio_postgres::types::Json;

use crate::database::Params;
use crate::{Instant, OrganisationFilter, Page, Paging, Result, Tx, variant_name, without_nul};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "SourceKind")]
pub enum Kind {
    /// One entity that hosts and signs its own metadata, at its entityID.
    Dynamic,
    /// Another federation's signed aggregate.
    Upstream,
    /// One entity's metadata URL, from which only the keys are taken.
    KeysOnly,
}

/// The options of a source. Only an operator can set them.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema, Default, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "SourceOptions")]
pub struct Options {
    /// The pinned certificates, as PEM. An upstream needs at least one.
    pub certificates: String,
    /// A cron expression that overrides the setting `fetch.schedule`.
    pub schedule: String,
    /// If set, a `validUntil` that is missing or too far ahead is accepted. A copy is then good for this many hours
    /// after it was fetched.
    pub max_age_hours: Option<u16>,
    /// A built-in policy that entities must pass in addition to the admission policy.
    pub policy: String,
    /// Whether SHA-1 signatures are accepted. This option and those after it are for upstreams.
    pub allow_sha1: bool,
    /// If two upstreams offer the same entityID, the lower rank wins. With equal ranks, the older source wins.
    pub rank: i32,
    /// If not empty, only entities from these registration authorities are taken.
    pub registration_authorities: BTreeSet<String>,
    pub except_registration_authorities: BTreeSet<String>,
    /// If not empty, only these entities are taken. A keys-only source may name its one entity here.
    pub entity_ids: BTreeSet<String>,
    pub except_entity_ids: BTreeSet<String>,
    /// Only entities that have all of these entity attributes are taken. Each is a pair of name and value.
    pub attributes: BTreeSet<(String, String)>,
    /// The reserved entity attributes that this upstream is trusted to assert.
    pub kept_attributes: BTreeSet<String>,
    /// The single reserved values that this upstream is trusted to assert. Each is a pair of name and value.
    pub kept_values: BTreeSet<(String, String)>,
    /// Whether the upstream is trusted to assert the REFEDS categories, support for them, and Sirtfi.
    pub keep_refeds: bool,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Source {
    pub id: i64,
    pub kind: Kind,
    pub url: String,
    pub organisation: Option<i64>,
    pub organisation_name: Option<String>,
    pub options: Options,
    /// A number that rises each time the options change.
    pub version: i64,
    /// Whether an operator added the source or has approved something that it delivered.
    pub is_vetted: bool,
    pub created_by: String,
    pub attempted_at: Option<Instant>,
    pub succeeded_at: Option<Instant>,
    pub next_attempt_at: Option<Instant>,
    /// How many attempts in a row have failed. `last_error` says why the last one did.
    pub failures: i32,
    pub failing_since: Option<Instant>,
    pub last_error: Option<String>,
    /// The entityIDs that a held copy would remove.
    pub held: Vec<String>,
    pub accepts_removal: bool,
    #[serde(flatten)]
    pub copy: GoodCopy,
}

/// What is known about a source's last good copy.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema, Default)]
pub struct GoodCopy {
    /// What metaseal did with the copy.
    pub outcome: Option<String>,
    /// The entityID, if the source delivers a single entity.
    pub entity_id: Option<String>,
    /// The URL that a permanent redirect led to.
    pub moved_to: Option<String>,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
    /// The SHA-256 of the copy's bytes. `basis` is the SHA-256 of the settings under which it was read.
    pub digest: Option<String>,
    pub basis: Option<String>,
    pub created: Option<Instant>,
    pub valid_until: Option<Instant>,
    /// When the copy's entities leave the feeds, unless a newer copy arrives.
    pub good_until: Option<Instant>,
    /// How many values of reserved entity attributes were removed from an upstream's entities.
    pub stripped_values: Option<i64>,
}

const SOURCES: &str = "SELECT s.id, s.kind, url, organisation, o.name AS organisation_name, options, version,
        is_vetted, created_by, attempted_at, succeeded_at, due_at AS next_attempt_at,
        failures, failing_since, last_error, held, accepts_removal,
        outcome, entity_id, moved_to, etag, last_modified, digest, basis, created, valid_until, good_until,
        stripped_values
    FROM sources s LEFT JOIN organisations o ON o.id = organisation
    LEFT JOIN polls p ON (p.kind, p.subject) = ('source', s.id)";

/// The SQL condition for a source that keeps failing. In the query, `$1` must be the current time.
pub(crate) const KEEPS_FAILING: &str =
    "(failures >= 8 OR failures >= 2 AND failing_since <= $1::timestamptz - interval '1 day')";

pub struct NewSource<'a> {
    pub kind: Kind,
    pub url: &'a str,
    pub organisation: Option<i64>,
    pub options: &'a Options,
    pub is_vetted: bool,
    pub created_by: String,
}

/// Adds a source and returns its ID. Returns `None` if the organisation already has a source with that URL.
pub async fn add(tx: &Tx, new: &NewSource<'_>) -> Result<Option<i64>> {
    let sql =
        "INSERT INTO sources (kind, url, organisation, options, is_vetted, created_by) VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT DO NOTHING RETURNING id";
    let params: Params<'_> =
        &[&variant_name(new.kind), &new.url, &new.organisation, &Json(new.options), &new.is_vetted, &new.created_by];
    Ok(tx.optional(sql, params).await?.map(|row| row.get("id")))
}

/// Lets workers read this source from their own disk.
pub async fn allow_file(tx: &Tx, source: i64, url: &str) -> Result<()> {
    tx.execute("INSERT INTO file_sources VALUES ($1, $2)", &[&source, &url]).await.map(drop)
}

pub async fn is_allowed_file(tx: &Tx, source: &Source) -> Result<bool> {
    let sql = "SELECT FROM file_sources WHERE source = $1 AND url = $2";
    Ok(tx.optional(sql, &[&source.id, &source.url]).await?.is_some())
}

pub async fn find(tx: &Tx, id: i64) -> Result<Option<Source>> {
    tx.first(&format!("{SOURCES} WHERE s.id = $1"), &[&id]).await
}

pub async fn lock(tx: &Tx, id: i64) -> Result<Option<Source>> {
    tx.execute("SELECT FROM sources WHERE id = $1 FOR NO KEY UPDATE", &[&id]).await?;
    find(tx, id).await
}

pub async fn list(tx: &Tx, within: OrganisationFilter<'_>, paging: Paging) -> Result<Page<Source>> {
    tx.page(&format!("{SOURCES} WHERE $1::bigint[] IS NULL OR organisation = ANY($1)"), "s.id", &[&within], paging)
        .await
}

pub async fn at_url(tx: &Tx, url: &str, organisation: i64) -> Result<Option<Source>> {
    tx.first(&format!("{SOURCES} WHERE md5(url) = md5($1) AND organisation = $2"), &[&url, &organisation]).await
}

/// Returns the other sources that deliver this entity and belong to its owner or to the operator.
pub async fn rivals(tx: &Tx, source: i64, entity_id: &str, owner: Option<i64>) -> Result<Vec<Source>> {
    let sql = format!(
        "{SOURCES} WHERE s.id <> $1 AND entity_id = $2 AND (organisation IS NULL OR organisation = $3) ORDER BY s.id"
    );
    tx.all(&sql, &[&source, &entity_id, &owner]).await
}

pub async fn body(tx: &Tx, id: i64) -> Result<Option<Vec<u8>>> {
    Ok(tx.optional("SELECT body FROM sources WHERE id = $1", &[&id]).await?.and_then(|row| row.get("body")))
}

/// Replaces the options, and forgets any remembered redirect. `accepts_removal` lets new filters remove entities
/// without the copy being held, since the operator asked for that.
pub async fn set_options(tx: &Tx, id: i64, options: &Options, accepts_removal: bool) -> Result<()> {
    let sql = "UPDATE sources SET options = $2, version = version + 1, moved_to = NULL, held = '{}',
                   accepts_removal = $3 WHERE id = $1";
    tx.execute(sql, &[&id, &Json(options), &accepts_removal]).await.map(drop)
}

pub async fn record_success(tx: &Tx, id: i64, copy: &GoodCopy, body: Option<&[u8]>, at: Instant) -> Result<()> {
    let sql = "UPDATE sources s SET attempted_at = $4, succeeded_at = $4, failures = 0, failing_since = NULL,
                   last_error = NULL, held = '{}', accepts_removal = false, body = $3,
                   good_since = CASE WHEN s.good_until = c.good_until THEN s.good_since ELSE $4 END,
                   (outcome, entity_id, moved_to, etag, last_modified, digest, basis, created, valid_until,
                       good_until, stripped_values) =
                   (c.outcome, c.entity_id, c.moved_to, c.etag, c.last_modified, c.digest, c.basis, c.created,
                       c.valid_until, c.good_until, c.stripped_values)
               FROM jsonb_populate_record(NULL::sources, $2) c WHERE s.id = $1";
    tx.execute(sql, &[&id, &Json(copy), &body, &at]).await.map(drop)
}

pub async fn record_failure(tx: &Tx, id: i64, error: &str, at: Instant) -> Result<()> {
    let sql = "UPDATE sources SET attempted_at = $3, failures = failures + 1,
                   failing_since = coalesce(failing_since, $3), last_error = $2 WHERE id = $1";
    tx.execute(sql, &[&id, &without_nul(error), &at]).await.map(drop)
}

pub async fn hold(tx: &Tx, id: i64, removed: &[String]) -> Result<()> {
    tx.execute("UPDATE sources SET held = $2, accepts_removal = false WHERE id = $1", &[&id, &removed]).await.map(drop)
}

pub async fn accept_removal(tx: &Tx, id: i64) -> Result<()> {
    tx.execute("UPDATE sources SET accepts_removal = true WHERE id = $1", &[&id]).await.map(drop)
}

/// Marks the source as vetted. Also has it fetched again, because no dates were extended while its copy waited for
/// review.
pub async fn mark_approved(tx: &Tx, id: i64) -> Result<()> {
    crate::polls::ask(tx, crate::polls::Kind::Source, id).await?;
    tx.execute("UPDATE sources SET is_vetted = true WHERE id = $1 AND NOT is_vetted", &[&id]).await.map(drop)
}

/// Returns the upstreams whose last good copy has expired but is still in use.
pub async fn expired(tx: &Tx, now: Instant) -> Result<Vec<Source>> {
    tx.all(&format!("{SOURCES} WHERE s.kind = 'upstream' AND good_until <= $1 AND digest IS NOT NULL"), &[&now]).await
}

pub async fn failing_upstreams(tx: &Tx, now: Instant) -> Result<Vec<Source>> {
    tx.all(&format!("{SOURCES} WHERE s.kind = 'upstream' AND (held <> '{{}}' OR {KEEPS_FAILING})"), &[&now]).await
}

/// Returns the upstreams whose last good copy is in the last third of its lifetime, or has expired.
pub async fn stale_upstreams(tx: &Tx, now: Instant) -> Result<Vec<Source>> {
    tx.all(&format!("{SOURCES} WHERE s.kind = 'upstream' AND good_until - $1 < (good_until - good_since) / 3"), &[&now])
        .await
}

/// Forgets the digests of the last good copy, so that the next fetch reads everything again.
pub async fn forget_copy(tx: &Tx, id: i64, outcome: &str) -> Result<()> {
    let sql = "UPDATE sources SET digest = NULL, basis = NULL, outcome = $2 WHERE id = $1";
    tx.execute(sql, &[&id, &outcome]).await.map(drop)
}

pub async fn remove(tx: &Tx, id: i64) -> Result<()> {
    tx.execute("DELETE FROM polls WHERE kind = 'source' AND subject = $1", &[&id]).await?;
    tx.execute("DELETE FROM sources WHERE id = $1", &[&id]).await.map(drop)
}
