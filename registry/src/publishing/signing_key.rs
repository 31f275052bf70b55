//! Records which key signs, and takes a key rollover through its steps. Servers get the certificates from here and
//! never open the PKCS#11 token.

use chrono::TimeDelta;
use metaseal_saml::SigningCertificate;
use metaseal_saml::time::{self, Instant};
use metaseal_schema::audit::Event;
use metaseal_schema::signing_keys::{self, KeyRow, KeyState};
use metaseal_schema::{Lock, Tx, people, publications};
use serde_json::json;

use crate::plumbing::email::Email;
use crate::{Actor, Error, Registry, Result, TokenScope, text};

/// How long consumers get to trust the next certificate.
pub const NOTICE: TimeDelta = TimeDelta::days(14);

#[derive(Clone, Debug)]
pub struct SigningKey {
    pub id: i64,
    pub certificate: SigningCertificate,
    /// The key's label in the PKCS#11 token. It is `None` for the key that the config names.
    pub label: Option<String>,
    pub state: KeyState,
    pub since: Instant,
}

impl SigningKey {
    fn read(KeyRow { id, certificate, label, state, since }: KeyRow) -> Result<Self> {
        let certificate = SigningCertificate::read(certificate.as_bytes());
        let certificate = certificate.map_err(|error| Error::Damaged(format!("a signing certificate: {error}")))?;
        Ok(Self { id, certificate, label, state, since })
    }

    pub fn fingerprint(&self) -> String {
        self.certificate.details().fingerprint()
    }

    pub fn has_key_of(&self, certificate: &SigningCertificate) -> bool {
        self.certificate.details().key == certificate.details().key
    }
}

fn conflict<T>(why: impl Into<String>) -> Result<T> {
    Err(Error::Conflict(why.into().into()))
}

impl Registry {
    /// Returns the key in this state. Every state but `Retired` has at most one key, and one key is active once a
    /// worker has started.
    pub async fn signing_key(&self, tx: &Tx, state: KeyState) -> Result<Option<SigningKey>> {
        signing_keys::in_state(tx, state).await?.map(SigningKey::read).transpose()
    }

    /// Lists all signing keys, the newest first.
    pub async fn signing_keys(&self) -> Result<Vec<SigningKey>> {
        signing_keys::all(&self.database.snapshot().await?).await?.into_iter().map(SigningKey::read).collect()
    }

    /// Returns the staged or announced key, if a rollover is under way.
    pub async fn next_key(&self, tx: &Tx) -> Result<Option<SigningKey>> {
        Ok(self.signing_key(tx, KeyState::Staged).await?.or(self.signing_key(tx, KeyState::Announced).await?))
    }

    /// Activates the key that the config names. Consumers pin the key, so it replaces a different key only if
    /// `may_replace` is set.
    pub async fn adopt_key(&self, actor: &Actor, certificate: &SigningCertificate, may_replace: bool) -> Result<()> {
        let tx = self.changing_keys(actor).await?;
        let previous = self.signing_key(&tx, KeyState::Active).await?;
        match &previous {
            Some(previous) if previous.certificate.details() == certificate.details() => return Ok(()),
            Some(previous) if !previous.has_key_of(certificate) && !may_replace => {
                return conflict(format!(
                    "this registry signs with another key (certificate {}), which its consumers have pinned. \
                     Restore the data folder's token, or name the key to use in `signing.key`",
                    previous.fingerprint()
                ));
            }
            Some(previous) => {
                tracing::warn!("the signing certificate changes; the one before was {}", previous.fingerprint())
            }
            None => {}
        }
        let replaces = self.retire(&tx, previous.as_ref()).await?;
        signing_keys::add(&tx, certificate.pem(), None, KeyState::Active, self.clock.now()).await?;
        let event = Event::new("key.activated", certificate.details().fingerprint(), replaces);
        self.commit_and_publish(tx, actor, &[event]).await
    }

