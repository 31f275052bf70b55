//! Checks and creates bearer assertions. A browser sign-in and a token request (RFC 7522, section 3) share these
//! requirements.

use chrono::TimeDelta;

use crate::assertion::{Assertion, BEARER, ENTITY_FORMAT, Moment, Rejection};
use crate::entity::Scope;
use crate::rejection::reject;
use crate::sign::sign_after_issuer;
use crate::time::{self, Instant};
use crate::xml::escape;
use crate::{SignError, Signer, quote};

pub const SUBJECT_ID: &str = "urn:oasis:names:tc:SAML:attribute:subject-id";
pub const PAIRWISE_ID: &str = "urn:oasis:names:tc:SAML:attribute:pairwise-id";
/// The longest that an assertion may stay usable, since it must be remembered for that long.
const MAX_LIFETIME: TimeDelta = TimeDelta::hours(1);
const LONGEST_IDENTIFIER: usize = 256;

/// The party that an assertion must be addressed to.
#[derive(Clone, Copy)]
pub struct Addressee<'a> {
    pub audience: &'a str,
    pub recipient: &'a str,
    /// The ID of the request that the assertion must answer, if there was a request.
    pub request: Option<&'a str>,
}

impl Assertion {
    /// Checks a bearer assertion. Returns the instant until which it could be accepted, and so must be
    /// remembered as used.
    pub fn check_bearer(&self, to: Addressee<'_>, moment: Moment) -> Result<Instant, Rejection> {
        self.check_bearer_also_for(&[], to, moment)
    }

    /// Does the same as [`Self::check_bearer`], and also accepts these other names as the audience.
    pub fn check_bearer_also_for(
        &self,
        names: &[&str],
        to: Addressee<'_>,
        moment: Moment,
    ) -> Result<Instant, Rejection> {
        if self.has_foreign_name_id {
            return reject("its `NameID` is not in the namespace of SAML assertions");
        }
        if self.audiences.is_empty() {
            return reject(format!("it has no `AudienceRestriction`; the audience must be {}", to.audience));
        }
        let names = [&[to.audience], names].concat();
        self.check_audience(&names).or_else(|why| reject(format!("{why}, not {}", names.join(" or "))))?;
        self.confirmed(BEARER, moment, |confirmation| match confirmation {
            _ if !confirmation.has_data && to.request.is_none() && self.ends_at.is_some() => Ok(()),
            _ if confirmation.ends_at.is_none() => reject("it has no `SubjectConfirmationData` with a `NotOnOrAfter`"),
            _ if confirmation.recipient.as_deref() != Some(to.recipient) => {
                reject(format!("its `Recipient` is not {}", to.recipient))
            }
            _ if to.request.is_some() && confirmation.in_response_to.as_deref() != to.request => {
                reject("it does not answer our request")
            }
            _ => Ok(()),
        })?;
        if self.authentications.len() > 1 {
            return reject("it has more than one `AuthnStatement`");
        }
        // Another confirmation for us could become valid after the one that holds now.
        let bearers = self.confirmations.iter().filter(|confirmation| confirmation.method == BEARER);
        let bearers = bearers
            .filter(|confirmation| !confirmation.has_data || confirmation.recipient.as_deref() == Some(to.recipient));
        let last = bearers.filter_map(|confirmation| confirmation.ends_at.or(self.ends_at)).max();
        match last.into_iter().chain(self.ends_at).min() {
            Some(end) if end - moment.at <= MAX_LIFETIME + moment.skew => Ok(end + moment.skew),
            _ => reject("it stays valid for more than an hour"),
        }
    }

    /// Returns the person's lasting identifiers, the best first. An e-mail address is never one.
    pub fn identifiers(&self, scopes: &[String]) -> Result<Vec<String>, Rejection> {
        let mut identifiers = Vec::new();
        for name in [SUBJECT_ID, PAIRWISE_ID] {
            let value = match self.values(name).collect::<Vec<_>>()[..] {
                [] => continue,
                [value] => value.to_ascii_lowercase(),
                _ => return reject(format!("its attribute {name} has more than one value")),
            };
            if !value.split_once('@').is_some_and(|(unique_id, scope)| {
                !unique_id.is_empty() && scopes.iter().any(|allowed| allowed == scope)
            }) {
                return reject(format!(
                    "the identifier {} is outside the scopes in its issuer's metadata",
                    quote(&value)
                ));
            }
            identifiers.push(value);
        }
        identifiers.extend(
            self.subject
                .iter()
                .filter(|name| name.format.as_deref() == Some(crate::names::PERSISTENT))
                .map(|name| name.value.clone()),
        );
        match &identifiers[..] {
            [] => reject("it has no subject-id, pairwise-id or persistent `NameID`"),
            identifiers if identifiers.iter().any(|identifier| identifier.chars().count() > LONGEST_IDENTIFIER) => {
                reject(format!("its identifier is longer than {LONGEST_IDENTIFIER} characters"))
            }
            _ => Ok(identifiers),
        }
    }
}

/// Returns the literal scopes, in lower case. The profile of subject identifiers allows no patterns.
pub fn literal_scopes<'s, 'd: 's>(scopes: impl Iterator<Item = &'s Scope<'d>>) -> Vec<String> {
    scopes.filter(|scope| !scope.is_pattern).map(|scope| scope.value.trim().to_ascii_lowercase()).collect()
}

/// Signs the assertion by which an entity shows a token endpoint that it holds its own key.
pub fn client_assertion(
    entity_id: &str,
    endpoint: &str,
    now: Instant,
    signer: &dyn Signer,
) -> Result<String, SignError> {
    let id = escape(entity_id);
    let endpoint = escape(endpoint);
    let end = time::show(now + TimeDelta::minutes(2));
    let body = format!(
        "<saml:Subject><saml:NameID Format=\"{ENTITY_FORMAT}\">{id}</saml:NameID>\
         <saml:SubjectConfirmation Method=\"{BEARER}\">\
         <saml:SubjectConfirmationData NotOnOrAfter=\"{end}\" Recipient=\"{endpoint}\"/>\
         </saml:SubjectConfirmation></saml:Subject>\
         <saml:Conditions NotOnOrAfter=\"{end}\"><saml:AudienceRestriction><saml:Audience>{endpoint}</saml:Audience>\
         </saml:AudienceRestriction></saml:Conditions>"
    );
    sign_after_issuer(entity_id, &time::show(now), &body, signer)
}
