//! Holds what has been published in memory. That is all that a server needs to answer consumers.
//!
//! Each fragment is held once, however many feeds and MDQ documents have it, and a reload fetches
//! only what is new.

mod aggregate;
mod cache;
mod gzip;

pub use aggregate::Aggregate;
pub use cache::{Chunk, FragmentCache, StoredFragment};
pub use gzip::{deflate, gzip};

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use metaseal_saml::EntityId;
use metaseal_saml::time::Instant;
use metaseal_schema::{Database, Tx, entities, feeds, installation, mdq, publications, signing_keys};

use crate::{Error, KeyState, Result};

#[derive(Default)]
pub struct Published {
    pub generation: i64,
    /// The certificate of the active signing key, in PEM form.
    pub certificate: Option<Bytes>,
    /// The certificate of the announced next key, in PEM form.
    pub next_certificate: Option<Bytes>,
    pub feeds: BTreeMap<String, FeedState>,
    /// The entities in the feeds, by the SHA-1 of their entityID.
    listed: HashMap<[u8; 20], Listed>,
}

pub enum FeedState {
    /// The feed has no entities.
    Empty,
    /// There are entities, but no worker has looked at this feed yet.
    Pending,
    Signed(Arc<Aggregate>),
}

/// What HTTP caches need to know about a document.
#[derive(Clone, Debug)]
pub struct CacheInfo {
    /// A tag that changes whenever the document does.
    pub tag: String,
    pub modified_at: Instant,
    pub valid_until: Instant,
    pub cache_seconds: u32,
}

/// An MDQ document: one entity, signed on its own.
pub struct Document {
    pub entity_id: EntityId,
    pub cache_info: CacheInfo,
    pub parts: [Bytes; 2],
    issue: mdq::DocumentVersion,
    fragment: metaseal_schema::Digest,
    gzipped: OnceLock<Bytes>,
}

struct Listed {
    feeds: Vec<String>,
    /// The document, and the feeds that may serve it.
    document: Option<(Arc<Document>, Vec<String>)>,
}

pub enum Lookup<'p> {
    Absent,
    /// The feed has the entity, but its document is not signed yet.
    Pending,
    Found(&'p Document),
}

impl FeedState {
    pub fn signed(&self) -> Option<&Aggregate> {
        if let Self::Signed(aggregate) = self { Some(aggregate) } else { None }
    }
}

impl CacheInfo {
    /// Derives the tag from the head alone. The head holds the signature, which covers the rest.
    fn new(head: &str, modified_at: Instant, valid_until: Instant, cache_seconds: i32) -> Self {
        let tag = hex::encode(&openssl::sha::sha256(head.as_bytes())[..16]);
        Self { tag, modified_at, valid_until, cache_seconds: cache_seconds.max(0) as u32 }
    }
}

impl Document {
    pub fn gzipped(&self) -> Bytes {
        self.gzipped.get_or_init(|| gzip(&self.parts)).clone()
    }
}

