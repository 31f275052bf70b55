//! Stores labels, which entities have them, and members' requests for them.

use crate::{Instant, OrganisationFilter, Page, Paging, Result, Tx, revisions};

/// A word on an entity that is never published. Feeds select entities by their labels.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Label {
    pub name: String,
    pub description: String,
    /// Whether members may ask to get it, and to lose it.
    pub on_request: bool,
    /// An entity with one of these roles gets the label when it is first registered.
    pub default_for: Vec<String>,
    /// How many approved entities have it.
    pub entities: i64,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct LabelRequest {
    pub id: i64,
    /// The SHA-1 of the entityID, which identifies the entity in URLs.
    pub entity: String,
    pub entity_id: String,
    pub organisation: Option<i64>,
    pub label: String,
    /// True if the member asks for the label, and false if they ask to lose it.
    pub wanted: bool,
    pub note: String,
    pub requested_by: String,
    pub requested_at: Instant,
}

pub struct NewRequest<'a> {
    pub entity: i64,
    pub label: &'a str,
    pub wanted: bool,
    pub note: &'a str,
    pub requested_by: String,
}

const REQUESTS: &str = "SELECT r.id, encode(e.sha1, 'hex') AS entity, e.entity_id, e.organisation, label,
        is_wanted AS wanted, note, requested_by, requested_at
    FROM label_requests r JOIN entities e ON e.id = r.entity";

pub async fn all(tx: &Tx) -> Result<Vec<Label>> {
    let sql = "SELECT *, (SELECT count(revision) FROM entity_labels JOIN entities e ON e.id = entity
                   WHERE label = l.name) AS entities
               FROM labels l ORDER BY name";
    tx.all(sql, &[]).await
}

/// Defines a label, or replaces its definition. Returns whether that changed anything.
pub async fn define(tx: &Tx, name: &str, description: &str, on_request: bool, default_for: &[String]) -> Result<bool> {
    let sql = "INSERT INTO labels AS old VALUES ($1, $2, $3, $4)
               ON CONFLICT (name) DO UPDATE SET description = $2, on_request = $3, default_for = $4
               WHERE (old.description, old.on_request, old.default_for) <> ($2, $3, $4)";
    Ok(tx.execute(sql, &[&name, &description, &on_request, &default_for]).await? == 1)
}

/// Defines a label unless it exists, and returns whether it is new.
pub async fn define_if_new(tx: &Tx, name: &str) -> Result<bool> {
    Ok(tx.execute("INSERT INTO labels (name) VALUES ($1) ON CONFLICT DO NOTHING", &[&name]).await? == 1)
}

/// Deletes a label from the federation and from every entity. Returns whether it existed.
pub async fn delete(tx: &Tx, name: &str) -> Result<bool> {
    Ok(tx.execute("DELETE FROM labels WHERE name = $1", &[&name]).await? == 1)
}

pub async fn of_entity(tx: &Tx, entity: i64) -> Result<Vec<String>> {
    let rows = tx.rows("SELECT label FROM entity_labels WHERE entity = $1 ORDER BY label", &[&entity]).await?;
    Ok(rows.iter().map(|row| row.get("label")).collect())
}

/// Gives the label to these locked entities, or takes it from them. That answers their requests for the same. Returns
/// the entityIDs of those that changed.
pub async fn set(tx: &Tx, entities: &[i64], label: &str, is_given: bool) -> Result<Vec<String>> {
    let sql = "DELETE FROM label_requests WHERE entity = ANY($1) AND label = $2 AND is_wanted = $3";
    tx.execute(sql, &[&entities, &label, &is_given]).await?;
    let change = match is_given {
        true => "INSERT INTO entity_labels SELECT unnest($1::bigint[]), $2 ON CONFLICT DO NOTHING",
        false => "DELETE FROM entity_labels WHERE entity = ANY($1) AND label = $2",
    };
    let sql = format!(
        "WITH changed AS ({change} RETURNING entity)
         UPDATE entities SET version = version + 1 WHERE id IN (SELECT entity FROM changed) RETURNING entity_id"
    );
    Ok(tx.rows(&sql, &[&entities, &label]).await?.iter().map(|row| row.get("entity_id")).collect())
}

