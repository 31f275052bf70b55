//! Grants and checks the database rights of a process that only serves HTTP.
//!
//! The worker's role owns the tables. If a role is named after the database with the suffix `_server`, the owner grants
//! it the rights listed here. Servers sign in as members of that role.

use crate::database::MIGRATIONS;
use crate::{Lock, Result, Tx, backup};

const ANY_CHANGE: &str = "INSERT, UPDATE, DELETE";

/// The tables that a server may change, and how. A server may read every table.
const CHANGES: &[(&str, &str)] = &[
    ("attempts", ANY_CHANGE),
    ("audit_log", "INSERT"),
    ("authorities", ANY_CHANGE),
    ("branding", ANY_CHANGE),
    ("campaign_counts", "INSERT"),
    ("campaigns", "INSERT, UPDATE"),
    // Triggers write these rows, with the rights of whoever made the change.
    ("changes", "INSERT"),
    ("domains", ANY_CHANGE),
    ("drafts", ANY_CHANGE),
    ("editors", ANY_CHANGE),
    // A server cannot change the entityID, because the worker has placed the entity under it.
    (
        "entities",
        "INSERT, UPDATE (organisation, registered_at, revision, version, name, name_fr, roles, search, fingerprints,
             keys, expires_at, withdrawal, source, is_upstream, is_barred, has_references, confirmed_at, signs_in,
             key_source, vouched_by, registration, is_synced)",
    ),
    ("entity_labels", ANY_CHANGE),
    ("feeds", ANY_CHANGE),
    ("grants", ANY_CHANGE),
    ("handshakes", ANY_CHANGE),
    ("holds", ANY_CHANGE),
    ("identities", ANY_CHANGE),
    ("installation", "UPDATE (generation, local_url)"),
    ("jobs", "INSERT"),
    ("lab_records", "INSERT, UPDATE"),
    ("lab_runs", ANY_CHANGE),
    ("label_requests", ANY_CHANGE),
    ("labels", ANY_CHANGE),
    ("links", ANY_CHANGE),
    ("lookups", "INSERT, DELETE"),
    // A withdrawal does not wait for the worker.
    ("mdq_documents", "DELETE"),
    ("memberships", ANY_CHANGE),
    ("messages", "INSERT"),
    ("offers", "UPDATE, DELETE"),
    ("organisations", ANY_CHANGE),
    ("people", ANY_CHANGE),
    ("polls", ANY_CHANGE),
    ("portal_keys", ANY_CHANGE),
    ("readings", "DELETE"),
    ("recovery_codes", ANY_CHANGE),
    ("revisions", "INSERT"),
    ("revocations", "INSERT"),
    ("rollovers", ANY_CHANGE),
    ("sessions", ANY_CHANGE),
    ("sign_in_requests", ANY_CHANGE),
    ("sources", ANY_CHANGE),
    ("submissions", "INSERT, UPDATE"),
    ("testimonies", "UPDATE"),
    ("tokens", ANY_CHANGE),
    ("transitions", "DELETE"),
    ("used_assertions", ANY_CHANGE),
    ("waivers", ANY_CHANGE),
    ("wanted_documents", "INSERT"),
];

/// Anybody who can write to one of these tables can get any bytes signed or served.
const SIGNED: [&str; 8] =
    ["fragments", "placements", "editions", "chunks", "publications", "mdq_documents", "attestations", "signing_keys"];

/// The database role that servers sign in with.
#[derive(serde::Deserialize)]
pub struct ServerRole {
    /// The name that the role has or should have.
    pub name: String,
    pub exists: bool,
    /// The roles that have more rights than a server needs, among this role, its members and the roles of running
    /// servers.
    pub too_powerful: Vec<String>,
}

/// Grants the server role its rights. Does nothing unless the role exists, it lacks the rights to this version's
/// tables, and we own those tables.
pub(crate) async fn grant_server_rights(tx: Tx) -> Result<()> {
    // The comment on the table of migrations says to whom, and for which version, the rights were last granted.
    let sql = "SELECT quote_ident(r.rolname) AS quoted_role,
                   format('server rights: role %s, version %s', r.oid, $1::text) AS mark
               FROM pg_roles r, pg_class c
               WHERE r.rolname = current_database() || '_server' AND c.oid = 'refinery_schema_history'::regclass
                   AND pg_has_role(c.relowner, 'USAGE') AND NOT pg_is_in_recovery()
                   AND (obj_description(c.oid, 'pg_class')
                           IS DISTINCT FROM format('server rights: role %s, version %s', r.oid, $1::text)
                       OR NOT has_table_privilege(r.oid, c.oid, 'SELECT'))";
    let Some(row) = tx.optional(sql, &[&MIGRATIONS.len().to_string()]).await? else { return Ok(()) };
    let role: String = row.get("quoted_role");
    let mark: String = row.get("mark");
    tx.lock(Lock::ServerRights).await?;
    let tables = backup::tables(MIGRATIONS.len()).collect::<Vec<_>>().join(", ");
    tx.batch(&format!("GRANT SELECT ON refinery_schema_history, {tables} TO {role}")).await?;
    // Without them a backup that a server's role makes would lack the sequences.
    let sql = "SELECT string_agg(oid::regclass::text, ', ') AS sequences FROM pg_class
               WHERE relkind = 'S' AND relnamespace = quote_ident(current_schema())::regnamespace
                   AND pg_has_role(relowner, 'USAGE')";
    let sequences: String = tx.row(sql, &[]).await?.get("sequences");
    tx.batch(&format!("GRANT SELECT ON SEQUENCE {sequences} TO {role}")).await?;
    for (table, rights) in CHANGES {
        tx.batch(&format!("GRANT {rights} ON {table} TO {role}")).await?;
    }
    tx.batch(&format!("COMMENT ON TABLE refinery_schema_history IS '{mark}'")).await?;
    tx.commit().await
}

pub async fn server_role(tx: &Tx) -> Result<Option<ServerRole>> {
    let sql = "SELECT wanted.name, own.oid IS NOT NULL AS exists, array(
                   SELECT r.rolname FROM pg_roles r
                   WHERE (r.oid = own.oid
                       OR r.oid IN (SELECT member FROM pg_auth_members WHERE roleid = own.oid AND NOT admin_option)
                           OR r.oid IN (SELECT usesysid FROM pg_stat_activity
                                        WHERE datname = current_database()
                                            AND application_name LIKE 'metaseal server %'))
                       AND (r.rolsuper OR r.rolcreaterole OR has_schema_privilege(r.oid, current_schema(), 'CREATE')
                           OR pg_has_role(r.oid, (SELECT relowner FROM pg_class WHERE oid = 'fragments'::regclass),
                               'MEMBER')
                           OR has_table_privilege(r.oid, 'audit_log', 'UPDATE, DELETE, TRUNCATE, TRIGGER')
                           OR EXISTS (SELECT FROM unnest($1::text[]) signed
                               WHERE has_any_column_privilege(r.oid, signed, 'INSERT, UPDATE')))
                   ORDER BY 1) AS too_powerful
               FROM (SELECT current_database() || '_server' AS name) wanted
               LEFT JOIN pg_roles own ON own.rolname = wanted.name";
    tx.first(sql, &[&&SIGNED[..]]).await
}
