//! Stores placements. A placement records which feeds an approved entity is in, and why others exclude it.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::alerts::OwnDeadline;
use crate::authorities::StoredAssertion;
use crate::changes::EntitySet;
use crate::database::Params;
use crate::directory::Expiry;
use crate::editions::EDITIONS;
use crate::{Digest, Instant, Page, Paging, Result, Tx, column, digest, digests};

/// An approved entity whose feeds must be decided again.
pub struct Unplaced {
    pub entity: i64,
    pub entity_id: String,
    pub sha1: Vec<u8>,
    pub version: i64,
    pub revision: i64,
    pub entity_context: EntityContext,
    pub curated: Vec<u8>,
    /// The feeds that the entity has been in until now.
    pub feeds: Vec<String>,
    /// The basis of its last placing.
    pub basis: Option<Digest>,
    /// The fragments that it has been published with until now.
    pub fragments: Vec<Digest>,
    /// Why its fragment failed its check the last time, if it did.
    pub check_error: Option<String>,
}

/// What the registry knows of an entity besides its XML.
#[derive(Clone)]
pub struct EntityContext {
    /// The name of the entity's organisation, and the domains that the organisation has proved.
    pub organisation: Option<(String, Vec<String>)>,
    pub registered_at: Instant,
    /// The `RegistrationInfo` that the entity was imported with.
    pub registration: Option<serde_json::Value>,
    pub labels: Vec<String>,
    /// The attributes granted to the entity, as pairs of name and value.
    pub grants: Vec<(String, String)>,
    pub assertions: Vec<StoredAssertion>,
    /// The upstream that the entity is taken from.
    pub upstream: Option<i64>,
    /// When the last good copy of a self-hosted entity expires, and whether that time is the copy's own `validUntil`.
    pub hosted_until: Option<(Instant, bool)>,
    /// The feeds that had the entity at an upgrade, each with the time from which its stricter readings apply.
    pub transitions: Vec<(String, Instant)>,
    /// The entity's declaration and results in the laboratory.
    pub lab_record: Option<serde_json::Value>,
}

impl EntityContext {
    /// Returns when the entity's transition in this feed ends, if it has one.
    pub fn transition_in(&self, feed: &str) -> Option<Instant> {
        self.transitions.iter().find(|(name, _)| name == feed).map(|(_, end)| *end)
    }

    /// Returns each name and value that a grant or an authority may add to the entity's attributes.
    pub fn added_attributes(&self) -> impl Iterator<Item = (String, String)> {
        self.grants.iter().chain(self.assertions.iter().flat_map(|assertion| &assertion.attributes)).cloned()
    }
}

/// The results of checking an entity against the feeds and their policies.
#[derive(Debug, Default, serde::Serialize)]
pub struct Verdicts {
    pub feeds: Vec<String>,
    /// Those of the feeds that have no edition of their own, or `None` if that is all of them.
    pub usual_feeds: Option<Vec<String>>,
    /// The errors that keep the entity out of each feed that selects it but does not admit it.
    pub exclusions: BTreeMap<String, Vec<Exclusion>>,
    /// The names of the policies that the entity passes. `failed` names those that it does not.
    pub passed: BTreeSet<String>,
    pub failed: BTreeSet<String>,
    pub broken_rules: BTreeSet<String>,
    /// The rules that give the entity an error or a warning in some feed.
    pub faults: BTreeSet<String>,
    /// The IDs of the campaigns whose rule the entity fails.
    pub campaigns: Vec<i64>,
    /// The categories and levels of assurance that the entity is published with.
    pub categories: BTreeSet<String>,
    pub expiry: Option<Expiry>,
    /// When these results could change just because time has passed.
    pub recheck_at: Option<Instant>,
    pub deadlines: BTreeSet<OwnDeadline>,
    /// The email addresses of the entity's technical contacts.
    pub contacts: BTreeSet<String>,
    /// Why the entity's fragment failed its check, if it did.
    pub check_error: Option<String>,
}

#[derive(serde::Deserialize)]
pub struct FailedCheck {
    /// The SHA-1 of the entityID, in hexadecimal.
    pub entity: String,
    pub entity_id: String,
    pub error: String,
}

/// An error that keeps an entity out of a feed.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Exclusion {
    pub rule: String,
    pub message: String,
}

/// An entity that a feed selects but does not admit.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Excluded {
    pub entity: String,
    pub entity_id: String,
    pub errors: Vec<Exclusion>,
}

pub struct Placement {
    pub entity: i64,
    pub version: i64,
    pub revision: i64,
    pub fragment: Option<Digest>,
    pub verdicts: Verdicts,
}

