//! A feed: a selection of entities, and the policy that they must pass.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use metaseal_policies::Policy;
use metaseal_saml::entity::RoleKind;
use metaseal_saml::{Entity, EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::feeds::{self, FeedRow};
use metaseal_schema::publications::{self, Stored};
use metaseal_schema::{Tx, placements};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Actor, Error, Exclusion, Registry, Result};

/// Lower-case letters, digits, `-`, `_` and `.`, so that it is safe in a URL and a file name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FeedName(String);

#[derive(Clone)]
pub struct Feed {
    pub name: FeedName,
    pub selection: Selection,
    pub policy: Policy,
}

/// An entity is selected if it meets every part that is given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleFilter>,
    /// It belongs to one of these.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub organisations: BTreeSet<String>,
    /// It has each of these entity attributes, by name and value.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub attributes: BTreeSet<(String, String)>,
    /// It is one of these.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub entity_ids: BTreeSet<EntityId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RoleFilter {
    Idp,
    Sp,
}

pub struct FeedStatus {
    pub feed: Feed,
    pub current: Option<Stored>,
    /// How many entities it selects but does not admit.
    pub excluded: i64,
}

impl FromStr for FeedName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
        if name.len() <= 64 && name.starts_with(is_plain) && name.chars().all(|c| is_plain(c) || "-_.".contains(c)) {
            return Ok(Self(name.to_owned()));
        }
        Err(Error::Invalid(format!(
            "{} cannot name a feed: use up to 64 lower-case letters, digits, `-`, `_` and `.`",
            quote(name)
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
    pub fn selects(&self, entity: &Entity<'_>, organisation: Option<&str>) -> bool {
        self.role.is_none_or(|role| entity.has_role(if role == RoleFilter::Idp { RoleKind::Idp } else { RoleKind::Sp }))
            && (self.organisations.is_empty() || organisation.is_some_and(|name| self.organisations.contains(name)))
            && (self.entity_ids.is_empty() || self.entity_ids.contains(entity.id))
            && self.attributes.iter().all(|(name, wanted)| entity.attribute_values(name).any(|value| value == wanted))
    }
}

impl Feed {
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
    pub async fn feeds(&self, tx: &Tx) -> Result<Vec<Feed>> {
        feeds::all(tx).await?.into_iter().map(Feed::read).collect()
    }

    pub async fn feed_statuses(&self) -> Result<Vec<FeedStatus>> {
        let tx = self.database.snapshot().await?;
        let current = publications::current(&tx).await?;
        let mut statuses = Vec::new();
        for feed in self.feeds(&tx).await? {
            let current = current.iter().find(|stored| stored.publication.feed == feed.name.as_str()).cloned();
            statuses.push(FeedStatus {
                excluded: placements::count_excluded(&tx, feed.name.as_str()).await?,
                feed,
                current,
            });
        }
        Ok(statuses)
    }

    /// The entities that a feed selects but does not admit, each with its errors.
    pub async fn exclusions(&self, name: &FeedName) -> Result<Vec<(EntityId, Vec<Exclusion>)>> {
        let tx = self.database.snapshot().await?;
        if !feeds::all(&tx).await?.iter().any(|feed| feed.name == name.as_str()) {
            return Err(no_such_feed(name));
        }
        let rows = placements::excluded_from(&tx, name.as_str()).await?;
        Ok(rows
            .into_iter()
            .map(|(id, errors)| (EntityId::new(id), serde_json::from_value(errors).unwrap_or_default()))
            .collect())
    }

    /// Adds a feed, or changes the one of that name.
    pub async fn set_feed(&self, actor: &Actor, feed: &Feed) -> Result<()> {
        let row = FeedRow {
            name: feed.name.to_string(),
            selection: json!(feed.selection),
            policy: feed.policy.definition().to_owned(),
        };
        let tx = self.database.begin().await?;
        feeds::set(&tx, &row).await?;
        let event = Event {
            action: "feed.set",
            subject: row.name,
            details: json!({"selection": row.selection, "policy": row.policy}),
        };
        self.commit_and_publish(tx, actor, &[event]).await
    }

    pub async fn remove_feed(&self, actor: &Actor, name: &FeedName) -> Result<()> {
        let tx = self.database.begin().await?;
        if !feeds::remove(&tx, name.as_str()).await? {
            return Err(no_such_feed(name));
        }
        self.commit_and_publish(
            tx,
            actor,
            &[Event { action: "feed.removed", subject: name.to_string(), details: json!({}) }],
        )
        .await
    }
}

fn no_such_feed(name: &FeedName) -> Error {
    Error::NotFound(format!("there is no feed `{name}`"))
}
