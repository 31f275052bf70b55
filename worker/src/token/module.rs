//! Loads a PKCS#11 module, and logs in to one of its tokens.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use metaseal_saml::SignError;

use super::Uri;

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error(
        "the token refused the PIN. It is not tried again, since that would lock the token: correct it and restart"
    )]
    WrongPin,
    #[error("the key is of another type than the certificate's")]
    Mismatch,
    #[error("the HSM failed: {0}")]
    Module(#[from] Error),
    #[error("{0}")]
    Away(String),
    #[error("{0}")]
    Other(String),
}

impl From<TokenError> for SignError {
    fn from(error: TokenError) -> Self {
        match error {
            TokenError::Mismatch => Self::Mismatch,
            TokenError::Away(_) | TokenError::Module(_) => Self::Away(error.to_string()),
            error => Self::Unusable(error.to_string()),
        }
    }
}

/// An initialised module, which is finalised when dropped.
pub struct Library(pub Pkcs11);

impl Library {
    pub fn load(path: &Path) -> Result<Self, TokenError> {
        let unusable = |error: Error| {
            let why = match error {
                Error::Pkcs11(RvError::GeneralError, _) => {
                    "it does not start (CKR_GENERAL_ERROR), as when its token or its configuration is missing"
                        .to_owned()
                }
                error => error.to_string(),
            };
            format!("the PKCS#11 module {} cannot be used: {why}", path.display())
        };
        let library = Pkcs11::new(path).map_err(unusable).map_err(TokenError::Other)?;
        library
            .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
            .map_err(unusable)
            .map_err(TokenError::Away)?;
        Ok(Self(library))
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        _ = self.0.clone().finalize();
    }
}

pub struct Module {
    /// The session that keeps us logged in. A login lasts only while a session is open.
    session: Mutex<Session>,
    slot: Slot,
    library: Library,
}

impl Module {
    pub fn open(uri: &Uri) -> Result<Self, TokenError> {
        let library = Library::load(&uri.module().map_err(TokenError::Other)?)?;
        let slot = find_slot(&library.0, uri)?;
        let session = library.0.open_ro_session(slot)?;
        let pin = uri.pin().map_err(TokenError::Other)?;
        let token = library.0.get_token_info(slot)?;
        if pin.is_none() && token.login_required() && !token.protected_authentication_path() {
            let message = "the token needs a PIN: add `pin-source=FILE` to the URI, or set METASEAL_SIGNING_PIN";
            return Err(TokenError::Other(message.to_owned()));
        }
        match session.login(UserType::User, pin.as_ref()) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
            Err(Error::Pkcs11(
                RvError::PinIncorrect
                | RvError::PinInvalid
                | RvError::PinLenRange
                | RvError::PinLocked
                | RvError::PinExpired,
                _,
            )) => {
                return Err(TokenError::WrongPin);
            }
            Err(error) if token.login_required() => return Err(error.into()),
            Err(_) => {}
        }
        Ok(Self { session: Mutex::new(session), slot, library })
    }

    pub fn session(&self) -> MutexGuard<'_, Session> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn new_session(&self) -> Result<Session, TokenError> {
        Ok(self.library.0.open_ro_session(self.slot)?)
    }

    pub fn writing_session(&self) -> Result<Session, TokenError> {
        Ok(self.library.0.open_rw_session(self.slot)?)
    }

    /// Finds the object of this class that the URI names, and fails unless there is exactly one.
    pub fn find(&self, uri: &Uri, class: ObjectClass, what: &str) -> Result<ObjectHandle, TokenError> {
        let mut template = vec![Attribute::Class(class)];
        template.extend(uri.attribute("object").map(|label| Attribute::Label(label.to_vec())));
        template.extend(uri.attribute("id").map(|id| Attribute::Id(id.to_vec())));
        match self.session().find_objects(&template)?[..] {
            [handle] => Ok(handle),
            [] => {
                Err(TokenError::Other(format!("the token has no {what} that matches {uri}; check `object` and `id`")))
            }
            _ => Err(TokenError::Other(format!("more than one {what} matches {uri}; add `object` or `id`"))),
        }
    }
}

/// Finds the slot of the token that the URI names. Exactly one must match, so that the PIN goes to no other token.
fn find_slot(library: &Pkcs11, uri: &Uri) -> Result<Slot, TokenError> {
    let mut matching = Vec::new();
    let mut labels = Vec::new();
    for slot in library.get_slots_with_initialized_token()? {
        let token = library.get_token_info(slot)?;
        let facts = [
            ("token", token.label()),
            ("serial", token.serial_number()),
            ("manufacturer", token.manufacturer_id()),
            ("model", token.model()),
            ("slot-id", &slot.id().to_string()),
        ];
        if facts.iter().all(|(name, actual)| uri.attribute(name).is_none_or(|wanted| wanted == actual.as_bytes())) {
            matching.push(slot);
        }
        labels.push(format!("`{}`", token.label()));
    }
    let present = if labels.is_empty() { "none".to_owned() } else { labels.join(", ") };
    match matching[..] {
        [slot] => Ok(slot),
        [] => Err(TokenError::Away(format!("no token matches {uri}; the tokens present are: {present}"))),
        _ => Err(TokenError::Other(format!(
            "more than one token matches {uri}; add `token` or `serial`. Present are: {present}"
        ))),
    }
}
