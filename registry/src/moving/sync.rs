//! Makes the registry follow a folder of entities: adds, changes and withdraws, all or nothing.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use metaseal_saml::{EntityId, Splitter, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::entities::{self, EntityRecord, Withdrawal};
use metaseal_schema::{Lock, Tx, revisions};
use serde_json::json;

use crate::entities::import::BATCH;
use crate::plumbing::fields;
use crate::{Actor, Admitted, Error, Imported, Registry, Result, TokenScope, text};

/// This many withdrawals are never a mass removal, however small the federation.
const FEW_REMOVALS: usize = 2;

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct SyncOptions {
    /// If true, the answer says what would happen, and nothing is stored.
    pub dry_run: bool,
    /// A note for the audit log, such as the ID of a commit.
    pub note: String,
    /// How many entities may be withdrawn, if that is more than a tenth of those that are synced.
    pub allow_removals: usize,
}

#[derive(Clone, Debug, Default, serde::Serialize, schemars::JsonSchema)]
pub struct Synced {
    pub added: Vec<EntityId>,
    pub changed: Vec<EntityId>,
    pub withdrawn: Vec<EntityId>,
    pub unchanged: usize,
    /// The entities that were registered in another way, and that only `sync` changes from now on.
    pub taken_over: Vec<EntityId>,
    /// The entities that have a file but stay withdrawn, because a person withdrew them.
    pub still_withdrawn: Vec<EntityId>,
    /// How many of the added and changed entities expire soon or have expired, so that their contacts get alerts.
    pub expiring: usize,
}

impl Registry {
    /// Makes these the synced entities, each given with the name of its file.
    pub async fn sync(
        &self,
        actor: &Actor,
        mut files: Vec<(Arc<str>, Admitted)>,
        options: SyncOptions,
    ) -> Result<Synced> {
        actor.authorize(TokenScope::Write, None)?;
        let note = fields::optional_line(text!("the note"), &options.note, 1000)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::Import).await?;
        let sha1s: Vec<[u8; 20]> = files.iter().map(|(_, entity)| entity.id.sha1()).collect();
        let keys: Vec<&[u8]> = sha1s.iter().map(|sha1| &sha1[..]).collect();
        let gone = lock_gone(&tx, &keys, options.allow_removals).await?;
        let mut synced = Synced::default();
        for record in entities::lock(&tx, &keys).await? {
            let id = EntityId::new(&record.entity_id);
            if record.is_withdrawn && !record.withdrawal.as_ref().is_some_and(|withdrawal| withdrawal.by_sync) {
                synced.still_withdrawn.push(id);
            } else if record.registered().is_some() && !record.is_synced {
                synced.taken_over.push(id);
            }
        }
        let barred: HashSet<&EntityId> = synced.still_withdrawn.iter().collect();
        files.retain(|(_, entity)| !barred.contains(&entity.id));
        // Otherwise each sync would bring back an expired certificate, and the worker would remove it again.
        let trimmed: HashSet<_> = revisions::synced_before_trimming(&tx).await?.into_iter().collect();
        let unchanged = files.extract_if(.., |(_, entity)| trimmed.contains(&entity.digest)).count();

        let mut imported = Imported { unchanged, ..Imported::default() };
        let mut events = Vec::new();
        for (index, batch) in files.chunks(BATCH).enumerate() {
            tx.before_batch(index, BATCH).await?;
            self.import_batch(&tx, actor, None, batch, &mut imported, &mut events).await?;
        }
        if let Some((id, why)) = imported.conflicts.first() {
            return Err(Error::Conflict(format!("{id}: {why}").into()));
        }
        let present = entities::lock(&tx, &keys).await?;
        let present: Vec<i64> =
            present.iter().filter(|record| record.approved.is_some()).map(|record| record.id).collect();
        revisions::detach(&tx, &present, self.clock.now()).await?;
        entities::set_synced(&tx, &present, true).await?;
        synced.withdrawn = self.withdraw_gone(&tx, actor, &gone).await?;

