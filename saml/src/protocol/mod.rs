//! Provides the parts from which a program can examine or write any protocol message, good or bad.
//!
//! Nothing here says whether a message may be trusted: these functions also take SHA-1 and AES-CBC, so that a tester can
//! report on them. To sign somebody in, use [`crate::sso`].

mod encrypt;
pub mod redirect;

pub use encrypt::{BlockCipher, Encryption, KeyTransport};

use quick_xml::events::Event;

use crate::assertion::{self, INNER, Rejection};
use crate::signature::{self, Path};
use crate::xml::{Document, Element};
use crate::{DecryptionKey, Refusal, SignError, Signer};

/// The element whose enveloped signature is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signed {
    Root,
    /// The first `Assertion` below the root.
    Assertion,
}

/// Whether a signature names the certificate of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyInfo {
    Included,
    LeftOut,
}

/// Parses a message. It must stay within the limits, and have no document type declaration.
pub fn parse(xml: &[u8]) -> Result<Document, Rejection> {
    assertion::parse(xml)
}

/// Returns the text without its document type declaration, or `None` if it has none. Nothing in the declaration is read.
pub fn without_doctype(xml: &str) -> Option<String> {
    let mut reader = quick_xml::Reader::from_str(xml);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().ok()? {
            Event::DocType(_) => {
                return Some([xml.get(..start)?, xml.get(reader.buffer_position() as usize..)?].concat());
            }
            Event::Start(_) | Event::Empty(_) | Event::Eof => return None,
            _ => {}
        }
    }
}

/// Verifies an enveloped signature, and returns the index of the certificate (DER) whose key made it. With no
/// certificates, a signature of sound form gives [`Refusal::OtherKey`].
pub fn verify(document: &mut Document, signed: Signed, certificates: &[Vec<u8>]) -> Result<usize, Refusal> {
    let path: Path = match signed {
        Signed::Root => |root| Some(root),
        Signed::Assertion => INNER,
    };
    signature::verify(document, path, certificates, true).map(|(index, _)| index)
}

/// Opens an `EncryptedAssertion` or the like. The decrypted element is the only child of the result's root.
///
/// AES-CBC is accepted without a signature. So never tell a stranger whether this has succeeded.
pub fn decrypt(encrypted: Element<'_>, keys: &[DecryptionKey]) -> Result<Document, Rejection> {
    crate::decrypt::decrypt(encrypted, keys, true)
}

/// Returns the `Signature` of a document whose root has an `ID`. It is valid as any child of that root.
pub fn enveloped_signature(xml: &str, signer: &dyn Signer, key_info: KeyInfo) -> Result<String, SignError> {
    let mut signature = crate::sign::signature_of(xml, signer)?;
    if let (KeyInfo::LeftOut, Some(start)) = (key_info, signature.find("<ds:KeyInfo>")) {
        signature.replace_range(start.., "</ds:Signature>");
    }
    Ok(signature)
}

/// Returns a new value for an `ID` attribute, which nobody can guess.
pub fn random_id() -> Result<String, SignError> {
    crate::sign::random_id()
}
