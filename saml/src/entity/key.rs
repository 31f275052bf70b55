//! Models the keys of an entity: each `KeyDescriptor`, and each `KeyInfo` of a `KeyAuthority`.

use std::collections::HashSet;

use openssl::bn::BigNum;
use openssl::dsa::Dsa;
use openssl::sha::sha256;

use crate::form::element_form;
use crate::names::{DS, DS11, MD};
use crate::schema::decode_base64;
use crate::xml::Element;
use crate::{Certificate, KeyKind, PublicKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyUse {
    Signing,
    Encryption,
}

impl KeyUse {
    pub const BOTH: [Self; 2] = [Self::Signing, Self::Encryption];

    pub fn label(self) -> &'static str {
        match self {
            Self::Signing => "signing",
            Self::Encryption => "encryption",
        }
    }
}

/// A `KeyDescriptor`, or a `KeyInfo` of a `KeyAuthority`.
pub struct Key<'d> {
    pub element: Element<'d>,
    /// The `use` attribute. Without one, the key serves both uses.
    pub stated_use: Option<KeyUse>,
    pub certificates: Vec<Embedded<'d>>,
    /// The keys that are given directly as values, outside any certificate.
    pub bare_keys: Vec<(Element<'d>, PublicKey)>,
}

/// An `X509Certificate` element, with its certificate if that can be read.
pub struct Embedded<'d> {
    pub element: Element<'d>,
    pub certificate: Option<Certificate>,
}

impl<'d> Embedded<'d> {
    pub fn read(element: Element<'d>) -> Self {
        Self { element, certificate: decode_base64(&element.text()).and_then(Certificate::read) }
    }
}

impl<'d> Key<'d> {
    pub(crate) fn read(element: Element<'d>) -> Self {
        let own_key_info = element.is(DS, "KeyInfo").then_some(element);
        let info = || own_key_info.into_iter().chain(element.children_named(DS, "KeyInfo")).flat_map(Element::children);
        let data = info().filter(|child| child.is(DS, "X509Data"));
        Self {
            element,
            stated_use: KeyUse::BOTH.into_iter().find(|known| element.attribute("use") == Some(known.label())),
            certificates: data
                .flat_map(|data| data.children_named(DS, "X509Certificate"))
                .map(Embedded::read)
                .collect(),
            bare_keys: info().filter_map(|child| Some((child, bare_key(child)?))).collect(),
        }
    }

    pub fn serves(&self, wanted: KeyUse) -> bool {
        self.stated_use.is_none_or(|stated| stated == wanted)
    }

    pub fn readable(&self) -> impl Iterator<Item = (Element<'d>, &Certificate)> {
        self.certificates.iter().filter_map(|embedded| Some((embedded.element, embedded.certificate.as_ref()?)))
    }

    /// Returns every public key in it, in a certificate or not.
    pub fn public_keys(&self) -> impl Iterator<Item = (Element<'d>, &PublicKey)> {
        let certified = self.readable().map(|(element, certificate)| (element, &certificate.key));
        certified.chain(self.bare_keys.iter().map(|(element, key)| (*element, key)))
    }

    /// Returns the elements whose key's digest, or whose certificate's SHA-256 fingerprint, is one of these.
    pub fn among(&self, digests: &HashSet<[u8; 32]>) -> Vec<Element<'d>> {
        let has = |digest: [u8; 32]| digests.contains(&digest);
        let certified =
            self.readable().filter(|(_, certificate)| has(certificate.key.digest()) || has(sha256(&certificate.der)));
        let bare =
            self.bare_keys.iter().filter(|(element, key)| has(key.digest()) || dsa_digest(*element).is_some_and(has));
        certified.map(|(element, _)| element).chain(bare.map(|(element, _)| *element)).collect()
    }

    pub fn encryption_methods(&self) -> impl Iterator<Item = Element<'d>> {
        self.element.children_named(MD, "EncryptionMethod")
    }
}

fn bare_key(element: Element<'_>) -> Option<PublicKey> {
    if element.is(DS11, "DEREncodedKeyValue") {
        return PublicKey::from_der(&decode_base64(&element.text())?);
    }
    if !element.is(DS, "KeyValue") {
        return None;
    }
    let value = element.children().next()?;
    let number = |namespace: &str, name: &str| decode_base64(&value.child(namespace, name)?.text());
    match (value.namespace(), value.name()) {
        (DS, "RSAKeyValue") => Some(PublicKey::rsa(&number(DS, "Modulus")?, &number(DS, "Exponent")?)),
        (DS, "DSAKeyValue") => {
            number(DS, "Y").map(|y| PublicKey { kind: KeyKind::Dsa, bits: 8 * y.len() as u32, material: y })
        }
        (DS11, "ECKeyValue") => {
            let material = compressed(number(DS11, "PublicKey")?)?;
            Some(PublicKey { kind: KeyKind::Ec, bits: 8 * (material.len() as u32 - 1), material })
        }
        _ => None,
    }
}

/// Compresses an EC point. A full point is one byte, x and y. Its compressed form is 2 or 3 for the parity of
/// y, and x.
fn compressed(point: Vec<u8>) -> Option<Vec<u8>> {
    if matches!(point.first()?, 2 | 3) {
        return Some(point);
    }
    let x = point.get(1..=point.len() / 2)?;
    Some([&[2 + (point.last()? & 1)], x].concat())
}

/// Returns the digest that the DSA key in a `KeyValue` has when it stands in a certificate.
fn dsa_digest(element: Element<'_>) -> Option<[u8; 32]> {
    let value = element.child(DS, "DSAKeyValue")?;
    let number = |name: &str| BigNum::from_slice(&decode_base64(&value.child(DS, name)?.text())?).ok();
    let key = Dsa::from_public_components(number("P")?, number("Q")?, number("G")?, number("Y")?).ok()?;
    Some(sha256(&key.public_key_to_der().ok()?))
}

/// Returns whether an element inside a `KeyDescriptor` describes a key. A foreign extension does not, and nor
/// does free text or a pointer to something elsewhere.
pub(crate) fn describes_key(element: Element<'_>) -> bool {
    let is_known = element_form(element.namespace(), element.name()).is_some();
    is_known && !matches!(element.name(), "MgmtData" | "RetrievalMethod" | "KeyInfoReference")
}

/// Returns whether a `KeyDescriptor` holds anything but a key: a foreign element or a foreign attribute.
pub(crate) fn holds_more_than_a_key(descriptor: Element<'_>) -> bool {
    let has_foreign_attribute =
        |element: Element<'_>| element.attributes().any(|attribute| !attribute.namespace.is_empty());
    descriptor.subtree().any(|element| !describes_key(element) || has_foreign_attribute(element))
}
