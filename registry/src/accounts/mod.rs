//! People, how they sign in, and what they may do.

pub(crate) mod actor;
pub mod fastfed;
pub mod people;
pub mod sso;
