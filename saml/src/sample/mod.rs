//! Generated keys and metadata, for demonstrations, rule examples, benchmarks and tests.

mod identity;
mod metadata;

pub use identity::{CertificateSpec, Identity};
pub use metadata::{Sample, aggregate};