impl Published {
    pub fn lookup(&self, feed: &str, sha1: &[u8; 20]) -> Lookup<'_> {
        let has_feed = |feeds: &[String]| feeds.iter().any(|name| name == feed);
        match self.listed.get(sha1).filter(|listed| has_feed(&listed.feeds)) {
            None => Lookup::Absent,
            Some(Listed { document: Some((document, feeds)), .. }) if has_feed(feeds) => Lookup::Found(document),
            Some(_) => Lookup::Pending,
        }
    }

    /// Returns each MDQ document, with the feeds that serve it.
    pub fn documents(&self) -> impl Iterator<Item = (&Document, impl Iterator<Item = &String>)> {
        self.listed.values().filter_map(|listed| {
            let (document, feeds) = listed.document.as_ref()?;
            Some((&**document, feeds.iter().filter(|feed| listed.feeds.contains(feed))))
        })
    }

    /// Loads the current state, or returns `None` if it is no newer than `previous`.
    pub async fn load(database: &Database, previous: Option<&Self>, cache: &mut FragmentCache) -> Result<Option<Self>> {
        let tx = database.snapshot().await?;
        let generation = installation::generation(&tx).await?;
        // A lower generation is a replica that lags: serving it would go back in time.
        if previous.is_some_and(|previous| previous.generation >= generation) {
            return Ok(None);
        }
        let nothing = Self::default();
        let previous = previous.unwrap_or(&nothing);
        let published = Self {
            generation,
            certificate: signing_keys::in_state(&tx, KeyState::Active).await?.map(|key| key.certificate.into()),
            next_certificate: signing_keys::in_state(&tx, KeyState::Announced).await?.map(|key| key.certificate.into()),
            feeds: load_feeds(&tx, previous, cache).await?,
            listed: load_listed(&tx, previous, cache).await?,
        };
        let aggregates = published.feeds.values().filter_map(FeedState::signed);
        let documents = published.listed.values().filter_map(|listed| listed.document.as_ref());
        cache.keep_only(aggregates.flat_map(Aggregate::chunks), documents.map(|(document, _)| document.fragment));
        Ok(Some(published))
    }
}

async fn load_feeds(tx: &Tx, previous: &Published, cache: &mut FragmentCache) -> Result<BTreeMap<String, FeedState>> {
    let current = publications::current(tx).await?;
    let mut states = BTreeMap::new();
    for feed in feeds::all(tx).await? {
        let state = match (
            current.iter().find(|stored| stored.publication.feed == feed.name),
            previous.feeds.get(&feed.name),
        ) {
            (None, _) if entities::count_approved(tx).await? > 0 => FeedState::Pending,
            (Some(stored), Some(FeedState::Signed(same))) if same.is(stored) => FeedState::Signed(same.clone()),
            (Some(stored), _) if stored.publication.entities > 0 => {
                FeedState::Signed(Arc::new(Aggregate::load(tx, stored, cache).await?))
            }
            _ => FeedState::Empty,
        };
        states.insert(feed.name, state);
    }
    Ok(states)
}

async fn load_listed(tx: &Tx, previous: &Published, cache: &mut FragmentCache) -> Result<HashMap<[u8; 20], Listed>> {
    let mut listed = HashMap::with_capacity(previous.listed.len());
    let mut unloaded = HashMap::new();
    for listing in mdq::listings(tx).await? {
        let loaded = previous.listed.get(&listing.sha1).and_then(|listed| listed.document.as_ref());
        let document = match (listing.document, loaded) {
            (Some((issue, feeds)), Some((loaded, _))) if loaded.issue == issue => Some((loaded.clone(), feeds)),
            (new, _) => {
                unloaded.extend(new.map(|(issue, feeds)| (listing.entity, (listing.sha1, issue, feeds))));
                None
            }
        };
        listed.insert(listing.sha1, Listed { feeds: listing.feeds, document });
    }

    for batch in unloaded.keys().copied().collect::<Vec<_>>().chunks(1000) {
        let rows = mdq::load(tx, batch).await?;
        cache.fetch(tx, rows.iter().map(|row| row.fragment).collect()).await?;
        for row in rows {
            let stored = cache.fragment(&row.fragment)?;
            let Some((sha1, issue, feeds)) = unloaded.remove(&row.entity) else { continue };
            let served = stored.fragment.served();
            let body = served
                .get(row.body_from as usize..)
                .ok_or_else(|| Error::Damaged(format!("the MDQ document of {}", stored.entity_id)))?;
            let document = Document {
                entity_id: stored.entity_id.clone(),
                cache_info: CacheInfo::new(&row.head, row.modified_at, row.valid_until, row.cache_seconds),
                parts: [row.head.into(), served.slice_ref(body)],
                issue,
                fragment: row.fragment,
                gzipped: OnceLock::new(),
            };
            listed.entry(sha1).and_modify(|listed| listed.document = Some((Arc::new(document), feeds)));
        }
    }
    Ok(listed)
}
