//! Reads the operator's settings from `metaseal.toml` and the `METASEAL_*` variables.
//!
//! `settings.rs` lists all the settings. Code reads one as a field, such as `config.review.self_approval`.

mod declare;
mod describe;
mod given;
mod readers;
mod settings;
pub mod values;

pub use describe::{commented_file, markdown_table};
pub use given::{ConfigError, Given};
pub use settings::{Config, Fetch, Signing, Sso};

use std::net::IpAddr;
use std::path::Path;

use metaseal_saml::Limits;

/// The names of the attributes for assurance levels and entity categories, separated by commas.
const RESERVED_ATTRIBUTES: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification, \
    http://macedir.org/entity-category, http://macedir.org/entity-category-support";

impl Config {
    /// Collects the settings from this file and the environment, for [`Config::read`]. An unknown one is an error.
    pub fn given(file: &Path) -> Result<Given, ConfigError> {
        Given::load(file, settings::SPECS)
    }

    pub fn xml_limits(&self) -> Limits {
        Limits {
            entity_size: self.limits.entity_size,
            aggregate_size: self.limits.aggregate_size,
            depth: self.limits.depth,
        }
    }

    /// Returns the size limit for a request that carries metadata. It is four times the limit for an entity, because
    /// UTF-16 doubles the size and a form escapes it.
    pub fn upload_size(&self) -> usize {
        usize::try_from(self.limits.entity_size).unwrap_or(usize::MAX).saturating_mul(4)
    }

    /// Returns the client's address: the last one on the request's way here that is not one of our own proxies.
    pub fn client_address<'h>(&self, peer: IpAddr, forwarded_for: impl Iterator<Item = &'h str>) -> IpAddr {
        let mut hops: Vec<&str> = forwarded_for.flat_map(|line| line.split(',')).collect();
        let mut client = peer.to_canonical();
        while self.trusted_proxies.iter().any(|proxies| proxies.contains(&client))
            && let Some(Ok(earlier)) = hops.pop().map(|hop| hop.trim().parse::<IpAddr>())
        {
            client = earlier.to_canonical();
        }
        client
    }
}
