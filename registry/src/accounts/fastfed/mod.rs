//! The FastFed handshake, with the portal as application provider.
//!
//! An administrator starts it, the worker fetches what the provider says of itself, and the
//! provider then registers and finalises. That leaves a keys-only source, which waits for review.

mod jwt;
mod provider;

pub use provider::Candidate;

use std::sync::Arc;

use chrono::TimeDelta;
use jwt::Jwt;
use metaseal_schema::audit::Event;
use metaseal_schema::handshakes::{self, Handshake, State};
use metaseal_schema::jobs::{self};
use metaseal_schema::{Lock, Tx, polls, sources};
use serde_json::{Value, json};

use crate::members::organisations::{self, OfOrganisation};
use crate::plumbing::fields;
use crate::sources::NewSource;
use crate::sources::trust::{is_trusted, lock_entity_of};
use crate::{Account, Actor, Error, Page, Paging, Registry, Result, TokenScope, text};

pub const METADATA_PATH: &str = "/fastfed/provider-metadata";
pub const REGISTER_PATH: &str = "/fastfed/register";
pub const FINALISE_PATH: &str = "/fastfed/finalize";
const PROFILE: &str = "urn:ietf:params:fastfed:1.0:authentication:saml:2.0:enterprise";
const SCIM: &str = "urn:ietf:params:fastfed:1.0:schemas:scim:2.0";
const LICENSE: &str = "https://openid.net/intellectual-property/licenses/fastfed/1.0/";
/// How long a handshake stays open. It is long because somebody else may have to approve it at the provider.
const LIFETIME: TimeDelta = TimeDelta::days(7);
/// The number of fetches after which messages cause no more, so that strangers cannot keep the worker fetching.
const MAX_FETCHES: i32 = 10;

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewHandshake {
    pub organisation: i64,
    /// The IdP's FastFed URL.
    pub url: String,
}

fn unauthorised(why: impl Into<String>) -> Error {
    Error::Unauthenticated(why.into().into())
}

impl Registry {
    pub async fn fastfed_metadata(&self) -> Result<Value> {
        let site = self.site(&self.database.snapshot().await?).await?;
        let config = &self.config;
        let mut display = json!({"display_name": config.name, "license": LICENSE});
        let mut contact = json!({"organization": config.name});
        if let Some(logo) = &config.sso.logo_url {
            display["logo_uri"] = json!(logo);
        }
        if let Some(address) = &config.sso.contact {
            contact["email"] = json!(address);
        }
        if let Some(number) = &config.sso.phone {
            contact["phone"] = json!(number);
        }
        Ok(json!({"application_provider": {
            "entity_id": format!("{site}{METADATA_PATH}"),
            "provider_domain": url::Url::parse(&site).ok().and_then(|url| url.host_str().map(str::to_owned)),
            "provider_contact_information": contact,
            "display_settings": display,
            "capabilities": {
                "authentication_profiles": [PROFILE],
                "schema_grammars": [SCIM],
                "signing_algorithms": jwt::ALGORITHMS,
            },
            "fastfed_handshake_register_uri": format!("{site}{REGISTER_PATH}"),
            PROFILE: {
                "saml_subject": {SCIM: "externalId"},
                "desired_attributes": {SCIM: {
                    "required_user_attributes": ["externalId"],
                    "optional_user_attributes": ["displayName", "name.givenName", "name.familyName"],
                }},
            },
        }}))
    }

    pub async fn handshakes(&self, actor: &Actor, of: OfOrganisation, paging: Paging) -> Result<Page<Handshake>> {
        let within = actor.visible_organisations(of.organisation)?;
        Ok(handshakes::list(&self.database.snapshot().await?, within.as_deref(), paging).await?)
    }

    /// Starts a handshake, and waits a few seconds for the worker's compatibility check.
    pub async fn start_handshake(
        &self,
        actor: &Actor,
        NewHandshake { organisation, url }: NewHandshake,
    ) -> Result<Handshake> {
        actor.authorize(TokenScope::Write, Some(organisation))?;
        if let Some(settings) = self.config.sso.missing_for_fastfed() {
            return Err(Error::Conflict(text!(
                "FastFed needs the federation's contact details; ask the operator to set {settings}",
                settings = settings
            )));
        }
        self.allow_upload(actor)?;
        let url = fields::url(&url)?;
        let now = self.clock.now();
        let tx = self.database.begin().await?;
        let name = organisations::existing(&tx, organisation).await?.name;
        let id = handshakes::add(&tx, organisation, url, &actor.to_string(), [now, now + LIFETIME]).await?;
        self.commit(tx, actor, &[Event::new("handshake.started", url, json!({"handshake": id, "organisation": name}))])
            .await?;
        self.have_fetched(&[(id, 0)]).await?;
        handshakes::find(&self.database.snapshot().await?, id).await?.ok_or_else(|| Error::no_such(text!("handshake")))
    }

