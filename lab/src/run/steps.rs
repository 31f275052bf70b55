//! Starts and finishes a test, and says when one may not start.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use metaseal_saml::names::INIT;
use metaseal_saml::{protocol, quote};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::answer::Fault;
use super::observation::{Observation, SIGNED_IN};
use super::plan::{Test, web_endpoints};
use super::{Departure, Pending, PublishedFeed, RunError, Tester, refuse};
use crate::material;

/// How long a control counts as having just succeeded.
const CONTROL_LIFETIME: TimeDelta = TimeDelta::hours(1);
/// A replayed answer must still be valid, or it would be refused for another reason.
const REPLAY_WINDOW: TimeDelta = TimeDelta::minutes(3);

impl Tester<'_> {
    /// Serves a test's own feed in place of the usual one.
    pub fn publish(&mut self, name: &str) -> Result<(), RunError> {
        let test = self.named(name)?;
        if test.feed.is_none() {
            return refuse("this test has no feed of its own");
        }
        self.check_control(&test)?;
        self.run.published = Some(PublishedFeed { test: test.name, is_fetched: false });
        self.run.pending = None;
        Ok(())
    }

    /// Starts a test, in place of any that is under way.
    pub fn start(&mut self, name: &str) -> Result<Departure, RunError> {
        let test = self.named(name)?;
        self.check_control(&test)?;
        match (&test.feed, self.run.published.as_ref().filter(|published| published.test == name)) {
            (None, _) => self.run.published = None,
            (Some(_), None) => return refuse("publish this test's feed first"),
            (Some(_), Some(published)) if !published.is_fetched => {
                return refuse(
                    "your software has not fetched this test's feed yet; make it refresh its metadata, or wait",
                );
            }
            _ => {}
        }
        let mut pending = Pending { test: test.name.clone(), request: None, observation: Observation::new(self.now) };
        let departure = match &test.request {
            Some(request) if request.endpoint.is_empty() => return refuse("the IdP has no HTTP-Redirect endpoint"),
            Some(request) => {
                let id = protocol::random_id()?;
                let (xml, departure) = request.send(self.run, &test.peer, &id, self.now)?;
                pending.observation.used.insert(material::link(&request.endpoint));
                pending.request = Some((id, xml));
                departure
            }
            None => self.sign_in_url(&test).map_or(Departure::ByHand, Departure::Redirect),
        };
        self.run.pending = Some(pending);
        Ok(departure)
    }

    /// Ends the test that is under way, with the member's answers by the keys of its questions.
    pub fn finish(&mut self, name: &str, answers: &BTreeMap<String, bool>) -> Result<(), RunError> {
        let test = self.named(name)?;
        let Some(pending) = self.run.pending.as_mut().filter(|pending| pending.test == name) else {
            return refuse("this test is not under way; start it again");
        };
        let questions = test.questions();
        if questions.iter().any(|question| !answers.contains_key(question.key)) {
            return refuse("answer each question");
        }
        // An SP that does not trust the IdP may never send it a request.
        let may_stay_away =
            test.control.is_some() && test.peer.name != "one" && test.peer.name != "two" || test.feed.is_some();
        let is_unasked = test.request.is_none() && pending.observation.requested.is_none();
        if is_unasked && (!may_stay_away || answers.get(SIGNED_IN) == Some(&true)) {
            return refuse(
                "the test IdP has had no request from your service; end your session there, and start the test again",
            );
        }
        pending.observation.answers = questions.iter().map(|one| (one.key.to_owned(), answers[one.key])).collect();
        self.conclude();
        Ok(())
    }

    /// Drops the test that is under way, without a result.
    pub fn abandon(&mut self) {
        self.run.pending = None;
    }

    pub(super) fn conclude(&mut self) {
        let Some(Pending { test, mut observation, .. }) = self.run.pending.take() else { return };
        if observation.used.is_empty() {
            observation.used = material::keys_and_endpoints(self.subject.entity);
        }
        self.run.observations.insert(test, observation);
    }

    /// Returns the test that is under way.
    pub(super) fn pending_test(&self) -> Result<Test, RunError> {
        match self.run.pending.as_ref().and_then(|pending| self.plan.test(&pending.test)) {
            Some(test) => Ok(test.clone()),
            None => refuse("no test is under way; start one on the laboratory's page"),
        }
    }

    /// Fails unless the tests that this one rests on have succeeded.
    pub(super) fn check_control(&self, test: &Test) -> Result<(), RunError> {
        let success_of = |name: &str| self.run.observations.get(name).filter(|seen| seen.is_served());
        let first = test.first();
        if test.name != first && success_of(&first).is_none() {
            let test = quote(&first);
            return refuse(format!("the test {test} must succeed first"));
        }
        let Some(control) = &test.control else { return Ok(()) };
        let lifetime = if test.answer.fault == Some(Fault::Replayed) { REPLAY_WINDOW } else { CONTROL_LIFETIME };
        if success_of(control).is_none_or(|seen| self.now - seen.started_at > lifetime) {
            let test = quote(control);
            let minutes = lifetime.num_minutes();
            return refuse(format!("its control, the test {test}, must have succeeded in the last {minutes} minutes"));
        }
        Ok(())
    }

    fn named(&self, name: &str) -> Result<Test, RunError> {
        self.plan.test(name).cloned().map_or_else(|| refuse("there is no such test"), Ok)
    }

    /// Returns a URL that starts a sign-in with the test's IdP. It is on a host where the SP has an endpoint.
    fn sign_in_url(&self, test: &Test) -> Option<String> {
        let entity = self.subject.entity;
        let initiator = || {
            let url = *web_endpoints(entity, "RequestInitiator", INIT).first()?;
            Some(format!("{url}{}entityID={{idp}}", if url.contains('?') { '&' } else { '?' }))
        };
        let template = self.subject.declaration.sign_in_url.clone().or_else(initiator)?;
        let url = template
            .replace("{idp}", &utf8_percent_encode(&test.peer.entity_id(self.run), NON_ALPHANUMERIC).to_string());
        let url = url::Url::parse(&url).ok()?.to_string();
        super::is_at_entity(entity, &url).then_some(url)
    }
}
