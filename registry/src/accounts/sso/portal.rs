//! The portal as an SP: its names, its keys and its metadata.

use chrono::TimeDelta;
use metaseal_saml::sso::{KeyPair, ServiceProvider};
use metaseal_saml::time::Instant;
use metaseal_saml::{DecryptionKey, PemSigner, SignError, SigningCertificate, Window};
use metaseal_schema::Lock;
use metaseal_schema::audit::Event;
use metaseal_schema::sso::{self, PortalKeys};
use serde_json::json;

use crate::{Actor, Error, Registry, Result, TokenScope, blocking, text};

pub(super) struct Portal {
    pub entity_id: String,
    pub consumer_url: String,
    pub site: String,
    /// The portal's keys, the oldest first. There is at least one.
    keys: Vec<PortalKeys>,
}

/// A key for signing and one for encryption, by their certificates' fingerprints.
pub struct PortalKey {
    pub id: i64,
    pub created_at: Instant,
    pub fingerprints: [String; 2],
}

pub(super) fn damaged(error: SignError) -> Error {
    Error::Damaged(format!("the portal's keys: {error}"))
}

impl Portal {
    /// Returns a signer for the oldest key, since IdPs may not know the newer keys yet.
    pub fn signer(&self) -> Result<PemSigner> {
        KeyPair(self.keys[0].signing.clone()).signer().map_err(damaged)
    }

    pub fn decryption_keys(&self) -> Result<Vec<DecryptionKey>> {
        self.keys.iter().rev().map(|keys| KeyPair(keys.encryption.clone()).private().map_err(damaged)).collect()
    }

    /// Returns the signing or the encryption certificates, the newest first.
    fn certificates(&self, which: fn(&PortalKeys) -> &String) -> Result<Vec<SigningCertificate>> {
        self.keys.iter().rev().map(|keys| KeyPair(which(keys).clone()).certificate().map_err(damaged)).collect()
    }
}

impl Registry {
    /// Loads the portal's names and keys. The first call creates the keys.
    pub(super) async fn portal(&self) -> Result<Portal> {
        loop {
            let tx = self.database.snapshot().await?;
            let keys = sso::keys(&tx).await?;
            let site = self.site(&tx).await?;
            if !keys.is_empty() {
                return Ok(Portal {
                    entity_id: format!("{site}{}", super::METADATA_PATH),
                    consumer_url: format!("{site}/saml/acs"),
                    site,
                    keys,
                });
            }
            drop(tx);
            self.make_portal_keys(&Actor::Worker, true).await?;
        }
    }

    pub async fn portal_metadata(&self, actor: &Actor) -> Result<Vec<u8>> {
        let _permit = self.throttle.xml(actor).await?;
        let portal = self.portal().await?;
        let config = self.config.clone();
        let now = self.clock.now();
        blocking(move || {
            let provider = ServiceProvider {
                entity_id: &portal.entity_id,
                consumer_url: &portal.consumer_url,
                name: &config.name,
                home: &format!("{}/", portal.site),
                logo: config.sso.logo_url.as_deref(),
                privacy: config.sso.privacy_url.as_deref(),
                contact: config.sso.contact.as_deref(),
            };
            let signing = portal.certificates(|keys| &keys.signing)?;
            let encryption = portal.certificates(|keys| &keys.encryption)?;
            let window =
                Window { signed_at: now, valid_until: now + TimeDelta::days(14), cache_duration: TimeDelta::hours(1) };
            provider.metadata([&signing, &encryption], window, &portal.signer()?).map_err(damaged)
        })
        .await?
    }

    /// Lists the portal's keys, the oldest first.
    pub async fn portal_keys(&self, actor: &Actor) -> Result<Vec<PortalKey>> {
        actor.authorize(TokenScope::Read, None)?;
        let fingerprint = |pem: String| {
            KeyPair(pem).certificate().map(|certificate| certificate.details().fingerprint()).map_err(damaged)
        };
        let show = |PortalKeys { id, signing, encryption, created_at }| {
            Ok(PortalKey { id, created_at, fingerprints: [fingerprint(signing)?, fingerprint(encryption)?] })
        };
        self.portal().await?.keys.into_iter().map(show).collect()
    }

    pub async fn add_portal_key(&self, actor: &Actor) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        self.portal().await?;
        self.make_portal_keys(actor, false).await
    }

    pub async fn remove_portal_key(&self, actor: &Actor, id: i64) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::PortalKeys).await?;
        if !sso::remove_keys(&tx, id).await? {
            return Err(Error::no_such(text!("key")));
        }
        if sso::keys(&tx).await?.is_empty() {
            return Err(Error::Conflict("it is the portal's last key; add another first".into()));
        }
        self.commit(tx, actor, &[Event::new("portal-key.removed", id.to_string(), json!({}))]).await
    }

    async fn make_portal_keys(&self, actor: &Actor, only_first: bool) -> Result<()> {
        let tx = self.database.begin().await?;
        let now = self.clock.now();
        tx.lock(Lock::PortalKeys).await?;
        if only_first && !sso::keys(&tx).await?.is_empty() {
            return Ok(());
        }
        let generate = async || blocking(move || KeyPair::generate(now)).await?.map_err(damaged);
        let (signing, encryption) = tokio::try_join!(generate(), generate())?;
        let id = sso::add_keys(&tx, [&signing.0, &encryption.0], now).await?;
        self.commit(tx, actor, &[Event::new("portal-key.added", id.to_string(), json!({}))]).await
    }
}
