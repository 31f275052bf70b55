//! Holds what a feed has of its own: its `Name`, validity and paths, and what it leaves out of entities.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use metaseal_saml::entity::{Role, RoleKind};
use metaseal_saml::{Curated, Entity, parse_size};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::FeedPath;
use crate::config::values::duration;
use crate::entities::admitted::parse_revision;
use crate::plumbing::fields;
use crate::{Error, Result, text};

const MAX_PATHS: usize = 20;

/// How a feed is published. What is left out follows the settings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FeedOptions {
    /// The aggregate's `Name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// What the feed is for. The portal shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// How long the aggregate and its MDQ documents are valid, such as `10d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_for: Option<String>,
    /// How long consumers may cache them, such as `5h`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache_duration: Option<String>,
    /// Further paths at which the feed is served.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub paths: BTreeSet<FeedPath>,
    /// The roles that are removed from each entity.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub drop_roles: BTreeSet<DroppedRole>,
    /// An embedded logo is removed if its text is larger than this, such as `20kB`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_logo_size: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DroppedRole {
    Idp,
    Sp,
    AttributeAuthority,
    AuthnAuthority,
    Pdp,
}

impl DroppedRole {
    fn kind(self) -> RoleKind {
        match self {
            Self::Idp => RoleKind::Idp,
            Self::Sp => RoleKind::Sp,
            Self::AttributeAuthority => RoleKind::AttributeAuthority,
            Self::AuthnAuthority => RoleKind::AuthnAuthority,
            Self::Pdp => RoleKind::Pdp,
        }
    }
}

impl FeedOptions {
    /// Fails unless every value can be used.
    pub(super) fn check(&self) -> Result<()> {
        let invalid = |why: String| Error::Invalid(why.into());
        if let Some(name) = &self.name
            && fields::one_line(text!("the name"), name, 1024)? != name
        {
            return Err(Error::Invalid(text!("the Name of a feed cannot start or end with a space")));
        }
        if let Some(description) = &self.description {
            fields::one_line(text!("the description"), description, 500)?;
        }
        for text in self.valid_for.iter().chain(&self.cache_duration) {
            duration(text).map_err(invalid)?;
        }
        self.max_logo_size.as_deref().map(parse_size).transpose().map_err(invalid)?;
        if self.paths.len() > MAX_PATHS {
            return Err(Error::Invalid(text!("a feed can have at most {count} further paths", count = MAX_PATHS)));
        }
        Ok(())
    }

    pub fn valid_for(&self) -> Option<TimeDelta> {
        duration(self.valid_for.as_ref()?).ok()
    }

    pub fn cache_duration(&self) -> Option<TimeDelta> {
        duration(self.cache_duration.as_ref()?).ok()
    }

    fn max_logo_size(&self) -> Option<usize> {
        parse_size(self.max_logo_size.as_ref()?).ok()?.try_into().ok()
    }

    fn drops(&self, role: &Role<'_>) -> bool {
        self.drop_roles.iter().any(|dropped| dropped.kind() == role.kind)
    }

    pub(super) fn drops_every_role(&self, entity: &Entity<'_>) -> bool {
        !entity.roles.is_empty() && entity.roles.iter().all(|role| self.drops(role))
    }

    /// Returns a copy of the entity without the roles and logos that the feed drops, or `None` if it has none of them.
    pub(crate) fn abridge(&self, curated: &Curated, entity: &Entity<'_>) -> Option<Curated> {
        let has_large_logo =
            |longest: &usize| entity.roles.iter().flat_map(Role::logos).any(|logo| is_over(&logo.url, *longest));
        let logo_limit = self.max_logo_size().filter(has_large_logo);
        if logo_limit.is_none() && !entity.roles.iter().any(|role| self.drops(role)) {
            return None;
        }
        let mut copy = parse_revision(curated.fragment()?.served()).ok()?;
        copy.remove_roles(&self.drop_roles.iter().map(|role| role.kind()).collect::<Vec<_>>());
        if let Some(longest) = logo_limit {
            copy.remove_logos(|url| is_over(url, longest));
        }
        Some(copy)
    }

    /// Names the edition that the feed has of an entity. Feeds that publish an entity alike get the same name, and the
    /// name is empty if they change nothing.
    pub(crate) fn edition_name(&self, is_abridged: bool) -> String {
        let parts = [
            self.valid_for().map(|time| format!("valid={}", time.num_seconds())),
            self.cache_duration().map(|time| format!("cache={}", time.num_seconds())),
            is_abridged.then(|| format!("drops={}", serde_json::json!([self.drop_roles, self.max_logo_size()]))),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

/// Returns whether a logo is embedded, and larger than this many bytes.
fn is_over(url: &str, longest: usize) -> bool {
    url.len() > longest && url.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("data:"))
}