    /// Answers a registration request.
    pub async fn register_provider(&self, actor: &Actor, message: &str) -> Result<Value> {
        let (tx, handshake, claims) = self.sender(message).await?;
        let lists = |name: &str| claims[name].as_array().cloned().unwrap_or_default();
        if lists("authentication_profiles") != [PROFILE] || !lists("provisioning_profiles").is_empty() {
            return Err(Error::Invalid(format!("the only profile on offer is {PROFILE}").into()));
        }
        let url = claims[PROFILE]["saml_metadata_uri"]
            .as_str()
            .ok_or_else(|| Error::Invalid("`saml_metadata_uri` is missing".into()))?;
        let url = crate::sources::checked_url(sources::Kind::KeysOnly, url)?;
        if handshake.state == State::Finalised {
            return Err(unauthorised("the handshake has been finalised"));
        }
        handshakes::advance(&tx, handshake.id, State::Registered, url, None).await?;
        let site = self.site(&tx).await?;
        let details = json!({"handshake": handshake.id, "saml_metadata_uri": url});
        self.commit(tx, actor, &[Event::new("handshake.registered", handshake.url, details)]).await?;
        let portal_metadata = format!("{site}{}", crate::accounts::sso::METADATA_PATH);
        Ok(json!({
            "fastfed_handshake_finalize_uri": format!("{site}{FINALISE_PATH}"),
            PROFILE: {"saml_metadata_uri": portal_metadata},
        }))
    }

    /// Answers a finalisation request. A provider may send it twice.
    pub async fn finalise_handshake(&self, actor: &Actor, message: &str) -> Result<()> {
        let (tx, handshake, _) = self.sender(message).await?;
        let url = match (handshake.state, handshake.saml_metadata_uri.clone()) {
            (State::Finalised, _) => return Ok(()),
            (State::Registered, Some(url)) => url,
            _ => return Err(unauthorised("no registration has come for this handshake")),
        };
        let source = self.source_for(&tx, actor, &handshake, &url).await?;
        handshakes::advance(&tx, handshake.id, State::Finalised, &url, Some(source.id)).await?;
        handshakes::remove_replaced(&tx, source.id, handshake.id).await?;
        let details = json!({"handshake": handshake.id, "source": source.id});
        self.commit(tx, actor, &[Event::new("handshake.finalised", handshake.url, details)]).await
    }

    /// Finds or adds the keys-only source for a handshake. A source at another URL stays until this one is approved,
    /// and is then removed.
    async fn source_for(&self, tx: &Tx, actor: &Actor, handshake: &Handshake, url: &str) -> Result<sources::Source> {
        // The source gets a member's rights, whoever started the handshake, so that the metadata waits for review.
        let label = format!("{} (FastFed)", handshake.created_by);
        let organisation = Some(handshake.organisation);
        let account = Account::impersonal(label.clone(), label, organisation, TokenScope::Write, actor.address());
        let member = Actor::Account(Arc::new(account));

        let earlier = sources::at_url(tx, url, handshake.organisation).await?;
        if let Some(earlier) = earlier.filter(|earlier| earlier.kind == sources::Kind::KeysOnly) {
            lock_entity_of(tx, &earlier).await?;
            if handshakes::has_source(tx, earlier.id).await? && is_trusted(tx, &earlier).await? {
                polls::ask(tx, polls::Kind::Source, earlier.id).await?;
                return Ok(earlier);
            }
            // The earlier source is not approved to sign people in, so a new source takes the metadata to review.
            self.delete_source(tx, &member, &earlier, None).await?;
        }
        let options = sources::Options { policy: "fastfed".to_owned(), ..sources::Options::default() };
        let new = NewSource { kind: sources::Kind::KeysOnly, url: url.to_owned(), organisation, options };
        self.insert_source(tx, &member, &new).await
    }

    /// Finds and locks the handshake whose provider signed the message, and returns it with the message's claims.
    async fn sender(&self, message: &str) -> Result<(Tx, Handshake, Value)> {
        let jwt = Jwt::parse(message).map_err(unauthorised)?;
        let mut may_fetch = true;
        loop {
            let tx = self.database.begin().await?;
            tx.lock(Lock::Handshakes).await?;
            let open = handshakes::open_with(&tx, jwt.claimed_issuer(), self.clock.now()).await?;
            let signed: Vec<_> = open
                .iter()
                .filter(|handshake| {
                    handshake.provider.as_ref().is_some_and(|provider| jwt.is_signed_by(&provider.key_set))
                })
                .collect();
            let mut unfinished = signed.iter().filter(|handshake| handshake.state != State::Finalised);
            let Some(handshake) = unfinished.next().or(signed.first()).copied() else {
                if open.is_empty() || !std::mem::take(&mut may_fetch) {
                    let why = if open.is_empty() {
                        "no handshake with this issuer is under way"
                    } else {
                        "no key in the issuer's key set has signed it"
                    };
                    return Err(unauthorised(why));
                }
                // The provider may have made a key since.
                drop(tx);
                let stale: Vec<_> = open
                    .iter()
                    .filter(|handshake| handshake.fetches < MAX_FETCHES)
                    .map(|handshake| (handshake.id, handshake.fetches))
                    .collect();
                self.have_fetched(&stale).await?;
                continue;
            };
            if unfinished.any(|other| other.organisation != handshake.organisation) {
                return Err(Error::Conflict(
                    "two organisations have started a handshake with this provider; ask the operator".into(),
                ));
            }
            let claims = jwt
                .claims_for(&format!("{}{METADATA_PATH}", self.site(&tx).await?), self.moment())
                .map_err(unauthorised)?;
            return Ok((tx, handshake.clone(), claims));
        }
    }

    /// Asks the worker to fetch each handshake's provider, and waits for it. Each pair is a handshake's ID and its
    /// number of fetches so far.
    async fn have_fetched(&self, all: &[(i64, i32)]) -> Result<()> {
        for (id, before) in all {
            let tx = self.database.begin().await?;
            jobs::enqueue(&tx, jobs::Handshake { handshake: *id }).await?;
            tx.commit().await?;
            self.wait_for(async |tx| {
                Ok(handshakes::find(tx, *id).await?.is_none_or(|handshake| handshake.fetches > *before))
            })
            .await?;
        }
        Ok(())
    }
}
