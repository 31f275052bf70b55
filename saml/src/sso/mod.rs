//! Implements the SP's side of the Web Browser SSO profile: its metadata, its requests and the IdP's responses.

mod metadata;
mod request;
mod response;

pub use metadata::{KeyPair, ServiceProvider};
pub use request::Request;
pub use response::Response;
