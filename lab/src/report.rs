//! Lists every requirement of a policy with an entity's result, from its metadata and the laboratory together.

use std::collections::BTreeMap;

use metaseal_policies::{Policy, Setting, Severity, suggestion};
use metaseal_saml::time::Instant;
use metaseal_saml::{Entity, quote};
use serde::Serialize;

use crate::check::Method;
use crate::material::{self, Material};
use crate::record::{Evidence, Record};
use crate::run::{Plan, Subject};
use crate::verdict::{all_of, not_applicable, not_shown};
use crate::{Check, Class, Criteria, Finding, Party, Profile, Verdict, all_checks};

#[derive(Debug, Serialize, schemars::JsonSchema)]
#[schemars(rename = "RequirementResult")]
pub struct Requirement {
    /// The requirement, by its number in the policy's document.
    pub requirement: String,
    /// It is `pass` only if every part that applies has passed.
    pub verdict: Verdict,
    pub parts: Vec<Part>,
}

/// The result of one rule or one check.
#[derive(Debug, Serialize, schemars::JsonSchema)]
#[schemars(rename = "RequirementPart")]
pub struct Part {
    /// The name of the rule or the check.
    pub check: String,
    /// The words that finish the sentence "It holds when …".
    pub holds_when: String,
    /// The kind of evidence that can show it.
    pub class: Class,
    pub verdict: Verdict,
    /// The reason, or the member's own statement in an attestation.
    pub message: String,
    pub fix: String,
    /// Where the result comes from. This and the next three fields are absent if there is no result.
    pub evidence: Option<Evidence>,
    pub at: Option<Instant>,
    /// The number of the revision that the entity had then.
    pub revision: Option<i32>,
    pub by: Option<String>,
    /// Whether a key, an endpoint or a declaration that the result rests on has changed. The verdict is then `not-shown`.
    pub has_lapsed: bool,
    /// Whether the member's attestation counts for it.
    pub may_attest: bool,
}

/// The findings of a policy's rules in one revision.
#[derive(Default)]
pub struct RuleFindings {
    pub all: Vec<metaseal_policies::Finding>,
    /// If the entity is both an IdP and an SP, these are the findings in each of the two alone.
    pub by_role: Vec<(Party, Vec<metaseal_policies::Finding>)>,
}

/// An entity with its record.
pub struct Reporter<'a> {
    entity: &'a Entity<'a>,
    record: &'a Record,
    plan: Plan,
    published: Material,
}

impl<'a> Reporter<'a> {
    pub fn new(entity: &'a Entity<'a>, record: &'a Record, criteria: &[Criteria]) -> Self {
        let plan = Plan::new(&Subject::alone(entity, &record.declaration), criteria);
        Self { entity, record, plan, published: material::published(entity) }
    }

    /// Returns each requirement of a policy. `findings` are those in this revision, as of `now`.
    pub fn requirements(
        &self,
        policy: &Policy,
        findings: &RuleFindings,
        revision: i32,
        now: Instant,
    ) -> Vec<Requirement> {
        let mut parts: BTreeMap<String, Vec<Part>> = BTreeMap::new();
        for setting in policy.settings().iter().filter(|setting| setting.severity != Severity::Notice) {
            let cited = || setting.citation.split(", ");
            // A finding is listed even if its rule cites only requirements of a role that the entity lacks.
            let needs_all = !cited().any(|requirement| self.has_role_of(requirement));
            for requirement in cited() {
                let own = findings.of_role(setting, requirement);
                let worst = worst_of(setting, own.unwrap_or(&findings.all));
                if !self.has_role_of(requirement) && (worst.is_none() || own.is_none() && !needs_all) {
                    continue;
                }
                let (verdict, message) = match worst {
                    Some(finding) if finding.is_error() => (Verdict::Fail, finding.message.clone()),
                    Some(finding) => (Verdict::Warn, finding.message.clone()),
                    None => (Verdict::Pass, setting.holds_when()),
                };
                parts.entry(requirement.to_owned()).or_default().push(Part {
                    check: setting.name.to_string(),
                    holds_when: setting.holds_when(),
                    class: Class::Metadata,
                    verdict,
                    message,
                    fix: worst.map(|finding| finding.fix.clone()).unwrap_or_default(),
                    evidence: Some(Evidence::Metadata),
                    at: Some(now),
                    revision: Some(revision),
                    by: None,
                    has_lapsed: false,
                    may_attest: false,
                });
            }
        }
        if let Some(profile) = Profile::of(policy) {
            for check in all_checks().filter(|check| self.is_about_entity(check)) {
                let Some(requirement) = check.requirement(profile) else { continue };
                parts.entry(requirement.to_owned()).or_default().push(self.part(check, profile));
            }
        }
        let requirement = |(requirement, parts): (String, Vec<Part>)| {
            let verdict =
                all_of(parts.iter().map(|part| Finding { verdict: part.verdict, message: String::new() })).verdict;
            Requirement { requirement, verdict, parts }
        };
        let mut all: Vec<Requirement> = parts.into_iter().map(requirement).collect();
        all.sort_by_key(|one| order_of(&one.requirement));
        all
    }

    /// Returns each check that a policy demands and that the entity has not met, with its requirement.
    pub fn unmet_demands(&self, policy: &Policy) -> Vec<(&'static str, Part)> {
        let Some(profile) = Profile::of(policy) else { return Vec::new() };
        let demands = &policy.laboratory_demands().require;
        let demanded = all_checks().filter(|check| demands.iter().any(|name| is_named(check, profile, name)));
        let own = demanded.filter(|check| self.is_about_entity(check));
        let parts = own.filter_map(|check| Some((check.requirement(profile)?, self.part(check, profile))));
        parts.filter(|(_, part)| matches!(part.verdict, Verdict::Fail | Verdict::NotShown)).collect()
    }

