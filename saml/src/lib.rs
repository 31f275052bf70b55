//! This crate reads and writes SAML metadata. It owns decoding, schema validation, curation, the entity model
//! and signatures. Curation is the clean-up that brings an entity into a *normal form* that all consumers can
//! read.
//!
//! Each step has its own type, so that no step can be skipped: bytes → [`Piece`] → [`Curated`] → [`Fragment`] →
//! a signed [`Aggregate`] or [`SignedEntity`]. The crate uses no database, network or clock.

pub mod assertion;
pub mod attributes;
pub mod bearer;
mod certificate;
mod curate;
mod decrypt;
pub mod details;
mod discojson;
mod discovery;
pub mod dynamic;
pub mod entity;
mod entity_id;
mod form;
mod fragment;
mod input;
mod limits;
pub mod meaning;
pub mod names;
mod problem;
pub mod protocol;
mod registration;
mod rejection;
mod rewrite_prefixes;
pub mod sample;
mod schema;
mod sign;
mod signature;
mod signer;
mod source;
pub mod sso;
pub mod time;
mod verify;
pub mod xml;

pub use certificate::{Certificate, KeyKind, PublicKey};
pub use curate::{Change, Curated, Omission, Registration, is_reserved};
pub use decrypt::DecryptionKey;
pub use discojson::discojson_entry;
pub use discovery::discovery_entry;
pub use entity::Entity;
pub use entity_id::EntityId;
pub use form::extension_homes;
pub use fragment::{Fragment, FragmentFault};
pub use input::{GroupExpiry, Piece, Splitter, Unreadable, as_pasted, as_text};
pub use limits::{Limits, parse_size, show_size};
pub use problem::{Excerpt, Fault, Place, Problem, quote};
pub use registration::RegistrationInfo;
pub use sign::{AGGREGATE_END, Aggregate, Publisher, SignedEntity, Window};
pub use signer::{PemSigner, SignError, Signer, SigningCertificate, ecdsa_der};
pub use verify::{Refusal, Verified, Verifier};
