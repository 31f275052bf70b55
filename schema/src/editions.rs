//! Stores editions. An edition is an entity as some of its feeds publish it: with less in it, or with another validity.
//! Each edition has an MDQ document of its own.

use tokio_postgres::types::Json;

use crate::database::Params;
use crate::{Digest, Result, Tx, column};

/// A subquery for every edition that some feed has. The placement itself is the edition with the empty name.
pub(crate) const EDITIONS: &str = "(
    SELECT entity, version, '' AS edition, fragment, coalesce(usual_feeds, feeds) AS feeds,
            NULL::bigint AS valid_seconds, NULL::bigint AS cache_seconds
        FROM placements WHERE coalesce(usual_feeds, feeds) <> '{}'
    UNION ALL SELECT entity, version, edition, own.fragment, own.feeds, valid_seconds, cache_seconds
        FROM editions own JOIN placements USING (entity))";

pub struct Edition {
    pub entity: i64,
    /// A name that says how it differs from the placement.
    pub name: String,
    pub fragment: Digest,
    pub feeds: Vec<String>,
    /// How long its MDQ document is valid, if not as long as the settings say.
    pub valid_seconds: Option<i64>,
    pub cache_seconds: Option<i64>,
}

/// Replaces all editions of these entities. Their placements must be stored already.
pub async fn replace(tx: &Tx, entities: &[i64], rows: &[Edition]) -> Result<()> {
    tx.execute("DELETE FROM editions WHERE entity = ANY($1)", &[&entities]).await?;
    if rows.is_empty() {
        return Ok(());
    }
    let sql = "INSERT INTO editions (entity, edition, fragment, feeds, valid_seconds, cache_seconds)
               SELECT entity, edition, fragment, array(SELECT jsonb_array_elements_text(feeds)), valid, cache
               FROM unnest($1::bigint[], $2::text[], $3::bytea[], $4::jsonb[], $5::bigint[], $6::bigint[])
                   AS new (entity, edition, fragment, feeds, valid, cache)";
    let params: Params<'_> = &[
        &column(rows, |row| row.entity),
        &column(rows, |row| &row.name),
        &column(rows, |row| &row.fragment[..]),
        &column(rows, |row| Json(&row.feeds)),
        &column(rows, |row| row.valid_seconds),
        &column(rows, |row| row.cache_seconds),
    ];
    tx.execute(sql, params).await.map(drop)
}
