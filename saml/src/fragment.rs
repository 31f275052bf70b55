//! An entity rendered once for every aggregate that it will be in.
//!
//! Exclusive canonicalisation composes: the canonical aggregate is its start tag, each entity's
//! canonical form, and its end tag. So a signature needs no tree of the whole federation.

use std::collections::BTreeSet;

use bytes::Bytes;

use crate::names::MD;
use crate::xml::{Document, Element};

/// The bytes to serve and the bytes to digest, each ending in a line break.
///
/// They differ because canonicalisation drops a namespace that only a value uses, and one that the
/// aggregate already declares. Mostly only the start tag differs, so the second is kept as its own
/// start followed by the end of the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    served: Bytes,
    canonical_start: Bytes,
    shared_from: usize,
}

impl Fragment {
    pub(crate) fn render(entity: Element<'_>) -> Option<Self> {
        let in_values = entity.prefixes_in_values();
        let mut served = entity.canonical(&in_values)?;
        let alone = if in_values.is_empty() { None } else { Some(entity.canonical(&BTreeSet::new())?) };
        let canonical = inside_aggregate(entity, alone.as_deref().unwrap_or(&served))?;

        let shared = served.iter().rev().zip(canonical.iter().rev()).take_while(|(a, b)| a == b).count();
        let canonical_start = Bytes::copy_from_slice(&canonical[..canonical.len() - shared]);
        let shared_from = served.len() - shared;
        served.push(b'\n');
        Some(Self { served: served.into_boxed_slice().into(), canonical_start, shared_from })
    }

    /// Puts together what [`Self::parts`] gave.
    pub fn from_parts(served: Bytes, canonical_start: Bytes, shared_from: usize) -> Option<Self> {
        (shared_from <= served.len()).then_some(Self { served, canonical_start, shared_from })
    }

    pub fn parts(&self) -> (&Bytes, &Bytes, usize) {
        (&self.served, &self.canonical_start, self.shared_from)
    }

    /// The entity as XML that is valid on its own.
    pub fn served(&self) -> &Bytes {
        &self.served
    }

    pub(crate) fn canonical(&self) -> [&[u8]; 2] {
        [&self.canonical_start, &self.served[self.shared_from..]]
    }
}

/// Turns an entity's canonical form into the one that it has under a root that declares `md`.
fn inside_aggregate(entity: Element<'_>, alone: &[u8]) -> Option<Vec<u8>> {
    let declaration = format!(r#" xmlns:md="{MD}""#);
    let Some(at) = memchr::memmem::find(alone, declaration.as_bytes()) else { return Some(alone.to_vec()) };
    if entity.prefix() == "md" {
        // Declarations come first in a canonical tag, so this one is the entity's own.
        return Some([&alone[..at], &alone[at + declaration.len()..]].concat());
    }
    let (start, end) = (format!("<md:EntitiesDescriptor{declaration}>"), "</md:EntitiesDescriptor>");
    let wrapped = Document::parse(&[&start, std::str::from_utf8(alone).ok()?, end].concat()).ok()?;
    let canonical = wrapped.root().canonical(&BTreeSet::new())?;
    canonical.get(start.len()..canonical.len() - end.len()).map(<[u8]>::to_vec)
}
