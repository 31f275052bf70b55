//! Stores revoked keys, which no entity may hold any more, and reads the stored XML that could contain them.

use futures_util::{Stream, TryStreamExt};

use crate::{Instant, Page, Paging, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct Revocation {
    /// The digest of the key, which is the same in every certificate for that key. If the registry has never seen the
    /// certificate, this repeats the fingerprint.
    pub key: String,
    pub fingerprint: String,
    pub reason: String,
    pub created_by: String,
    pub created_at: Instant,
}

pub async fn add(tx: &Tx, new: &Revocation) -> Result<()> {
    let sql = "INSERT INTO revocations VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&new.key, &new.fingerprint, &new.reason, &new.created_by, &new.created_at]).await.map(drop)
}

pub async fn keys(tx: &Tx) -> Result<Vec<String>> {
    Ok(tx.rows("SELECT key FROM revocations ORDER BY key", &[]).await?.iter().map(|row| row.get("key")).collect())
}

pub async fn list(tx: &Tx, paging: Paging) -> Result<Page<Revocation>> {
    tx.page("SELECT * FROM revocations", "created_at DESC, key", &[], paging).await
}

/// Returns the digest of the key in the certificate with this fingerprint, if any entity has that certificate.
pub async fn key_of(tx: &Tx, fingerprint: &str) -> Result<Option<String>> {
    let sql = "SELECT keys[array_position(fingerprints, $1)] AS key FROM entities WHERE $1 = ANY(fingerprints) LIMIT 1";
    Ok(tx.optional(sql, &[&fingerprint]).await?.map(|row| row.get("key")))
}

/// Returns the pinned certificates of each authority and each source, as PEM.
pub async fn pinned_certificates(tx: &Tx) -> Result<Vec<String>> {
    let sql = "SELECT certificates FROM authorities
               UNION SELECT options ->> 'certificates' FROM sources WHERE options ->> 'certificates' <> ''";
    Ok(tx.rows(sql, &[]).await?.iter().map(|row| row.get("certificates")).collect())
}

/// A kind of stored XML that can contain a key.
#[derive(Clone, Copy)]
pub enum Store {
    /// The approved revision of each entity.
    Approved,
    /// Every revision that is no longer the approved one, the newest first.
    Replaced,
    /// The replaced revisions of only those entities through which somebody has a session, a token or an invitation.
    ReplacedOfIssuers,
    /// The entities that upstreams offer.
    Offers,
    /// The submissions that did not become a revision, as they were sent.
    Submissions,
}

pub struct StoredXml {
    /// The SHA-1 of the entityID.
    pub sha1: Vec<u8>,
    /// The upstream that offers the entity.
    pub source: Option<i64>,
    pub xml: Vec<u8>,
}

/// Streams the documents of one store. No other statement can run until the stream ends or is dropped.
pub async fn documents(tx: &Tx, store: Store) -> Result<impl Stream<Item = Result<StoredXml>> + use<>> {
    const REVISIONS: &str =
        "SELECT sha1, NULL::bigint AS source, curated AS xml FROM revisions r JOIN entities e ON e.id = r.entity";
    let sql = match store {
        Store::Approved => format!("{REVISIONS} WHERE r.id = e.revision"),
        Store::Replaced => format!("{REVISIONS} WHERE r.id IS DISTINCT FROM e.revision ORDER BY r.id DESC"),
        Store::ReplacedOfIssuers => format!(
            "{REVISIONS} WHERE r.id IS DISTINCT FROM e.revision AND e.id IN (
                 SELECT issuer FROM sessions UNION SELECT unnest(ARRAY[issuer, client]) FROM tokens
                 UNION SELECT issuer FROM links)"
        ),
        Store::Offers => "SELECT sha1, source, curated AS xml FROM offers WHERE refusal IS NULL".to_owned(),
        Store::Submissions => {
            "SELECT sha1, NULL::bigint AS source, original AS xml FROM submissions WHERE state <> 'approved'
             ORDER BY id DESC"
                .to_owned()
        }
    };
    let rows = tx.connection().query_raw(&sql, std::iter::empty::<i64>()).await?;
    Ok(rows
        .map_ok(|row| StoredXml { sha1: row.get("sha1"), source: row.get("source"), xml: row.get("xml") })
        .err_into())
}
