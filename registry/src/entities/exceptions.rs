//! Grants entity attributes to an entity, and waives rules for it. Only an operator may do either. Both name an
//! entityID, which need not be registered yet.

use chrono::{NaiveDate, TimeDelta};
use metaseal_policies::FIXED;
use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::grants::{self, Grant};
use metaseal_schema::waivers::{self, Waiver};
use metaseal_schema::{Lock, Tx, entities};
use serde_json::{Value, json};

use crate::plumbing::fields;
use crate::{Actor, Error, Page, Paging, Registry, Result, TokenScope, text};

const LONGEST_WAIVER: TimeDelta = TimeDelta::days(5 * 366);

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewGrant {
    pub entity_id: String,
    /// The name of the entity attribute, which must be a URI.
    pub name: String,
    pub value: String,
}

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWaiver {
    pub entity_id: String,
    pub rule: String,
    pub reason: String,
    /// The waiver ends at the start of this day, in UTC.
    pub until: NaiveDate,
}

pub(crate) fn can_be_waived(rule: &str) -> bool {
    !FIXED.contains(&rule) && !matches!(rule, "valid-until" | "federation-key")
}

impl Registry {
    pub async fn grants(&self, actor: &Actor, paging: Paging) -> Result<Page<Grant>> {
        actor.authorize(TokenScope::Read, None)?;
        Ok(grants::list(&self.database.snapshot().await?, paging).await?)
    }

    pub async fn grant(&self, actor: &Actor, new: NewGrant) -> Result<Grant> {
        actor.authorize(TokenScope::Write, None)?;
        let (id, name, value) = self.checked_grant(&new).await?;
        let tx = self.database.begin().await?;
        let added =
            grants::add(&tx, (id.as_str(), &id.sha1()), (name, value), &actor.to_string(), self.clock.now()).await?;
        let grant = added.ok_or_else(|| Error::Conflict(text!("the entity already has that grant")))?;
        self.commit_and_judge_again(tx, actor, "grant.added", id.as_str(), json!({"name": name, "value": value}))
            .await
            .map(|()| grant)
    }

    pub async fn remove_grant(&self, actor: &Actor, id: i64) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        let grant = grants::remove(&tx, id).await?.ok_or_else(|| Error::no_such(text!("grant")))?;
        let details = json!({"name": grant.name, "value": grant.value});
        self.commit_and_judge_again(tx, actor, "grant.removed", &grant.entity_id, details).await
    }

    pub async fn waivers(&self, actor: &Actor, paging: Paging) -> Result<Page<Waiver>> {
        actor.authorize(TokenScope::Read, None)?;
        Ok(waivers::list(&self.database.snapshot().await?, paging).await?)
    }

    /// Waives a rule for an entity, and replaces any earlier waiver of that rule for that entity.
    pub async fn waive(&self, actor: &Actor, new: NewWaiver) -> Result<Waiver> {
        actor.authorize(TokenScope::Write, None)?;
        let id = fields::entity_id(&new.entity_id)?;
        let mut waiver = self.checked_waiver(actor, &new).await?;
        let tx = self.database.begin().await?;
        waiver.id = waivers::set(&tx, &id.sha1(), &waiver).await?;
        let details = json!({"rule": waiver.rule, "reason": waiver.reason, "ends_at": waiver.ends_at});
        self.commit_and_judge_again(tx, actor, "waiver.set", id.as_str(), details).await.map(|()| waiver)
    }

    /// Checks the rule, the reason and the date of a waiver, and returns it ready to be stored.
    pub(super) async fn checked_waiver(&self, actor: &Actor, new: &NewWaiver) -> Result<Waiver> {
        let rule = new.rule.trim();
        let now = self.clock.now();
        if !can_be_waived(rule) {
            return Err(Error::Invalid(text!("the rule {rule} cannot be waived", rule = quote(rule))));
        }
        let is_of_laboratory = rule == crate::laboratory::demands::RULE;
        if !is_of_laboratory && self.known_policies().await?.iter().all(|policy| policy.setting(rule).is_none()) {
            return Err(Error::Invalid(text!("no policy has a rule {rule}", rule = quote(rule))));
        }
        let ends_at = new.until.and_time(chrono::NaiveTime::MIN).and_utc();
        if ends_at <= now || ends_at - now > LONGEST_WAIVER {
            return Err(Error::Invalid(text!("a waiver must end after today, and within five years")));
        }
        Ok(Waiver {
            id: 0,
            entity_id: new.entity_id.trim().to_owned(),
            is_registered: None,
            rule: rule.to_owned(),
            reason: fields::reason(&new.reason)?.to_owned(),
            ends_at,
            created_by: actor.to_string(),
        })
    }

    pub async fn remove_waiver(&self, actor: &Actor, id: i64) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        let waiver = waivers::remove(&tx, id).await?.ok_or_else(|| Error::no_such(text!("waiver")))?;
        self.commit_and_judge_again(tx, actor, "waiver.removed", &waiver.entity_id, json!({"rule": waiver.rule})).await
    }

    /// Commits, and asks the worker to judge the entity again if it is registered.
    async fn commit_and_judge_again(
        &self,
        tx: Tx,
        actor: &Actor,
        action: &'static str,
        entity_id: &str,
        details: Value,
    ) -> Result<()> {
        // A worker that has read the waivers already must not record the entity's new version.
        tx.lock(Lock::Job(metaseal_schema::jobs::Kind::Place)).await?;
        entities::touch(&tx, &EntityId::new(entity_id).sha1()).await?;
        self.commit_and_publish(tx, actor, &[Event::new(action, entity_id, details)]).await
    }
}
