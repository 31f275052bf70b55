//! Uses the signing keys in their HSM. This is the only PKCS#11 code.

mod adopt;
mod call_timeout;
mod generate;
mod module;
mod uri;

pub use generate::{FirstKey, KeyType, create_token};
pub use uri::{Uri, softhsm_module};

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use call_timeout::CallTimeout;
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use metaseal_registry::SigningKey;
use metaseal_saml::{SignError, Signer, SigningCertificate};
use module::{Module, TokenError};

use crate::Keyring;

/// The timeout for one signature, including the time to connect.
const LONGEST_CALL: Duration = Duration::from_secs(30);

/// A token behind PKCS#11. It connects when it is first used, and survives an HSM that restarts or
/// drops its sessions. A process can have only one for each module.
#[derive(Clone)]
pub struct Token {
    uri: Uri,
    state: Arc<RwLock<State>>,
    call_timeout: Arc<CallTimeout>,
}

/// One private key in a token.
#[derive(Clone)]
pub struct TokenSigner {
    token: Token,
    label: Option<String>,
    certificate: SigningCertificate,
}

#[derive(Default)]
struct State {
    open: Option<Open>,
    /// Counts reconnections, so that threads which failed together reconnect only once.
    epoch: u64,
    /// True once the PIN has been refused. It is not tried again, because a few wrong PINs lock a token.
    pin_refused: bool,
}

struct Open {
    idle: Mutex<Vec<Session>>,
    keys: Mutex<HashMap<Option<String>, ObjectHandle>>,
    module: Module,
}

impl Token {
    pub fn new(uri: Uri) -> Self {
        Self { uri, state: Arc::default(), call_timeout: Arc::default() }
    }

    /// Returns a signer for the key with this label, or for the URI's key if there is no label. It first makes a test
    /// signature to check that the key matches the certificate.
    pub fn open(&self, label: Option<&str>, certificate: SigningCertificate) -> Result<TokenSigner, SignError> {
        let signer = TokenSigner { token: self.clone(), label: label.map(str::to_owned), certificate };
        signer.sign(b"metaseal: does this key fit its certificate?").map(|_| signer)
    }

    /// Returns the certificate that the token holds under the label or ID in the URI.
    pub fn certificate(&self) -> Result<SigningCertificate, SignError> {
        let read = |open: &Open| {
            let handle = open.module.find(&self.uri, ObjectClass::CERTIFICATE, "certificate");
            let handle = handle
                .map_err(|error| TokenError::Other(format!("{error}; or name a PEM file in `signing.certificate`")))?;
            match open.module.session().get_attributes(handle, &[AttributeType::Value])?.pop() {
                Some(Attribute::Value(der)) => Ok(der),
                _ => Err(TokenError::Other("the token's certificate cannot be read".to_owned())),
            }
        };
        SigningCertificate::read(&self.with(read, |_| true)?)
    }

    /// Runs `work`. If it fails or `is_right` rejects its result, this reconnects and runs it once more.
    fn with<T>(
        &self,
        work: impl Fn(&Open) -> Result<T, TokenError>,
        is_right: impl Fn(&T) -> bool,
    ) -> Result<T, TokenError> {
        match self.attempt(&work) {
            (_, Ok(result)) if is_right(&result) => Ok(result),
            (epoch, _) => self.reconnect(epoch).and_then(|()| self.attempt(&work).1),
        }
    }

    fn attempt<T>(&self, work: impl Fn(&Open) -> Result<T, TokenError>) -> (u64, Result<T, TokenError>) {
        let state = self.state.read().unwrap_or_else(PoisonError::into_inner);
        let open = state.open.as_ref().ok_or_else(|| TokenError::Other("the HSM is not connected".to_owned()));
        (state.epoch, open.and_then(work))
    }

    /// Unloads the module and connects again, since some HSMs recover only through `C_Finalize`.
    fn reconnect(&self, failed_epoch: u64) -> Result<(), TokenError> {
        let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
        if state.pin_refused {
            return Err(TokenError::WrongPin);
        }
        if state.epoch == failed_epoch || state.open.is_none() {
            state.open = None;
            state.epoch += 1;
            let module = Module::open(&self.uri);
            state.pin_refused = matches!(module, Err(TokenError::WrongPin));
            state.open = Some(Open { idle: Mutex::default(), keys: Mutex::default(), module: module? });
        }
        Ok(())
    }

    fn key(&self, open: &Open, label: Option<&str>) -> Result<ObjectHandle, TokenError> {
        let mut keys = open.keys.lock().unwrap_or_else(PoisonError::into_inner);
        let name = label.map(str::to_owned);
        if let Some(key) = keys.get(&name) {
            return Ok(*key);
        }
        let key = open.module.find(&self.uri.naming(label), ObjectClass::PRIVATE_KEY, "private key")?;
        Ok(*keys.entry(name).or_insert(key))
    }
}

impl Keyring for Token {
    fn signer(&self, key: &SigningKey) -> Arc<dyn Signer> {
        Arc::new(TokenSigner { token: self.clone(), label: key.label.clone(), certificate: key.certificate.clone() })
    }
}

impl Signer for TokenSigner {
    fn certificate(&self) -> &SigningCertificate {
        &self.certificate
    }

    fn sign_unchecked(&self, data: &[u8]) -> Result<Vec<u8>, SignError> {
        let Self { token, label, certificate } = self.clone();
        let data = data.to_vec();
        Ok(self.token.call_timeout.call(LONGEST_CALL, move || {
            let work = |open: &Open| open.sign(token.key(open, label.as_deref())?, &data, certificate.is_ec());
            // After a restart an old handle can name another key, and so give a wrong signature.
            token.with(work, |signature| certificate.verifies(&data, signature))
        })?)
    }
}

impl Open {
    fn sign(&self, key: ObjectHandle, data: &[u8], is_ec: bool) -> Result<Vec<u8>, TokenError> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let session = idle.map_or_else(|| self.module.new_session(), Ok)?;
        let signature = sign(&session, key, data, is_ec)?;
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
