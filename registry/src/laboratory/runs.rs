//! Starts and ends a member's run of tests, and takes the steps that the member asks for.

use std::collections::BTreeMap;

use metaseal_lab::run::{Departure, Overview, Run, RunError, Subject, Tester, is_at_entity};
use metaseal_lab::{Criteria, Declaration, Profile};
use metaseal_saml::quote;
use metaseal_schema::audit::Event;
use metaseal_schema::laboratory::{self, StoredRun};
use metaseal_schema::{Tx, entities};
use serde_json::json;

use super::{Tested, criteria_of, damaged_run};
use crate::config::values;
use crate::entities::{EntityKey, owner_of};
use crate::plumbing::fields;
use crate::{Actor, Error, Registry, Result, TokenScope, blocking, text};

/// The most contexts in a declaration, and the most characters in one of its values.
const MAX_CONTEXTS: usize = 20;
const LONGEST_VALUE: usize = 1024;

/// What an entity's page in the laboratory shows.
#[derive(serde::Serialize)]
pub struct Laboratory {
    pub declaration: Declaration,
    /// The policy and the state of the actor's own run, if they have one.
    pub policy: Option<String>,
    pub run: Option<Overview>,
}

/// What a member can do in a run. Each but the last names a test.
pub enum Step {
    Publish(String),
    Start(String),
    /// It has the member's answers, by the keys of the test's questions.
    Finish(String, BTreeMap<String, bool>),
    Abandon,
}

fn no_run() -> Error {
    Error::Conflict(text!("you have no run of tests for this entity, or it has ended; start one"))
}

impl Registry {
    pub async fn laboratory(&self, actor: &Actor, key: EntityKey) -> Result<Laboratory> {
        let known = self.known_policies().await?;
        let _permit = self.throttle.xml(actor).await?;
        let tx = self.database.snapshot().await?;
        let tested = self.testable_unlocked(&tx, actor, &key).await?;
        let declaration = tested.record.declaration.clone();
        let Some(stored) = laboratory::run_of(&tx, tested.entity.id, actor.signed_in()?.0.id, self.clock.now()).await?
        else {
            return Ok(Laboratory { declaration, policy: None, run: None });
        };
        let policy = stored.policy.clone();
        let profile =
            known.iter().find(|known| *known.name == policy).and_then(Profile::of).unwrap_or(Profile::Kantara2);
        let describe = move |tester: &mut Tester<'_>| Ok(tester.overview(profile)?);
        // The declared SP side may be the very thing that the member has come to correct.
        let sp_side = self.sp_side(&tx, actor, &tested).await.unwrap_or(None);
        let (overview, ..) = self.work_on(stored, tested, sp_side, Criteria::all_among(&known), describe).await?;
        Ok(Laboratory { declaration, policy: Some(policy), run: Some(overview) })
    }

    /// Returns what the member has declared about an entity's software.
    pub async fn declaration(&self, actor: &Actor, key: EntityKey) -> Result<Declaration> {
        let tx = self.database.snapshot().await?;
        let entity = key.accessible(&tx, actor, TokenScope::Read).await?;
        Ok(self.tested(&tx, entity).await?.record.declaration)
    }

    pub async fn declare(&self, actor: &Actor, key: EntityKey, declaration: Declaration) -> Result<()> {
        let _permit = self.throttle.xml(actor).await?;
        let tx = self.database.begin().await?;
        let mut tested = self.testable(&tx, actor, &key).await?;
        check_values(&declaration)?;
        let old = std::mem::replace(&mut tested.record.declaration, declaration.clone());
        self.sp_side(&tx, actor, &tested).await?;
        let record = tested.record.clone();
        tested.record.declaration = old;

        let registry = self.clone();
        let url = declaration.sign_in_url.clone();
        let tested = blocking(move || {
            let published = tested.published(&registry)?;
            match url.is_none_or(|url| is_at_entity(&published.entity(), &url)) {
                true => Ok(tested),
                false => Err(Error::field(
                    "sign_in_url",
                    text!("the URL must be on a host where the entity has an endpoint"),
                )),
            }
        })
        .await??;
        self.store_record(&tx, &tested, &record).await?;
        self.commit(tx, actor, &[Event::new("lab.declared", &tested.entity.entity_id, json!(declaration))]).await
    }

