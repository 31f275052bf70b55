//! Whose assertions are believed: those of published entities, by the keys of their approved revision.

use metaseal_saml::assertion::{Assertion, Rejection};
use metaseal_saml::entity::{KeyUse, Role};
use metaseal_saml::names::HTTP_REDIRECT;
use metaseal_saml::time::Instant;
use metaseal_saml::{EntityId, bearer};
use metaseal_schema::{Tx, entities, identities, placements, sso};

use crate::admitted::stored;
use crate::{Registry, Result, blocking};

#[derive(Clone)]
pub struct Issuer {
    pub id: i64,
    pub entity_id: String,
    /// In DER form.
    pub certificates: Vec<Vec<u8>>,
    /// The rest is of an IdP.
    pub scopes: Vec<String>,
    pub sign_on_url: Option<String>,
    pub error_url: Option<String>,
    pub is_fastfed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Speaks {
    /// An IdP that the operator allows, with the keys of that role.
    ForPeople,
    /// An entity that is registered here, with the keys of any role.
    ForItself,
}

impl Registry {
    /// For giving a session or a token: a withdrawal or a revocation comes wholly before or after.
    pub(super) async fn locked_issuer(&self, tx: &Tx, entity_id: &str, speaks: Speaks) -> Result<Option<Issuer>> {
        entities::lock(tx, &[&EntityId::new(entity_id).sha1()]).await?;
        self.issuer(tx, entity_id, speaks).await
    }

    pub(super) async fn issuer(&self, tx: &Tx, entity_id: &str, speaks: Speaks) -> Result<Option<Issuer>> {
        let (sha1, now) = (EntityId::new(entity_id).sha1(), self.clock.now());
        let Some(standing) = entities::find(tx, &sha1).await?.filter(|one| one.entity_id == entity_id) else {
            return Ok(None);
        };
        let provider = identities::provider(tx, &sha1).await?;
        let is_allowed = if speaks == Speaks::ForPeople { provider.is_some() } else { !standing.is_upstream };
        let approved = placements::unplaced(tx, &[standing.id]).await?.pop();
        let Some(approved) = approved.filter(|one| is_allowed && !one.feeds.is_empty()) else { return Ok(None) };
        blocking(move || {
            let curated = stored(&approved.curated)?;
            let entity = curated.entity();
            // No worker may have been there to take it out of the feeds.
            let hosted = approved.circumstances.hosted_until.map(|(end, _)| end);
            if entity.expiries().map(|(_, end)| end).chain(hosted).any(|end| end <= now) {
                return Ok(None);
            }
            let roles: Vec<&Role<'_>> =
                if speaks == Speaks::ForPeople { entity.idps().collect() } else { entity.roles.iter().collect() };
            let sign_on = roles
                .iter()
                .flat_map(|role| role.endpoints_of("SingleSignOnService"))
                .find(|one| one.binding == HTTP_REDIRECT);
            let web = |url: Option<&str>| {
                url.filter(|url| url.starts_with("https://") || url.starts_with("http://")).map(str::to_owned)
            };
            Ok(Some(Issuer {
                id: standing.id,
                entity_id: standing.entity_id,
                certificates: roles
                    .iter()
                    .flat_map(|role| role.certificates_for(KeyUse::Signing))
                    .map(|(_, one)| one.der.clone())
                    .collect(),
                scopes: bearer::literal_scopes(entity.scopes.iter().chain(roles.iter().flat_map(|role| &role.scopes))),
                sign_on_url: web(sign_on.and_then(|one| one.location)),
                error_url: web(roles.iter().find_map(|role| role.element.attribute("errorURL"))),
                is_fastfed: provider.is_some_and(|provider| provider.is_fastfed),
            }))
        })
        .await?
    }

    /// Each assertion works once, on whichever server.
    pub(super) async fn use_once(
        &self,
        tx: &Tx,
        assertion: &Assertion,
        until: Instant,
    ) -> Result<std::result::Result<(), Rejection>> {
        let digest = openssl::sha::sha256(format!("{} {}", assertion.issuer, assertion.id).as_bytes());
        let is_first = sso::use_assertion(tx, &digest, [self.clock.now(), until]).await?;
        Ok(is_first.then_some(()).ok_or_else(|| Rejection("it has been used already".to_owned())))
    }
}
