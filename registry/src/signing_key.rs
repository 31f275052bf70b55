//! Which key signs. Servers learn its certificate from here and never open the token.

use metaseal_saml::SigningCertificate;
use metaseal_schema::audit::Event;
use metaseal_schema::{Tx, signing_keys};
use serde_json::json;

use crate::{Actor, Error, Registry, Result};

pub(crate) async fn active(tx: &Tx) -> Result<Option<(i64, SigningCertificate)>> {
    let Some(key) = signing_keys::active(tx).await? else { return Ok(None) };
    let certificate = SigningCertificate::read(key.certificate.as_bytes());
    Ok(Some((key.id, certificate.map_err(|error| Error::Damaged(format!("the signing certificate: {error}")))?)))
}

impl Registry {
    /// The number and certificate of the key that signs, once a worker has started.
    pub async fn signing_key(&self, tx: &Tx) -> Result<Option<(i64, SigningCertificate)>> {
        active(tx).await
    }

    /// Makes this the certificate that feeds are signed under. Consumers pin the key, so another
    /// one takes its place only if `may_replace`.
    pub async fn adopt_key(&self, actor: &Actor, certificate: &SigningCertificate, may_replace: bool) -> Result<()> {
        let tx = self.database.begin().await?;
        tx.lock("signing key").await?;
        let previous = active(&tx).await?.map(|(_, previous)| previous.details().clone());
        match &previous {
            Some(previous) if previous == certificate.details() => return Ok(()),
            Some(previous) if previous.key != certificate.details().key && !may_replace => {
                return Err(Error::Conflict(format!(
                    "this registry signs with another key (certificate {}), which its consumers have pinned. Restore the \
                     data folder's token, or name the key to use in `signing.key`",
                    previous.fingerprint()
                ).into()));
            }
            Some(previous) => {
                tracing::warn!("the signing certificate changes; the one before was {}", previous.fingerprint())
            }
            None => {}
        }
        signing_keys::activate(&tx, certificate.pem(), self.clock.now()).await?;
        let details = json!({"replaces": previous.map(|previous| previous.fingerprint())});
        let event = Event { action: "key.activated", subject: certificate.details().fingerprint(), details };
        self.commit_and_publish(tx, actor, &[event]).await
    }
}
