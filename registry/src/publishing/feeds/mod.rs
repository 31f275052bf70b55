//! A feed: a selection of entities, and the policy that they must pass.

mod change;
mod status;

pub use change::{FeedDefinition, Preview};
pub use status::{AsOf, Federation, FeedStatus};

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use chrono::TimeDelta;
use metaseal_policies::Policy;
use metaseal_saml::entity::RoleKind;
use metaseal_saml::{Entity, EntityId, SigningCertificate, quote};
use metaseal_schema::Tx;
use metaseal_schema::feeds::{self, FeedRow};
use metaseal_schema::placements::EntityContext;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Registry, Result, text};

const LOCAL: &str = "local";

/// The name of a feed. It has only lower-case letters, digits, `-`, `_` and `.`, so that it is safe in a URL and in a
/// file name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct FeedName(String);

#[derive(Clone)]
pub struct Feed {
    pub name: FeedName,
    pub selection: Selection,
    pub policy: Policy,
}

/// Which entities a feed selects. An entity must meet every condition that is given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleFilter>,
    /// The entity must belong to one of the organisations with these names.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub organisations: BTreeSet<String>,
    /// The entity must come from one of these sources: `local` if it is registered here, or the ID of an upstream.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub sources: BTreeSet<String>,
    /// The entity must have all of these entity attributes, each given as a name and a value.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub attributes: BTreeSet<(String, String)>,
    /// The entity must have one of these entityIDs.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub entity_ids: BTreeSet<EntityId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RoleFilter {
    Idp,
    Sp,
}

impl TryFrom<String> for FeedName {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        name.parse()
    }
}

impl FromStr for FeedName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
        if name.len() <= 64 && name.starts_with(is_plain) && name.chars().all(|c| is_plain(c) || "-_.".contains(c)) {
            return Ok(Self(name.to_owned()));
        }
        Err(Error::Invalid(text!(
            "{name} is not a valid feed name: use up to 64 lower-case letters, digits, `-`, `_` and `.`",
            name = quote(name)
        )))
    }
}

impl FeedName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for FeedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Selection {
    pub fn selects(&self, entity: &Entity<'_>, entity_context: &EntityContext) -> bool {
        let organisation = entity_context.organisation.as_ref().map(|(name, _)| name);
        let source = || entity_context.upstream.map_or(LOCAL.to_owned(), |source| source.to_string());
        self.role.is_none_or(|role| entity.has_role(if role == RoleFilter::Idp { RoleKind::Idp } else { RoleKind::Sp }))
            && (self.organisations.is_empty() || organisation.is_some_and(|name| self.organisations.contains(name)))
            && (self.sources.is_empty() || self.sources.contains(&source()))
            && (self.entity_ids.is_empty() || self.entity_ids.contains(entity.id))
            && self.attributes.iter().all(|(name, wanted)| entity.attribute_values(name).any(|value| value == wanted))
    }
}

impl Feed {
    /// Returns how long the feed is valid: the wanted time, as far as its policy allows.
    pub fn validity(&self, wanted: TimeDelta) -> TimeDelta {
        self.policy.feed_demands().map_or(wanted, |demands| demands.nearest_validity(wanted))
    }

    /// Says why the feed's policy does not allow this signing key, if it does not.
    pub(crate) fn key_fault(&self, certificate: &SigningCertificate) -> Option<String> {
        let fault = self.policy.feed_demands()?.key_fault(&certificate.details().key)?;
        Some(format!("`{}` has the policy `{}`, so {fault}", self.name, self.policy.name))
    }

    fn read(row: FeedRow) -> Result<Self> {
        let damaged = |cause: String| Error::Damaged(format!("the feed `{}`: {cause}", row.name));
        Ok(Self {
            name: row.name.parse()?,
            selection: Selection::deserialize(&row.selection).map_err(|error| damaged(error.to_string()))?,
            policy: Policy::from_definition(&row.policy).map_err(|error| damaged(error.to_string()))?,
        })
    }
}

impl Registry {
    /// Lists the names of the feeds. Anybody may call this.
    pub async fn feed_names(&self) -> Result<Vec<String>> {
        Ok(feeds::all(&self.database.snapshot().await?).await?.into_iter().map(|feed| feed.name).collect())
    }

    pub async fn all_feeds(&self, tx: &Tx) -> Result<Vec<Feed>> {
        feeds::all(tx).await?.into_iter().map(Feed::read).collect()
    }
}

fn no_such_feed(name: &FeedName) -> Error {
    Error::NotFound(text!("there is no feed `{name}`", name = name.as_str()))
}
