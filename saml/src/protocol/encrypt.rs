//! Encrypts an element with XML Encryption. OpenSSL does the cryptography.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::encrypt::Encrypter;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::rand::rand_bytes;
use openssl::rsa::Padding;
use openssl::symm::{Cipher, encrypt, encrypt_aead};
use openssl::x509::X509;

use crate::names::{DS, SHA1, SHA256, XENC};
use crate::{Certificate, SignError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encryption {
    pub cipher: BlockCipher,
    pub transport: KeyTransport,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockCipher {
    Aes128Gcm,
    Aes192Gcm,
    Aes256Gcm,
    Aes128Cbc,
    Aes256Cbc,
}

/// A form of RSA-OAEP. The mask always uses SHA-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyTransport {
    /// `rsa-oaep-mgf1p`, with the digest SHA-1.
    Mgf1pSha1,
    /// `rsa-oaep-mgf1p`, with the digest SHA-256.
    Mgf1pSha256,
    /// The `rsa-oaep` of XML Encryption 1.1, with the digest SHA-256.
    OaepSha256,
}

impl BlockCipher {
    pub const ALL: &[Self] = &[Self::Aes128Gcm, Self::Aes192Gcm, Self::Aes256Gcm, Self::Aes128Cbc, Self::Aes256Cbc];

    pub fn uri(self) -> &'static str {
        match self {
            Self::Aes128Gcm => "http://www.w3.org/2009/xmlenc11#aes128-gcm",
            Self::Aes192Gcm => "http://www.w3.org/2009/xmlenc11#aes192-gcm",
            Self::Aes256Gcm => "http://www.w3.org/2009/xmlenc11#aes256-gcm",
            Self::Aes128Cbc => "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
            Self::Aes256Cbc => "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
        }
    }

    /// Returns the cipher that has this URI.
    pub fn named(uri: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|cipher| cipher.uri() == uri)
    }

    /// Returns whether it lacks a tag, so that a change to the ciphertext goes unnoticed.
    pub(crate) fn is_cbc(self) -> bool {
        matches!(self, Self::Aes128Cbc | Self::Aes256Cbc)
    }

    pub(crate) fn in_openssl(self) -> Cipher {
        match self {
            Self::Aes128Gcm => Cipher::aes_128_gcm(),
            Self::Aes192Gcm => Cipher::aes_192_gcm(),
            Self::Aes256Gcm => Cipher::aes_256_gcm(),
            Self::Aes128Cbc => Cipher::aes_128_cbc(),
            Self::Aes256Cbc => Cipher::aes_256_cbc(),
        }
    }

    /// Returns a new key, and the content: the initialisation vector, the ciphertext, and any tag.
    fn encrypt(self, plain: &[u8]) -> Result<(Vec<u8>, Vec<u8>), ErrorStack> {
        let cipher = self.in_openssl();
        let mut key = vec![0; cipher.key_len()];
        let mut vector = vec![0; cipher.iv_len().unwrap_or_default()];
        rand_bytes(&mut key)?;
        rand_bytes(&mut vector)?;
        let content = if !self.is_cbc() {
            let mut tag = [0; 16];
            let body = encrypt_aead(cipher, &key, Some(&vector), &[], plain, &mut tag)?;
            [&vector, &body, &tag[..]].concat()
        } else {
            [&vector[..], &encrypt(cipher, &key, Some(&vector), plain)?].concat()
        };
        Ok((key, content))
    }
}

impl KeyTransport {
    pub const ALL: &[Self] = &[Self::Mgf1pSha1, Self::Mgf1pSha256, Self::OaepSha256];

    pub fn uri(self) -> &'static str {
        match self {
            Self::Mgf1pSha1 | Self::Mgf1pSha256 => "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p",
            Self::OaepSha256 => "http://www.w3.org/2009/xmlenc11#rsa-oaep",
        }
    }

    pub fn digest_uri(self) -> &'static str {
        if self == Self::Mgf1pSha1 { SHA1 } else { SHA256 }
    }

    fn wrap(self, key: &[u8], recipient: &Certificate) -> Result<Vec<u8>, ErrorStack> {
        let public = X509::from_der(&recipient.der)?.public_key()?;
        let digest = if self == Self::Mgf1pSha1 { MessageDigest::sha1() } else { MessageDigest::sha256() };
        let mut encrypter = Encrypter::new(&public)?;
        encrypter.set_rsa_padding(Padding::PKCS1_OAEP)?;
        encrypter.set_rsa_oaep_md(digest)?;
        encrypter.set_rsa_mgf1_md(MessageDigest::sha1())?;
        let mut wrapped = vec![0; public.size()];
        let length = encrypter.encrypt(key, &mut wrapped)?;
        wrapped.truncate(length);
        Ok(wrapped)
    }
}

impl Encryption {
    /// Returns the `EncryptedData` that holds this element for the RSA key of a certificate.
    pub fn encrypt(self, element: &str, recipient: &Certificate) -> Result<String, SignError> {
        let (key, content) = self.cipher.encrypt(element.as_bytes())?;
        let wrapped = STANDARD.encode(self.transport.wrap(&key, recipient)?);
        let content = STANDARD.encode(content);
        let certificate = STANDARD.encode(&recipient.der);
        let cipher = self.cipher.uri();
        let transport = self.transport.uri();
        let digest = self.transport.digest_uri();
        Ok(format!(
            "<xenc:EncryptedData xmlns:xenc=\"{XENC}\" Type=\"{XENC}Element\">\
             <xenc:EncryptionMethod Algorithm=\"{cipher}\"/>\
             <ds:KeyInfo xmlns:ds=\"{DS}\"><xenc:EncryptedKey>\
             <xenc:EncryptionMethod Algorithm=\"{transport}\"><ds:DigestMethod Algorithm=\"{digest}\"/>\
             </xenc:EncryptionMethod>\
             <ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>\
             <xenc:CipherData><xenc:CipherValue>{wrapped}</xenc:CipherValue></xenc:CipherData>\
             </xenc:EncryptedKey></ds:KeyInfo>\
             <xenc:CipherData><xenc:CipherValue>{content}</xenc:CipherValue></xenc:CipherData></xenc:EncryptedData>"
        ))
    }
}
