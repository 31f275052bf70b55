//! Holds a feed's entities as JSON for discovery services, and searches its IdPs.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::{StoredFragment, gzip};
use crate::plumbing::fields::folded;

/// A search looks at this many of its words.
const MAX_WORDS: usize = 10;

/// A JSON array whose items are shared with other feeds.
pub struct JsonArray {
    pub plain: Arc<[Bytes]>,
    gzipped: OnceLock<Bytes>,
}

/// A feed's IdPs and SPs, in pyFF's discojson format.
pub struct Discojson {
    pub all: JsonArray,
    entities: Vec<Arc<StoredFragment>>,
    /// The position of each entity in `entities`, by the SHA-1 of its entityID.
    positions: HashMap<[u8; 20], usize>,
}

/// The parts of a discojson entry that a search looks at.
#[derive(Default, serde::Deserialize)]
#[serde(default)]
struct Searched {
    #[serde(rename = "type")]
    kind: String,
    title: String,
    title_langs: BTreeMap<String, String>,
    keywords: String,
    scope: String,
}

impl JsonArray {
    pub(super) fn new(items: impl Iterator<Item = Bytes>) -> Self {
        let separated = items.flat_map(|item| [Bytes::from_static(b",\n"), item]).skip(1);
        let parts = [Bytes::from_static(b"[")].into_iter().chain(separated).chain([Bytes::from_static(b"]\n")]);
        Self { plain: parts.collect(), gzipped: OnceLock::new() }
    }

    /// Returns the array, compressed. The first call is slow, since it compresses megabytes.
    pub fn gzipped(&self) -> Bytes {
        self.gzipped.get_or_init(|| gzip(&self.plain)).clone()
    }
}

impl Discojson {
    pub(super) fn new<'f>(fragments: impl Iterator<Item = &'f Arc<StoredFragment>>) -> Self {
        let entities: Vec<_> = fragments.filter(|stored| stored.discojson.is_some()).cloned().collect();
        Self {
            all: JsonArray::new(entities.iter().filter_map(|stored| stored.discojson.clone())),
            positions: entities.iter().enumerate().map(|(index, stored)| (stored.entity_id.sha1(), index)).collect(),
            entities,
        }
    }

    pub fn entities(&self) -> impl Iterator<Item = &StoredFragment> {
        self.entities.iter().map(|stored| &**stored)
    }

    pub fn find(&self, sha1: &[u8; 20]) -> Option<Bytes> {
        self.entities[*self.positions.get(sha1)?].discojson.clone()
    }

    /// Returns the IdPs that have every word of the query in their titles, keywords or scopes. Case and accents do not
    /// count.
    pub fn search(&self, query: &str) -> JsonArray {
        let query = folded(query);
        let wanted: Vec<&str> = query.split_whitespace().take(MAX_WORDS).collect();
        let matches = |stored: &&StoredFragment| {
            let words = stored.search_words.get_or_init(|| search_words(stored.discojson.as_ref()?));
            words.as_ref().is_some_and(|words| wanted.iter().all(|word| words.contains(word)))
        };
        JsonArray::new(self.entities().filter(matches).filter_map(|stored| stored.discojson.clone()))
    }
}

fn search_words(entry: &[u8]) -> Option<String> {
    let entry = serde_json::from_slice::<Searched>(entry).ok().filter(|entry| entry.kind == "idp")?;
    let texts: Vec<String> =
        entry.title_langs.into_values().chain([entry.title, entry.keywords, entry.scope]).collect();
    Some(folded(&texts.join(" ")))
}
