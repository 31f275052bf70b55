//! What the operator has set.

use std::net::IpAddr;
use std::num::NonZeroU32;

use chrono::TimeDelta;
use ipnet::IpNet;
use metaseal_policies::Policy;
use metaseal_saml::Limits;

/// Assurance levels and categories, separated by commas.
pub const RESERVED_ATTRIBUTES: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification, \
    http://macedir.org/entity-category, http://macedir.org/entity-category-support";

pub struct Terms {
    /// The federation's name, on pages and in mail.
    pub name: String,
    /// Where users and consumers reach the server, without a final `/`.
    pub public_url: Option<String>,
    pub authority: Option<String>,
    pub practice_statement: Option<String>,
    pub admission: Policy,
    /// The names of the entity attributes that only the operator can give.
    pub reserved_attributes: Vec<String>,
    pub self_approval: bool,
    /// Whether a change to nothing but contacts and descriptions skips review.
    pub harmless_changes: bool,
    pub limits: Limits,
    pub skew: TimeDelta,
    /// How far ahead the `validUntil` of a fetched document may be.
    pub max_validity: TimeDelta,
    /// Checks and submissions by one client.
    pub uploads_per_minute: NonZeroU32,
    /// Proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    pub sso: crate::sso::SsoTerms,
}

impl Terms {
    /// The largest request with metadata in it. UTF-16 doubles an entity, and a form escapes it.
    pub fn upload_size(&self) -> usize {
        usize::try_from(self.limits.entity_size).unwrap_or(usize::MAX).saturating_mul(4)
    }

    /// The last address on the way here that is not one of our own proxies.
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
