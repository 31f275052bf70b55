//! Lists the tests for one entity, and what each of them expects.

mod for_idp;
mod for_proxy;
mod for_sp;
mod identifiers;
mod trust;

use std::collections::BTreeMap;

use metaseal_saml::entity::RoleKind;
use metaseal_saml::names::{ASSURANCE, HTTP_REDIRECT};
use metaseal_saml::{Entity, quote};

use super::answer::Answer;
use super::feed::FeedForm;
use super::observation::{Observation, Received};
use super::peer::Peer;
use super::request::Request;
use crate::verdict::{fail, not_shown};
use crate::{Check, Criteria, Declaration, Finding, Profile};

/// The first test of an SP. It is the control of most others.
pub const SP_SIGN_IN: &str = "sp-sign-in";
/// The most endpoints, keys or levels of one kind that get a test each.
const MAX_ALIKE: usize = 10;

/// The entity that is tested.
pub struct Subject<'a> {
    pub entity: &'a Entity<'a>,
    /// The entity that the test IdP answers. For a proxy it may be another one.
    pub sp_side: &'a Entity<'a>,
    pub declaration: &'a Declaration,
}

pub struct Plan {
    pub tests: Vec<Test>,
    /// The federation's levels of assurance.
    pub levels: Vec<String>,
}

#[derive(Clone)]
pub struct Test {
    pub name: String,
    pub title: String,
    /// What the member must do besides signing in.
    pub instruction: Option<&'static str>,
    /// The test that must have just succeeded. It is the same as this one, without its one fault.
    pub control: Option<String>,
    /// The test SP that sends the request, or the test IdP that must get one.
    pub peer: Peer,
    /// The test SP's request. A test of an SP has none.
    pub request: Option<Request>,
    /// How a test IdP answers, if one is asked.
    pub answer: Answer,
    /// The form of the feed, if the peer is only in a feed that is published for this test.
    pub feed: Option<FeedForm>,
    pub expectations: Vec<Expectation>,
}

#[derive(Clone)]
pub struct Expectation {
    pub check: &'static str,
    pub profiles: &'static [Profile],
    pub expect: Expect,
}

#[derive(Clone, Copy)]
pub enum Expect {
    /// It ends in a sign-in, or an assertion.
    Served,
    Refused,
    /// The member is asked this, and the right answer is given.
    Says(&'static str, bool),
    Seen(fn(&Evidence<'_>) -> Finding),
    /// Another expectation of the check reads what this test has shown.
    Input,
}

/// What an expectation can look at.
pub struct Evidence<'a> {
    pub test: &'a Test,
    pub own: &'a Observation,
    pub all: &'a BTreeMap<String, Observation>,
    pub profile: Profile,
    pub run: &'a super::Run,
    pub declaration: &'a Declaration,
}

impl<'a> Subject<'a> {
    pub fn alone(entity: &'a Entity<'a>, declaration: &'a Declaration) -> Self {
        Self { entity, sp_side: entity, declaration }
    }

    /// Returns the URLs of the entity's endpoints of one kind and binding. Only a browser can be sent to them.
    fn endpoints(&self, kind: &'static str, binding: &str) -> Vec<&'a str> {
        web_endpoints(self.entity, kind, binding).into_iter().take(MAX_ALIKE).collect()
    }
}

pub fn web_endpoints<'e>(entity: &'e Entity<'_>, kind: &'static str, binding: &str) -> Vec<&'e str> {
    let all = entity.idps_and_sps().flat_map(|role| role.endpoints_of(kind)).filter(|one| one.binding == binding);
    let urls = all.filter_map(|endpoint| endpoint.location);
    urls.filter(|url| url.starts_with("https://") || url.starts_with("http://")).collect()
}

impl Plan {
    pub fn new(subject: &Subject<'_>, criteria: &[Criteria]) -> Self {
        let mut levels = Vec::new();
        for level in criteria.iter().filter(|one| one.profile.is_cats()).flat_map(|one| &one.levels) {
            if !levels.contains(level) {
                levels.push(level.clone());
            }
        }
        let claimed: Vec<&str> = subject.entity.attribute_values(ASSURANCE).collect();
        let (published, unpublished): (Vec<String>, Vec<String>) =
            levels.iter().cloned().partition(|level| claimed.contains(&level.as_str()));
        let mut tests = Vec::new();
        if subject.entity.idps().next().is_some() {
            // Without such an endpoint the tests cannot start, and their checks stay not shown.
            let endpoint = subject.endpoints("SingleSignOnService", HTTP_REDIRECT).first().copied().unwrap_or_default();
            let request = Request { contexts: published.iter().take(1).cloned().collect(), ..Request::to(endpoint) };
            let usual = Test::new(Peer::sp("plain"), Some(request));
            tests.extend(for_idp::tests(subject, &usual, &published, &unpublished));
            tests.extend(identifiers::tests(&usual));
            if subject.declaration.is_proxy {
                tests.extend(for_proxy::tests(subject, &usual, &published));
            }
            tests.extend(trust::tests(&usual));
        }
        if subject.entity.sps().next().is_some() {
            let usual = Test::new(Peer::idp("one"), None);
            tests.extend(for_sp::tests(subject, &usual));
            tests.extend(trust::tests(&usual));
        }
        Self { tests, levels }
    }

