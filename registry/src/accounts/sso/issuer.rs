//! Decides whose assertions are trusted: those of published entities, signed with a key of their approved revision.

use metaseal_policies::Checker;
use metaseal_saml::assertion::{Assertion, Rejection};
use metaseal_saml::entity::{KeyUse, Role};
use metaseal_saml::names::HTTP_REDIRECT;
use metaseal_saml::time::Instant;
use metaseal_saml::{EntityId, Refusal, bearer};
use metaseal_schema::people::{self, Person};
use metaseal_schema::{Tx, entities, identities, placements, sso};

use crate::entities::admitted::parse_revision;
use crate::{Registry, Result, blocking};

#[derive(Clone)]
pub struct Issuer {
    pub id: i64,
    pub entity_id: String,
    /// The signing certificates, in DER form.
    pub certificates: Vec<Vec<u8>>,
    /// When the last of its expired certificates ended. It is set only if the admission policy refuses expired
    /// certificates.
    expired_at: Option<Instant>,
    /// The IdP's scopes. This field and those below matter only for an IdP.
    pub scopes: Vec<String>,
    pub sign_on_url: Option<String>,
    pub error_url: Option<String>,
    pub is_fastfed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IssuerRole {
    /// An IdP that the operator allows, with the keys of that role.
    Idp,
    /// An entity that is registered here, with the keys of any role.
    Client,
}

impl Issuer {
    /// Locks and returns the enabled person to whom one of these subjects is linked.
    pub(super) async fn locked_person(&self, tx: &Tx, subjects: &[String]) -> Result<Option<Person>> {
        let Some(id) = identities::holder(tx, self.id, subjects).await? else { return Ok(None) };
        let person = people::lock(tx, id).await?.filter(|person| !person.disabled);
        // A recovery may have unlinked the identity while we waited for the lock.
        let is_linked = identities::holder(tx, self.id, subjects).await? == Some(id);
        Ok(person.filter(|_| is_linked))
    }

    /// Adds the likely cause to the rejection of a signature.
    pub(super) fn explain(&self, rejection: Rejection) -> Rejection {
        match self.expired_at.filter(|_| rejection == Refusal::OtherKey.into()) {
            Some(end) => Rejection(format!(
                "{rejection}; its issuer's certificate that expired on {} does not count",
                end.date_naive()
            )),
            None => rejection,
        }
    }
}

impl Registry {
    /// Locks the entity and returns it as an issuer. Use it to give a session or a token, so that no withdrawal or
    /// revocation can happen halfway.
    pub(super) async fn locked_issuer(
        &self,
        tx: &Tx,
        entity_id: &str,
        issuer_role: IssuerRole,
    ) -> Result<Option<Issuer>> {
        entities::lock(tx, &[&EntityId::new(entity_id).sha1()]).await?;
        self.issuer(tx, entity_id, issuer_role).await
    }

    pub(super) async fn issuer(&self, tx: &Tx, entity_id: &str, issuer_role: IssuerRole) -> Result<Option<Issuer>> {
        let sha1 = EntityId::new(entity_id).sha1();
        let now = self.clock.now();
        let Some(record) = entities::find(tx, &sha1).await?.filter(|record| record.entity_id == entity_id) else {
            return Ok(None);
        };
        let provider = identities::provider(tx, &sha1).await?;
        let is_allowed = if issuer_role == IssuerRole::Idp { provider.is_some() } else { !record.is_upstream };
        let approved = placements::unplaced(tx, &[record.id]).await?.pop();
        let Some(approved) = approved.filter(|approved| is_allowed && !approved.feeds.is_empty()) else {
            return Ok(None);
        };
        let context = self.context(tx).await?;
        let config = self.config.clone();
        blocking(move || {
            let curated = parse_revision(&approved.curated)?;
            let entity = curated.entity();
            // An expired entity may still be in the feeds, if no worker has run since.
            let hosted = approved.entity_context.hosted_until.map(|(end, _)| end);
            if entity.expiries().map(|(_, end)| end).chain(hosted).any(|end| end <= now) {
                return Ok(None);
            }
            let roles: Vec<&Role<'_>> =
                if issuer_role == IssuerRole::Idp { entity.idps().collect() } else { entity.roles.iter().collect() };
            let sign_on = roles
                .iter()
                .flat_map(|role| role.endpoints_of("SingleSignOnService"))
                .find(|endpoint| endpoint.binding == HTTP_REDIRECT);
            let web = |url: Option<&str>| {
                url.filter(|url| url.starts_with("https://") || url.starts_with("http://")).map(str::to_owned)
            };
            let all = roles
                .iter()
                .flat_map(|role| role.certificates_for(KeyUse::Signing))
                .map(|(_, certificate)| certificate);
            let (mut expired, mut usable): (Vec<_>, Vec<_>) = all.partition(|certificate| certificate.not_after < now);
            let forbids_expired = || {
                let checker =
                    Checker { policies: std::slice::from_ref(&config.registration.policy), context: &context };
                let findings = checker.check(&curated, &entity);
                findings.iter().any(|finding| finding.is_error() && &*finding.rule == "certificate-expired")
            };
            if !expired.is_empty() && !forbids_expired() {
                usable.append(&mut expired);
            }
            Ok(Some(Issuer {
                id: record.id,
                entity_id: record.entity_id,
                certificates: usable.into_iter().map(|certificate| certificate.der.clone()).collect(),
                expired_at: expired.into_iter().map(|certificate| certificate.not_after).max(),
                scopes: bearer::literal_scopes(entity.scopes.iter().chain(roles.iter().flat_map(|role| &role.scopes))),
                sign_on_url: web(sign_on.and_then(|endpoint| endpoint.location)),
                error_url: web(roles.iter().find_map(|role| role.element.attribute("errorURL"))),
                is_fastfed: provider.is_some_and(|provider| provider.is_fastfed),
            }))
        })
        .await?
    }

    /// Marks an assertion as used, and rejects it if any server has used it before.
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
