//! Decrypts XML Encryption as the Kantara profile specifies it: RSA-OAEP for the key, and AES for the content.
//!
//! OpenSSL does the cryptography, because xmlsec 1.2 supports OAEP only with SHA-1.

use std::collections::BTreeMap;

use openssl::encrypt::Decrypter;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Padding;
use openssl::symm::{Cipher, Crypter, Mode, decrypt_aead};

use crate::names::{DS, XENC, XENC11};
use crate::protocol::BlockCipher;
use crate::quote;
use crate::rejection::{Rejection, reject};
use crate::schema::decode_base64;
use crate::xml::{Bounds, Document, Element, escape};

/// A private RSA key with which assertions can be decrypted.
pub type DecryptionKey = PKey<Private>;

/// The most `EncryptedKey` elements that are tried. Each costs an RSA operation for each key of ours.
const MAX_RECIPIENTS: usize = 4;

/// Returns a document whose root stands for `encrypted`, with the decrypted element as its only child.
///
/// With CBC, anyone who can alter the ciphertext can work out the plaintext. CBC is therefore accepted only if
/// `is_signed` says that a verified signature covers `encrypted`.
pub(crate) fn decrypt(encrypted: Element<'_>, keys: &[DecryptionKey], is_signed: bool) -> Result<Document, Rejection> {
    let Some(data) = encrypted.child(XENC, "EncryptedData") else {
        return reject(format!("its `{}` has no `EncryptedData`", encrypted.name()));
    };
    let algorithm = algorithm_of(data.child(XENC, "EncryptionMethod"));
    let Some(cipher) = BlockCipher::named(algorithm).filter(|cipher| is_signed || !cipher.is_cbc()) else {
        return reject(format!("it is encrypted with {}; use AES-GCM, or AES-CBC under a signature", quote(algorithm)));
    };
    let cipher = cipher.in_openssl();
    let inside = data.children_named(DS, "KeyInfo").flat_map(|info| info.children_named(XENC, "EncryptedKey"));
    let content = cipher_value(data);
    let mut plain = None;
    for wrapped in inside.chain(encrypted.children_named(XENC, "EncryptedKey")).take(MAX_RECIPIENTS) {
        let oaep = Oaep::read(wrapped)?;
        let value = cipher_value(wrapped);
        plain = plain
            .or_else(|| keys.iter().find_map(|key| decrypt_content(cipher, &oaep.unwrap(key, &value).ok()?, &content)));
    }
    // One message for every cause, since telling them apart would help to forge.
    let document = plain.and_then(|plain| parse_in_context(encrypted, std::str::from_utf8(&plain).ok()?));
    document.map_or_else(|| reject(format!("its `{}` cannot be decrypted with any of our keys", encrypted.name())), Ok)
}

struct Oaep {
    digest: MessageDigest,
    mask: MessageDigest,
    label: Vec<u8>,
}

impl Oaep {
    fn read(wrapped: Element<'_>) -> Result<Self, Rejection> {
        let method = wrapped.child(XENC, "EncryptionMethod");
        let algorithm = algorithm_of(method);
        let part = |namespace, name| method.and_then(|method| method.child(namespace, name));
        if algorithm.strip_prefix(XENC) != Some("rsa-oaep-mgf1p") && algorithm.strip_prefix(XENC11) != Some("rsa-oaep")
        {
            return reject(format!("its key is encrypted with {}; use RSA-OAEP", quote(algorithm)));
        }
        let hash = |uri: &str| match uri.rsplit('#').next().unwrap_or_default().trim_start_matches("mgf1") {
            "" | "sha1" => Ok(MessageDigest::sha1()),
            "sha256" => Ok(MessageDigest::sha256()),
            "sha384" => Ok(MessageDigest::sha384()),
            "sha512" => Ok(MessageDigest::sha512()),
            _ => reject(format!("the algorithm {} is not accepted", quote(uri))),
        };
        Ok(Self {
            digest: hash(algorithm_of(part(DS, "DigestMethod")))?,
            mask: hash(algorithm_of(part(XENC11, "MGF")))?,
            label: part(XENC, "OAEPparams").and_then(|label| decode_base64(&label.text())).unwrap_or_default(),
        })
    }

    fn unwrap(&self, key: &DecryptionKey, wrapped: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let mut decrypter = Decrypter::new(key)?;
        decrypter.set_rsa_padding(Padding::PKCS1_OAEP)?;
        decrypter.set_rsa_oaep_md(self.digest)?;
        decrypter.set_rsa_mgf1_md(self.mask)?;
        if !self.label.is_empty() {
            decrypter.set_rsa_oaep_label(&self.label)?;
        }
        let mut session_key = vec![0; key.size()];
        let length = decrypter.decrypt(wrapped, &mut session_key)?;
        session_key.truncate(length);
        Ok(session_key)
    }
}

fn decrypt_content(cipher: Cipher, key: &[u8], content: &[u8]) -> Option<Vec<u8>> {
    let (vector, rest) = content.split_at_checked(cipher.iv_len()?).filter(|_| key.len() == cipher.key_len())?;
    if cipher.block_size() == 1 {
        let (body, tag) = rest.split_last_chunk::<16>()?;
        return decrypt_aead(cipher, key, Some(vector), &[], body, tag).ok();
    }
    // Only the last byte of XML Encryption's padding is fixed, so OpenSSL's own check would be too strict.
    let mut crypter = Crypter::new(cipher, Mode::Decrypt, key, Some(vector)).ok()?;
    let mut plain = vec![0; rest.len() + 16];
    crypter.pad(false);
    let length = crypter.update(rest, &mut plain).ok()?;
    plain.truncate(length.checked_sub((*plain[..length].last()?).into())?);
    Some(plain)
}

/// Parses the plaintext with the namespaces that are in scope where it stood, since it may use them.
fn parse_in_context(encrypted: Element<'_>, plain: &str) -> Option<Document> {
    let mut namespaces = BTreeMap::new();
    for (prefix, uri) in
        std::iter::successors(Some(encrypted), |element| element.parent()).flat_map(Element::declarations)
    {
        namespaces.entry(prefix).or_insert(uri);
    }
    let declare = |(prefix, uri): (&str, &str)| {
        format!(" xmlns{}{prefix}=\"{}\"", if prefix.is_empty() { "" } else { ":" }, escape(uri))
    };
    let declarations: String = namespaces.into_iter().map(declare).collect();
    let body = plain.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")).map_or(plain, |(_, body)| body);
    let document = Document::parse(&format!("<decrypted{declarations}>{body}</decrypted>"), Bounds::message()).ok()?;
    (document.root().children().count() == 1).then_some(document)
}

fn algorithm_of<'d>(element: Option<Element<'d>>) -> &'d str {
    element.and_then(|element| element.attribute("Algorithm")).unwrap_or_default()
}

/// Decodes an element's `CipherValue`. A `CipherReference` is never followed.
fn cipher_value(element: Element<'_>) -> Vec<u8> {
    let value = element.child(XENC, "CipherData").and_then(|data| data.child(XENC, "CipherValue"));
    value.and_then(|value| decode_base64(&value.text())).unwrap_or_default()
}