    pub fn test(&self, name: &str) -> Option<&Test> {
        self.tests.iter().find(|test| test.name == name)
    }

    /// Returns each test that a check needs under a document, with what is expected of it.
    pub fn expectations(&self, check: &Check, profile: Profile) -> impl Iterator<Item = (&Test, Expect)> {
        let all = self.tests.iter().flat_map(|test| test.expectations.iter().map(move |one| (test, one)));
        let is_cited = check.requirement(profile).is_some();
        let own = all.filter(move |(_, one)| is_cited && one.check == check.name && one.profiles.contains(&profile));
        own.map(|(test, one)| (test, one.expect))
    }

    pub fn decides(&self, check: &Check, profile: Profile) -> bool {
        self.expectations(check, profile).next().is_some()
    }

    /// Returns the peers that are always in the feed.
    pub fn usual_peers(&self) -> Vec<&Peer> {
        let mut peers: Vec<&Peer> = Vec::new();
        for test in self.tests.iter().filter(|test| test.feed.is_none()) {
            let listed =
                test.request.iter().flat_map(|request| &request.idp_list).filter(|idp| idp.name != for_proxy::BEHIND);
            for peer in listed.chain([&test.peer]) {
                if !peers.iter().any(|known| known.is_same_entity(peer)) {
                    peers.push(peer);
                }
            }
        }
        peers
    }
}

impl Test {
    fn new(peer: Peer, request: Option<Request>) -> Self {
        Self {
            name: String::new(),
            title: String::new(),
            instruction: None,
            control: None,
            peer,
            request,
            answer: Answer::default(),
            feed: None,
            expectations: Vec::new(),
        }
    }

    /// Returns a copy under another name. The name gets the prefix of the role that is tested.
    fn named(&self, name: &str, title: impl Into<String>) -> Self {
        Self { name: self.prefixed(name), title: title.into(), ..self.clone() }
    }

    fn prefixed(&self, name: &str) -> String {
        format!("{}-{name}", if self.peer.role == RoleKind::Sp { "idp" } else { "sp" })
    }

    /// Returns the name of the first test of its role, which must have succeeded before any other is run.
    pub fn first(&self) -> String {
        self.prefixed("sign-in")
    }

    fn after(self, control: &str) -> Self {
        Self { control: Some(self.prefixed(control)), ..self }
    }

    fn telling(self, instruction: &'static str) -> Self {
        Self { instruction: Some(instruction), ..self }
    }

    /// Uses a peer of another name, which differs from the usual one as `change` says.
    fn peer(mut self, name: &str, change: impl FnOnce(&mut Peer)) -> Self {
        self.peer.name = name.to_owned();
        change(&mut self.peer);
        self
    }

    fn request(mut self, change: impl FnOnce(&mut Request)) -> Self {
        self.request.as_mut().map(change);
        self
    }

    fn answer(mut self, change: impl FnOnce(&mut Answer)) -> Self {
        change(&mut self.answer);
        self
    }

    fn expect(self, check: &'static str, expect: Expect) -> Self {
        self.expect_under(&Profile::ALL, check, expect)
    }

    fn expect_under(mut self, profiles: &'static [Profile], check: &'static str, expect: Expect) -> Self {
        self.expectations.push(Expectation { check, profiles, expect });
        self
    }

    /// Expects a refusal, with the first test as its control unless it has another.
    fn refused(self, check: &'static str) -> Self {
        Self { control: self.control.clone().or_else(|| Some(self.first())), ..self }.expect(check, Expect::Refused)
    }
}

impl Evidence<'_> {
    pub fn unserved(&self) -> Finding {
        let test = quote(&self.test.name);
        fail(format!("the test {test} should have ended in a sign-in, and did not"))
    }

    pub fn unrefused(&self) -> Finding {
        let test = quote(&self.test.name);
        fail(format!("the test {test} should have been refused, and was not"))
    }

    /// Judges the assertion that the test SP got. There must be one, and it must be readable.
    fn with_assertion(&self, judge: impl FnOnce(&Received) -> Finding) -> Finding {
        match self.own.assertion() {
            None => self.unserved(),
            Some(received) if !received.is_readable => not_shown("the test SP cannot decrypt the assertion"),
            Some(received) => judge(received),
        }
    }

    /// Returns the assertion of another test of the same role.
    fn assertion_of(&self, name: &str) -> Option<&Received> {
        self.all.get(&self.test.prefixed(name))?.assertion()
    }
}

/// Returns the last part of an algorithm's URI, such as `aes128-gcm`.
fn short_name(uri: &str) -> &str {
    uri.rsplit('#').next().unwrap_or_default()
}
