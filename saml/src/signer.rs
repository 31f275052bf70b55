//! Defines a signer, which pairs a certificate with something that holds its private key.

use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private, Public};
use openssl::x509::X509;

use crate::names::{ECDSA_SHA256, RSA_SHA256};
use crate::{Certificate, KeyKind, PublicKey};

/// The reason why something could not be signed.
#[derive(Debug, thiserror::Error)]
pub enum SignError {
    #[error("the signing key does not match the certificate; give the certificate that was made for this key")]
    Mismatch,
    #[error("{0}")]
    Unusable(String),
    /// The device that holds the key is unavailable, and may come back.
    #[error("{0}")]
    Away(String),
    #[error("OpenSSL failed: {0}")]
    OpenSsl(#[from] ErrorStack),
}

/// Something that can sign with the private key of a certificate, such as an HSM or a key file.
pub trait Signer: Send + Sync {
    fn certificate(&self) -> &SigningCertificate;

    /// Signs the SHA-256 digest of `data`, without verifying the result. An RSA signature is PKCS #1 v1.5. An
    /// ECDSA signature is `r` followed by `s`.
    fn sign_unchecked(&self, data: &[u8]) -> Result<Vec<u8>, SignError>;

    /// Signs `data`, and returns the signature only if it verifies against the certificate.
    fn sign(&self, data: &[u8]) -> Result<Vec<u8>, SignError> {
        let signature = self.sign_unchecked(data)?;
        if self.certificate().verifies(data, &signature) { Ok(signature) } else { Err(SignError::Mismatch) }
    }
}

/// A certificate whose key is strong enough to sign metadata.
#[derive(Clone, Debug)]
pub struct SigningCertificate {
    certificate: Certificate,
    key: PKey<Public>,
    pem: String,
}

impl SigningCertificate {
    /// Reads a certificate in PEM or DER form, and refuses one whose key is unfit for signing.
    pub fn read(bytes: &[u8]) -> Result<Self, SignError> {
        let unusable = |message: &str| SignError::Unusable(message.to_owned());
        let x509 = X509::from_pem(&crate::certificate::plain_pem(bytes)).or_else(|_| X509::from_der(bytes));
        let x509 = x509.map_err(|_| unusable("it is not an X.509 certificate in PEM or DER form"))?;
        let certificate =
            Certificate::read(x509.to_der()?).ok_or_else(|| unusable("its key or dates cannot be read"))?;
        match certificate.key {
            PublicKey { kind: KeyKind::Rsa { .. }, bits: 2048.., .. }
            | PublicKey { kind: KeyKind::Ec, bits: 256.., .. } => Ok(Self {
                certificate,
                key: x509.public_key()?,
                pem: String::from_utf8_lossy(&x509.to_pem()?).into_owned(),
            }),
            _ => Err(unusable("a signing key must be RSA of 2048 bits or more, or EC of 256 bits or more")),
        }
    }

    pub fn details(&self) -> &Certificate {
        &self.certificate
    }

    pub fn pem(&self) -> &str {
        &self.pem
    }

    pub fn is_ec(&self) -> bool {
        self.certificate.key.kind == KeyKind::Ec
    }

    pub(crate) fn method(&self) -> &'static str {
        if self.is_ec() { ECDSA_SHA256 } else { RSA_SHA256 }
    }

    /// Returns whether this key made the signature, given as [`Signer::sign`] gives it.
    pub fn verifies(&self, data: &[u8], signature: &[u8]) -> bool {
        let verdict = self.try_verify(data, signature);
        // A failure leaves errors in OpenSSL's queue, where this thread's next call would find them.
        drop(ErrorStack::get());
        verdict.unwrap_or(false)
    }

    fn try_verify(&self, data: &[u8], signature: &[u8]) -> Result<bool, ErrorStack> {
        let mut verifier = openssl::sign::Verifier::new(MessageDigest::sha256(), &self.key)?;
        if !self.is_ec() {
            return verifier.verify_oneshot(signature, data);
        }
        let is_full_width = signature.len() == self.signature_length();
        Ok(is_full_width && verifier.verify_oneshot(&ecdsa_der(signature)?, data)?)
    }

    pub(crate) fn signature_length(&self) -> usize {
        self.key.bits().div_ceil(8) as usize * if self.is_ec() { 2 } else { 1 }
    }
}

/// Converts an ECDSA signature from the form that PKCS#11 and XML use to the DER form that X.509 and OpenSSL
/// use.
pub fn ecdsa_der(signature: &[u8]) -> Result<Vec<u8>, ErrorStack> {
    let (r, s) = signature.split_at(signature.len() / 2);
    EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der()
}

/// A signer whose private key comes from a PEM file. The registry's signing key never does: it stays in the HSM.
pub struct PemSigner {
    key: PKey<Private>,
    certificate: SigningCertificate,
}

impl PemSigner {
    pub fn new(pem: &[u8], certificate: SigningCertificate) -> Result<Self, SignError> {
        // With an empty passphrase OpenSSL does not ask the terminal for one.
        let key = PKey::private_key_from_pem_passphrase(pem, b"")
            .map_err(|_| SignError::Unusable("it is not an unencrypted private key in PEM form".to_owned()))?;
        if PublicKey::from_openssl(&key).as_ref() != Some(&certificate.certificate.key) {
            return Err(SignError::Mismatch);
        }
        Ok(Self { key, certificate })
    }

    /// Returns the private key, so that it can be put into an HSM.
    pub fn private_key(&self) -> &PKey<Private> {
        &self.key
    }
}

impl Signer for PemSigner {
    fn certificate(&self) -> &SigningCertificate {
        &self.certificate
    }

    fn sign_unchecked(&self, data: &[u8]) -> Result<Vec<u8>, SignError> {
        let signature = openssl::sign::Signer::new(MessageDigest::sha256(), &self.key)?.sign_oneshot_to_vec(data)?;
        if !self.certificate.is_ec() {
            return Ok(signature);
        }
        let pair = EcdsaSig::from_der(&signature)?;
        let width = self.key.bits().div_ceil(8) as i32;
        Ok([pair.r().to_vec_padded(width)?, pair.s().to_vec_padded(width)?].concat())
    }
}