/// An edition of an entity, with the feeds that have it.
pub struct Placed {
    pub entity: i64,
    pub entity_id: String,
    pub fragment: Digest,
    pub feeds: Vec<String>,
}

/// An entity as it was in a feed at a given time.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[schemars(rename = "Carried")]
pub struct FeedEntry {
    pub entity_id: String,
    pub revision: i32,
    /// The SHA-256 of the revision's curated XML.
    pub sha256: String,
    pub created_by: String,
    pub approved_by: String,
    pub approved_at: Instant,
}

/// Returns those of these entities that must be placed again: they changed, reached a deadline, or were placed under
/// other feeds or settings than those that `basis` is the digest of.
pub async fn outdated(tx: &Tx, among: &EntitySet, basis: &Digest, now: Instant) -> Result<Vec<i64>> {
    let sql = format!(
        "SELECT e.id FROM entities e LEFT JOIN placements p ON p.entity = e.id
         WHERE {} AND e.revision IS NOT NULL
             AND (p.entity IS NULL OR p.version <> e.version OR p.basis <> $2 OR p.recheck_at <= $3)",
        among.condition("e.id")
    );
    Ok(tx.rows(&sql, &[&among.ids(), &&basis[..], &now]).await?.iter().map(|row| row.get("id")).collect())
}

/// Returns the entities that have reached a deadline.
pub async fn due_for_recheck(tx: &Tx, now: Instant) -> Result<EntitySet> {
    // Without statistics PostgreSQL would read every row to find none. It always gets a minimum from the index.
    let sql = "SELECT entity FROM placements WHERE (SELECT min(recheck_at) FROM placements) <= $1 AND recheck_at <= $1";
    tx.entity_set(sql, &[&now]).await
}

pub async fn is_recheck_due(tx: &Tx, now: Instant) -> Result<bool> {
    Ok(tx.row("SELECT coalesce(min(recheck_at) <= $1, false) AS is_due FROM placements", &[&now]).await?.get("is_due"))
}

/// The columns that [`EntityContext::from_row`] reads. The query must have an entity `e`, an organisation `o`, and
/// `key.sha1`, which also names an entity that is not registered yet.
const CONTEXT_COLUMNS: &str = "o.name AS organisation_name, e.registered_at, e.registration,
    array(SELECT label FROM entity_labels WHERE entity = e.id) AS labels,
    array(SELECT name FROM domains WHERE organisation = o.id AND proof IS NOT NULL) AS domains,
    array(SELECT json_build_array(name, value) FROM grants WHERE sha1 = key.sha1 ORDER BY id) AS grants,
    array(SELECT to_json(t) FROM testimonies t WHERE entity = e.id ORDER BY authority) AS assertions,
    array(SELECT json_build_array(feed, ends_at) FROM transitions WHERE entity = e.id) AS transitions,
    (SELECT record FROM lab_records WHERE entity = e.id) AS lab_record,
    CASE WHEN e.is_upstream THEN coalesce(e.source, 0) END AS upstream,
    s.good_until, s.good_until IS NOT DISTINCT FROM s.valid_until AS is_own_end";
const HOSTING_SOURCE: &str = "LEFT JOIN sources s ON s.id = e.source AND NOT e.is_upstream";

impl EntityContext {
    /// Reads the context from a row. An entity that is not registered yet counts as registered at `now`.
    fn from_row(row: &Row, now: Instant) -> Self {
        let grants: Vec<Json<(String, String)>> = row.get("grants");
        let assertions: Vec<Json<StoredAssertion>> = row.get("assertions");
        let transitions: Vec<Json<(String, Instant)>> = row.get("transitions");
        Self {
            organisation: row.get::<_, Option<String>>("organisation_name").map(|name| (name, row.get("domains"))),
            registered_at: row.get::<_, Option<Instant>>("registered_at").unwrap_or(now),
            registration: row.get("registration"),
            labels: row.get("labels"),
            grants: grants.into_iter().map(|Json(grant)| grant).collect(),
            assertions: assertions.into_iter().map(|Json(assertion)| assertion).collect(),
            transitions: transitions.into_iter().map(|Json(transition)| transition).collect(),
            lab_record: row.get("lab_record"),
            upstream: row.get("upstream"),
            hosted_until: row.get::<_, Option<Instant>>("good_until").map(|end| (end, row.get("is_own_end"))),
        }
    }
}

