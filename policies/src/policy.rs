//! Defines a policy: which rules apply, how severe each one is, and which document requires it.

use std::collections::BTreeMap;
use std::sync::Arc;

use metaseal_saml::Place;
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::XPath;

use crate::{Finding, Rule, Severity};

/// The name and TOML text of each built-in policy.
pub const BUILT_IN: [(&str, &str); 7] = [
    ("base", include_str!("../builtin/base.toml")),
    ("saml2int", include_str!("../builtin/saml2int.toml")),
    ("saml2int-2018", include_str!("../builtin/saml2int-2018.toml")),
    ("cats", include_str!("../builtin/cats.toml")),
    ("cats-3.0", include_str!("../builtin/cats-3.0.toml")),
    ("deployment-wg", include_str!("../builtin/deployment-wg.toml")),
    ("fastfed", include_str!("../builtin/fastfed.toml")),
];

/// A named set of rules, each with a severity, a citation and parameters.
#[derive(Clone)]
pub struct Policy {
    pub name: Arc<str>,
    pub title: String,
    pub(crate) settings: Vec<Setting>,
    pub(crate) definition: String,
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
            });
        }
        self
    }

    pub fn settings(&self) -> &[Setting] {
        &self.settings
    }

    pub fn setting(&self, rule: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| &*setting.name == rule)
    }

    pub(crate) fn finding(
        &self,
        setting: &Setting,
        at: Instant,
        place: Place,
        mut message: String,
        fix: String,
    ) -> Finding {
        let mut severity = setting.severity;
        let error_from = setting.grace_until.filter(|end| at < *end && severity == Severity::Error);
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
