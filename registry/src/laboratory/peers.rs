//! Answers at the URLs of a run's test peers.
//!
//! The test IdP answers only in the session of the run's own person. The other URLs are asked without a session, by the
//! member's software or in a form that it posts. They act with that person's rights, for as long as the person has them.

use metaseal_lab::run::{self, Form, RunError, Tester};
use metaseal_schema::{entities, laboratory, people};

use crate::entities::{EntityKey, page_of};
use crate::{Account, Actor, Error, Language, Registry, Result, TokenScope, text};

/// A response that has reached the test SP.
#[derive(serde::Serialize)]
pub struct Reception {
    #[serde(flatten)]
    pub shown: run::Reception,
    /// The path of the entity's page.
    pub entity_page: String,
    pub language: Language,
}

/// The person whose run it is, and the entity that it tests.
struct Holder {
    actor: Actor,
    key: EntityKey,
    page: String,
}

fn no_such_run() -> Error {
    Error::NotFound(text!("there is no such run of tests, or it has ended"))
}

/// A run ends for its peers when its person loses the entity.
fn ended_if_forbidden(error: Error) -> Error {
    if matches!(error, Error::Forbidden(_)) { no_such_run() } else { error }
}

impl Registry {
    /// Returns the feed of a run's peers.
    pub async fn lab_feed(&self, actor: &Actor, token: &str) -> Result<String> {
        // Software asks for it every minute, and only the first fetch of a test's own feed changes the run.
        match self.read_as_holder(actor, token, |tester| tester.unawaited_feed()).await? {
            Some(feed) => Ok(feed),
            None => self.as_holder(actor, token, |tester| tester.fetch_feed()).await.map(|(feed, _)| feed),
        }
    }

    pub async fn lab_certificate(&self, actor: &Actor, token: &str) -> Result<String> {
        self.read_as_holder(actor, token, |tester| tester.certificate()).await
    }

    /// Notes a visit to the test IdP's `errorURL`, and returns the path of the entity's page.
    pub async fn visit_lab_error_page(&self, actor: &Actor, token: &str) -> Result<String> {
        let note = |tester: &mut Tester<'_>| {
            tester.note_error_page();
            Ok(())
        };
        self.as_holder(actor, token, note).await.map(|((), holder)| holder.page)
    }

    /// Notes that software has asked whether a run's certificate is revoked.
    pub async fn ask_lab_about_revocation(&self, actor: &Actor, token: &str) -> Result<()> {
        let note = |tester: &mut Tester<'_>| {
            tester.note_revocation_check();
            Ok(())
        };
        self.as_holder(actor, token, note).await.map(drop)
    }

    /// Takes the form that an IdP has posted to a consumer of the test SP.
    pub async fn receive_at_test_sp(
        &self,
        actor: &Actor,
        token: &str,
        consumer: String,
        fields: Vec<(String, String)>,
    ) -> Result<Reception> {
        let (shown, holder) = self.as_holder(actor, token, move |tester| tester.receive(&consumer, &fields)).await?;
        let language = holder.actor.person().map(|person| person.language).unwrap_or_default();
        Ok(Reception { shown, entity_page: holder.page, language })
    }

    /// Answers the request in `query` as the test IdP. `destination` is the header `Sec-Fetch-Dest`.
    pub async fn sign_on_at_test_idp(
        &self,
        actor: &Actor,
        token: &str,
        endpoint: String,
        query: String,
        destination: Option<String>,
    ) -> Result<Form> {
        let (person, _) = actor.signed_in()?;
        let _permit = self.throttle.xml(actor).await?;
        let holder = self.run_holder(actor, token).await?;
        if holder.actor.person().is_none_or(|own| own.id != person.id) {
            return Err(Error::Forbidden(text!("this test IdP answers only for the person who started its run")));
        }
        let answer = move |tester: &mut Tester<'_>| tester.sign_on(&endpoint, &query, destination.as_deref());
        self.change_run(actor, &holder.key, Some(token), answer).await
    }

    async fn as_holder<T: Send + 'static>(
        &self,
        actor: &Actor,
        token: &str,
        work: impl FnOnce(&mut Tester<'_>) -> std::result::Result<T, RunError> + Send + 'static,
    ) -> Result<(T, Holder)> {
        let holder = self.run_holder(actor, token).await?;
        let _permit = self.throttle.xml(actor).await?;
        let outcome = self.change_run(&holder.actor, &holder.key, Some(token), work).await;
        Ok((outcome.map_err(ended_if_forbidden)?, holder))
    }

    async fn read_as_holder<T: Send + 'static>(
        &self,
        actor: &Actor,
        token: &str,
        read: impl FnOnce(&Tester<'_>) -> std::result::Result<T, RunError> + Send + 'static,
    ) -> Result<T> {
        let holder = self.run_holder(actor, token).await?;
        let _permit = self.throttle.xml(actor).await?;
        self.read_run(&holder.actor, &holder.key, token, read).await.map_err(ended_if_forbidden)
    }

    async fn run_holder(&self, actor: &Actor, token: &str) -> Result<Holder> {
        self.require_laboratory()?;
        let tx = self.database.snapshot().await?;
        let (entity, person) = laboratory::parties_of(&tx, token, self.clock.now()).await?.ok_or_else(no_such_run)?;
        let entity = entities::by_id(&tx, entity).await?.ok_or_else(no_such_run)?;
        let person = people::find(&tx, person).await?.filter(|person| !person.disabled).ok_or_else(no_such_run)?;
        let account = Account::with_all_rights(&tx, person, TokenScope::Write, actor.address()).await?;
        Ok(Holder {
            actor: Actor::Account(account.into()),
            page: page_of(&entity),
            key: hex::encode(entity.sha1).into(),
        })
    }
}