    /// Starts a run with new keys and peers. If the actor has one already, only the policy whose tests it shows changes.
    pub async fn start_run(&self, actor: &Actor, key: EntityKey, policy: String) -> Result<()> {
        let _permit = self.throttle.xml(actor).await?;
        actor.authorized_organisations(TokenScope::Write)?;
        let chosen = self.policy_named(&policy).await;
        let tx = self.database.begin().await?;
        let entity = self.testable(&tx, actor, &key).await?.entity;
        criteria_of(&chosen?)?;
        let person = actor.signed_in()?.0.id;
        let now = self.clock.now();
        if let Some(run) = laboratory::run_of(&tx, entity.id, person, now).await? {
            laboratory::store_run(&tx, &StoredRun { policy, ..run }).await?;
            return Ok(tx.commit().await?);
        }
        self.allow_upload(actor)?;
        let site = self.site(&tx).await?;
        let run = blocking(move || Run::new(&site, now)).await?.map_err(damaged_run)?;
        let stored = StoredRun {
            token: run.token.clone(),
            entity: entity.id,
            person,
            policy,
            ends_at: run.ends_at,
            state: json!(run),
        };
        laboratory::store_run(&tx, &stored).await?;
        self.commit(tx, actor, &[Event::new("lab.run-started", &entity.entity_id, json!({"until": run.ends_at}))]).await
    }

    /// Ends the actor's run, and removes its keys. Its results stay.
    pub async fn end_run(&self, actor: &Actor, key: EntityKey) -> Result<()> {
        let tx = self.database.begin().await?;
        let entity = key.accessible(&tx, actor, TokenScope::Write).await?;
        if !laboratory::remove_run(&tx, entity.id, actor.signed_in()?.0.id).await? {
            return Err(no_run());
        }
        self.commit(tx, actor, &[Event::new("lab.run-ended", &entity.entity_id, json!({}))]).await
    }

