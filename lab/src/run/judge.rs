//! Turns what the tests have shown into the results of checks.

use metaseal_saml::quote;

use super::observation::SIGNED_IN;
use super::plan::{Evidence as Seen, Expect, Test};
use super::{MessageResult, Tester};
use crate::record::{Evidence, NewResult};
use crate::trace::{Exchange, TraceContext};
use crate::verdict::{PASS, all_shown, fail, not_shown};
use crate::{Check, Finding, Party, Profile, all_checks, check_named, material};

impl Tester<'_> {
    /// Returns the result of each check that a test of this run speaks to, under each document.
    pub fn results(&self) -> Vec<NewResult> {
        let under = |profile: Profile| all_checks().filter_map(move |check| self.result(check, profile));
        let of_tests = self.criteria.iter().flat_map(|criteria| under(criteria.profile));
        of_tests.chain(self.run.message_results.iter().map(|kept| kept.result.clone())).collect()
    }

    fn result(&self, check: &Check, profile: Profile) -> Option<NewResult> {
        let needed: Vec<(&Test, Expect)> = self.plan.expectations(check, profile).collect();
        let done: Vec<_> = needed.iter().filter_map(|(test, _)| self.run.observations.get(&test.name)).collect();
        let at = done.iter().map(|seen| seen.started_at).max()?;
        let findings = needed.iter().filter_map(|(test, expect)| self.judge(test, check, *expect, profile));
        let missing =
            needed.iter().find(|(test, _)| !self.run.observations.contains_key(&test.name)).map(|(test, _)| {
                let test = quote(&test.name);
                not_shown(format!("the test {test} has not been run yet"))
            });
        let mut findings: Vec<Finding> = findings.chain(missing).collect();
        // Of two passes, the one with a message of its own says more.
        findings.sort_by_key(|finding| finding.message.is_empty());
        let is_members_word = needed.iter().any(|(test, expect)| match self.run.observations.get(&test.name) {
            Some(seen) => {
                matches!(expect, Expect::Says(..)) || seen.answers.contains_key(SIGNED_IN) || seen.received.is_none()
            }
            None => false,
        });
        let declared = material::declared(check, self.subject.declaration);
        Some(NewResult {
            check: check.name.to_owned(),
            profile: Some(profile),
            finding: check.conclude(profile, all_shown(findings)),
            evidence: if is_members_word { Evidence::ObservedByMember } else { Evidence::Test },
            at,
            used: done.iter().flat_map(|seen| seen.used.iter().cloned()).chain(declared).collect(),
        })
    }

    /// Judges one expectation. Returns `None` if it decides nothing by itself, or a test that it reads has not been run.
    pub(super) fn judge(&self, test: &Test, check: &Check, expect: Expect, profile: Profile) -> Option<Finding> {
        let all = &self.run.observations;
        let own = all.get(&test.name)?;
        let seen = Seen { test, own, all, profile, run: self.run, declaration: self.subject.declaration };
        let lacks_input = || {
            let mut inputs =
                self.plan.expectations(check, profile).filter(|(_, expect)| matches!(expect, Expect::Input));
            inputs.any(|(input, _)| input.peer.role == test.peer.role && !all.contains_key(&input.name))
        };
        Some(match expect {
            Expect::Input => return None,
            Expect::Seen(_) if lacks_input() => return None,
            Expect::Seen(judge) => judge(&seen),
            Expect::Served if !own.is_served() => seen.unserved(),
            Expect::Refused if own.is_served() => seen.unrefused(),
            Expect::Says(_, right) if own.answers.get(check.name) != Some(&right) => {
                let test = quote(&test.name);
                fail(format!("in the test {test}, the software did not show what it should"))
            }
            Expect::Served | Expect::Refused | Expect::Says(..) => PASS,
        })
    }

    pub(super) fn trace_context(&self) -> TraceContext {
        let mut trace_context = TraceContext::at(self.now);
        for entity in [self.subject.entity, self.subject.sp_side] {
            trace_context.declarations.insert(entity.id.to_owned(), self.subject.declaration.clone());
        }
        trace_context
    }

    /// Applies the checks of messages to what `sender` has sent in a test, and keeps the worst result of each. A fault stays
    /// until the test that first showed it is run again, because another test may never bring it out.
    pub(super) fn keep_message_results(&mut self, test: &Test, exchange: &Exchange<'_>, sender: &str) {
        let entity = self.subject.entity;
        let mut new = NewResult::of_exchange(exchange, self.criteria, sender, self.now);
        // An SP that lists one cipher leaves the IdP no choice.
        new.retain(|result| result.check != "algorithms-used" || test.peer.ciphers.len() > 1);
        if sender != entity.id {
            new.retain(|result| check_named(&result.check).is_some_and(|check| check.party == Party::Proxy));
            new.iter_mut().for_each(|result| result.used = material::keys_and_endpoints(entity));
        }
        let kept = &mut self.run.message_results;
        for result in new.into_iter().map(|result| NewResult { evidence: Evidence::Test, ..result }) {
            let is_same =
                |old: &&mut MessageResult| old.result.check == result.check && old.result.profile == result.profile;
            let Some(old) = kept.iter_mut().find(is_same) else {
                kept.push(MessageResult { test: test.name.clone(), result });
                continue;
            };
            let is_outdated = old.test == test.name || self.plan.test(&old.test).is_none();
            if is_outdated || result.verdict() < old.result.verdict() {
                *old = MessageResult { test: test.name.clone(), result };
            } else if result.verdict() == old.result.verdict() {
                old.result = result;
            }
        }
    }
}
