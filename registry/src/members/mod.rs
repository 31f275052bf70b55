//! The federation's member organisations, and the domains that they prove.

pub mod domains;
pub mod leaving;
pub mod organisations;