    /// Takes a step in the actor's run. If that starts a test, it returns where the browser goes.
    pub async fn take_step(&self, actor: &Actor, key: EntityKey, step: Step) -> Result<Option<Departure>> {
        actor.authorized_organisations(TokenScope::Write)?;
        let take = move |tester: &mut Tester<'_>| match step {
            Step::Publish(test) => tester.publish(&test).map(|()| None),
            Step::Start(test) => tester.start(&test).map(Some),
            Step::Finish(test, answers) => tester.finish(&test, &answers).map(|()| None),
            Step::Abandon => {
                tester.abandon();
                Ok(None)
            }
        };
        let _permit = self.throttle.xml(actor).await?;
        self.change_run(actor, &key, None, take).await
    }

    /// Lets `work` change the run that the actor's person has for an entity, and keeps its results. With a `token`, it
    /// must be that run.
    pub(super) async fn change_run<T: Send + 'static>(
        &self,
        actor: &Actor,
        key: &EntityKey,
        token: Option<&str>,
        work: impl FnOnce(&mut Tester<'_>) -> std::result::Result<T, RunError> + Send + 'static,
    ) -> Result<T> {
        let criteria = Criteria::all_among(&self.known_policies().await?);
        let tx = self.database.begin().await?;
        let tested = self.testable(&tx, actor, key).await?;
        let stored = self.own_run(&tx, actor, &tested, token).await?;
        let sp_side = self.sp_side(&tx, actor, &tested).await?;
        let with_results = |tester: &mut Tester<'_>| Ok((work(tester)?, tester.results()));
        let ((outcome, results), stored, tested) =
            self.work_on(stored, tested, sp_side, criteria, with_results).await?;
        laboratory::store_run(&tx, &stored).await?;
        self.keep_results(&tx, actor, &tested, results).await?;
        tx.commit().await?;
        Ok(outcome)
    }

    /// Lets `read` look at the run with this token. It takes no lock and stores nothing.
    pub(super) async fn read_run<T: Send + 'static>(
        &self,
        actor: &Actor,
        key: &EntityKey,
        token: &str,
        read: impl FnOnce(&Tester<'_>) -> std::result::Result<T, RunError> + Send + 'static,
    ) -> Result<T> {
        let criteria = Criteria::all_among(&self.known_policies().await?);
        let tx = self.database.snapshot().await?;
        let tested = self.testable_unlocked(&tx, actor, key).await?;
        let stored = self.own_run(&tx, actor, &tested, Some(token)).await?;
        let sp_side = self.sp_side(&tx, actor, &tested).await?;
        drop(tx);
        Ok(self.work_on(stored, tested, sp_side, criteria, |tester| read(tester)).await?.0)
    }

    async fn own_run(&self, tx: &Tx, actor: &Actor, tested: &Tested, token: Option<&str>) -> Result<StoredRun> {
        let person = actor.person().ok_or_else(no_run)?;
        let stored = laboratory::run_of(tx, tested.entity.id, person.id, self.clock.now()).await?;
        stored.filter(|stored| token.is_none_or(|token| token == stored.token)).ok_or_else(no_run)
    }

    /// Runs `work` on a tester, and returns its outcome with the run as it is afterwards.
    async fn work_on<T: Send + 'static>(
        &self,
        mut stored: StoredRun,
        tested: Tested,
        sp_side: Option<Tested>,
        criteria: Vec<Criteria>,
        work: impl FnOnce(&mut Tester<'_>) -> std::result::Result<T, RunError> + Send + 'static,
    ) -> Result<(T, StoredRun, Tested)> {
        let registry = self.clone();
        blocking(move || {
            let mut run: Run =
                serde_json::from_value(stored.state.take()).map_err(|_| damaged_run("it cannot be read"))?;
            let published = tested.published(&registry)?;
            let other = sp_side.map(|other| other.published(&registry)).transpose()?;
            let entity = published.entity();
            let sp_side = other.as_ref().unwrap_or(&published).entity();
            let subject = Subject { entity: &entity, sp_side: &sp_side, declaration: &tested.record.declaration };
            let outcome = work(&mut Tester::new(&mut run, &subject, &criteria, registry.clock.now()))?;
            stored.state = json!(run);
            Ok((outcome, stored, tested))
        })
        .await?
    }

    /// Returns the SP side of a proxy, if that is another entity. It must be the actor's too.
    async fn sp_side(&self, tx: &Tx, actor: &Actor, proxy: &Tested) -> Result<Option<Tested>> {
        let Some(entity_id) = &proxy.record.declaration.proxy_sp else { return Ok(None) };
        let found = entities::find(tx, EntityKey::from(entity_id.clone()).sha1()).await?;
        let is_own = |entity: &entities::EntityRecord| {
            let is_allowed = actor.authorize_for_entity(TokenScope::Write, &entity.entity_id, owner_of(entity)).is_ok();
            is_allowed && entity.registered().is_some()
        };
        match found.filter(is_own) {
            Some(entity) => self.tested(tx, entity).await.map(Some),
            None => Err(Error::field(
                "proxy_sp",
                text!("the proxy's SP side must be an approved entity that you administer"),
            )),
        }
    }
}

fn check_values(declaration: &Declaration) -> Result<()> {
    let Declaration { contexts, context_map, sign_in_url, proxy_sp, derived_context, is_proxy, .. } = declaration;
    if contexts.as_ref().is_some_and(|all| all.len() > MAX_CONTEXTS) || context_map.len() > MAX_CONTEXTS {
        return Err(Error::Invalid(text!("declare at most {most} contexts", most = MAX_CONTEXTS)));
    }
    if !is_proxy && (proxy_sp.is_some() || derived_context.is_some() || !context_map.is_empty()) {
        return Err(Error::Invalid(text!("only a proxy has an SP side or a map of contexts")));
    }
    for value in sign_in_url.iter().chain(proxy_sp) {
        fields::one_line(text!("each value"), value, LONGEST_VALUE)?;
    }
    let mut named =
        contexts.iter().flatten().chain(context_map.keys()).chain(context_map.values()).chain(derived_context);
    if let Some(context) = named.find(|context| values::uri(context).is_err()) {
        return Err(Error::Invalid(text!("the context {name} is not an absolute URI", name = quote(context))));
    }
    Ok(())
}
