//! Tests a member's software against test peers, through the member's browser.
//!
//! A [`Run`] belongs to one member and one entity, and has its own keys, peers and feed. A [`Tester`] works on a run: it
//! starts a test, plays the test SP or the test IdP, and judges what was seen.

mod account;
mod answer;
mod feed;
mod judge;
mod keys;
mod observation;
mod overview;
mod peer;
mod plan;
mod request;
mod steps;
mod test_idp;
mod test_sp;

pub use overview::{MessageFault, Overview, Question, TestStatus};
pub use peer::is_peer;
pub(crate) use plan::Plan;
pub use plan::Subject;
pub use test_sp::Reception;

use std::collections::BTreeMap;

use chrono::TimeDelta;
use keys::{KeyName, Keys};
use metaseal_saml::time::Instant;
use metaseal_saml::{Entity, SignError, protocol};
use observation::Observation;
use plan::Test;
use serde::{Deserialize, Serialize};

use crate::capture::have_same_origin;
use crate::record::NewResult;
use crate::{CaptureError, Criteria};

/// How long a run lasts, with its keys and its feed.
pub const LIFETIME: TimeDelta = TimeDelta::days(3);

/// All that is stored of a run. It holds private keys, so it has no `Debug`.
#[derive(Serialize, Deserialize)]
pub struct Run {
    /// The random name of the run, which is part of its URLs and entityIDs.
    pub token: String,
    pub ends_at: Instant,
    site: String,
    keys: Keys,
    salt: String,
    published: Option<PublishedFeed>,
    pending: Option<Pending>,
    /// What the last try of each test has shown, by the test's name.
    observations: BTreeMap<String, Observation>,
    /// The worst result of each check of messages.
    message_results: Vec<MessageResult>,
    /// The test IdP's last ordinary answer, for the test that sends it again.
    last_answer: Option<Form>,
}

#[derive(Serialize, Deserialize)]
struct MessageResult {
    /// The test that first showed this verdict.
    test: String,
    result: NewResult,
}

/// The test whose own feed is being served in place of the usual one.
#[derive(Serialize, Deserialize)]
struct PublishedFeed {
    test: String,
    is_fetched: bool,
}

/// The test that is under way.
#[derive(Serialize, Deserialize)]
struct Pending {
    test: String,
    /// The ID and the XML of the test SP's request.
    request: Option<(String, String)>,
    observation: Observation,
}

/// A form that the browser posts to the member's software.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Form {
    pub url: String,
    pub fields: Vec<(String, String)>,
}

/// How the browser leaves for the member's software.
#[derive(Debug)]
pub enum Departure {
    Redirect(String),
    Post(Form),
    /// The member must open the service, because no URL is known that starts a sign-in.
    ByHand,
}

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    /// The step cannot be taken now. The text says what to do.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Capture(#[from] CaptureError),
    #[error("{0}")]
    Keys(#[from] SignError),
}

/// A run, with the entity as it is published now.
pub struct Tester<'a> {
    run: &'a mut Run,
    subject: &'a Subject<'a>,
    criteria: &'a [Criteria],
    plan: Plan,
    now: Instant,
}

impl Run {
    /// Makes a run with new keys. `site` is the registry's base URL.
    pub fn new(site: &str, now: Instant) -> Result<Self, SignError> {
        let token = protocol::random_id()?[1..33].to_owned();
        let ends_at = now + LIFETIME;
        Ok(Self {
            keys: Keys::generate(now, ends_at, &format!("{site}/lab/{token}/revocation"))?,
            salt: protocol::random_id()?,
            token,
            ends_at,
            site: site.to_owned(),
            published: None,
            pending: None,
            observations: BTreeMap::new(),
            message_results: Vec::new(),
            last_answer: None,
        })
    }

    pub fn feed_url(&self) -> String {
        self.url("feed.xml")
    }

    fn url(&self, path: &str) -> String {
        format!("{}/lab/{}/{path}", self.site, self.token)
    }

    fn consumer_url(&self, consumer: &str) -> String {
        self.url(&format!("consumers/{consumer}/post"))
    }

    fn published_test<'p>(&self, plan: &'p Plan) -> Option<&'p Test> {
        plan.test(&self.published.as_ref()?.test)
    }
}

impl<'a> Tester<'a> {
    /// Results are judged under each of the `criteria`.
    pub fn new(run: &'a mut Run, subject: &'a Subject<'a>, criteria: &'a [Criteria], now: Instant) -> Self {
        Self { plan: Plan::new(subject, criteria), run, subject, criteria, now }
    }

    /// Returns the certificate that verifies the feed, as PEM.
    pub fn certificate(&self) -> Result<String, RunError> {
        Ok(self.run.keys.certificate(KeyName::Feed)?.pem().to_owned())
    }

    /// Notes that somebody has opened the test IdP's `errorURL`.
    pub fn note_error_page(&mut self) {
        self.run.pending.iter_mut().for_each(|pending| pending.observation.has_visited_error_page = true);
    }

    /// Notes that somebody has asked whether a certificate of this run is revoked.
    pub fn note_revocation_check(&mut self) {
        self.run.pending.iter_mut().for_each(|pending| pending.observation.has_asked_about_revocation = true);
    }

    /// Returns the run's feed, unless a test waits for it to be fetched. Only [`Self::fetch_feed`] gives that.
    pub fn unawaited_feed(&self) -> Result<Option<String>, RunError> {
        let is_awaited = self.run.published.as_ref().is_some_and(|published| !published.is_fetched);
        Ok((!is_awaited).then(|| feed::write(self.run, &self.plan, self.now)).transpose()?)
    }

    /// Returns the run's feed, and notes that it has been fetched.
    pub fn fetch_feed(&mut self) -> Result<String, RunError> {
        self.run.published.iter_mut().for_each(|published| published.is_fetched = true);
        Ok(feed::write(self.run, &self.plan, self.now)?)
    }
}

fn refuse<T>(why: impl Into<String>) -> Result<T, RunError> {
    Err(RunError::Refused(why.into()))
}

/// Returns whether a URL is on a host where the entity has an endpoint.
pub fn is_at_entity(entity: &Entity<'_>, url: &str) -> bool {
    let endpoints = entity.idps_and_sps().flat_map(|role| &role.endpoints);
    url.starts_with("http") && endpoints.filter_map(|endpoint| endpoint.location).any(|own| have_same_origin(own, url))
}
