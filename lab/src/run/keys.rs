//! Makes the keys and certificates of one run. They end with the run.

use chrono::TimeDelta;
use metaseal_saml::sso::KeyPair;
use metaseal_saml::time::Instant;
use metaseal_saml::{DecryptionKey, PemSigner, SignError, SigningCertificate};
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Builder, X509Extension, X509Name};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum KeyName {
    /// It signs the run's feed, and nothing else.
    Feed,
    First,
    Second,
    /// No metadata lists it.
    Unlisted,
    Encryption,
    Ecdsa,
    /// Its certificate has expired.
    Expired,
    /// Its certificate is from an unknown authority, and says where to ask whether it is revoked.
    Certified,
}

/// Each key with its certificate, as PEM. They include the private keys, so this type has no `Debug`.
#[derive(Serialize, Deserialize)]
pub struct Keys(std::collections::BTreeMap<KeyName, String>);

impl Keys {
    pub fn generate(now: Instant, end: Instant, revocation_url: &str) -> Result<Self, ErrorStack> {
        let rsa = || PKey::from_rsa(Rsa::generate(2048)?);
        let [feed, first, second, unlisted, encryption] = [rsa()?, rsa()?, rsa()?, rsa()?, rsa()?];
        let ecdsa = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
        let yesterday = now - TimeDelta::days(1);
        let mut all = std::collections::BTreeMap::new();
        for (name, key) in [
            (KeyName::Feed, &feed),
            (KeyName::First, &first),
            (KeyName::Second, &second),
            (KeyName::Unlisted, &unlisted),
            (KeyName::Encryption, &encryption),
            (KeyName::Ecdsa, &ecdsa),
            (KeyName::Expired, &first),
            (KeyName::Certified, &first),
        ] {
            let end = if name == KeyName::Expired { yesterday } else { end };
            let mut certificate = unsigned_certificate(key, yesterday - TimeDelta::days(1), end)?;
            if name == KeyName::Certified {
                certificate.set_issuer_name(&*common_name("metaseal laboratory: an unknown authority")?)?;
                add_revocation_urls(&mut certificate, revocation_url)?;
            }
            certificate.sign(if name == KeyName::Certified { &unlisted } else { key }, MessageDigest::sha256())?;
            let pem = [key.private_key_to_pem_pkcs8()?, certificate.build().to_pem()?].concat();
            all.insert(name, String::from_utf8_lossy(&pem).into_owned());
        }
        Ok(Self(all))
    }

    pub fn signer(&self, name: KeyName) -> Result<PemSigner, SignError> {
        self.pair(name).signer()
    }

    pub fn certificate(&self, name: KeyName) -> Result<SigningCertificate, SignError> {
        self.pair(name).certificate()
    }

    /// Returns the certificate as it stands in metadata.
    pub fn base64(&self, name: KeyName) -> String {
        let pem = self.pair(name).0;
        let lines = pem.lines().skip_while(|line| !line.contains("BEGIN CERTIFICATE"));
        lines.filter(|line| !line.starts_with('-')).collect()
    }

    pub fn private(&self, name: KeyName) -> Result<DecryptionKey, SignError> {
        self.pair(name).private()
    }

    fn pair(&self, name: KeyName) -> KeyPair {
        KeyPair(self.0.get(&name).cloned().unwrap_or_default())
    }
}

fn common_name(text: &str) -> Result<X509Name, ErrorStack> {
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", text)?;
    Ok(name.build())
}

fn unsigned_certificate(key: &PKey<Private>, start: Instant, end: Instant) -> Result<X509Builder, ErrorStack> {
    let name = common_name("metaseal laboratory: for tests only")?;
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::ONE, false)?;
    let mut certificate = X509::builder()?;
    certificate.set_version(2)?;
    certificate.set_pubkey(key)?;
    certificate.set_serial_number(&*serial.to_asn1_integer()?)?;
    certificate.set_subject_name(&name)?;
    certificate.set_issuer_name(&name)?;
    certificate.set_not_before(&*Asn1Time::from_unix(start.timestamp())?)?;
    certificate.set_not_after(&*Asn1Time::from_unix(end.timestamp())?)?;
    Ok(certificate)
}

#[expect(deprecated, reason = "OpenSSL's bindings have no other builder for these two extensions")]
fn add_revocation_urls(certificate: &mut X509Builder, url: &str) -> Result<(), ErrorStack> {
    // In OpenSSL's notation a comma would start another entry.
    let url = url.replace(',', "%2C");
    certificate.append_extension(X509Extension::new_nid(
        None,
        None,
        Nid::CRL_DISTRIBUTION_POINTS,
        &format!("URI:{url}"),
    )?)?;
    certificate.append_extension(X509Extension::new_nid(None, None, Nid::INFO_ACCESS, &format!("OCSP;URI:{url}/ask"))?)
}
