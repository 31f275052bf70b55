//! The description of a federation that `apply` reads.

use std::collections::{BTreeMap, BTreeSet};

use metaseal_saml::EntityId;
use metaseal_schema::sources::{Kind, Options};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::entities::labels::LabelName;
use crate::publishing::feeds::FeedOptions;
use crate::{AccountRole, FeedName, Language, RoleFilter, Selection};

/// What a federation should have. Whatever it has besides stays as it is.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "FederationDescription")]
pub struct Description {
    pub labels: BTreeMap<LabelName, LabelDescription>,
    pub feeds: BTreeMap<FeedName, FeedDescription>,
    /// The sources, each under a name by which the feeds of this description can select it.
    pub sources: BTreeMap<String, SourceDescription>,
    pub organisations: Vec<OrganisationDescription>,
    pub people: Vec<PersonDescription>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LabelDescription {
    pub description: String,
    /// Whether members may ask to get it, and to lose it.
    pub on_request: bool,
    /// An entity with one of these roles gets the label when it is first registered.
    pub default_for: Vec<RoleFilter>,
    /// The entities that must have the label.
    pub entities: BTreeSet<EntityId>,
    /// The entities that must not have it.
    pub except_entities: BTreeSet<EntityId>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FeedDescription {
    /// The name of a built-in policy, or the TOML of your own.
    pub policy: String,
    pub selection: Selection,
    pub options: FeedOptions,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SourceDescription {
    pub kind: Kind,
    pub url: String,
    /// The name of the organisation that owns the source. An upstream has none.
    pub organisation: Option<String>,
    #[serde(default)]
    pub options: Options,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OrganisationDescription {
    pub name: String,
    /// The domains that the operator vouches for.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub domains: BTreeSet<String>,
    /// The entities that the organisation owns.
    #[serde(default)]
    pub entities: BTreeSet<EntityId>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PersonDescription {
    pub email: String,
    /// The name of the organisation that the person administers.
    pub organisation: Option<String>,
    /// `operator` or `auditor`, for a person without an organisation.
    pub role: Option<AccountRole>,
    /// The language of the invitation.
    #[serde(default)]
    pub language: Language,
}

impl Default for FeedDescription {
    fn default() -> Self {
        Self { policy: "base".to_owned(), selection: Selection::default(), options: FeedOptions::default() }
    }
}