    /// Fails if the policy of some feed does not allow this key.
    pub async fn check_key_for_feeds(&self, tx: &Tx, certificate: &SigningCertificate) -> Result<()> {
        match self.all_feeds(tx).await?.iter().find_map(|feed| feed.key_fault(certificate)) {
            Some(fault) => conflict(fault),
            None => Ok(()),
        }
    }

    /// Makes a labelled key the registry's first. The caller must have checked that the key can sign.
    pub async fn add_first_key(&self, actor: &Actor, label: &str, certificate: &SigningCertificate) -> Result<()> {
        let tx = self.changing_keys(actor).await?;
        if self.signing_key(&tx, KeyState::Active).await?.is_some() {
            return conflict("the registry has a signing key already");
        }
        signing_keys::add(&tx, certificate.pem(), Some(label), KeyState::Active, self.clock.now()).await?;
        let event = Event::new("key.activated", certificate.details().fingerprint(), json!({"label": label}));
        self.commit_and_publish(tx, actor, &[event]).await
    }

    /// Fails unless a rollover can begin.
    pub async fn may_stage(&self, tx: &Tx) -> Result<()> {
        match self.next_key(tx).await? {
            Some(next) => conflict(format!(
                "a rollover to {} is under way; finish it, or run `metaseal key abandon`",
                next.fingerprint()
            )),
            None => Ok(()),
        }
    }

    /// Begins a rollover to a new key. The caller must have checked that the key can sign.
    pub async fn stage_key(&self, actor: &Actor, label: &str, certificate: &SigningCertificate) -> Result<()> {
        let tx = self.changing_keys(actor).await?;
        self.may_stage(&tx).await?;
        self.check_key_for_feeds(&tx, certificate).await?;
        signing_keys::add(&tx, certificate.pem(), Some(label), KeyState::Staged, self.clock.now()).await?;
        let event = Event::new("key.staged", certificate.details().fingerprint(), json!({"label": label}));
        self.commit(tx, actor, &[event]).await
    }

    /// Gives the active or the staged key a new certificate, and returns the state of that key.
    pub async fn renew_certificate(&self, actor: &Actor, certificate: &SigningCertificate) -> Result<KeyState> {
        let tx = self.changing_keys(actor).await?;
        let keys = [self.signing_key(&tx, KeyState::Active).await?, self.next_key(&tx).await?];
        let key = match keys.into_iter().flatten().find(|key| key.has_key_of(certificate)) {
            None => {
                return conflict(
                    "the certificate is for neither the active nor the staged key; name its key with --label",
                );
            }
            Some(key) if key.certificate.details() == certificate.details() => return Ok(key.state),
            Some(key) if key.state == KeyState::Announced => {
                return conflict(
                    "that key has been announced with another certificate, which consumers may have pinned",
                );
            }
            Some(key) => key,
        };
        let replaces = self.retire(&tx, Some(&key)).await?;
        signing_keys::add(&tx, certificate.pem(), key.label.as_deref(), key.state, self.clock.now()).await?;
        let event = Event::new("key.certificate-imported", certificate.details().fingerprint(), replaces);
        self.commit_and_publish(tx, actor, &[event]).await.map(|()| key.state)
    }

    /// Publishes the staged key's certificate, has the key sign a second copy of each feed, and emails everybody.
    pub async fn announce_key(&self, actor: &Actor) -> Result<SigningKey> {
        let tx = self.changing_keys(actor).await?;
        let Some(key) = self.signing_key(&tx, KeyState::Staged).await? else {
            return conflict("no key is staged; `metaseal key list` shows the next step");
        };
        if key.certificate.details().not_after < self.clock.now() + NOTICE * 2 {
            return conflict(
                "the staged certificate ends within 28 days, too soon for a rollover; import a longer one",
            );
        }
        signing_keys::set_state(&tx, key.id, KeyState::Announced, self.clock.now()).await?;
        let instructions = text!(
            "By {day}, make your SAML software trust both the current certificate and the next one, each in its own file. Otherwise it will refuse the feeds. Check the next certificate's fingerprint with the operator, but not by email: {fingerprint}",
            day = (self.clock.now() + NOTICE).date_naive(),
            fingerprint = key.fingerprint()
        );
        let mail = Email::new(text!("The federation's signing key will change"))
            .paragraph(instructions)
            .link(text!("The next certificate, and feeds to test it with"), "/".to_owned());
        self.send_to_people(&tx, &people::enabled(&tx).await?, &mail).await?;
        self.commit_and_publish(tx, actor, &[Event::new("key.announced", key.fingerprint(), json!({}))])
            .await
            .map(|()| key)
    }

