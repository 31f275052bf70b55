//! Brings the registry into line with a description, in one transaction. It adds and changes, and removes nothing.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::domains::Proof;
use metaseal_schema::entities::{self, EntityRecord};
use metaseal_schema::feeds::FeedRow;
use metaseal_schema::sources::Source;
use metaseal_schema::{Tx, feeds, links, organisations, people, sources, variant_name};
use serde::Deserialize;
use serde_json::json;

use super::description::{
    Description, FeedDescription, LabelDescription, OrganisationDescription, PersonDescription, SourceDescription,
};
use crate::accounts::people::invitations::Invitation;
use crate::entities::labels::{LabelDefinition, LabelName};
use crate::entities::owner_of;
use crate::members::domains::domain_name;
use crate::plumbing::fields;
use crate::publishing::feeds::{FeedDefinition, LOCAL, check_paths, row_of};
use crate::sources::NewSource;
use crate::{AccountRole, Actor, Error, Feed, FeedName, Paging, Registry, Result, Selection, TokenScope, text};

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct ApplyOptions {
    /// If true, the answer says what would happen, and nothing is stored.
    pub dry_run: bool,
}

#[derive(Clone, Debug, Default, serde::Serialize, schemars::JsonSchema)]
pub struct Applied {
    /// One line for each change.
    pub changes: Vec<String>,
    /// What the description asks for but could not be done, such as an owner for an entity that is not registered.
    pub warnings: Vec<String>,
}

struct Applying<'a> {
    registry: &'a Registry,
    tx: &'a Tx,
    actor: &'a Actor,
    /// The ID and the name of each organisation, by its name without case and accents.
    organisations: HashMap<String, (i64, String)>,
    /// Each source, by its URL and its organisation.
    sources: HashMap<(String, Option<i64>), Source>,
    applied: Applied,
}

impl Registry {
    pub async fn apply_description(
        &self,
        actor: &Actor,
        description: Description,
        options: ApplyOptions,
    ) -> Result<Applied> {
        actor.authorize(TokenScope::Write, None)?;
        check_owners(&description.organisations)?;
        let tx = match options.dry_run {
            true => self.trying_organisations().await?,
            false => self.changing_organisations().await?,
        };
        let known = organisations::names(&tx, None).await?.into_iter();
        let organisations = known.map(|known| (fields::folded(&known.name), (known.id, known.name))).collect();
        let stored = sources::list(&tx, None, Paging::WHOLE).await?.items.into_iter();
        let sources = stored.map(|source| ((source.url.clone(), source.organisation), source)).collect();
        let mut applying =
            Applying { registry: self, tx: &tx, actor, organisations, sources, applied: Applied::default() };

        for organisation in &description.organisations {
            applying.organisation(organisation).await.map_err(within("organisation", &organisation.name))?;
        }
        for (name, label) in &description.labels {
            applying.label(name, label).await.map_err(within("label", name.as_str()))?;
        }
        let mut source_ids = BTreeMap::new();
        for (name, source) in description.sources {
            let id = applying.source(source).await.map_err(within("source", &name))?;
            source_ids.insert(name, id);
        }
        for (name, feed) in description.feeds {
            let applied = applying.feed(name.clone(), feed, &source_ids, options.dry_run).await;
            applied.map_err(within("feed", name.as_str()))?;
        }
        check_paths(&self.all_feeds(&tx).await?)?;
        applying.people(&description.people).await?;

        let applied = applying.applied;
        if !options.dry_run && !applied.changes.is_empty() {
            let event = Event::new("federation.applied", &self.config.name, json!({"changes": applied.changes.len()}));
            self.commit_and_publish(tx, actor, &[event]).await?;
        }
        Ok(applied)
    }
}

