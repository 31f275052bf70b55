//! Lists every check, by subject.

mod assertions;
mod attestations;
mod attributes;
mod browsing;
mod every_message;
mod logout;
mod not_built;
mod of_idps;
mod of_sps;
mod of_trust;
mod probes;
mod requests;
mod responses;

pub(crate) use every_message::HAS_DOCTYPE;
pub(crate) use requests::ARTIFACT_REQUEST;
pub(crate) use responses::IS_ERROR;

use crate::Check;
use crate::Profile::{self, Cats3, Cats2018, FastFed, Kantara2, Kantara2018, WorkingGroup};

/// Both texts of Kantara's profile, and the two of CATS that build on them.
const KANTARA: &[Profile] = &[Kantara2018, Cats2018, Kantara2, Cats3];
/// The 2018 draft and CATS 2018, which share their numbers.
const OF_2018: &[Profile] = &[Kantara2018, Cats2018];
/// Kantara 2.0 and CATS 3.0, which share their numbers.
const LATER: &[Profile] = &[Kantara2, Cats3];
pub(crate) const CATS: &[Profile] = &[Cats2018, Cats3];
/// Kantara's two texts without CATS.
pub(crate) const NOT_CATS: &[Profile] = &[Kantara2018, Kantara2];
const KANTARA_2018: &[Profile] = &[Kantara2018];
const KANTARA_2: &[Profile] = &[Kantara2];
const CATS_2018: &[Profile] = &[Cats2018];
const CATS_3: &[Profile] = &[Cats3];
const WORKING_GROUP: &[Profile] = &[WorkingGroup];
const FASTFED: &[Profile] = &[FastFed];

pub fn all_checks() -> impl Iterator<Item = &'static Check> {
    [
        every_message::CHECKS,
        requests::CHECKS,
        browsing::CHECKS,
        responses::CHECKS,
        assertions::CHECKS,
        attributes::CHECKS,
        logout::CHECKS,
        of_trust::CHECKS,
        of_sps::CHECKS,
        of_idps::CHECKS,
        probes::CHECKS,
        attestations::CHECKS,
        not_built::CHECKS,
    ]
    .into_iter()
    .flatten()
}

pub fn check_named(name: &str) -> Option<&'static Check> {
    all_checks().find(|check| check.name == name)
}
