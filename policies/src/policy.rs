//! Defines a policy: which rules apply, how severe each one is, and which document requires it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::XPath;

use crate::category::Category;
use crate::rule::Observation;
use crate::rules::registration::{AUTHORITY_PARAM, AUTHORITY_RULE};
use crate::{FeedDemands, Finding, Rule, Severity};

/// The name and TOML text of each built-in policy.
pub const BUILT_IN_POLICIES: &[(&str, &str)] = &[
    ("base", include_str!("../builtin/base.toml")),
    ("saml2int", include_str!("../builtin/saml2int.toml")),
    ("saml2int-2018", include_str!("../builtin/saml2int-2018.toml")),
    ("cats", include_str!("../builtin/cats.toml")),
    ("cats-3.0", include_str!("../builtin/cats-3.0.toml")),
    ("deployment-wg", include_str!("../builtin/deployment-wg.toml")),
    ("fastfed", include_str!("../builtin/fastfed.toml")),
    ("edugain", include_str!("../builtin/edugain.toml")),
];

/// The first seven of [`BUILT_IN_POLICIES`]. Its length is part of its type, so it cannot grow.
pub const BUILT_IN: [(&str, &str); 7] = match BUILT_IN_POLICIES.first_chunk() {
    Some(first) => *first,
    None => unreachable!(),
};

/// A named set of rules, each with a severity, a citation and parameters.
#[derive(Clone)]
pub struct Policy {
    pub name: Arc<str>,
    pub title: String,
    pub(crate) settings: Vec<Setting>,
    pub(crate) definition: String,
    /// The categories and assurance claims that the policy knows, by their key in its file.
    pub(crate) categories: Arc<BTreeMap<String, Category>>,
    pub(crate) feed: Option<FeedDemands>,
    /// The name of the built-in policy that this one is or extends.
    pub(crate) built_on: Arc<str>,
    pub(crate) laboratory: LaboratoryDemands,
    /// Until then, an error that version 0.1.0 did not report is only a warning.
    pub(crate) transition_until: Option<Instant>,
    /// The same for single entities, by entityID.
    pub(crate) transitions: Arc<HashMap<String, Instant>>,
}

/// What a policy demands of the results that an entity has in the conformance laboratory.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LaboratoryDemands {
    /// The requirements or checks that the entity must have passed.
    pub require: Vec<String>,
    /// Until then, a missing result is only a warning.
    pub grace_until: Option<Instant>,
}

/// One rule, with the severity, citation and parameters that a policy gives it.
#[derive(Clone)]
pub struct Setting {
    pub name: Arc<str>,
    pub severity: Severity,
    pub citation: Arc<str>,
    /// The end of the grace period. Until then, the rule's errors are only warnings.
    pub grace_until: Option<Instant>,
    pub params: BTreeMap<String, toml::Value>,
    pub(crate) test: Test,
    /// Whether the rule could not be an error under this policy in version 0.1.0.
    pub(crate) is_stricter: bool,
}

#[derive(Clone)]
pub(crate) enum Test {
    BuiltIn(&'static Rule),
    Assertion(Arc<Assertion>),
}

/// A rule that an operator wrote in XPath. `assertion` must be true of each element that `context` selects.
pub(crate) struct Assertion {
    pub context: XPath,
    pub assertion: XPath,
    pub expression: String,
    pub message: String,
    pub fix: String,
}

impl Policy {
    /// Returns the policy's built-in name, or else its text as TOML that needs no other file.
    pub fn definition(&self) -> &str {
        &self.definition
    }

    /// Drops the rules whose severity is a notice. A caller that shows no notices then need not keep one for
    /// each change that curation made.
    pub fn without_notices(mut self) -> Self {
        self.settings.retain(|setting| setting.severity != Severity::Notice);
        self
    }

    /// Returns the same policy with just this rule, or `None` if it does not use the rule. The result keeps the name and
    /// the [`Self::definition`] of the whole policy, so it is for checking and not for storing.
    pub fn only(&self, rule: &str) -> Option<Policy> {
        let settings = vec![self.setting(rule)?.clone()];
        Some(Self { settings, ..self.clone() })
    }

    /// Adds a built-in rule as a warning, unless the policy already uses it. The rule must have no parameters.
    pub fn warning_of(mut self, rule: &'static Rule) -> Self {
        if self.setting(rule.name).is_none() {
            self.settings.push(Setting {
                name: rule.name.into(),
                severity: Severity::Warning,
                citation: "metaseal registry".into(),
                grace_until: None,
                params: BTreeMap::new(),
                test: Test::BuiltIn(rule),
                is_stricter: false,
            });
        }
        self
    }

    /// Gives the rule `registration-authority` our own authority, unless the policy names one itself.
    pub fn with_registration_authority(mut self, authority: &str) -> Self {
        let settings = self.settings.iter_mut().filter(|setting| &*setting.name == AUTHORITY_RULE);
        for value in settings.filter_map(|setting| setting.params.get_mut(AUTHORITY_PARAM)) {
            if value.as_str() == Some("") {
                *value = authority.into();
            }
        }
        self
    }

    /// Until `end`, makes warnings of the errors that version 0.1.0 did not report. This gives an entity that was
    /// published under that version time to adapt.
    pub fn with_transition_until(mut self, end: Option<Instant>) -> Self {
        self.transition_until = end;
        self
    }

    /// Does the same as [`Self::with_transition_until`], but only for these entityIDs, each until its own time.
    pub fn with_transitions(mut self, ends: HashMap<String, Instant>) -> Self {
        self.transitions = Arc::new(ends);
        self
    }

    /// Returns what the policy demands of a feed as a whole, if anything.
    pub fn feed_demands(&self) -> Option<&FeedDemands> {
        self.feed.as_ref()
    }

    /// Returns the name of the built-in policy that this one is or extends.
    pub fn built_on(&self) -> &str {
        &self.built_on
    }

    /// Returns which results of the laboratory an entity needs. A [`Checker`](crate::Checker) does not apply these,
    /// because only a registry has the results.
    pub fn laboratory_demands(&self) -> &LaboratoryDemands {
        &self.laboratory
    }

    pub fn settings(&self) -> &[Setting] {
        &self.settings
    }

    pub fn setting(&self, rule: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| &*setting.name == rule)
    }

    pub(crate) fn finding(&self, setting: &Setting, at: Instant, entity_id: &str, observation: Observation) -> Finding {
        let Observation { place, mut message, fix, is_stricter } = observation;
        let mut severity = setting.severity;
        let transition = self.transition_until.max(self.transitions.get(entity_id).copied());
        let transition = transition.filter(|_| is_stricter || setting.is_stricter);
        let error_from = setting.grace_until.max(transition).filter(|end| at < *end && severity == Severity::Error);
        if let Some(end) = error_from {
            severity = Severity::Warning;
            message += &format!(" (an error from {})", time::show(end));
        }
        let rule = setting.name.clone();
        let policy = self.name.clone();
        let citation = setting.citation.clone();
        Finding { rule, severity, policy, citation, place, message, fix, error_from }
    }
}

impl Setting {
    pub fn is_built_in(&self) -> bool {
        matches!(self.test, Test::BuiltIn(_))
    }

    /// Returns the words that finish the sentence "It holds when …".
    pub fn holds_when(&self) -> String {
        match &self.test {
            Test::BuiltIn(rule) => rule.holds_when.to_owned(),
            Test::Assertion(assertion) => format!("`{}` is true", assertion.expression),
        }
    }
}
