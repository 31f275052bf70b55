//! Defines labels, and gives them to entities. A label is never published.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::labels::{self, Label};
use metaseal_schema::{Lock, Tx, variant_name};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::EntityKey;
use crate::plumbing::fields;
use crate::{Actor, Error, Registry, Result, RoleFilter, TokenScope, text};

/// The name of a label: up to 64 lower-case letters, digits, `-`, `_` and `.`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct LabelName(String);

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LabelDefinition {
    /// What the label means, for members and operators.
    pub description: String,
    /// Whether members may ask to get it, and to lose it.
    pub on_request: bool,
    /// An entity with one of these roles gets the label when it is first registered.
    pub default_for: Vec<RoleFilter>,
}

/// Labels to give to an entity and labels to take from it, in one step.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LabelChange {
    pub add: BTreeSet<LabelName>,
    pub remove: BTreeSet<LabelName>,
}

impl TryFrom<String> for LabelName {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        name.parse()
    }
}

impl FromStr for LabelName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        if fields::is_plain_name(name) {
            return Ok(Self(name.to_owned()));
        }
        Err(Error::Invalid(text!(
            "{name} is not a valid label: use up to 64 lower-case letters, digits, `-`, `_` and `.`",
            name = quote(name)
        )))
    }
}

impl LabelName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for LabelName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Registry {
    /// Lists the labels. A member gets only those that members may ask for.
    pub async fn labels(&self, actor: &Actor) -> Result<Vec<Label>> {
        let sees_all = actor.authorized_organisations(TokenScope::Read)?.is_none();
        let mut all = labels::all(&self.database.snapshot().await?).await?;
        all.retain(|label| sees_all || label.on_request);
        Ok(all)
    }

    /// Defines a label, or replaces its definition. No entity gains or loses the label by that.
    pub async fn define_label(&self, actor: &Actor, name: LabelName, definition: LabelDefinition) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        self.store_label(&tx, actor, &name, &definition).await?;
        Ok(tx.commit().await?)
    }

    /// Stores a label's definition, and returns whether that changed anything.
    pub(crate) async fn store_label(
        &self,
        tx: &Tx,
        actor: &Actor,
        name: &LabelName,
        definition: &LabelDefinition,
    ) -> Result<bool> {
        let description = fields::optional_line(text!("the description"), &definition.description, 500)?;
        let roles: BTreeSet<String> = definition.default_for.iter().map(variant_name).collect();
        let roles = Vec::from_iter(roles);
        let has_changed = labels::define(tx, name.as_str(), description, definition.on_request, &roles).await?;
        if has_changed {
            let details = json!({"on_request": definition.on_request, "default_for": roles});
            self.record(tx, actor, &[Event::new("label.defined", name.as_str(), details)]).await?;
        }
        Ok(has_changed)
    }

    /// Defines a label unless it exists, and returns whether it is new.
    pub(crate) async fn define_label_if_new(&self, tx: &Tx, actor: &Actor, name: &LabelName) -> Result<bool> {
        let is_new = labels::define_if_new(tx, name.as_str()).await?;
        if is_new {
            self.record(tx, actor, &[Event::new("label.defined", name.as_str(), json!({}))]).await?;
        }
        Ok(is_new)
    }

    /// Deletes a label from the federation and from every entity. No feed may select by it.
    pub async fn delete_label(&self, actor: &Actor, name: LabelName) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::OrganisationNames).await?;
        if let Some(feed) =
            self.all_feeds(&tx).await?.iter().find(|feed| feed.selection.label_names().any(|used| *used == name))
        {
            return Err(Error::Conflict(text!(
                "the feed `{feed}` selects by that; change the feed first",
                feed = feed.name.as_str()
            )));
        }
        if !labels::delete(&tx, name.as_str()).await? {
            return Err(Error::no_such(text!("label")));
        }
        self.commit(tx, actor, &[Event::new("label.deleted", name.as_str(), json!({}))]).await
    }

    /// Gives labels to an entity and takes others from it, and returns those that it then has. A new label is defined.
    pub async fn change_labels(&self, actor: &Actor, key: EntityKey, change: LabelChange) -> Result<Vec<String>> {
        actor.authorize(TokenScope::Write, None)?;
        if let Some(both) = change.add.intersection(&change.remove).next() {
            return Err(Error::Invalid(text!(
                "the label `{label}` cannot be both added and removed",
                label = both.as_str()
            )));
        }
        let tx = self.database.begin().await?;
        let entity = key.accessible(&tx, actor, TokenScope::Write).await?;
        for (names, is_given) in [(&change.add, true), (&change.remove, false)] {
            for name in names {
                self.define_label_if_new(&tx, actor, name).await?;
                self.set_label(&tx, actor, &[entity.id], name.as_str(), is_given).await?;
            }
        }
        let labels = labels::of_entity(&tx, entity.id).await?;
        self.commit_and_publish(tx, actor, &[]).await.map(|()| labels)
    }

    /// Gives a label to locked entities or takes it from them, and returns the entityIDs of those that changed.
    pub(crate) async fn set_label(
        &self,
        tx: &Tx,
        actor: &Actor,
        entities: &[i64],
        label: &str,
        is_given: bool,
    ) -> Result<Vec<EntityId>> {
        let action = if is_given { "label.added" } else { "label.removed" };
        let changed = labels::set(tx, entities, label, is_given).await?;
        let events: Vec<_> = changed.iter().map(|id| Event::new(action, id, json!({"label": label}))).collect();
        self.record(tx, actor, &events).await.map(|()| changed.into_iter().map(EntityId::new).collect())
    }
}
