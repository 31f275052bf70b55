//! Why the registry did not do something.
//!
//! The first three kinds are the caller's to mend, and their text may be shown to anybody who is
//! allowed to ask. The others are the operator's.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error(transparent)]
    Database(#[from] metaseal_schema::Error),
    #[error("what is stored cannot be used: {0}")]
    Damaged(String),
}