    /// Returns whether the member's attestation counts for a check, under any document.
    pub fn may_attest(&self, check: &Check) -> bool {
        let is_attestable = match check.method {
            Method::Attestation | Method::NotBuilt(_) => true,
            Method::TestsIfPossible => !Profile::ALL.into_iter().any(|profile| self.plan.decides(check, profile)),
            _ => false,
        };
        is_attestable && self.is_about_entity(check)
    }

    fn is_about_entity(&self, check: &Check) -> bool {
        check.party.includes(self.entity, self.record.declaration.is_proxy)
    }

    /// Returns whether the entity has the role that a requirement's number speaks of, if it speaks of one.
    fn has_role_of(&self, requirement: &str) -> bool {
        role_of(requirement).is_none_or(|role| role.includes(self.entity, false))
    }

    fn part(&self, check: &Check, profile: Profile) -> Part {
        let may_attest = self.may_attest(check);
        let is_untestable = matches!(check.method, Method::Tests) && !self.plan.decides(check, profile);
        let stored = self.record.result(check, profile);
        let stored = stored.filter(|result| !is_untestable && (may_attest || result.evidence != Evidence::Attestation));
        let declared = material::declared(check, &self.record.declaration);
        let has_lapsed = stored.is_some_and(|result| result.has_lapsed(&self.published, declared.as_ref()));
        let Finding { verdict, message } = match (stored, &check.method) {
            (_, Method::Permission) => not_applicable("the requirement only permits something"),
            _ if is_untestable => not_applicable("by its metadata and its declaration, this is not about the entity"),
            _ if has_lapsed => {
                not_shown("the result has lapsed, because a key, an endpoint or a declaration that it used has changed")
            }
            (Some(result), _) => result.finding.clone(),
            (None, Method::Messages(..)) => not_shown("no capture or test has shown this yet"),
            (None, Method::Probe(_)) => not_shown("no probe has shown this yet"),
            (None, Method::NotBuilt(_)) => not_shown("the laboratory cannot test this, and nobody has attested it"),
            _ if may_attest => not_shown("nobody has attested this yet"),
            _ => not_shown("the tests for this have not been run yet"),
        };
        Part {
            check: check.name.to_owned(),
            holds_when: check.holds_when.to_owned(),
            class: check.class(),
            verdict,
            message,
            fix: if may_attest && verdict == Verdict::NotShown { check.fix } else { check.fix_for(verdict) }.to_owned(),
            evidence: stored.map(|result| result.evidence),
            at: stored.map(|result| result.at),
            revision: stored.map(|result| result.revision),
            by: stored.map(|result| result.by.clone()),
            has_lapsed,
            may_attest,
        }
    }
}

impl RuleFindings {
    /// Returns the findings in the role that a requirement speaks of, if its rule has a requirement for each role. A
    /// fault of one role then does not fail the other's.
    fn of_role(&self, setting: &Setting, requirement: &str) -> Option<&[metaseal_policies::Finding]> {
        let is_cited = |role: Party| setting.citation.split(", ").any(|cited| role_of(cited) == Some(role));
        let is_attributed = self.by_role.iter().all(|(role, _)| is_cited(*role))
            && self.by_role.iter().any(|(_, findings)| worst_of(setting, findings).is_some());
        let own = self.by_role.iter().find(|(role, _)| is_attributed && role_of(requirement) == Some(*role));
        own.map(|(_, findings)| &findings[..])
    }
}

fn worst_of<'f>(
    setting: &Setting,
    findings: &'f [metaseal_policies::Finding],
) -> Option<&'f metaseal_policies::Finding> {
    findings.iter().filter(|finding| finding.rule == setting.name).min_by_key(|finding| finding.severity)
}

/// Returns the role that a requirement's number speaks of, if it speaks of one.
fn role_of(requirement: &str) -> Option<Party> {
    let marks = [("-SP", Party::Sp), ("-IDP", Party::Idp)];
    marks.into_iter().find(|(mark, _)| requirement.contains(mark)).map(|(_, role)| role)
}

fn is_named(check: &Check, profile: Profile, name: &str) -> bool {
    check.requirement(profile).is_some_and(|requirement| requirement == name || check.name == name)
}

/// Sorts requirements as their documents do: the common ones, then those of SPs, IdPs and proxies.
fn order_of(requirement: &str) -> usize {
    const GROUPS: [&str; 11] = [
        "SDP-G", "SDP-MD", "SDP-ALG", "SDP-SP", "CIP-SP", "CDP-SP", "SDP-IDP", "CDP-IDP", "CIP-IDP", "CIP-PIP",
        "CDP-PIP",
    ];
    GROUPS.iter().position(|group| requirement.starts_with(group)).unwrap_or(GROUPS.len())
}

/// Fails unless each result that a policy demands is one that the laboratory can have.
pub fn check_demands(policy: &Policy) -> Result<(), String> {
    let profile = Profile::of(policy);
    let known = || all_checks().filter_map(|check| Some([check.requirement(profile?)?, check.name])).flatten();
    match policy.laboratory_demands().require.iter().find(|name| known().all(|known| known != *name)) {
        Some(name) => {
            let hint = suggestion(name, known());
            let name = quote(name);
            let document = quote(policy.built_on());
            Err(format!("the policy requires {name}, but the laboratory has no such result under {document}") + &hint)
        }
        None => Ok(()),
    }
}
