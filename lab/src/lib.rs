//! This crate checks what a member's software does, where the rules check only what its metadata says.
//!
//! A [`Check`] is cited data, like a rule. Its evidence comes from one of these:
//!
//! | Module | Evidence |
//! |---|---|
//! | [`trace`] | A captured exchange of messages |
//! | [`run`] | Tests in the member's browser, against a test SP or a test IdP |
//! | [`probe`] | What an entity's servers answered, with nobody present |
//! | [`record`] | The member's attestation, and the results that are kept |
//!
//! [`report`] puts those results beside the findings in metadata. The crate uses no database, network or clock. It
//! signs only with keys that it has made itself, so nothing in it can reach a feed or the federation's key.
//!
//! This crate is an inner part of the `metaseal` binary, and its interface may change in any release.

mod capture;
mod check;
mod checks;
mod declaration;
mod manual;
mod material;
mod message;
pub mod probe;
mod profile;
pub mod record;
pub mod report;
pub mod run;
pub mod trace;
mod verdict;

pub use capture::{Capture, CaptureError};
pub use check::{Check, Class, Party};
pub use checks::{all_checks, check_named};
pub use declaration::Declaration;
pub use manual::reference;
pub use profile::{Criteria, Profile};
pub use verdict::{Finding, Verdict};
