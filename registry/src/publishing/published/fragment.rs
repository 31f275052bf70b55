//! Holds one entity's XML as it is published, under a digest of its content.

use std::sync::OnceLock;

use bytes::Bytes;
use metaseal_saml::{EntityId, Fragment};
use metaseal_schema::Digest;
use metaseal_schema::fragments::FragmentRow;

/// One entity's XML, with what is served beside it.
pub struct StoredFragment {
    pub digest: Digest,
    pub entity_id: EntityId,
    pub fragment: Fragment,
    /// Its entry in the DiscoFeed, if it is an IdP that is not hidden.
    pub discovery: Option<Bytes>,
    /// Its entry in the discojson, if it is an IdP or an SP.
    pub discojson: Option<Bytes>,
    /// The words by which a search finds it, if it is an IdP. They are worked out for the first search.
    pub(super) search_words: OnceLock<Option<String>>,
}

impl StoredFragment {
    pub fn new(entity_id: EntityId, fragment: Fragment, discovery: Option<String>, discojson: Option<String>) -> Self {
        Self {
            digest: Self::digest_of(&fragment, discovery.as_deref(), discojson.as_deref()),
            entity_id,
            fragment,
            discovery: discovery.as_deref().map(exact_copy),
            discojson: discojson.as_deref().map(exact_copy),
            search_words: OnceLock::new(),
        }
    }

    pub fn to_row(&self) -> FragmentRow {
        let (served, canonical_start, shared_from) = self.fragment.parts();
        FragmentRow {
            digest: self.digest,
            entity_id: self.entity_id.as_str().to_owned(),
            served: served.to_vec(),
            canonical_start: canonical_start.to_vec(),
            shared_from: shared_from as i32,
            discovery: self.discovery.as_ref().map(|json| String::from_utf8_lossy(json).into_owned()),
            discojson: self.discojson.as_ref().map(|json| String::from_utf8_lossy(json).into_owned()),
        }
    }

    /// Reads a row and checks its digest, so that bytes which changed in the database are neither signed nor served.
    pub(super) fn from_row(row: FragmentRow) -> Result<Self, String> {
        let damaged = || format!("the fragment of {} does not match its digest", EntityId::new(&row.entity_id));
        let fragment = Fragment::from_parts(row.served.into(), row.canonical_start.into(), row.shared_from as usize)
            .ok_or_else(damaged)?;
        let stored = Self::new(EntityId::new(&row.entity_id), fragment, row.discovery, row.discojson);
        if stored.digest == row.digest { Ok(stored) } else { Err(damaged()) }
    }

    fn digest_of(fragment: &Fragment, discovery: Option<&str>, discojson: Option<&str>) -> Digest {
        let (served, canonical_start, shared_from) = fragment.parts();
        let mut digest = openssl::sha::Sha256::new();
        let shared_from = (shared_from as u64).to_be_bytes();
        let parts = [served, &canonical_start[..], &shared_from, discovery.unwrap_or_default().as_bytes()];
        // The fragments of version 0.1.0 have no discojson, and keep their digests.
        for part in parts.into_iter().chain(discojson.map(str::as_bytes)) {
            digest.update(&(part.len() as u64).to_be_bytes());
            digest.update(part);
        }
        digest.finish()
    }
}

/// A string that has grown has up to twice the room that it needs, and shrinking it in place would give none back.
fn exact_copy(text: &str) -> Bytes {
    Bytes::copy_from_slice(text.as_bytes())
}
