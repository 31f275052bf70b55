//! The built-in rules, by subject.
//!
//! "IdP" and "SP" mean an `IDPSSODescriptor` or `SPSSODescriptor` that lists the SAML 2.0 protocol.

mod attributes;
mod bindings;
mod categories;
mod certificates;
mod display;
mod document;
mod endpoints;
mod key_roles;
mod keys;
mod logos;
pub(crate) mod scopes;
mod services;
mod subjects;
mod text;

use std::sync::LazyLock;

use metaseal_saml::names::scheme;

use crate::Rule;

/// Every built-in rule.
pub static RULES: LazyLock<Vec<&'static Rule>> = LazyLock::new(|| {
    let subjects = [
        document::RULES,
        text::RULES,
        certificates::RULES,
        keys::RULES,
        key_roles::RULES,
        endpoints::RULES,
        bindings::RULES,
        scopes::RULES,
        display::RULES,
        logos::RULES,
        categories::RULES,
        subjects::RULES,
        services::RULES,
        attributes::RULES,
    ];
    subjects.into_iter().flatten().collect()
});

pub fn rule(name: &str) -> Option<&'static Rule> {
    RULES.iter().copied().find(|rule| rule.name == name)
}

fn has_scheme(uri: &str, wanted: &str) -> bool {
    scheme(uri).is_some_and(|scheme| scheme.eq_ignore_ascii_case(wanted))
}

/// Returns whether this is an https URL with a host.
fn is_https(url: &str) -> bool {
    has_scheme(url, "https")
        && url[6..].strip_prefix("//").is_some_and(|rest| !rest.is_empty() && !rest.starts_with(['/', '?', '#', ':']))
}

fn date(instant: metaseal_saml::time::Instant) -> chrono::NaiveDate {
    instant.date_naive()
}