/// Gives the default labels to those of these entities that have just got their first revision of our own.
pub(crate) async fn give_defaults(tx: &Tx, entities: &[i64], by: &str, at: Instant) -> Result<()> {
    let is_our_own = revisions::is_our_own();
    let sql = format!(
        "WITH given AS (
             INSERT INTO entity_labels
             SELECT e.id, l.name FROM labels l JOIN entities e ON e.roles && l.default_for
             WHERE l.default_for <> '{{}}' AND e.id = ANY($1) AND NOT e.is_upstream AND NOT EXISTS (
                 SELECT FROM revisions r WHERE r.entity = e.id AND r.id <> e.revision AND {is_our_own})
             ON CONFLICT DO NOTHING RETURNING entity, label)
         INSERT INTO audit_log (at, actor, action, subject, details)
         SELECT $3, $2, 'label.added', entity_id, jsonb_build_object('label', label, 'by_default', true)
         FROM given JOIN entities e ON e.id = entity"
    );
    tx.execute(&sql, &[&entities, &by, &at]).await.map(drop)
}

/// Returns the name and the roles of each default label, or nothing if this entityID has been registered here before.
pub async fn defaults_due(tx: &Tx, sha1: &[u8]) -> Result<Vec<(String, Vec<String>)>> {
    let is_our_own = revisions::is_our_own();
    let sql = format!(
        "SELECT name, default_for FROM labels WHERE default_for <> '{{}}' AND NOT EXISTS (
             SELECT FROM revisions JOIN entities e ON e.id = entity WHERE e.sha1 = $1 AND {is_our_own})"
    );
    let rows = tx.rows(&sql, &[&sha1]).await?;
    Ok(rows.iter().map(|row| (row.get("name"), row.get("default_for"))).collect())
}

/// Takes every label from an entity, and drops its requests.
pub(crate) async fn clear(tx: &Tx, entity: i64) -> Result<()> {
    tx.execute("DELETE FROM entity_labels WHERE entity = $1", &[&entity]).await?;
    remove_requests_of(tx, &[entity]).await
}

/// Stores a request and returns its ID. Returns `None` if a request about that label is waiting for the entity.
pub async fn add_request(tx: &Tx, new: &NewRequest<'_>, at: Instant) -> Result<Option<i64>> {
    let sql = "INSERT INTO label_requests (entity, label, is_wanted, note, requested_by, requested_at)
               VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING RETURNING id";
    let row = tx.optional(sql, &[&new.entity, &new.label, &new.wanted, &new.note, &new.requested_by, &at]).await?;
    Ok(row.map(|row| row.get("id")))
}

pub async fn request(tx: &Tx, id: i64) -> Result<Option<LabelRequest>> {
    tx.first(&format!("{REQUESTS} WHERE r.id = $1"), &[&id]).await
}

/// Lists the waiting requests, oldest first.
pub async fn requests(tx: &Tx, within: OrganisationFilter<'_>, paging: Paging) -> Result<Page<LabelRequest>> {
    let sql = format!("{REQUESTS} WHERE $1::bigint[] IS NULL OR e.organisation = ANY($1)");
    tx.page(&sql, "r.id", &[&within], paging).await
}

pub async fn requests_of(tx: &Tx, entity: i64) -> Result<Vec<LabelRequest>> {
    tx.all(&format!("{REQUESTS} WHERE e.id = $1 ORDER BY r.id"), &[&entity]).await
}

/// Removes a request, and returns whether it was still waiting.
pub async fn remove_request(tx: &Tx, id: i64) -> Result<bool> {
    Ok(tx.execute("DELETE FROM label_requests WHERE id = $1", &[&id]).await? == 1)
}

pub(crate) async fn remove_requests_of(tx: &Tx, entities: &[i64]) -> Result<()> {
    tx.execute("DELETE FROM label_requests WHERE entity = ANY($1)", &[&entities]).await.map(drop)
}
