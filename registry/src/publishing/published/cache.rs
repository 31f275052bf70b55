//! Caches the fragments and chunks that a process has loaded. They never change, so they are never stale.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use metaseal_saml::{EntityId, Fragment};
use metaseal_schema::fragments::{self, FragmentRow};
use metaseal_schema::{Digest, Tx};

use crate::{Error, Result};

#[derive(Default)]
pub struct FragmentCache {
    fragments: HashMap<Digest, Arc<StoredFragment>>,
    chunks: HashMap<Digest, Arc<Chunk>>,
}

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

pub struct Chunk {
    pub digest: Digest,
    pub fragments: Vec<Arc<StoredFragment>>,
    pub deflated: Bytes,
    pub crc32: u32,
}

impl StoredFragment {
    pub fn new(entity_id: EntityId, fragment: Fragment, discovery: Option<String>, discojson: Option<String>) -> Self {
        Self {
            digest: Self::digest_of(&fragment, discovery.as_deref(), discojson.as_deref()),
            entity_id,
            fragment,
            discovery: discovery.map(Bytes::from),
            discojson: discojson.map(Bytes::from),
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
    fn from_row(row: FragmentRow) -> Result<Self> {
        let damaged =
            || Error::Damaged(format!("the fragment of {} does not match its digest", EntityId::new(&row.entity_id)));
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

impl FragmentCache {
    pub fn add(&mut self, stored: StoredFragment) {
        self.fragments.insert(stored.digest, Arc::new(stored));
    }

    /// Loads the wanted fragments that are not in the cache yet.
    pub async fn fetch(&mut self, tx: &Tx, mut wanted: Vec<Digest>) -> Result<()> {
        wanted.retain(|digest| !self.fragments.contains_key(digest));
        for batch in wanted.chunks(500) {
            for row in fragments::load(tx, batch).await? {
                self.add(StoredFragment::from_row(row)?);
            }
        }
        Ok(())
    }

    pub fn fragment(&self, digest: &Digest) -> Result<Arc<StoredFragment>> {
        self.fragments.get(digest).cloned().ok_or_else(|| missing("fragment", digest))
    }

    pub(super) async fn chunks(&mut self, tx: &Tx, wanted: &[Digest]) -> Result<Vec<Arc<Chunk>>> {
        let new: Vec<Digest> = wanted.iter().filter(|digest| !self.chunks.contains_key(*digest)).copied().collect();
        for batch in new.chunks(16) {
            let rows = fragments::load_chunks(tx, batch).await?;
            self.fetch(tx, rows.iter().flat_map(|row| &row.fragments).copied().collect()).await?;
            for row in rows {
                let fragments = row.fragments.iter().map(|digest| self.fragment(digest)).collect::<Result<_>>()?;
                self.chunks.insert(
                    row.digest,
                    Arc::new(Chunk { digest: row.digest, fragments, deflated: row.deflated.into(), crc32: row.crc32 }),
                );
            }
        }
        wanted.iter().map(|digest| self.chunks.get(digest).cloned().ok_or_else(|| missing("chunk", digest))).collect()
    }

    /// Drops everything from the cache except the given chunks, their fragments, and the given fragments.
    pub fn keep_only<'c>(
        &mut self,
        chunks: impl Iterator<Item = &'c Arc<Chunk>>,
        fragments: impl Iterator<Item = Digest>,
    ) {
        self.chunks = chunks.map(|chunk| (chunk.digest, chunk.clone())).collect();
        let in_chunks = self.chunks.values().flat_map(|chunk| &chunk.fragments).map(|stored| stored.digest);
        let kept: HashSet<Digest> = in_chunks.chain(fragments).collect();
        self.fragments.retain(|digest, _| kept.contains(digest));
    }
}

fn missing(what: &str, digest: &Digest) -> Error {
    Error::Damaged(format!("the {what} {} is missing", hex::encode(digest)))
}