        let Imported { new, changed, unchanged, expiring, .. } = imported;
        let synced = Synced { added: new, changed, unchanged, expiring, ..synced };
        let has_changed = !events.is_empty() || !gone.is_empty() || !synced.taken_over.is_empty();
        if has_changed && !options.dry_run {
            events.extend(synced.taken_over.iter().map(|id| Event::new("entity.synced", id.as_str(), json!({}))));
            events.iter_mut().for_each(|event| event.details["note"] = json!(note));
            let details = json!({
                "note": note,
                "added": synced.added.len(),
                "changed": synced.changed.len(),
                "withdrawn": synced.withdrawn.len(),
            });
            events.push(Event::new("sync.done", "all synced entities", details));
            self.commit_and_publish(tx, actor, &events).await?;
        }
        Ok(synced)
    }

    /// Does the same as [`Self::sync`], for one aggregate that holds all the entities.
    pub async fn sync_aggregate(&self, actor: &Actor, xml: Bytes, options: SyncOptions) -> Result<Synced> {
        actor.authorize(TokenScope::Write, None)?;
        let permit = self.throttle.xml(actor).await?;
        let name: Arc<str> = "sync by the API".into();
        let pieces = Splitter::new(std::io::Cursor::new(xml), self.config.xml_limits());
        let judged = self.admit(pieces.map(move |piece| (name.clone(), piece))).await?;
        drop(permit);
        if let Some(failed) = judged.iter().find(|entity| entity.passed.is_none()) {
            let id = failed.entity_id.as_ref().map_or("", EntityId::as_str);
            let cause = failed.errors().next().map(|error| format!("line {}: {}", error.place.line, error.message));
            return Err(Error::Invalid(text!(
                "nothing was synced, because {id} does not pass the admission policy: {cause}",
                id = quote(id),
                cause = cause.unwrap_or_default()
            )));
        }
        let files = judged.into_iter().filter_map(|entity| Some((entity.file, entity.passed?))).collect();
        self.sync(actor, files, options).await
    }

    /// Hands every synced entity back to the portal, and returns how many there were. They stay published.
    pub async fn end_sync(&self, actor: &Actor) -> Result<usize> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::Import).await?;
        let all: Vec<i64> = entities::lock_synced(&tx).await?.iter().map(|record| record.id).collect();
        entities::set_synced(&tx, &all, false).await?;
        let event = Event::new("sync.ended", "all synced entities", json!({"entities": all.len()}));
        self.commit(tx, actor, &[event]).await.map(|()| all.len())
    }

    /// Withdraws the entities whose files are gone, and returns their entityIDs. An earlier withdrawal stays as it is.
    async fn withdraw_gone(&self, tx: &Tx, actor: &Actor, gone: &[EntityRecord]) -> Result<Vec<EntityId>> {
        let withdrawal = Withdrawal { by_sync: true, ..self.withdrawal(actor, "its file was removed", false) };
        let mut withdrawn = Vec::new();
        for record in gone.iter().filter(|record| record.approved.is_some()) {
            self.withdraw_and_tell(tx, actor, record, &withdrawal).await?;
            withdrawn.push(EntityId::new(&record.entity_id));
        }
        entities::set_synced(tx, &gone.iter().map(|record| record.id).collect::<Vec<_>>(), false).await?;
        Ok(withdrawn)
    }
}

/// Locks and returns the synced entities that are not among `present`. Fails if too many would be withdrawn.
async fn lock_gone(tx: &Tx, present: &[&[u8]], allowed: usize) -> Result<Vec<EntityRecord>> {
    let approved = |records: &[EntityRecord]| records.iter().filter(|record| record.approved.is_some()).count();
    let present: HashSet<&[u8]> = present.iter().copied().collect();
    let mut gone = entities::lock_synced(tx).await?;
    let before = approved(&gone);
    gone.retain(|record| !present.contains(&record.sha1[..]));
    let removed = approved(&gone);
    if removed > (before / 10).max(FEW_REMOVALS).max(allowed) {
        return Err(Error::Conflict(text!(
            "this would withdraw {removed} of the {before} synced entities, so nothing was synced; if that is right, give --allow-removals {removed}",
            removed = removed,
            before = before
        )));
    }
    Ok(gone)
}
