//! The signing key in its HSM. This is the only PKCS#11 code.

mod generate;
mod module;
mod uri;

pub use generate::{KeyType, create_token};
pub use uri::{Uri, softhsm_module};

use std::sync::{Mutex, PoisonError, RwLock};

use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use metaseal_saml::{SignError, Signer, SigningCertificate};
use module::{Module, TokenError};

/// A private key behind PKCS#11. It survives an HSM that restarts or drops its sessions.
pub struct TokenSigner {
    uri: Uri,
    certificate: SigningCertificate,
    state: RwLock<State>,
}

#[derive(Default)]
struct State {
    open: Option<Open>,
    /// Counts reconnections, so that threads which failed together reconnect only once.
    epoch: u64,
    /// A few wrong PINs lock a token, so after one there is no other try.
    pin_refused: bool,
}

struct Open {
    idle: Mutex<Vec<Session>>,
    key: ObjectHandle,
    module: Module,
}

impl TokenSigner {
    /// Logs in, finds the key and makes sure that it fits the certificate. Without a certificate,
    /// the token must hold one with the key's label or ID.
    pub fn open(uri: Uri, certificate: Option<SigningCertificate>) -> Result<Self, SignError> {
        let open = Open::new(&uri)?;
        let certificate = match certificate {
            Some(certificate) => certificate,
            None => SigningCertificate::read(&open.stored_certificate(&uri)?)?,
        };
        let signer = Self { uri, certificate, state: RwLock::new(State { open: Some(open), ..State::default() }) };
        signer.sign(b"metaseal: does this key fit its certificate?")?;
        Ok(signer)
    }

    /// Starts from nothing, since some HSMs recover only through `C_Finalize`.
    fn reconnect(&self, failed_epoch: u64) -> Result<(), TokenError> {
        let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
        if state.pin_refused {
            return Err(TokenError::WrongPin);
        }
        if state.epoch == failed_epoch || state.open.is_none() {
            state.open = None;
            state.epoch += 1;
            let open = Open::new(&self.uri);
            state.pin_refused = matches!(open, Err(TokenError::WrongPin));
            state.open = Some(open?);
        }
        Ok(())
    }

    fn attempt(&self, data: &[u8]) -> (u64, Result<Vec<u8>, TokenError>) {
        let state = self.state.read().unwrap_or_else(PoisonError::into_inner);
        let open = state.open.as_ref().ok_or_else(|| TokenError::Other("the HSM is not connected".to_owned()));
        (state.epoch, open.and_then(|open| open.sign(data, self.certificate.is_ec())))
    }
}

impl Signer for TokenSigner {
    fn certificate(&self) -> &SigningCertificate {
        &self.certificate
    }

    fn sign_unchecked(&self, data: &[u8]) -> Result<Vec<u8>, SignError> {
        match self.attempt(data) {
            // After a restart an old handle can name another key, and so give a wrong signature.
            (_, Ok(signature)) if self.certificate.verifies(data, &signature) => Ok(signature),
            (epoch, _) => {
                self.reconnect(epoch)?;
                Ok(self.attempt(data).1?)
            }
        }
    }
}

impl Open {
    fn new(uri: &Uri) -> Result<Self, TokenError> {
        let module = Module::open(uri)?;
        let key = module.find(uri, ObjectClass::PRIVATE_KEY, "private key")?;
        Ok(Self { idle: Mutex::default(), key, module })
    }

    fn stored_certificate(&self, uri: &Uri) -> Result<Vec<u8>, TokenError> {
        let handle = self.module.find(uri, ObjectClass::CERTIFICATE, "certificate");
        let handle = handle
            .map_err(|error| TokenError::Other(format!("{error}; or name a PEM file in `signing.certificate`")))?;
        match self.module.session().get_attributes(handle, &[AttributeType::Value])?.pop() {
            Some(Attribute::Value(der)) => Ok(der),
            _ => Err(TokenError::Other("the token's certificate cannot be read".to_owned())),
        }
    }

    fn sign(&self, data: &[u8], is_ec: bool) -> Result<Vec<u8>, TokenError> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let session = idle.map_or_else(|| self.module.new_session(), Ok)?;
        let signature = sign(&session, self.key, data, is_ec)?;
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(session);
        Ok(signature)
    }
}

fn sign(session: &Session, key: ObjectHandle, data: &[u8], is_ec: bool) -> Result<Vec<u8>, TokenError> {
    let wanted = if is_ec { cryptoki::object::KeyType::EC } else { cryptoki::object::KeyType::RSA };
    let signed = match is_ec {
        true => session.sign(&Mechanism::Ecdsa, key, &openssl::sha::sha256(data)),
        false => session.sign(&Mechanism::Sha256RsaPkcs, key, data),
    };
    signed.map_err(|error| match session.get_attributes(key, &[AttributeType::KeyType]).as_deref() {
        Ok([Attribute::KeyType(actual)]) if *actual != wanted => TokenError::Mismatch,
        _ => error.into(),
    })
}
