//! Imports entities for an operator. They are approved at once.

use std::collections::HashMap;
use std::sync::Arc;

use metaseal_policies::{Checker, Input, Judged};
use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::entities::{self, EntityRecord, Withdrawal};
use metaseal_schema::{Lock, Tx, organisations, revisions, transitions};
use serde_json::json;

use super::{HORIZON, registration};
use crate::plumbing::fields;
use crate::review::gate::{self, Decision, Facts, WayIn};
use crate::{Actor, Admitted, Error, Registry, Result, TokenScope, blocking};

/// How many revisions one SQL statement stores. That is about 10 MB.
pub(crate) const BATCH: usize = 500;

#[derive(Debug, Default)]
pub struct Imported {
    pub new: Vec<EntityId>,
    pub changed: Vec<EntityId>,
    pub unchanged: usize,
    /// How many entities had no organisation before, and have one now.
    pub assigned: usize,
    /// How many of the new and changed entities expire soon or have expired, so that their contacts get alerts.
    pub expiring: usize,
    /// The entities that were withdrawn and are published again, each with its withdrawal if that is known.
    pub brought_back: Vec<(EntityId, Option<Withdrawal>)>,
    /// Entities that passed the policy but cannot be taken in, each with the reason.
    pub conflicts: Vec<(EntityId, String)>,
}

impl Registry {
    /// Judges entities by the admission policy, on all cores. It stores nothing.
    pub async fn admit(&self, inputs: impl Iterator<Item = Input> + Send + 'static) -> Result<Vec<Judged<Admitted>>> {
        let tx = self.database.snapshot().await?;
        let context = self.context(&tx).await?;
        let transitions = transitions::running(&tx, context.at).await?;
        drop(tx);
        let policy = self.config.registration.policy.clone().without_notices().with_transitions(transitions);
        let judge = move || Checker { policies: &[policy], context: &context }.check_all(inputs, Admitted::new);
        blocking(judge).await
    }

    /// Stores and approves entities, each given with the name of its file. If there is any conflict, it stores nothing
    /// unless `skip_conflicts` is set.
    pub async fn import(
        &self,
        actor: &Actor,
        organisation: Option<&str>,
        admitted: &[(Arc<str>, Admitted)],
        skip_conflicts: bool,
    ) -> Result<Imported> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::Import).await?;
        let mut events = Vec::new();
        let mut owner = None;
        if let Some(name) = organisation {
            let name = fields::name(name)?;
            let id = match organisations::by_name(&tx, name).await? {
                Some(existing) => existing.id,
                None => self.create_organisation(&tx, actor, name).await?,
            };
            owner = Some((id, name));
        }
        let mut outcome = Imported::default();
        for (index, batch) in admitted.chunks(BATCH).enumerate() {
            tx.before_batch(index, BATCH).await?;
            self.import_batch(&tx, actor, owner, batch, &mut outcome, &mut events).await?;
        }
        if !skip_conflicts && !outcome.conflicts.is_empty() {
            return Ok(Imported { conflicts: outcome.conflicts, ..Imported::default() });
        }
        if !events.is_empty() {
            self.commit_and_publish(tx, actor, &events).await?;
        }
        Ok(outcome)
    }

    pub(crate) async fn import_batch(
        &self,
        tx: &Tx,
        actor: &Actor,
        owner: Option<(i64, &str)>,
        batch: &[(Arc<str>, Admitted)],
        outcome: &mut Imported,
        events: &mut Vec<Event>,
    ) -> Result<()> {
        let now = self.clock.now();
        let sha1s: Vec<[u8; 20]> = batch.iter().map(|(_, entity)| entity.id.sha1()).collect();
        let keys: Vec<&[u8]> = sha1s.iter().map(|sha1| &sha1[..]).collect();
        entities::reserve(tx, &batch.iter().map(|(_, entity)| entity.id.as_str()).collect::<Vec<_>>(), &keys, now)
            .await?;
        let record: HashMap<Vec<u8>, EntityRecord> =
            entities::lock(tx, &keys).await?.into_iter().map(|row| (row.sha1.clone(), row)).collect();

        let mut revisions = Vec::new();
        let mut subjects = Vec::new();
        let mut unowned = Vec::new();
        let mut vouched = Vec::new();
        let mut registrations = Vec::new();
        for ((file, entity), key) in batch.iter().zip(keys) {
            let record = record.get(key).ok_or_else(|| Error::Damaged(format!("{} has vanished", entity.id)))?;
            if let Some(conflict) = conflict(record, &entity.id, owner.map(|(id, _)| id)) {
                outcome.conflicts.push((entity.id.clone(), conflict));
                continue;
            }
            if let (None, Some((_, name))) = (&record.organisation, owner) {
                unowned.push(record.id);
                outcome.assigned += usize::from(record.registered().is_some());
                events.push(Event {
                    action: "entity.assigned",
                    subject: record.entity_id.clone(),
                    details: json!({"organisation": name}),
                });
            }
            if let Some(authority) = &record.vouched_by {
                vouched.push(record.id);
                events.push(Event::new("entity.reviewed", &record.entity_id, json!({"vouched_by": authority})));
            }
            let is_changed = record.registered().is_none_or(|(_, digest)| digest != entity.digest);
            match gate::decide(&WayIn::Import, Facts::of_operator(is_changed)) {
                Decision::Approve(_) if record.registered().is_some() => outcome.changed.push(entity.id.clone()),
                Decision::Approve(_) => outcome.new.push(entity.id.clone()),
                Decision::Unchanged | Decision::Review => {
                    outcome.unchanged += 1;
                    continue;
                }
            }
            if record.is_withdrawn {
                outcome.brought_back.push((entity.id.clone(), record.withdrawal.clone()));
                events.push(Event::new(
                    "entity.brought-back",
                    &record.entity_id,
                    json!({"withdrawal": record.withdrawal}),
                ));
            }
            outcome.expiring += usize::from(entity.facts.expires_at.is_some_and(|end| end < now + HORIZON));
            registrations.extend(entity.registration.as_ref().map(|info| (record.id, info)));
            subjects.push(record.entity_id.clone());
            revisions.push(entity.revision(record.id, file));
        }

        if let Some((organisation, _)) = owner {
            entities::record_owner(tx, &unowned, organisation).await?;
        }
        entities::set_vouched_by(tx, &vouched, None).await?;
        let revised: Vec<i64> = revisions.iter().map(|revision| revision.entity).collect();
        revisions::detach(tx, &revised, now).await?;
        registration::store(tx, registrations.into_iter()).await?;
        registration::recover(tx, &revised).await?;
        revisions::end_key_sources(tx, &revisions).await?;
        let added = revisions::approve(tx, &revisions, [&actor.to_string(); 2], now).await?;
        for ((subject, revision), number) in subjects.into_iter().zip(&revisions).zip(added) {
            let details =
                json!({"revision": number, "file": revision.origin, "sha256": hex::encode(revision.curated_sha256)});
            events.push(Event { action: "entity.imported", subject, details });
        }
        Ok(())
    }
}

fn conflict(record: &EntityRecord, id: &EntityId, owner: Option<i64>) -> Option<String> {
    if record.entity_id != id.as_str() {
        return Some(format!("its entityID has the same SHA-1 digest as {}", quote(&record.entity_id)));
    }
    let (_, name) = record.organisation.as_ref().filter(|(current, _)| owner.is_some_and(|owner| owner != *current))?;
    Some(format!("it belongs to the organisation {}", quote(name)))
}