/// Returns what is known about an entityID, as if its entity belonged to this organisation.
pub async fn entity_context(tx: &Tx, sha1: &[u8], organisation: Option<i64>, now: Instant) -> Result<EntityContext> {
    let sql = format!(
        "SELECT {CONTEXT_COLUMNS} FROM (SELECT $1::bytea AS sha1) key LEFT JOIN entities e ON e.sha1 = key.sha1
         LEFT JOIN organisations o ON o.id = $2 {HOSTING_SOURCE}"
    );
    Ok(EntityContext::from_row(&tx.row(&sql, &[&sha1, &organisation]).await?, now))
}

pub async fn unplaced(tx: &Tx, entities: &[i64]) -> Result<Vec<Unplaced>> {
    let sql = format!(
        "SELECT e.id, e.entity_id, e.sha1, e.version, e.revision, r.curated, coalesce(p.feeds, '{{}}') AS feeds,
             array_remove(p.fragment || array(SELECT fragment FROM editions WHERE entity = e.id), NULL) AS fragments,
             p.basis, p.check_error, {CONTEXT_COLUMNS}
         FROM entities e CROSS JOIN LATERAL (SELECT e.sha1) key JOIN revisions r ON r.id = e.revision
         LEFT JOIN organisations o ON o.id = e.organisation LEFT JOIN placements p ON p.entity = e.id {HOSTING_SOURCE}
         WHERE e.id = ANY($1)"
    );
    let unplaced = |row: Row| Unplaced {
        entity: row.get("id"),
        entity_id: row.get("entity_id"),
        sha1: row.get("sha1"),
        version: row.get("version"),
        revision: row.get("revision"),
        entity_context: EntityContext::from_row(&row, row.get("registered_at")),
        curated: row.get("curated"),
        feeds: row.get("feeds"),
        basis: row.get::<_, Option<&[u8]>>("basis").map(digest),
        fragments: digests(row.get("fragments")),
        check_error: row.get("check_error"),
    };
    Ok(tx.rows(&sql, &[&entities]).await?.into_iter().map(unplaced).collect())
}

pub async fn store(tx: &Tx, basis: &Digest, rows: &[Placement], at: Instant) -> Result<()> {
    let sql = "WITH new AS (
                   SELECT new.entity, new.version, $1::bytea, new.fragment, new.revision, v.feeds, v.exclusions,
                       array(SELECT jsonb_object_keys(v.exclusions)),
                       v.passed, v.failed, v.broken_rules, v.recheck_at, v.deadlines, v.contacts, v.usual_feeds,
                       v.faults, v.campaigns, v.categories, v.expiry, v.check_error
                   FROM unnest($2::bigint[], $3::bigint[], $4::bytea[], $5::jsonb[], $6::bigint[])
                       AS new (entity, version, fragment, verdicts, revision),
                       jsonb_populate_record(NULL::placements, verdicts) v),
               logged AS (
                   INSERT INTO placement_history (at, entity, revision, feeds)
                   SELECT $7, entity, new.revision, new.feeds FROM new LEFT JOIN placements old USING (entity)
                   WHERE (old.revision, old.feeds) IS DISTINCT FROM (new.revision, new.feeds))
               INSERT INTO placements
                   (entity, version, basis, fragment, revision, feeds, exclusions, excluded, passed, failed,
                       broken_rules, recheck_at, deadlines, contacts, usual_feeds, faults, campaigns, categories,
                       expiry, check_error)
               SELECT * FROM new
               ON CONFLICT (entity) DO UPDATE SET version = excluded.version, basis = excluded.basis,
                   fragment = excluded.fragment, revision = excluded.revision, feeds = excluded.feeds,
                   exclusions = excluded.exclusions, excluded = excluded.excluded,
                   passed = excluded.passed, failed = excluded.failed, broken_rules = excluded.broken_rules,
                   recheck_at = excluded.recheck_at, deadlines = excluded.deadlines, contacts = excluded.contacts,
                   usual_feeds = excluded.usual_feeds, faults = excluded.faults, campaigns = excluded.campaigns,
                   categories = excluded.categories, expiry = excluded.expiry, check_error = excluded.check_error";
    let params: Params<'_> = &[
        &&basis[..],
        &column(rows, |row| row.entity),
        &column(rows, |row| row.version),
        &column(rows, |row| row.fragment.as_ref().map(|fragment| &fragment[..])),
        &column(rows, |row| Json(&row.verdicts)),
        &column(rows, |row| row.revision),
        &at,
    ];
    tx.execute(sql, params).await.map(drop)
}