    /// Makes the announced key the active one. With `at_once`, it does not wait for the consumers' notice period to
    /// end.
    pub async fn activate_key(&self, actor: &Actor, at_once: bool, is_active_lost: bool) -> Result<SigningKey> {
        let tx = self.changing_keys(actor).await?;
        let Some(key) = self.signing_key(&tx, KeyState::Announced).await? else {
            return conflict("no key is announced; `metaseal key list` shows the next step");
        };
        if !at_once && self.clock.now() < key.since + NOTICE {
            let end = time::show(key.since + NOTICE);
            return conflict(format!(
                "consumers have until {end} to trust the next certificate; --now switches regardless"
            ));
        }
        let is_unproved = |stored: &&publications::StoredPublication| {
            stored.publication.entities > 0 && stored.publication.next.as_ref().is_none_or(|(id, _)| *id != key.id)
        };
        // An active key that is lost signs nothing, so then no second copy can exist.
        let is_active_lost = at_once && is_active_lost;
        if let Some(stored) = publications::current(&tx).await?.iter().find(is_unproved).filter(|_| !is_active_lost) {
            let feed = &stored.publication.feed;
            return conflict(format!(
                "the worker has not signed the feed `{feed}` with the next key; run `metaseal doctor`"
            ));
        }
        let replaces = self.retire(&tx, self.signing_key(&tx, KeyState::Active).await?.as_ref()).await?;
        signing_keys::set_state(&tx, key.id, KeyState::Active, self.clock.now()).await?;
        if self.clock.now() < key.since + NOTICE {
            let instructions = text!(
                "The feeds are signed with the new key from now on. Trust its certificate now, and remove the old one. Check the new fingerprint with the operator, but not by email: {fingerprint}",
                fingerprint = key.fingerprint()
            );
            let mail = Email::new(text!("The federation's signing key has changed early"))
                .paragraph(instructions)
                .link(text!("The new certificate"), "/".to_owned());
            self.send_to_people(&tx, &people::enabled(&tx).await?, &mail).await?;
        }
        self.commit_and_publish(tx, actor, &[Event::new("key.activated", key.fingerprint(), replaces)])
            .await
            .map(|()| key)
    }

    /// Ends a rollover without switching keys.
    pub async fn abandon_key(&self, actor: &Actor) -> Result<SigningKey> {
        let tx = self.changing_keys(actor).await?;
        let Some(key) = self.next_key(&tx).await? else { return conflict("no rollover is under way") };
        self.retire(&tx, Some(&key)).await?;
        self.commit_and_publish(tx, actor, &[Event::new("key.abandoned", key.fingerprint(), json!({}))])
            .await
            .map(|()| key)
    }

    async fn changing_keys(&self, actor: &Actor) -> Result<Tx> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::SigningKey).await?;
        Ok(tx)
    }

    /// Retires the key, if there is one, and returns the details for the audit log.
    async fn retire(&self, tx: &Tx, key: Option<&SigningKey>) -> Result<serde_json::Value> {
        if let Some(key) = key {
            signing_keys::set_state(tx, key.id, KeyState::Retired, self.clock.now()).await?;
        }
        Ok(json!({"replaces": key.map(SigningKey::fingerprint)}))
    }
}
