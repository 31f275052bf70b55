//! Changes a feed, and previews what a change would do.

use std::sync::Arc;

use metaseal_policies::Policy;
use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::feeds::{self, FeedRow};
use metaseal_schema::jobs::{self};
use metaseal_schema::placements::{self, Excluded, Unplaced};
use metaseal_schema::{Lock, Tx, entities, organisations, sources, transitions};
use rayon::prelude::*;
use serde_json::json;

use super::no_such_feed;
use crate::{Actor, Error, Feed, FeedName, KeyState, Registry, Result, Selection, TokenScope, blocking, text};

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FeedDefinition {
    /// The name of a built-in policy, or the TOML of your own.
    pub policy: String,
    #[serde(default)]
    pub selection: Selection,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema, Default)]
pub struct Preview {
    /// The entities that would leave the feed. An entity without errors leaves because the feed no longer selects it.
    pub leaving: Vec<Excluded>,
    pub entering: Vec<String>,
    pub staying: usize,
    /// Whether a feed of this name exists, so that its definition would be replaced.
    pub replaces: bool,
}

impl Registry {
    /// Adds a feed, or changes the one of that name.
    pub async fn set_feed(&self, actor: &Actor, name: FeedName, definition: FeedDefinition) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::OrganisationNames).await?;
        let feed = checked_feed(&tx, name, definition).await?;
        self.check_signing_keys(&tx, &feed).await?;
        if self.has_other_policy(&tx, &feed).await? {
            transitions::end_for_feed(&tx, feed.name.as_str()).await?;
        }
        let row = row_of(&feed);
        feeds::set(&tx, &row).await?;
        let event = Event::new("feed.set", row.name, json!({"selection": row.selection, "policy": row.policy}));
        self.commit_and_publish(tx, actor, &[event]).await
    }

    /// Shows which entities would enter or leave the feed after [`Self::set_feed`]. It changes nothing.
    pub async fn preview_feed(&self, actor: &Actor, name: FeedName, definition: FeedDefinition) -> Result<Preview> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.snapshot().await?;
        let feed = checked_feed(&tx, name.clone(), definition).await?;
        self.check_signing_keys(&tx, &feed).await?;
        let ends_transitions = self.has_other_policy(&tx, &feed).await?;
        let placer = Arc::new(self.placer_for(&tx, vec![feed]).await?);
        let replaces = feeds::all(&tx).await?.iter().any(|feed| feed.name == name.as_str());
        let mut preview = Preview { replaces, ..Preview::default() };
        for batch in entities::approved(&tx).await?.chunks(500) {
            let mut unplaced = placements::unplaced(&tx, batch).await?;
            if ends_transitions {
                unplaced.iter_mut().for_each(|entity| entity.entity_context.transitions.clear());
            }
            let placer = placer.clone();
            let judge = move |entity: Unplaced| (placer.place(&entity).verdicts, entity);
            for (verdicts, entity) in blocking(|| unplaced.into_par_iter().map(judge).collect::<Vec<_>>()).await? {
                match (entity.feeds.iter().any(|feed| feed == name.as_str()), !verdicts.feeds.is_empty()) {
                    (true, true) => preview.staying += 1,
                    (false, true) => preview.entering.push(entity.entity_id),
                    (true, false) => preview.leaving.push(Excluded {
                        entity: hex::encode(EntityId::new(&entity.entity_id).sha1()),
                        entity_id: entity.entity_id,
                        errors: verdicts.exclusions.into_values().flatten().collect(),
                    }),
                    (false, false) => {}
                }
            }
        }
        preview.entering.sort_unstable();
        preview.leaving.sort_unstable_by(|a, b| a.entity_id.cmp(&b.entity_id));
        Ok(preview)
    }

    /// Returns whether the stored feed of this name has another policy. The time that an upgrade gave its entities
    /// was for that policy.
    async fn has_other_policy(&self, tx: &Tx, feed: &Feed) -> Result<bool> {
        let rows = feeds::all(tx).await?;
        Ok(rows.iter().any(|row| row.name == feed.name.as_str() && row.policy != feed.policy.definition()))
    }

    /// Refuses a feed whose policy the present or the next signing key cannot meet.
    async fn check_signing_keys(&self, tx: &Tx, feed: &Feed) -> Result<()> {
        let keys = [self.signing_key(tx, KeyState::Active).await?, self.next_key(tx).await?];
        match keys.iter().flatten().find_map(|key| feed.key_fault(&key.certificate)) {
            Some(fault) => Err(Error::Conflict(text!("{fault}; roll the signing key over first", fault = fault))),
            None => Ok(()),
        }
    }

    pub async fn remove_feed(&self, actor: &Actor, name: FeedName) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        if !feeds::remove(&tx, name.as_str()).await? {
            return Err(no_such_feed(&name));
        }
        self.commit_and_publish(tx, actor, &[Event::new("feed.removed", name.as_str(), json!({}))]).await
    }

    /// Asks the worker to sign every feed again, whether or not it has changed.
    pub async fn sign_again(&self, actor: &Actor) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        jobs::enqueue(&tx, jobs::Publish::SIGN_ALL).await?;
        self.commit(tx, actor, &[Event::new("feed.signing-requested", "all feeds", json!({}))]).await
    }

    /// Renames an organisation in each feed's selection, since feeds select organisations by name.
    pub(crate) async fn rename_in_feeds(&self, tx: &Tx, old: &str, new: &str) -> Result<()> {
        for mut feed in self.all_feeds(tx).await? {
            if feed.selection.organisations.remove(old) {
                feed.selection.organisations.insert(new.to_owned());
                feeds::set(tx, &row_of(&feed)).await?;
            }
        }
        Ok(())
    }
}

async fn checked_feed(tx: &Tx, name: FeedName, FeedDefinition { policy, selection }: FeedDefinition) -> Result<Feed> {
    for wanted in &selection.organisations {
        if organisations::by_name(tx, wanted).await?.is_none() {
            return Err(Error::Invalid(text!("no organisation is called {name}", name = quote(wanted))));
        }
    }
    for wanted in selection.sources.iter().filter(|source| *source != super::LOCAL) {
        let source = sources::find(tx, wanted.parse().unwrap_or(0)).await?;
        if source.is_none_or(|source| source.kind != sources::Kind::Upstream || source.id.to_string() != *wanted) {
            return Err(Error::Invalid(text!(
                "{name} is neither `local` nor the number of an upstream",
                name = quote(wanted)
            )));
        }
    }
    let policy =
        Policy::from_definition(policy.trim_end()).map_err(|error| Error::Invalid(error.to_string().into()))?;
    Ok(Feed { name, selection, policy })
}

fn row_of(feed: &Feed) -> FeedRow {
    let policy = feed.policy.definition().to_owned();
    FeedRow { name: feed.name.to_string(), selection: json!(feed.selection), policy }
}
