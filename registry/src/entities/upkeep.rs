//! Keeps a registered entity current: records the yearly confirmation, and removes expired certificates.

use std::collections::{BTreeSet, HashMap};

use metaseal_saml::Curated;
use metaseal_saml::entity::KeyUse;
use metaseal_saml::time::Instant;
use metaseal_schema::audit::Event;
use metaseal_schema::{Tx, entities, people, revisions};
use serde_json::json;

use super::{EntityKey, owner_of, page_of, registered_here};
use crate::plumbing::email::Email;
use crate::{Actor, Admitted, Registry, Result, TokenScope, text};

/// A revision without its expired certificates.
pub struct Trimmed {
    /// The ID of the revision that this one was made from.
    base: i64,
    fingerprints: Vec<String>,
    contacts: BTreeSet<String>,
    admitted: Admitted,
}

impl Trimmed {
    /// Removes the expired certificates. Returns `None` if that would leave one of their uses without a valid
    /// certificate.
    pub(crate) fn of(curated: &mut Curated, base: i64, now: Instant) -> Option<Self> {
        let entity = curated.entity();
        let mut fingerprints: Vec<_> =
            entity.certificates().filter(|one| one.not_after < now).map(|one| one.fingerprint()).collect();
        fingerprints.sort_unstable();
        fingerprints.dedup();
        if entity.roles.iter().flat_map(|role| KeyUse::BOTH.map(|usage| (role, usage))).any(|(role, usage)| {
            role.certificates_for(usage).any(|(_, one)| one.not_after < now)
                && role.last_certificate(usage, now).is_none()
        }) {
            return None;
        }
        let contacts = crate::oversight::alerts::technical_contacts(&entity);
        drop(entity);
        curated
            .remove_keys(|key| key.readable().next().is_some() && key.readable().all(|(_, one)| one.not_after < now));
        Some(Self { base, fingerprints, contacts, admitted: Admitted::new(curated, &curated.entity())? })
    }
}

impl Registry {
    /// Records that the entity is still in use and that its metadata is still correct.
    pub async fn confirm_entity(&self, actor: &Actor, key: EntityKey) -> Result<()> {
        let tx = self.database.begin().await?;
        let record = key.accessible(&tx, actor, TokenScope::Write).await?;
        registered_here(&record)?;
        entities::confirm(&tx, record.id, self.clock.now()).await?;
        self.commit(tx, actor, &[Event::new("entity.confirmed", record.entity_id, json!({}))]).await
    }

    /// Approves each trimmed revision, unless its entity has changed in the meantime.
    pub async fn approve_trimmed(&self, tx: &Tx, all: &[Trimmed]) -> Result<()> {
        let sha1s: Vec<_> = all.iter().map(|one| one.admitted.id.sha1()).collect();
        let by_base: HashMap<i64, &Trimmed> = all.iter().map(|one| (one.base, one)).collect();
        for record in entities::lock(tx, &sha1s.iter().map(|sha1| &sha1[..]).collect::<Vec<_>>()).await? {
            let Some(one) = record.approved.and_then(|(revision, _)| by_base.get(&revision)) else { continue };
            let by = Actor::Worker.to_string();
            let fingerprints = one.fingerprints.join(", ");
            let revision = one.admitted.revision(record.id, "removal of an expired certificate");
            revisions::approve(tx, &[revision], [&by, &by], self.clock.now()).await?;
            let event =
                Event::new("entity.certificate-removed", &record.entity_id, json!({"fingerprints": one.fingerprints}));
            self.record(tx, &Actor::Worker, &[event]).await?;
            let subject = text!("An expired certificate of {entity} has been removed", entity = &record.entity_id);
            let advice = text!(
                "The entity stays published with its valid certificates. Remove this one from your own copy too: {fingerprints}",
                fingerprints = fingerprints
            );
            let mail = Email::new(subject).paragraph(advice).link(text!("See the entity"), page_of(&record));
            let administrators = people::concerned(tx, owner_of(&record), None).await?;
            self.send_to_people(tx, &administrators, &mail).await?;
            for contact in
                one.contacts.iter().filter(|contact| administrators.iter().all(|person| person.email != **contact))
            {
                self.send_email(tx, contact, self.config.alerts.language, &mail).await?;
            }
        }
        Ok(())
    }
}
