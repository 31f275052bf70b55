//! This crate holds the rules for SAML metadata, and the policies that select them.
//!
//! A [`Rule`] is a small function with a stable name. A [`Policy`] gives rules a severity, a citation and
//! parameters. A [`Checker`] applies policies to entities and returns [`Finding`]s. The crate uses no database,
//! network or clock: the caller passes the time in the [`Context`].

mod batch;
mod catalogue;
mod category;
mod checker;
mod claim;
mod domain;
mod feed;
mod finding;
mod french;
mod image;
mod policy;
mod policy_file;
mod released;
mod rule;
mod rules;

pub use batch::{Input, Judged, Results};
pub use catalogue::{explain, reference};
pub use checker::{Checker, Context, FIXED};
pub use claim::ClaimVerdict;
pub use domain::{is_domain, is_public_suffix, lies_in, registrable_domain};
pub use feed::{FeedDemands, FeedFinding, FeedSurvey};
pub use finding::{Finding, Severity};
pub use french::in_french;
pub use image::{Png, read_png};
pub use policy::{BUILT_IN, BUILT_IN_POLICIES, LaboratoryDemands, Policy, Setting};
pub use policy_file::PolicyError;
pub use policy_file::suggestion;
pub use released::is_reserved_policy_name;
pub use rule::{Base, Example, Param, Rule, Slot};
pub use rules::opposites::opposite_rules;
pub use rules::scopes::domain_of;
pub use rules::suppliers::is_at_supplier;
pub use rules::{RULES, rule};
