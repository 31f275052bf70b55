//! Holds what has been published in memory. That is all that a server needs to answer consumers.
//!
//! Each fragment is held once, however many feeds and MDQ documents have it, and a reload fetches
//! only what is new.

mod aggregate;
mod cache;
mod discovery;
mod gzip;

pub use aggregate::Aggregate;
pub use cache::{Chunk, FragmentCache, StoredFragment};
pub use discovery::{Discojson, JsonArray};
pub use gzip::{deflate, gzip};

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use metaseal_saml::EntityId;
use metaseal_saml::time::Instant;
use metaseal_schema::{Database, Tx, entities, feeds, installation, mdq, publications, signing_keys};

use super::feeds::{FeedOptions, FeedPath};
use crate::{Error, KeyState, Result};

#[derive(Default)]
pub struct Published {
    pub generation: i64,
    /// The certificate of the active signing key, in PEM form.
    pub certificate: Option<Bytes>,
    /// The certificate of the announced next key, in PEM form.
    pub next_certificate: Option<Bytes>,
    pub feeds: BTreeMap<String, FeedState>,
    /// The feeds' further paths, each with the name of its feed.
    pub paths: Vec<(FeedPath, String)>,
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

#[derive(Default)]
struct Listed {
    feeds: Vec<String>,
    /// Each of the entity's documents, with the feeds that serve it. No feed serves two.
    documents: Vec<(Arc<Document>, Vec<String>)>,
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

impl Listed {
    /// Adds a document for those of these feeds that have none yet.
    fn add(&mut self, document: Arc<Document>, mut feeds: Vec<String>) {
        feeds.retain(|feed| self.documents.iter().all(|(_, served)| !served.contains(feed)));
        self.documents.reserve_exact(1);
        self.documents.push((document, feeds));
    }
}

impl Document {
    fn read(row: &mdq::Document, issue: mdq::DocumentVersion, cache: &FragmentCache) -> Result<Self> {
        let stored = cache.fragment(&row.fragment)?;
        let served = stored.fragment.served();
        let body = served
            .get(row.body_from as usize..)
            .ok_or_else(|| Error::Damaged(format!("the MDQ document of {}", stored.entity_id)))?;
        Ok(Self {
            entity_id: stored.entity_id.clone(),
            cache_info: CacheInfo::new(&row.head, row.modified_at, row.valid_until, row.cache_seconds),
            parts: [row.head.clone().into(), served.slice_ref(body)],
            issue,
            fragment: row.fragment,
            gzipped: OnceLock::new(),
        })
    }

    pub fn gzipped(&self) -> Bytes {
        self.gzipped.get_or_init(|| gzip(&self.parts)).clone()
    }
}

impl Published {
    pub fn lookup(&self, feed: &str, sha1: &[u8; 20]) -> Lookup<'_> {
        let has_feed = |feeds: &[String]| feeds.iter().any(|name| name == feed);
        let Some(listed) = self.listed.get(sha1).filter(|listed| has_feed(&listed.feeds)) else {
            return Lookup::Absent;
        };
        let served = listed.documents.iter().find(|(_, feeds)| has_feed(feeds));
        served.map_or(Lookup::Pending, |(document, _)| Lookup::Found(document))
    }

    /// Returns each MDQ document, with the feeds that serve it.
    pub fn documents(&self) -> impl Iterator<Item = (&Document, &[String])> {
        self.listed.values().flat_map(|listed| &listed.documents).map(|(document, feeds)| (&**document, &feeds[..]))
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
            paths: load_paths(&tx).await?,
            listed: load_listed(&tx, previous, cache).await?,
        };
        let aggregates = published.feeds.values().filter_map(FeedState::signed);
        let documents = published.documents();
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

async fn load_paths(tx: &Tx) -> Result<Vec<(FeedPath, String)>> {
    let mut paths = Vec::new();
    for feed in feeds::all(tx).await? {
        let options: FeedOptions = serde_json::from_value(feed.options).unwrap_or_default();
        paths.extend(options.paths.into_iter().map(|path| (path, feed.name.clone())));
    }
    Ok(paths)
}

async fn load_listed(tx: &Tx, previous: &Published, cache: &mut FragmentCache) -> Result<HashMap<[u8; 20], Listed>> {
    let mut all: HashMap<[u8; 20], Listed> = HashMap::with_capacity(previous.listed.len());
    let mut unloaded: HashMap<i64, Vec<_>> = HashMap::new();
    for listing in mdq::listings(tx).await? {
        let listed = all.entry(listing.sha1).or_default();
        if let Some((issue, mut feeds)) = listing.document {
            feeds.retain(|feed| listing.feeds.contains(feed));
            let mut loaded = previous.listed.get(&listing.sha1).into_iter().flat_map(|listed| &listed.documents);
            match loaded.find(|(document, _)| document.issue == issue) {
                Some((document, _)) => listed.add(document.clone(), feeds),
                None => unloaded.entry(listing.entity).or_default().push((listing.sha1, issue, feeds)),
            }
        }
        listed.feeds.extend(listing.feeds);
    }

    for batch in unloaded.keys().copied().collect::<Vec<_>>().chunks(1000) {
        let rows = mdq::load(tx, batch).await?;
        cache.fetch(tx, rows.iter().map(|(_, row)| row.fragment).collect()).await?;
        for (serial, row) in rows {
            let Some(waiting) = unloaded.get_mut(&row.entity) else { continue };
            for (sha1, issue, feeds) in waiting.extract_if(.., |(_, issue, _)| issue.0 == serial) {
                all.entry(sha1).or_default().add(Arc::new(Document::read(&row, issue, cache)?), feeds);
            }
        }
    }
    Ok(all)
}