/// Removes the placements of those of these entities that are withdrawn, and returns whether there were any.
pub async fn remove_withdrawn(tx: &Tx, among: &EntitySet, at: Instant) -> Result<bool> {
    let sql = format!(
        "WITH gone AS (DELETE FROM placements USING entities e WHERE {} AND e.id = entity AND e.revision IS NULL
             RETURNING entity)
         INSERT INTO placement_history (at, entity, feeds) SELECT $2, entity, '{{}}' FROM gone",
        among.condition("e.id")
    );
    Ok(tx.execute(&sql, &[&among.ids(), &at]).await? > 0)
}

/// Says which placements a feed is made from. Entities are placed while a feed is being signed, so a time cannot.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct HistoryMark {
    /// The ID of the newest entry in the history of placements.
    last: i64,
    /// The entities that are withdrawn, but still placed.
    withdrawn: Vec<i64>,
}

pub async fn history_mark(tx: &Tx) -> Result<HistoryMark> {
    let sql = "SELECT (SELECT coalesce(max(id), 0) FROM placement_history) AS last,
                   array(SELECT id FROM entities e WHERE revision IS NULL
                       AND EXISTS (SELECT FROM placements WHERE entity = e.id)) AS withdrawn";
    let row = tx.row(sql, &[]).await?;
    Ok(HistoryMark { last: row.get("last"), withdrawn: row.get("withdrawn") })
}

/// Lists a feed's entities as they were placed at the mark, or else at the time.
pub async fn feed_entries(
    tx: &Tx,
    feed: &str,
    at: Instant,
    mark: Option<HistoryMark>,
    paging: Paging,
) -> Result<Page<FeedEntry>> {
    let sql = "SELECT e.entity_id, r.number AS revision, encode(r.curated_sha256, 'hex') AS sha256, r.created_by,
                   r.approved_by, r.created_at AS approved_at
               FROM (SELECT DISTINCT ON (entity) * FROM placement_history WHERE coalesce(id <= $3, at <= $2)
                   ORDER BY entity, id DESC) h
               JOIN revisions r ON r.id = h.revision JOIN entities e ON e.id = h.entity
               WHERE $1 = ANY(h.feeds) AND e.id <> ALL($4)";
    let last = mark.as_ref().map(|mark| mark.last);
    let withdrawn = mark.map(|mark| mark.withdrawn).unwrap_or_default();
    tx.page(sql, "e.entity_id", &[&feed, &at, &last, &withdrawn], paging).await
}

pub async fn placed(tx: &Tx, among: &EntitySet) -> Result<Vec<Placed>> {
    let sql = format!(
        "SELECT e.id, e.entity_id, p.fragment, p.feeds FROM {EDITIONS} p JOIN entities e ON e.id = p.entity
         WHERE {} AND e.revision IS NOT NULL",
        among.condition("p.entity")
    );
    let placed = |row: Row| Placed {
        entity: row.get("id"),
        entity_id: row.get("entity_id"),
        fragment: digest(row.get("fragment")),
        feeds: row.get("feeds"),
    };
    Ok(tx.rows(&sql, &[&among.ids()]).await?.into_iter().map(placed).collect())
}

/// Lists the entities that are left out of every feed because their fragment failed its check.
pub async fn failed_checks(tx: &Tx) -> Result<Vec<FailedCheck>> {
    let sql = "SELECT encode(e.sha1, 'hex') AS entity, e.entity_id, p.check_error AS error
               FROM placements p JOIN entities e ON e.id = p.entity
               WHERE p.check_error IS NOT NULL AND e.revision IS NOT NULL";
    tx.all(sql, &[]).await
}

pub async fn excluded_from(tx: &Tx, feed: &str, paging: Paging) -> Result<Page<Excluded>> {
    let sql = "SELECT encode(e.sha1, 'hex') AS entity, e.entity_id, p.exclusions -> $1 AS errors
               FROM placements p JOIN entities e ON e.id = p.entity
               WHERE e.revision IS NOT NULL AND $1 = ANY(p.excluded)";
    tx.page(sql, "e.entity_id", &[&feed], paging).await
}

/// Counts, for each feed, the entities that it selects but does not admit. Feeds with none are left out.
pub async fn count_excluded(tx: &Tx) -> Result<BTreeMap<String, i64>> {
    let sql = "SELECT feed, sum(n)::bigint AS entities
               FROM (SELECT excluded, count(*) AS n FROM placements GROUP BY excluded) alike,
                   unnest(excluded) AS feed GROUP BY feed";
    Ok(tx.rows(sql, &[]).await?.iter().map(|row| (row.get("feed"), row.get("entities"))).collect())
}