impl Applying<'_> {
    async fn organisation(&mut self, described: &OrganisationDescription) -> Result<()> {
        let Self { registry, tx, actor, .. } = *self;
        let name = fields::name(&described.name)?;
        if let Entry::Vacant(free) = self.organisations.entry(fields::folded(name)) {
            free.insert((registry.store_organisation(tx, actor, name).await?, name.to_owned()));
            self.applied.changes.push(format!("organisation {}: added", quote(name)));
        }
        let (id, name) = self.organisation_called(name)?;
        for written in &described.domains {
            let domain = registry.claim_domain(tx, actor, (id, &name), &domain_name(written)?).await?;
            if domain.proof.is_none() {
                registry.record_proof(tx, actor, domain.id, Ok(Proof::Operator)).await?;
                self.applied.changes.push(format!("organisation {}: has the domain {}", quote(&name), domain.name));
            }
        }
        for record in self.lock_known(&described.entities, &format!("organisation {}", quote(&name))).await? {
            self.give(&record, id, &name).await?;
        }
        Ok(())
    }

    /// Gives an entity to an organisation.
    async fn give(&mut self, record: &EntityRecord, organisation: i64, name: &str) -> Result<()> {
        let id = EntityId::new(&record.entity_id);
        if record.is_upstream {
            self.applied.warnings.push(format!("{id} comes from an upstream, so it gets no organisation"));
            return Ok(());
        }
        if owner_of(record) == Some(organisation) {
            return Ok(());
        }
        let former = record.organisation.as_ref().map(|(_, name)| name);
        match former {
            Some(_) => entities::assign(self.tx, &[record.id], organisation).await?,
            None => entities::record_owner(self.tx, &[record.id], organisation).await?,
        }
        let taken = former.map(|former| format!(", which belonged to {}", quote(former))).unwrap_or_default();
        self.applied.changes.push(format!("organisation {}: owns {id}{taken}", quote(name)));
        let event = Event::new("entity.assigned", id.as_str(), json!({"organisation": name, "from": former}));
        self.registry.record(self.tx, self.actor, &[event]).await
    }

    async fn label(&mut self, name: &LabelName, described: &LabelDescription) -> Result<()> {
        let LabelDescription { description, on_request, default_for, entities, except_entities } = described;
        if let Some(both) = entities.intersection(except_entities).next() {
            return Err(Error::Invalid(format!("{both} is in both `entities` and `except_entities`").into()));
        }
        let definition = LabelDefinition {
            description: description.clone(),
            on_request: *on_request,
            default_for: default_for.clone(),
        };
        if self.registry.store_label(self.tx, self.actor, name, &definition).await? {
            self.applied.changes.push(format!("label `{name}`: defined"));
        }
        for (ids, is_given, verb) in [(entities, true, "given to"), (except_entities, false, "taken from")] {
            let records = self.lock_known(ids, &format!("label `{name}`")).await?;
            let numbers: Vec<i64> = records.iter().map(|record| record.id).collect();
            let changed = self.registry.set_label(self.tx, self.actor, &numbers, name.as_str(), is_given).await?;
            self.applied.changes.extend(changed.into_iter().map(|id| format!("label `{name}`: {verb} {id}")));
        }
        Ok(())
    }

    /// Adds a source or changes its options, and returns its ID.
    async fn source(&mut self, described: SourceDescription) -> Result<i64> {
        let SourceDescription { kind, url, organisation, options } = described;
        let organisation = organisation.map(|name| self.organisation_called(&name)).transpose()?.map(|(id, _)| id);
        let key = (url.trim().to_owned(), organisation);
        let Some(source) = self.sources.get_mut(&key) else {
            let new = NewSource { kind, url, organisation, options };
            let source = self.registry.insert_source(self.tx, self.actor, &new).await?;
            self.applied.changes.push(format!("source {}: added", source.url));
            return Ok(self.sources.entry(key).or_insert(source).id);
        };
        if source.kind != kind {
            return Err(Error::Conflict(
                format!("that URL is a source of the kind {}", variant_name(source.kind)).into(),
            ));
        }
        if source.options != options {
            self.registry.store_source_options(self.tx, self.actor, source, options.clone()).await?;
            source.options = options;
            self.applied.changes.push(format!("source {}: options changed", source.url));
        }
        Ok(source.id)
    }

    async fn feed(
        &mut self,
        name: FeedName,
        described: FeedDescription,
        source_ids: &BTreeMap<String, i64>,
        is_dry_run: bool,
    ) -> Result<()> {
        let FeedDescription { policy, mut selection, options } = described;
        let number_of =
            |source: String| source_ids.get(&source).filter(|_| source != LOCAL).map_or(source, i64::to_string);
        selection.sources = selection.sources.into_iter().map(number_of).collect();
        let definition = FeedDefinition { policy, selection, options: Some(options) };
        let feed = self.registry.checked_feed(self.tx, name, definition).await?;
        let stored = feeds::all(self.tx).await?.into_iter().find(|row| row.name == feed.name.as_str());
        if stored == Some(row_of(&feed)) {
            return Ok(());
        }
        if let Some(stored) = &stored {
            self.check_upstreams(stored, &feed, source_ids)?;
        }
        let mut line = format!("feed `{}`: {}", feed.name, if stored.is_some() { "changed" } else { "added" });
        if is_dry_run {
            let preview = self.registry.preview(self.tx, feed.clone()).await?;
            line += &format!("; {} would enter, and {} would leave", preview.entering.len(), preview.leaving.len());
        }
        self.applied.changes.push(line);
        for label in self.registry.store_feed(self.tx, self.actor, &feed).await? {
            self.applied
                .warnings
                .push(format!("feed `{}`: the label `{label}` is new, and no entity has it", feed.name));
        }
        Ok(())
    }

    /// Fails if a feed would turn from an upstream that the description does not name to another. That is what a
    /// changed URL looks like. The old upstream would keep the entities, and the feed would lose them.
    fn check_upstreams(&self, stored: &FeedRow, feed: &Feed, described: &BTreeMap<String, i64>) -> Result<()> {
        let before = Selection::deserialize(&stored.selection).unwrap_or_default().sources;
        let after = &feed.selection.sources;
        if after.iter().all(|source| source == LOCAL) {
            return Ok(());
        }
        let dropped: Vec<i64> = before.difference(after).filter_map(|number| number.parse().ok()).collect();
        let is_forgotten =
            |source: &&Source| dropped.contains(&source.id) && !described.values().any(|id| *id == source.id);
        let Some(Source { id, url, .. }) = self.sources.values().find(is_forgotten) else { return Ok(()) };
        let why = format!(
            "it would lose the entities of the upstream {url}, which the description does not name. To change an \
             upstream's URL, select both until the new one is fetched, and then run `metaseal source remove {id}`"
        );
        Err(Error::Conflict(why.into()))
    }

    async fn people(&mut self, described: &[PersonDescription]) -> Result<()> {
        let open = links::invitations(self.tx, None, self.registry.clock.now(), Paging::WHOLE).await?.items;
        let mut invited =
            open.into_iter().filter_map(|link| Some((link.email?, link.role, link.organisation))).collect();
        for person in described {
            self.person(person, &mut invited).await.map_err(within("person", &person.email))?;
        }
        Ok(())
    }

    /// Invites a person, unless they have the role already or are among the `invited`.
    async fn person(
        &mut self,
        described: &PersonDescription,
        invited: &mut BTreeSet<(String, AccountRole, Option<i64>)>,
    ) -> Result<()> {
        let email = fields::email(&described.email)?;
        let role = described.role.unwrap_or(AccountRole::Member);
        let named = described.organisation.as_ref().map(|name| self.organisation_called(name)).transpose()?;
        let organisation = named.as_ref().map(|(id, _)| *id);
        if let Some(person) = people::by_email(self.tx, &email).await? {
            if person.organisations.iter().any(|joined| Some(joined.id) == organisation) {
                return Ok(());
            }
            if organisation.is_none() && role != AccountRole::Member {
                let is_other = person.role != role;
                self.applied
                    .warnings
                    .extend(is_other.then(|| format!("{email} has an account with another role, which stays")));
                return Ok(());
            }
        }
        if !invited.insert((email.clone(), role, organisation)) {
            return Ok(());
        }
        let invitation = Invitation { email: email.clone(), role, organisation, language: described.language };
        let (link, _) = self.registry.store_invitation(self.tx, self.actor, invitation).await?;
        let task =
            named.map_or_else(|| format!("as {}", variant_name(role)), |(_, name)| format!("to {}", quote(&name)));
        let held = if link.is_held { "; the invitation is held" } else { "" };
        self.applied.changes.push(format!("person {email}: invited {task}{held}"));
        Ok(())
    }

    fn organisation_called(&self, name: &str) -> Result<(i64, String)> {
        let found = self.organisations.get(&fields::folded(name.trim())).cloned();
        found.ok_or_else(|| Error::Invalid(text!("no organisation is called {name}", name = quote(name))))
    }

    /// Locks and returns these entities. It warns of each that the registry does not know.
    async fn lock_known(&mut self, ids: &BTreeSet<EntityId>, part: &str) -> Result<Vec<EntityRecord>> {
        let sha1s: Vec<[u8; 20]> = ids.iter().map(EntityId::sha1).collect();
        let records = entities::lock(self.tx, &sha1s.iter().map(|sha1| &sha1[..]).collect::<Vec<_>>()).await?;
        let known: HashSet<&str> = records.iter().map(|record| record.entity_id.as_str()).collect();
        let unknown = ids.iter().filter(|id| !known.contains(id.as_str()));
        self.applied.warnings.extend(unknown.map(|id| format!("{part}: no entity has the entityID {id}")));
        Ok(records)
    }
}

/// Fails if two organisations are to own one entity, since each run would then move it back and forth.
fn check_owners(organisations: &[OrganisationDescription]) -> Result<()> {
    let mut owners = HashMap::new();
    for OrganisationDescription { name, entities, .. } in organisations {
        for id in entities {
            if let Some(other) = owners.insert(id, name).filter(|other| *other != name) {
                return Err(Error::Invalid(
                    format!("{id} is given to both {} and {}", quote(other), quote(name)).into(),
                ));
            }
        }
    }
    Ok(())
}

/// Returns a function that adds to a refusal which part of the description it is about.
fn within(kind: &str, name: &str) -> impl Fn(Error) -> Error {
    let place = move |why: crate::Text| format!("{kind} {}: {why}", quote(name)).into();
    move |error| match error {
        Error::Invalid(why) => Error::Invalid(place(why)),
        Error::Conflict(why) => Error::Conflict(place(why)),
        other => other,
    }
}
