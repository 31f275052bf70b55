//! Defines a rule, its parameters and examples, and the report in which it records what it finds.

use metaseal_saml::xml::Element;
use metaseal_saml::{Curated, Entity, Place};

use crate::category::Category;
use crate::{Context, Policy, Setting};

/// One built-in check of an entity, with a stable name.
pub struct Rule {
    pub name: &'static str,
    /// The words that finish the sentence "It holds when …".
    pub holds_when: &'static str,
    pub params: &'static [Param],
    pub example: Example,
    pub(crate) check: fn(&Entity<'_>, &mut Report<'_>),
}

/// A parameter of a rule, which a policy can set.
pub struct Param {
    pub name: &'static str,
    /// The default value, as TOML. A policy's value must have the same type.
    pub default: &'static str,
    pub about: &'static str,
    /// The strings that the parameter may hold. If this is empty, any string is allowed.
    pub choices: &'static [&'static str],
}

impl Param {
    pub(crate) const fn new(name: &'static str, default: &'static str, about: &'static str) -> Self {
        Self { name, default, about, choices: &[] }
    }
}

/// Two pieces of XML: one that just passes a rule and one that just fails it. The tests put each into a sample
/// entity and check it. Words in braces stand for a generated value.
pub struct Example {
    pub base: Base,
    pub slot: Slot,
    pub passes: &'static str,
    pub fails: &'static str,
}

/// The sample entity that an example goes into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Base {
    Idp,
    Sp,
}

/// The place in the sample entity where an example goes.
#[derive(Clone, Copy)]
pub enum Slot {
    /// The example replaces all elements with this prefixed name.
    Element(&'static str),
    /// The example replaces this attribute.
    Attribute(&'static str),
    /// The example goes before this text.
    Before(&'static str),
}

impl Example {
    pub(crate) const fn idp(slot: Slot, passes: &'static str, fails: &'static str) -> Self {
        Self { base: Base::Idp, slot, passes, fails }
    }

    pub(crate) const fn sp(slot: Slot, passes: &'static str, fails: &'static str) -> Self {
        Self { base: Base::Sp, slot, passes, fails }
    }
}

/// Something that a rule found. It becomes a finding when a policy gives it a severity.
#[derive(Clone)]
pub(crate) struct Observation {
    pub place: Place,
    pub message: String,
    pub fix: String,
    /// Whether the rule let this pass in version 0.1.0.
    pub is_stricter: bool,
}

/// Gives a rule its parameters while it checks one entity, and collects what it finds.
pub(crate) struct Report<'a> {
    pub context: &'a Context,
    pub curated: &'a Curated,
    policy: &'a Policy,
    setting: &'a Setting,
    observations: Vec<Observation>,
    /// These are kept apart, so that they cannot crowd out the others while they are only warnings.
    stricter_observations: Vec<Observation>,
    is_stricter: bool,
    /// The most findings that the rule may list.
    limit: usize,
}

impl<'a> Report<'a> {
    pub fn new(
        context: &'a Context,
        curated: &'a Curated,
        policy: &'a Policy,
        setting: &'a Setting,
        limit: usize,
    ) -> Self {
        let observations = Vec::new();
        let stricter_observations = Vec::new();
        Self { context, curated, policy, setting, observations, stricter_observations, is_stricter: false, limit }
    }

    pub fn into_observations(mut self) -> Vec<Observation> {
        self.observations.append(&mut self.stricter_observations);
        self.observations.truncate(self.limit);
        self.observations
    }

    /// Runs a part of a rule that finds what the rule let pass in version 0.1.0. An entity that was published
    /// then gets time to mend it.
    pub fn stricter(&mut self, check: impl FnOnce(&mut Self)) {
        self.stricter_if(true, check);
    }

    pub fn stricter_if(&mut self, is_stricter: bool, check: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.is_stricter, is_stricter);
        check(self);
        self.is_stricter = outer;
    }

    pub fn at(&mut self, element: Element<'_>, message: impl Into<String>, fix: impl Into<String>) {
        self.add(|curated| curated.place(element, None), message.into(), fix.into());
    }

    pub fn at_attribute(
        &mut self,
        element: Element<'_>,
        name: &str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(|curated| curated.place(element, Some(name)), message.into(), fix.into());
    }

    pub fn add(&mut self, place: impl FnOnce(&Curated) -> Place, message: String, fix: String) {
        if !self.is_full() {
            let fix = if self.setting.is_built_in() { self.curated.in_own_prefixes(fix) } else { fix };
            let observation = Observation { place: place(self.curated), message, fix, is_stricter: self.is_stricter };
            let list = if self.is_stricter { &mut self.stricter_observations } else { &mut self.observations };
            list.push(observation);
        }
    }

    /// Returns whether further findings would be dropped, so that there is no need to look for them.
    pub fn is_full(&self) -> bool {
        let list = if self.is_stricter { &self.stricter_observations } else { &self.observations };
        list.len() >= self.limit
    }

    /// Returns a note for a message about something missing, if the member gave it and curation left it out.
    pub fn left_out(&self, name: &str) -> Option<&'static str> {
        self.curated.has_left_out(name).then_some(" (one was given, but cannot be published: see the rule `left-out`)")
    }

    pub fn categories(&self) -> impl Iterator<Item = &'a Category> + use<'a> {
        self.policy.categories.values()
    }

    pub fn number(&self, name: &str) -> i64 {
        self.param(name).as_integer().unwrap_or_default()
    }

    pub fn flag(&self, name: &str) -> bool {
        self.param(name).as_bool().unwrap_or_default()
    }

    pub fn text(&self, name: &str) -> &'a str {
        self.param(name).as_str().unwrap_or_default()
    }

    pub fn list(&self, name: &str) -> Vec<&'a str> {
        self.param(name).as_array().into_iter().flatten().filter_map(toml::Value::as_str).collect()
    }

    /// Returns the value of a parameter. Loading a policy gives each parameter that the rule declares a value
    /// of the right type.
    fn param(&self, name: &str) -> &'a toml::Value {
        &self.setting.params[name]
    }
}
