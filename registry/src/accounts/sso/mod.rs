//! Signs people and entities in with SAML: through an IdP in a browser, or with an assertion at the token endpoint.

mod browser;
mod identities;
mod issuer;
pub mod oauth;
mod portal;

pub use browser::{Finished, Intent, SignInFailure, SsoStart};
pub use identities::SignInAllowed;
pub use portal::PortalKey;

use chrono::TimeDelta;
use metaseal_saml::assertion::{Assertion, Rejection};
use metaseal_saml::quote;
use metaseal_saml::time::Instant;

use crate::Registry;

/// How long a sign-in may take at the IdP, and how old an operator's authentication may be for a token.
const TIMEOUT: TimeDelta = TimeDelta::minutes(15);

impl crate::config::Sso {
    /// Names the settings that our FastFed provider metadata needs and that are missing, if any.
    pub fn missing_for_fastfed(&self) -> Option<&'static str> {
        match (&self.contact, &self.phone) {
            (None, None) => Some("`sso.contact`, `sso.phone`"),
            (None, Some(_)) => Some("`sso.contact`"),
            (Some(_), None) => Some("`sso.phone`"),
            (Some(_), Some(_)) => None,
        }
    }

    fn contexts_for(&self, is_operator: bool) -> &[String] {
        if is_operator && !self.operator_contexts.is_empty() { &self.operator_contexts } else { &self.contexts }
    }
}

impl Registry {
    /// Checks the authentication context, and that an operator authenticated after `asked_at`. An IdP is free to ignore
    /// `ForceAuthn`.
    fn check_authentication(
        &self,
        assertion: &Assertion,
        is_operator: bool,
        asked_at: Instant,
    ) -> Result<(), Rejection> {
        let wanted = self.config.sso.contexts_for(is_operator);
        let stated = assertion.authentications.first();
        let context = stated.and_then(|authentication| authentication.context.clone()).unwrap_or_default();
        if !wanted.is_empty() && !wanted.contains(&context) {
            return Err(Rejection(format!(
                "its authentication context is {}, not {}",
                quote(&context),
                wanted.join(" or ")
            )));
        }
        match stated.is_some_and(|authentication| authentication.at + self.config.limits.clock_skew >= asked_at)
            || !is_operator
        {
            true => Ok(()),
            false => {
                Err(Rejection("an operator must have authenticated just now, and it shows an older session".to_owned()))
            }
        }
    }
}

/// The path of the portal's own metadata. Its URL is the portal's entityID.
pub const METADATA_PATH: &str = "/saml/metadata";
