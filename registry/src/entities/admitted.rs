//! An entity that may become a revision, with what lists and searches need to know of it.

use std::io::Read;

use bytes::Bytes;
use flate2::Compression;
use flate2::bufread::{DeflateDecoder, DeflateEncoder};
use metaseal_saml::entity::{RoleKind, Text};
use metaseal_saml::{Curated, Entity, EntityId, Piece, RegistrationInfo};
use metaseal_schema::Digest;
use metaseal_schema::revisions::{Facts, NewRevision};

use crate::plumbing::fields::{folded, is_storable};
use crate::{Error, Result};

/// An entity that passed the admission policy, or an approved entity with a revoked key or an expired certificate
/// removed. Nothing else can become a revision.
#[derive(Debug)]
pub struct Admitted {
    pub(crate) id: EntityId,
    pub(crate) digest: Digest,
    pub(crate) facts: Facts,
    pub(crate) registration: Option<RegistrationInfo>,
    original: Vec<u8>,
    curated: Bytes,
}

impl Admitted {
    pub(crate) fn new(curated: &Curated, entity: &Entity<'_>) -> Option<Self> {
        let served = curated.fragment()?.served().clone();
        Some(Self {
            id: curated.entity_id()?,
            digest: openssl::sha::sha256(&served),
            facts: facts(entity),
            registration: RegistrationInfo::of(entity),
            original: curated.original().to_vec(),
            curated: served,
        })
    }

    pub(crate) fn revision<'a>(&'a self, entity: i64, origin: &'a str) -> NewRevision<'a> {
        let original = &self.original[..];
        let curated = &self.curated[..];
        NewRevision { entity, original, curated, curated_sha256: self.digest, origin, facts: &self.facts }
    }
}

/// An admitted entity with its XML compressed, so that a whole upstream can wait in memory to be stored.
pub(crate) struct Packed {
    /// The entity without its XML.
    entity: Admitted,
    /// The original and the curated bytes, deflated together because they are much alike.
    deflated: Box<[u8]>,
    original_length: usize,
}

impl Packed {
    pub fn new(mut entity: Admitted) -> Self {
        let original = std::mem::take(&mut entity.original);
        let curated = std::mem::take(&mut entity.curated);
        let mut deflated = Vec::new();
        let mut encoder = DeflateEncoder::new(original.as_slice().chain(&curated[..]), Compression::new(3));
        encoder.read_to_end(&mut deflated).expect("reading from memory cannot fail");
        // A copy takes only the room that it needs. Shrinking the vector in place would give none back.
        Self { entity, deflated: deflated.as_slice().into(), original_length: original.len() }
    }

    pub fn unpack(self) -> Admitted {
        let mut original = Vec::new();
        DeflateDecoder::new(&self.deflated[..]).read_to_end(&mut original).expect("`new` has deflated it");
        let curated = original.split_off(self.original_length).into();
        Admitted { original, curated, ..self.entity }
    }
}

/// Parses the curated bytes of a revision.
pub(crate) fn parse_revision(curated: &[u8]) -> Result<Curated> {
    let damaged = |cause: &dyn std::fmt::Display| Error::Damaged(format!("a revision: {cause}"));
    let text = str::from_utf8(curated).map_err(|error| damaged(&error))?;
    Piece::stored(text.to_owned()).curate().map_err(|unreadable| damaged(&unreadable.problem))
}

fn facts(entity: &Entity<'_>) -> Facts {
    let of_roles = entity.roles.iter().flat_map(|role| {
        role.ui.iter().flat_map(|ui| &ui.display_names).chain(role.services.iter().flat_map(|service| &service.names))
    });
    let names: Vec<&Text<'_>> =
        of_roles.chain(entity.organisation.iter().flat_map(|organisation| &organisation.display_names)).collect();
    let name_in = |language: &str| {
        let wanted = [language, "en"].iter().find_map(|language| names.iter().find(|name| name.is_in(language)));
        let name = wanted.or(names.first()).map_or(entity.id, |name| &name.value);
        name.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(200).collect::<String>()
    };
    let name = name_in("en");
    // The name comes first, since lists are sorted by this.
    let mut words = vec![name.as_str(), entity.id];
    for word in names.iter().map(|name| name.trimmed()).chain(entity.all_scopes().map(|scope| &*scope.value)).take(50) {
        if !words.contains(&word) {
            words.push(word);
        }
    }

    let certified = entity.keys().flat_map(|key| key.readable());
    let certified =
        certified.map(|(_, certificate)| (openssl::sha::sha256(&certificate.der), certificate.key.digest()));
    let bare = entity.keys().flat_map(|key| &key.bare_keys).map(|(_, key)| (key.digest(), key.digest()));
    let (fingerprints, keys) =
        certified.chain(bare).map(|(fingerprint, key)| (hex::encode(fingerprint), hex::encode(key))).unzip();
    let mut roles: Vec<_> = entity.roles.iter().map(|role| role_word(role.kind)).collect();
    roles.sort_unstable();
    roles.dedup();
    Facts {
        search: folded(&words.join(" ")).chars().take(1500).collect(),
        name_fr: name_in("fr"),
        name,
        roles,
        has_references: !metaseal_saml::dynamic::references(entity).is_empty(),
        fingerprints,
        keys,
        expires_at: super::expiry::first_end(entity).map(|(end, _)| end).filter(is_storable),
    }
}

pub(crate) fn role_word(kind: RoleKind) -> &'static str {
    match kind {
        RoleKind::Idp => "idp",
        RoleKind::Sp => "sp",
        _ => "other",
    }
}
