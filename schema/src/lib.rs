//! Owns the PostgreSQL database: the migrations and every SQL statement.
//!
//! Each module holds the statements of one subject. All of them run in a [`Tx`], so that a change, its audit entry and
//! the jobs that it causes are stored together or not at all.
//!
//! This crate is an inner part of the `metaseal` binary, and its interface may change in any release.

pub mod alerts;
pub mod attempts;
pub mod attestations;
pub mod audit;
pub mod authorities;
pub mod backup;
pub mod branding;
pub mod campaigns;
pub mod changes;
mod connect;
mod database;
pub mod directory;
pub mod domains;
pub mod drafts;
pub mod editions;
pub mod editors;
pub mod entities;
pub mod feeds;
pub mod fragments;
pub mod grants;
pub mod handshakes;
pub mod holds;
pub mod identities;
pub mod installation;
pub mod jobs;
pub mod labels;
pub mod laboratory;
pub mod links;
mod listener;
pub mod live_checks;
mod locks;
pub mod lookups;
pub mod mdq;
pub mod messages;
pub mod offers;
pub mod organisations;
pub mod people;
pub mod placements;
mod planner;
pub mod polls;
pub mod publications;
pub mod readings;
pub mod recovery_codes;
pub mod revisions;
pub mod revocations;
pub mod roles;
pub mod rollovers;
pub mod sessions;
pub mod signing_keys;
pub mod sources;
pub mod sso;
pub mod statistics;
pub mod submissions;
pub mod tokens;
pub mod transitions;
mod views;
pub mod waivers;

pub use connect::Address;
pub use database::{Database, Error, Result, Tx};
pub use listener::{Channel, Listener};
pub use locks::Lock;
pub use views::{Page, Paging, variant_name};

/// The organisations whose rows are wanted. `None` means all rows.
pub type OrganisationFilter<'a> = Option<&'a [i64]>;

/// The entities that somebody has rights to.
#[derive(Clone, Debug)]
pub struct Reach {
    /// The organisations whose entities are in reach. `None` means every entity.
    pub organisations: Option<Vec<i64>>,
    /// The SHA-1 of the entityID of each further entity.
    pub entities: Vec<Vec<u8>>,
}

impl Reach {
    pub const EVERYTHING: Self = Self { organisations: None, entities: Vec::new() };

    pub fn of_organisations(organisations: Vec<i64>) -> Self {
        Self { organisations: Some(organisations), entities: Vec::new() }
    }
}

pub type Instant = chrono::DateTime<chrono::Utc>;

/// A SHA-256 digest, by which fragments and chunks are named.
pub type Digest = [u8; 32];

/// Converts a stored digest. Only `Digest` values are ever stored, so bytes of any other length become all zeros, which
/// match nothing.
fn digest(bytes: &[u8]) -> Digest {
    bytes.try_into().unwrap_or_default()
}

fn digests(list: Vec<&[u8]>) -> Vec<Digest> {
    list.into_iter().map(digest).collect()
}

fn slices(list: &[Digest]) -> Vec<&[u8]> {
    list.iter().map(|digest| &digest[..]).collect()
}

/// Collects one field of each row into an array for `unnest`.
fn column<'r, R, T>(rows: &'r [R], field: impl Fn(&'r R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

/// Formats outside text, or an error with its causes, and removes any NUL, which PostgreSQL cannot store.
pub fn without_nul(text: impl std::fmt::Display) -> String {
    format!("{text:#}").replace('\0', "")
}
