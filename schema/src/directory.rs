//! Finds and searches entities, with the summary of each that lists show.

use crate::database::Params;
use crate::views::patterns;
use crate::{Instant, OrganisationFilter, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Listing {
    /// The SHA-1 of the entityID, which identifies the entity in URLs.
    pub id: String,
    pub entity_id: String,
    pub name: String,
    pub name_fr: String,
    /// The entity's roles. Each is `idp`, `sp` or `other`.
    pub roles: Vec<String>,
    pub organisation: Option<i64>,
    pub organisation_name: Option<String>,
    /// The URL of the upstream that supplies the entity, or the URL at which the entity hosts its own metadata.
    pub source_url: Option<String>,
    pub source: Option<i64>,
    /// Whether the entity is registered with another federation.
    pub is_upstream: bool,
    /// Whether a folder is the entity's master, so that only `sync` changes it.
    pub is_synced: bool,
    pub withdrawn: bool,
    pub withdrawal: Option<crate::entities::Withdrawal>,
    /// Whether the worker has yet to process the entity's latest change.
    pub publishing: bool,
    pub feeds: Vec<String>,
    pub registered_at: Instant,
    /// The earliest time at which a role has no valid certificate for some use, or a `validUntil` passes.
    pub expires_at: Option<Instant>,
    /// The earliest time at which one of the entity's waivers ends. This is not public.
    pub waiver_ends_at: Option<Instant>,
}

pub struct Filter<'a> {
    /// The organisations whose entities are shown even if they are in no feed.
    pub private: OrganisationFilter<'a>,
    pub within: OrganisationFilter<'a>,
    /// The search words in two forms: folded like the `search` column, and as they were typed.
    pub words: [&'a str; 2],
    pub fingerprint: Option<&'a str>,
    pub role: Option<String>,
    pub feed: Option<&'a str>,
    pub label: Option<&'a str>,
    /// If set, only entities that need attention are returned: approved ones that are in no feed, or that expire or
    /// lose a waiver before this time, and those withdrawn because a key was revoked.
    pub troubled_by: Option<Instant>,
}

#[derive(serde::Deserialize)]
struct Number {
    number: i64,
}

const COLUMNS: &str = "encode(e.sha1, 'hex') AS id, e.entity_id, e.name, e.name_fr, e.roles, e.organisation,
        e.withdrawal, e.source, e.is_upstream, e.is_synced,
        regexp_replace(split_part(s.url, '?', 1), '^file:.*/', 'file:') AS source_url,
        o.name AS organisation_name, e.revision IS NULL AS withdrawn, coalesce(p.feeds, '{}') AS feeds,
        e.revision IS NOT NULL AND p.version IS DISTINCT FROM e.version AS publishing, e.registered_at, e.expires_at,
        w.first_end AS waiver_ends_at";
const JOINED: &str =
    "entities e LEFT JOIN organisations o ON o.id = e.organisation LEFT JOIN sources s ON s.id = e.source
    LEFT JOIN (SELECT sha1, min(ends_at) AS first_end FROM waivers GROUP BY sha1) w ON w.sha1 = e.sha1
    LEFT JOIN placements p ON p.entity = e.id AND e.revision IS NOT NULL";

pub async fn find(tx: &Tx, sha1: &[u8]) -> Result<Option<Listing>> {
    tx.first(&format!("SELECT {COLUMNS} FROM {JOINED} WHERE e.sha1 = $1"), &[&sha1]).await
}

pub async fn search(tx: &Tx, filter: &Filter<'_>, paging: Paging) -> Result<Page<Listing>> {
    let sql = format!(
        "SELECT e.id AS number FROM {JOINED}
         WHERE ($1::bigint[] IS NULL OR p.feeds <> '{{}}' OR e.organisation = ANY($1))
             AND NOT (e.is_upstream AND e.revision IS NULL AND NOT e.is_barred)
             AND ($2::bigint[] IS NULL OR e.organisation = ANY($2))
             AND (e.search LIKE ALL($3) OR e.organisation IN (SELECT id FROM organisations WHERE name ILIKE ALL($8))
                 OR e.keys && array(SELECT keys[array_position(fingerprints, $4)] FROM entities
                     WHERE $4 = ANY(fingerprints)))
             AND ($5::text IS NULL OR $5 = ANY(e.roles)) AND ($6::text IS NULL OR $6 = ANY(p.feeds))
             AND ($9::text IS NULL OR e.id IN (SELECT entity FROM entity_labels WHERE label = $9))
             AND ($7::timestamptz IS NULL OR (e.withdrawal -> 'for_key')::boolean
                 OR e.revision IS NOT NULL AND NOT e.is_upstream AND (p.feeds = '{{}}' OR e.expires_at < $7
                     OR e.sha1 IN (SELECT sha1 FROM waivers WHERE ends_at BETWEEN $7 - interval '90 days' AND $7)))"
    );
    let Filter { private, within, words, fingerprint, role, feed, label, troubled_by } = filter;
    let params: Params<'_> =
        &[private, within, &patterns(words[0]), fingerprint, role, feed, troubled_by, &patterns(words[1]), label];
    // Only the numbers are sorted and skipped, not the whole rows.
    let order = if troubled_by.is_some() { "e.expires_at, e.id" } else { "e.search, e.id" };
    let Page { items, total, page, per_page } = tx.page::<Number>(&sql, order, params, paging).await?;
    let sql = format!("SELECT {COLUMNS} FROM {JOINED} WHERE e.id = ANY($1) ORDER BY {order}");
    Ok(Page { items: tx.all(&sql, &[&crate::column(&items, |one| one.number)]).await?, total, page, per_page })
}
