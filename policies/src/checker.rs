//! Applies policies to one entity.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::TimeDelta;
use metaseal_saml::time::{self, DEFAULT_SKEW, Instant};
use metaseal_saml::{Curated, Entity, Fault, Place, Problem, PublicKey};

use crate::policy::{Assertion, Test};
use crate::rule::{Observation, Report};
use crate::rules::key_roles::{KEY_CONTINUITY, check_key_continuity};
use crate::{Finding, Policy, Setting, Severity};

/// The most findings that one rule lists for an entity. A file can hold the same fault a hundred thousand times.
const MAX_FINDINGS_PER_RULE: usize = 100;

/// Everything that the rules need to know apart from the entity itself.
#[derive(Clone, Debug)]
pub struct Context {
    pub at: Instant,
    pub skew: TimeDelta,
    /// The keys that sign the feed.
    pub federation_keys: Vec<PublicKey>,
    /// The domains that the entity's organisation has proved, or `None` if domains are not to be checked.
    pub proved_domains: Option<Vec<String>>,
    /// The digests of keys, and the SHA-256 fingerprints of certificates, that no entity may hold.
    pub revoked_keys: Arc<HashSet<[u8; 32]>>,
    /// The waivers of each entityID. Each names a rule whose errors are only warnings until the given instant.
    pub waivers: Arc<HashMap<String, Vec<(String, Instant)>>>,
}

/// The rules that no policy or waiver can lower. Without most of them, a feed could not be signed or would be
/// refused whole.
pub const FIXED: [&str; 5] = ["xml", "schema", "empty-value", "entity-id-unique", "revoked-key"];

impl Context {
    /// Creates a context for the time `at`, with the default clock skew and no keys, domains or waivers.
    pub fn at(at: Instant) -> Self {
        let federation_keys = Vec::new();
        let waivers = Arc::default();
        Self { at, skew: DEFAULT_SKEW, federation_keys, proved_domains: None, revoked_keys: Arc::default(), waivers }
    }

    fn waivers_of(&self, entity: &Entity<'_>) -> impl Iterator<Item = &(String, Instant)> {
        let all = self.waivers.get(entity.id).into_iter().flatten();
        all.filter(|(rule, end)| self.at < *end && !FIXED.contains(&rule.as_str()))
    }
}

/// Applies a list of policies to entities.
#[derive(Clone, Copy)]
pub struct Checker<'a> {
    pub policies: &'a [Policy],
    pub context: &'a Context,
}

