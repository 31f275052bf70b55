//! Describes a run for its page: how to trust its feed, and how far each test has come.

use metaseal_saml::SignError;
use metaseal_saml::entity::RoleKind;
use metaseal_saml::time::Instant;
use serde::Serialize;

use super::keys::KeyName;
use super::observation::SIGNED_IN;
use super::plan::{Expect, Test};
use super::{MessageResult, Tester};
use crate::verdict::all_of;
use crate::{Finding, Profile, check_named};

#[derive(Debug, Serialize)]
pub struct Overview {
    pub feed_url: String,
    pub certificate_url: String,
    pub fingerprint: String,
    pub ends_at: Instant,
    /// The tests that a document needs.
    pub tests: Vec<TestStatus>,
    /// The test that is under way.
    pub pending: Option<TestStatus>,
    /// What is wrong with the messages that the software has sent.
    pub message_faults: Vec<MessageFault>,
}

#[derive(Debug, Serialize)]
pub struct MessageFault {
    pub requirement: &'static str,
    pub check: &'static str,
    #[serde(flatten)]
    pub finding: Finding,
    pub fix: &'static str,
    /// The test to run again when it is mended.
    pub test: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct TestStatus {
    pub name: String,
    pub title: String,
    /// `IdP` or `SP`.
    pub role: &'static str,
    /// The entityID of the test peer.
    pub peer: String,
    pub instruction: Option<&'static str>,
    pub control: Option<String>,
    pub requirements: Vec<&'static str>,
    pub questions: Vec<Question>,
    /// Why it cannot start now.
    pub obstacle: Option<String>,
    /// Whether its own feed must be published before it can start.
    pub needs_feed: bool,
    /// When it was last run, and whether that ended in a sign-in.
    pub run_at: Option<Instant>,
    pub is_served: bool,
    /// Whether a message has reached the test peer, while the test is under way.
    pub has_message: bool,
    /// What the test decides by itself. It is absent if it only adds to the evidence of another.
    pub finding: Option<Finding>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Question {
    pub key: &'static str,
    pub text: &'static str,
}

impl Test {
    /// Returns what the member is asked when the test has been run.
    pub(super) fn questions(&self) -> Vec<Question> {
        let signed_in =
            self.request.is_none().then_some(Question { key: SIGNED_IN, text: "Did the service sign you in?" });
        let own = self.expectations.iter().filter_map(|expectation| match expectation.expect {
            Expect::Says(text, _) => Some(Question { key: expectation.check, text }),
            _ => None,
        });
        signed_in.into_iter().chain(own).collect()
    }
}

impl Tester<'_> {
    pub fn overview(&self, profile: Profile) -> Result<Overview, SignError> {
        let all: Vec<TestStatus> = self.plan.tests.iter().map(|test| self.status(test, profile)).collect();
        let is_needed = |status: &TestStatus| {
            let is_its_control =
                |other: &TestStatus| other.control.as_ref() == Some(&status.name) && !other.requirements.is_empty();
            !status.requirements.is_empty() || all.iter().any(is_its_control)
        };
        let pending = self.run.pending.as_ref();
        Ok(Overview {
            feed_url: self.run.feed_url(),
            certificate_url: self.run.url("certificate.pem"),
            fingerprint: self.run.keys.certificate(KeyName::Feed)?.details().fingerprint(),
            ends_at: self.run.ends_at,
            pending: all.iter().find(|status| pending.is_some_and(|pending| pending.test == status.name)).cloned(),
            tests: all.iter().filter(|status| is_needed(status)).cloned().collect(),
            message_faults: self.message_faults(profile),
        })
    }

    fn message_faults(&self, profile: Profile) -> Vec<MessageFault> {
        let faults = self.run.message_results.iter().filter(|kept| kept.result.fault_under(&[profile]).is_some());
        let describe = |MessageResult { test, result }: &MessageResult| {
            let check = check_named(&result.check)?;
            let requirement = check.requirement(profile)?;
            Some(MessageFault {
                requirement,
                check: check.name,
                finding: result.finding.clone(),
                fix: check.fix,
                test: test.clone(),
            })
        };
        faults.filter_map(describe).collect()
    }

    fn status(&self, test: &Test, profile: Profile) -> TestStatus {
        let mut requirements = Vec::new();
        let mut findings = Vec::new();
        for expectation in test.expectations.iter().filter(|expectation| expectation.profiles.contains(&profile)) {
            let Some(check) = check_named(expectation.check) else { continue };
            let Some(requirement) = check.requirement(profile) else { continue };
            if !requirements.contains(&requirement) {
                requirements.push(requirement);
            }
            let finding = self.judge(test, check, expectation.expect, profile);
            findings.extend(finding.map(|finding| check.conclude(profile, finding)));
        }
        let seen = self.run.observations.get(&test.name);
        let under_way =
            self.run.pending.as_ref().filter(|pending| pending.test == test.name).map(|one| &one.observation);
        let is_published = self.run.published.as_ref().is_some_and(|published| published.test == test.name);
        TestStatus {
            name: test.name.clone(),
            title: test.title.clone(),
            role: if test.peer.role == RoleKind::Sp { "IdP" } else { "SP" },
            peer: test.peer.entity_id(self.run),
            instruction: test.instruction,
            control: test.control.clone(),
            requirements,
            questions: test.questions(),
            obstacle: self.check_control(test).err().map(|error| error.to_string()),
            needs_feed: test.feed.is_some() && !is_published,
            run_at: seen.map(|seen| seen.started_at),
            is_served: seen.is_some_and(|seen| seen.is_served()),
            has_message: under_way.is_some_and(|seen| {
                if test.request.is_some() { seen.received.is_some() } else { seen.requested.is_some() }
            }),
            finding: (!findings.is_empty()).then(|| all_of(findings)),
        }
    }
}
