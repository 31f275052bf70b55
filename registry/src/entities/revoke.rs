//! Taking a compromised key out of every entity at once.

use metaseal_saml::{Curated, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::entities::{self, Standing};
use metaseal_schema::revocations::{self, Revocation};
use metaseal_schema::{Lock, Tx, mdq, people, revisions};
use serde_json::json;

use super::{owner_of, page_of};
use crate::admitted::stored;
use crate::letter::Letter;
use crate::{Actor, Admitted, Error, Page, Paging, Registry, Result, Scope, blocking, fields, text};

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRevocation {
    /// The SHA-256 fingerprint of any certificate for the key, with or without colons.
    pub fingerprint: String,
    pub reason: String,
}

/// EntityIDs, by what became of them.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema, Default)]
pub struct Revoked {
    /// They have a new revision without the key.
    pub revised: Vec<String>,
    /// They had no other key for its use. An SP without one could be sent assertions in the clear.
    pub withdrawn: Vec<String>,
}

impl Registry {
    pub async fn revocations(&self, actor: &Actor, paging: Paging) -> Result<Page<Revocation>> {
        actor.may(Scope::Read, None)?;
        Ok(revocations::list(&self.database.snapshot().await?, paging).await?)
    }

    /// It cannot be undone: no entity can hold the key again, in any certificate.
    pub async fn revoke_key(&self, actor: &Actor, new: NewRevocation) -> Result<Revoked> {
        actor.may(Scope::Write, None)?;
        let Some(fingerprint) = plain_fingerprint(&new.fingerprint) else {
            return Err(Error::Invalid(text!(
                "{text} is not a SHA-256 fingerprint, which has 64 hexadecimal digits",
                text = quote(&new.fingerprint)
            )));
        };
        let (reason, tx) = (fields::reason(&new.reason)?.to_owned(), self.database.begin().await?);
        // A run that is under way would bring back an MDQ document with the key.
        tx.lock(Lock::Job(metaseal_schema::jobs::Kind::SignMdq)).await?;
        let key = revocations::key_of(&tx, &fingerprint)
            .await?
            .ok_or_else(|| Error::NotFound(text!("no entity has a certificate with that fingerprint")))?;
        let revocation =
            Revocation { key, fingerprint, reason, created_by: actor.to_string(), created_at: self.clock.now() };
        revocations::add(&tx, &revocation).await?;

        let holders = revocations::holders(&tx, &revocation.key).await?;
        let (mut revoked, mut events) = (Revoked::default(), Vec::new());
        for holder in entities::lock(&tx, &holders.iter().map(Vec::as_slice).collect::<Vec<_>>()).await? {
            let (list, action) = match self.take_key_from(&tx, &holder, &revocation).await? {
                true => (&mut revoked.revised, "entity.key-removed"),
                false => (&mut revoked.withdrawn, "entity.withdrawn"),
            };
            let details = json!({"fingerprint": revocation.fingerprint, "reason": revocation.reason});
            events.push(Event::new(action, &holder.entity_id, details));
            list.push(holder.entity_id);
        }
        let details = json!({"reason": revocation.reason, "entities": events.len()});
        events.push(Event::new("key.revoked", revocation.fingerprint, details));
        self.commit_and_publish(tx, actor, &events).await.map(|()| revoked)
    }

    /// Whether the entity stays.
    async fn take_key_from(&self, tx: &Tx, holder: &Standing, revocation: &Revocation) -> Result<bool> {
        let Some((revision, _)) = holder.approved else { return Ok(false) };
        let (xml, key) = (revisions::curated(tx, revision).await?, revocation.key.clone());
        let remainder = blocking(move || stored(&xml).map(|curated| without_key(curated, &key))).await??;
        let consequence = match &remainder {
            Some(admitted) => {
                let origin = format!("revocation of {}", revocation.fingerprint);
                let by = [revocation.created_by.as_str(); 2];
                revisions::approve(tx, &[admitted.revision(holder.id, &origin)], by, revocation.created_at).await?;
                mdq::remove(tx, holder.id).await?;
                metaseal_schema::identities::end_vouched(tx, holder.id).await?;
                text!("The entity stays published with its other keys. Stop using this one.")
            }
            None => {
                entities::withdraw(tx, holder.id, &self.withdrawal(&revocation.created_by, &revocation.reason, true))
                    .await?;
                text!("The entity had no other key for that use, and has been withdrawn. Submit it with a new key.")
            }
        };
        let letter = Letter::new(text!("A key of {entity} has been revoked", entity = &holder.entity_id))
            .say(text!(
                "The operator has revoked the key in the certificate {fingerprint}. The reason:",
                fingerprint = &revocation.fingerprint
            ))
            .quote(&revocation.reason)
            .say(consequence)
            .link(text!("See the entity"), page_of(holder));
        self.tell(tx, &people::concerned(tx, owner_of(holder), None).await?, &letter).await?;
        Ok(remainder.is_some())
    }
}

/// None if a role would lose its last key for some use.
fn without_key(mut curated: Curated, key: &str) -> Option<Admitted> {
    let before = curated.entity().key_uses();
    curated.remove_keys(|held| held.public_keys().any(|(_, held)| hex::encode(held.digest()) == key));
    (curated.entity().key_uses() == before).then(|| Admitted::new(&curated, &curated.entity()))?
}

/// In lower case and without colons, if it is a SHA-256 fingerprint.
pub(super) fn plain_fingerprint(text: &str) -> Option<String> {
    let digits = text.rsplit('=').next()?.replace([':', ' '], "").to_ascii_lowercase();
    (digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(digits)
}