impl Checker<'_> {
    /// Returns the findings of every policy, by line. Rules that compare entities need [`Self::check_all`].
    pub fn check(&self, curated: &Curated, entity: &Entity<'_>) -> Vec<Finding> {
        self.check_within(curated, entity, usize::MAX)
    }

    /// Checks one entity, but lists no more than about `room` findings. If the entity fails a policy, at least
    /// one error of that policy is always listed.
    pub(crate) fn check_within(&self, curated: &Curated, entity: &Entity<'_>, room: usize) -> Vec<Finding> {
        // An entity with waivers gets no limit, because a waiver could lift the only error that was listed.
        let has_waivers = self.context.waivers_of(entity).next().is_some();
        let room = if has_waivers { usize::MAX } else { room / self.policies.len().max(1) };
        let mut findings = Vec::new();
        let mut cache = RuleCache { is_enabled: self.policies.len() > 1, rules: Vec::new() };
        for policy in self.policies {
            let start = findings.len();
            for setting in policy.settings() {
                let left = room.saturating_sub(findings.len() - start);
                if left == 0 && (setting.severity != Severity::Error || findings[start..].iter().any(Finding::is_error))
                {
                    continue;
                }
                let mut observations =
                    cache.observe(policy, setting, || self.observe(policy, setting, curated, entity));
                if let Some(last) = observations.get_mut(left.max(1) - 1) {
                    last.message += " (further findings for this entity are not listed; check it alone to see them)";
                }
                for observation in observations.into_iter().take(left.max(1)) {
                    findings.push(policy.finding(setting, self.context.at, entity.id, observation));
                }
            }
        }
        self.apply_waivers(entity, &mut findings);
        findings.sort_by_key(|finding| finding.place.line);
        findings
    }

    fn apply_waivers(&self, entity: &Entity<'_>, findings: &mut [Finding]) {
        for (rule, end) in self.context.waivers_of(entity) {
            let is_waived = |finding: &Finding| {
                (finding.is_error() || finding.error_from.is_some_and(|from| from < *end)) && *finding.rule == **rule
            };
            for finding in findings.iter_mut().filter(|finding| is_waived(finding)) {
                finding.severity = Severity::Warning;
                finding.error_from = Some(*end);
                finding.message += &format!(" (waived until {})", time::show(*end));
            }
        }
    }

    fn observe(&self, policy: &Policy, setting: &Setting, curated: &Curated, entity: &Entity<'_>) -> Vec<Observation> {
        let mut report = Report::new(self.context, curated, policy, setting, MAX_FINDINGS_PER_RULE);
        match &setting.test {
            Test::BuiltIn(rule) => (rule.check)(entity, &mut report),
            Test::Assertion(assertion) => check_assertion(assertion, entity, &mut report),
        }
        let mut observations = report.into_observations();
        if let Some(last) = observations.get_mut(MAX_FINDINGS_PER_RULE - 1) {
            last.message += " (any further findings of this rule are not listed)";
        }
        observations
    }

    /// Returns the findings of the rules that compare an entity with the version that it replaces.
    pub fn check_change(&self, before: &Entity<'_>, curated: &Curated, after: &Entity<'_>) -> Vec<Finding> {
        let mut findings = Vec::new();
        for policy in self.policies {
            let Some(setting) = policy.setting(KEY_CONTINUITY).filter(|setting| setting.is_built_in()) else {
                continue;
            };
            let mut report = Report::new(self.context, curated, policy, setting, MAX_FINDINGS_PER_RULE);
            check_key_continuity(before, after, &mut report);
            let observations = report.into_observations().into_iter();
            findings.extend(
                observations.map(|observation| policy.finding(setting, self.context.at, after.id, observation)),
            );
        }
        self.apply_waivers(after, &mut findings);
        findings
    }

    /// Returns the findings for a file or an entity that could not be read.
    pub fn refuse(&self, problem: &Problem) -> Vec<Finding> {
        let rule = if problem.fault == Fault::Xml { "xml" } else { "schema" };
        self.findings_of(rule, &problem.place, &problem.message, &problem.fix).collect()
    }

    /// Returns the next instant at which time alone could change an error or the entity's right to be served.
    pub fn next_deadline(&self, entity: &Entity<'_>) -> Option<Instant> {
        let certificates = entity.keys().flat_map(|key| key.readable());
        let graces = self.policies.iter().flat_map(Policy::settings).filter_map(|setting| setting.grace_until);
        certificates
            .flat_map(|(_, certificate)| [certificate.not_before, certificate.not_after + TimeDelta::seconds(1)])
            .chain(entity.expiries().map(|(_, end)| end))
            .chain(graces)
            .chain(self.context.waivers_of(entity).map(|(_, end)| *end))
            .filter(|deadline| *deadline > self.context.at)
            .min()
    }

    /// Returns one finding for each policy that uses the rule.
    pub(crate) fn findings_of(
        &self,
        rule: &str,
        place: &Place,
        message: &str,
        fix: &str,
    ) -> impl Iterator<Item = Finding> {
        self.policies.iter().filter_map(move |policy| {
            let observation = Observation {
                place: place.clone(),
                message: message.to_owned(),
                fix: fix.to_owned(),
                is_stricter: false,
            };
            Some(policy.finding(policy.setting(rule)?, self.context.at, "", observation))
        })
    }
}

/// A cache of what each built-in rule has found in one entity. Policies share most rules, and each is applied once.
struct RuleCache<'p> {
    is_enabled: bool,
    rules: Vec<(&'p Policy, &'p Setting, Vec<Observation>)>,
}

impl<'p> RuleCache<'p> {
    fn observe(
        &mut self,
        policy: &'p Policy,
        setting: &'p Setting,
        apply: impl FnOnce() -> Vec<Observation>,
    ) -> Vec<Observation> {
        if !self.is_enabled || !setting.is_built_in() {
            return apply();
        }
        let is_same = |other_policy: &Policy, other: &Setting| {
            other.name == setting.name
                && other.params == setting.params
                && Arc::ptr_eq(&other_policy.categories, &policy.categories)
        };
        if let Some((.., observations)) = self.rules.iter().find(|(policy, setting, _)| is_same(policy, setting)) {
            return observations.clone();
        }
        let observations = apply();
        self.rules.push((policy, setting, observations.clone()));
        observations
    }
}

/// Applies an operator's own XPath rule. An assertion that cannot be evaluated has not been shown to hold, so
/// it is a finding too.
fn check_assertion(rule: &Assertion, entity: &Entity<'_>, report: &mut Report<'_>) {
    let broken = |cause: String| format!("the rule's XPath could not be evaluated: {cause}");
    const FIX: &str = "Ask the author of the policy to correct the rule.";
    match rule.context.select(entity.element) {
        Err(cause) => report.at(entity.element, broken(cause), FIX),
        Ok(elements) => {
            for element in elements {
                match rule.assertion.holds(element) {
                    Ok(true) => {}
                    Ok(false) => report.at(element, &rule.message, &rule.fix),
                    Err(cause) => return report.at(element, broken(cause), FIX),
                }
            }
        }
    }
}
