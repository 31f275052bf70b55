//! Generates throw-away keys and certificates. The functions panic if OpenSSL fails, which here happens only
//! when it runs out of memory.

use std::sync::OnceLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{HasPublic, PKey, PKeyRef, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::BasicConstraints;
use openssl::x509::{X509, X509Name};

use crate::{PemSigner, SigningCertificate};

/// A private key and a certificate for it.
#[derive(Clone)]
pub struct Identity {
    pub key: PKey<Private>,
    pub certificate: X509,
}

/// The contents of a generated certificate. Times are in Unix seconds.
#[derive(Clone)]
pub struct CertificateSpec {
    pub name: String,
    pub not_before: i64,
    pub not_after: i64,
    pub digest: MessageDigest,
}

impl Default for CertificateSpec {
    /// Describes a certificate that is valid from 2020 to 2060.
    fn default() -> Self {
        Self {
            name: "sample".to_owned(),
            not_before: 1_577_836_800,
            not_after: 2_840_140_800,
            digest: MessageDigest::sha256(),
        }
    }
}

impl Identity {
    /// Returns one RSA-3072 identity for the whole process, since making a key is slow.
    pub fn shared() -> &'static Self {
        static SHARED: OnceLock<Identity> = OnceLock::new();
        SHARED.get_or_init(|| Self::rsa(3072))
    }

    pub fn rsa(bits: u32) -> Self {
        Self::new(Rsa::generate(bits).and_then(PKey::from_rsa).expect("an RSA key"), &CertificateSpec::default())
    }

    pub fn ec() -> Self {
        Self::on_curve(Nid::X9_62_PRIME256V1)
    }

    pub fn on_curve(curve: Nid) -> Self {
        let key = EcGroup::from_curve_name(curve).and_then(|group| EcKey::generate(&group)).and_then(PKey::from_ec_key);
        Self::new(key.expect("an EC key"), &CertificateSpec::default())
    }

    /// Makes an identity from a key, with a self-signed certificate.
    pub fn new(key: PKey<Private>, spec: &CertificateSpec) -> Self {
        let certificate = certify(&key, spec, &key, None).expect("a certificate");
        Self { key, certificate }
    }

    /// Issues a certificate for any public key, signed with this identity's key, and returns it as base64.
    pub fn issue<T: HasPublic>(&self, key: &PKeyRef<T>, spec: &CertificateSpec) -> String {
        let certificate =
            certify(key, spec, &self.key, Some(&self.certificate)).and_then(|certificate| certificate.to_der());
        STANDARD.encode(certificate.expect("a certificate"))
    }

    pub fn der(&self) -> Vec<u8> {
        self.certificate.to_der().expect("a certificate")
    }

    /// Returns the certificate as it stands in metadata.
    pub fn base64(&self) -> String {
        STANDARD.encode(self.der())
    }

    pub fn certificate_pem(&self) -> Vec<u8> {
        self.certificate.to_pem().expect("a certificate")
    }

    pub fn key_pem(&self) -> Vec<u8> {
        self.key.private_key_to_pem_pkcs8().expect("a key")
    }

    /// Returns a signer for this identity. Panics if the key is too weak to sign metadata.
    pub fn signer(&self) -> PemSigner {
        let certificate = SigningCertificate::read(&self.der());
        certificate.and_then(|certificate| PemSigner::new(&self.key_pem(), certificate)).expect("a signing key")
    }
}

fn certify<T: HasPublic>(
    key: &PKeyRef<T>,
    spec: &CertificateSpec,
    issuer_key: &PKey<Private>,
    issuer: Option<&X509>,
) -> Result<X509, ErrorStack> {
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::COMMONNAME, &spec.name)?;
    let name = name.build();
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*BigNum::from_u32(1)?.to_asn1_integer()?)?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(issuer.map_or(&name, |issuer| issuer.subject_name()))?;
    builder.set_not_before(&*Asn1Time::from_unix(spec.not_before)?)?;
    builder.set_not_after(&*Asn1Time::from_unix(spec.not_after)?)?;
    builder.set_pubkey(key)?;
    builder.append_extension(BasicConstraints::new().critical().ca().build()?)?;
    builder.sign(issuer_key, spec.digest)?;
    Ok(builder.build())
}
