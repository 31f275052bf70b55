//! Writes a message into a URL by the HTTP-Redirect binding, and verifies that binding's signature.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::Compression;
use flate2::write::DeflateEncoder;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::Id;
use openssl::x509::X509;
use url::Url;
use url::form_urlencoded::Serializer;

use crate::{Refusal, SignError, Signer, ecdsa_der, quote};

/// A message that is to be sent by redirect.
pub struct Redirect<'a> {
    /// The URL of the endpoint. It may have a query of its own.
    pub endpoint: &'a str,
    /// `SAMLRequest` or `SAMLResponse`.
    pub parameter: &'a str,
    pub xml: &'a str,
    pub relay_state: Option<&'a str>,
    /// A further parameter, which the signature does not cover.
    pub unsigned: Option<(&'a str, &'a str)>,
}

impl Redirect<'_> {
    pub fn url(&self, signer: Option<&dyn Signer>) -> Result<String, SignError> {
        let mut packer = DeflateEncoder::new(Vec::new(), Compression::default());
        let packed = packer.write_all(self.xml.as_bytes()).and_then(|()| packer.finish());
        let packed = STANDARD.encode(packed.map_err(|error| SignError::Unusable(error.to_string()))?);
        let signed = Serializer::new(String::new())
            .append_pair(self.parameter, &packed)
            .extend_pairs(self.relay_state.map(|state| ("RelayState", state)))
            .extend_pairs(signer.map(|signer| ("SigAlg", signer.certificate().method())))
            .finish();
        let signature = signer.map(|signer| signer.sign(signed.as_bytes())).transpose()?;
        let query = Serializer::for_suffix(signed, 0)
            .extend_pairs(signature.map(|signature| ("Signature", STANDARD.encode(signature))))
            .extend_pairs(self.unsigned)
            .finish();

        let mut url =
            Url::parse(self.endpoint).map_err(|_| SignError::Unusable("the IdP's endpoint is no URL".to_owned()))?;
        let query = match url.query().filter(|own| !own.is_empty()) {
            Some(own) => format!("{own}&{query}"),
            None => query,
        };
        url.set_query(Some(&query));
        Ok(url.into())
    }
}

/// Verifies the signature over `signed`, which is the parameters as they were encoded. Returns the index of the
/// certificate (DER) whose key made it.
pub fn verify(signed: &str, algorithm: &str, signature: &[u8], certificates: &[Vec<u8>]) -> Result<usize, Refusal> {
    let unknown = || Refusal::Unsound(format!("the algorithm {} is not accepted", quote(algorithm)));
    let (kind, digest) = algorithm.rsplit('#').next().and_then(|name| name.split_once('-')).ok_or_else(unknown)?;
    let kind = match kind {
        "rsa" => Id::RSA,
        "ecdsa" => Id::EC,
        _ => return Err(unknown()),
    };
    let is_known = ["sha1", "sha224", "sha256", "sha384", "sha512"].contains(&digest);
    let digest = MessageDigest::from_name(digest).filter(|_| is_known).ok_or_else(unknown)?;
    let verifies = |certificate: &[u8]| -> Result<bool, ErrorStack> {
        let key = X509::from_der(certificate)?.public_key()?;
        let is_good = |signature: &[u8]| {
            let verifier = openssl::sign::Verifier::new(digest, &key);
            verifier.and_then(|mut verifier| verifier.verify_oneshot(signature, signed.as_bytes())).unwrap_or(false)
        };
        // The binding does not say how ECDSA is written, and both forms are in use.
        Ok(key.id() == kind && (is_good(signature) || kind == Id::EC && is_good(&ecdsa_der(signature)?)))
    };
    let signer = certificates.iter().position(|certificate| verifies(certificate).unwrap_or(false));
    // A failure leaves errors in OpenSSL's queue, where this thread's next call would find them.
    drop(ErrorStack::get());
    signer.ok_or(Refusal::OtherKey)
}
