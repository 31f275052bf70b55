//! Looks for a key in everything that is stored. Revocation is rare, so nothing is indexed for it.

use std::sync::Arc;

use futures_util::TryStreamExt;
use metaseal_saml::entity::Key;
use metaseal_saml::{Certificate, Curated, Limits, Splitter};
use metaseal_schema::revocations::{self, Store, StoredXml};
use metaseal_schema::{Digest, Tx};
use rayon::prelude::*;

use crate::entities::admitted::parse_revision;
use crate::{Result, blocking};

/// How many documents are parsed at once.
const BATCH: usize = 200;

/// A stored document in which the search found something.
pub(super) struct Hit<T> {
    /// The SHA-1 of the entityID.
    pub sha1: Vec<u8>,
    pub source: Option<i64>,
    pub found: T,
}

/// Returns the digest of the key in the certificate with this SHA-256 fingerprint, if the registry has ever stored that
/// certificate.
pub(super) async fn key_of(tx: &Tx, fingerprint: Digest) -> Result<Option<Digest>> {
    if let Some(key) = revocations::key_of(tx, &hex::encode(fingerprint)).await? {
        return Ok(hex::FromHex::from_hex(key).ok());
    }
    let is_wanted = move |der: &[u8]| openssl::sha::sha256(der) == fingerprint;
    for pem in revocations::pinned_certificates(tx).await? {
        if let Some(pinned) =
            Certificate::read_all(pem.as_bytes()).into_iter().find(|certificate| is_wanted(&certificate.der))
        {
            return Ok(Some(pinned.key.digest()));
        }
    }
    for store in [Store::Submissions, Store::Replaced, Store::Approved, Store::Offers] {
        let look = move |key: &Key<'_>| {
            key.readable()
                .find(|(_, certificate)| is_wanted(&certificate.der))
                .map(|(_, certificate)| certificate.key.digest())
        };
        if let Some(hit) = search(tx, store, 1, look).await?.pop() {
            return Ok(Some(hit.found));
        }
    }
    Ok(None)
}

/// Returns the documents that have a key in which `look` finds something. It stops once it has `enough` of them.
pub(super) async fn search<T: Send + 'static>(
    tx: &Tx,
    store: Store,
    enough: usize,
    look: impl Fn(&Key<'_>) -> Option<T> + Send + Sync + 'static,
) -> Result<Vec<Hit<T>>> {
    let look_in = Arc::new(move |document: StoredXml| {
        let curated = parse(store, &document.xml)?;
        let entity = curated.entity();
        let found = entity.keys().chain(&entity.authority_keys()).find_map(&look)?;
        Some(Hit { sha1: document.sha1, source: document.source, found })
    });
    let mut batches = std::pin::pin!(revocations::documents(tx, store).await?.try_chunks(BATCH));
    let mut hits = Vec::new();
    while hits.len() < enough
        && let Some(batch) = batches.try_next().await.map_err(|failure| failure.1)?
    {
        let look_in = look_in.clone();
        hits.extend(blocking(move || batch.into_par_iter().filter_map(&*look_in).collect::<Vec<_>>()).await?);
    }
    Ok(hits)
}

/// Parses a stored document. One that cannot be parsed is skipped, since it cannot be published either.
fn parse(store: Store, xml: &[u8]) -> Option<Curated> {
    match store {
        Store::Submissions => Splitter::new(xml, Limits::NONE).next()?.ok()?.curate().ok(),
        _ => parse_revision(xml).ok(),
    }
}
