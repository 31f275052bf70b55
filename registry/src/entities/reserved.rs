//! Decides which values of entity attributes only an operator can give.

use std::sync::LazyLock;

use metaseal_policies::Policy;
use metaseal_saml::is_reserved;
use metaseal_saml::names::{ENTITY_CATEGORY, HIDE_FROM_DISCOVERY};
use metaseal_schema::sources::Options;

use crate::Config;

/// The policy whose categories are those of REFEDS, with Sirtfi.
pub(crate) static REFEDS: LazyLock<Policy> = LazyLock::new(|| Policy::built_in("base").expect("`base` is built in"));

impl Config {
    /// Returns whether a member may not publish this value without a grant.
    pub(crate) fn is_reserved(&self, name: &str, value: &str) -> bool {
        // It grants nothing, so anybody may say it.
        let only_hides = name == ENTITY_CATEGORY && value == HIDE_FROM_DISCOVERY;
        !only_hides
            && (is_reserved(name, &self.registration.reserved_attributes) || self.has_reserved_value(name, value))
    }

    /// Returns whether this value is removed from the entities of an upstream with these options.
    pub(crate) fn is_stripped(&self, options: &Options, name: &str, value: &str) -> bool {
        let is_value_kept = options.keep_refeds && REFEDS.has_category(name, value)
            || options.kept_values.iter().any(|(kept_name, kept)| kept_name == name && kept == value);
        let is_name_kept = options.kept_attributes.iter().any(|kept| kept.eq_ignore_ascii_case(name.trim()));
        self.is_reserved(name, value) && !is_value_kept && (!is_name_kept || self.has_reserved_value(name, value))
    }

    /// Returns whether `registration.reserved_values` has this value, however a lax consumer might read it.
    pub(crate) fn has_reserved_value(&self, name: &str, value: &str) -> bool {
        self.registration.reserved_values.iter().any(|(reserved_name, reserved)| {
            reserved_name.eq_ignore_ascii_case(name.trim()) && reserved.eq_ignore_ascii_case(value)
        })
    }
}
