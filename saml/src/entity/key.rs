//! A `KeyDescriptor`.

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

pub struct Key<'d> {
    pub element: Element<'d>,
    /// Without one, the key serves both uses.
    pub stated_use: Option<KeyUse>,
    pub certificates: Vec<Embedded<'d>>,
    /// Keys given as a value, outside any certificate.
    pub bare_keys: Vec<(Element<'d>, PublicKey)>,
}

/// An `X509Certificate` element, and what it holds if that can be read.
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
        let info = || element.children_named(DS, "KeyInfo").flat_map(Element::children);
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

    /// Every public key in it, in a certificate or not.
    pub fn public_keys(&self) -> impl Iterator<Item = (Element<'d>, &PublicKey)> {
        let certified = self.readable().map(|(element, certificate)| (element, &certificate.key));
        certified.chain(self.bare_keys.iter().map(|(element, key)| (*element, key)))
    }

    pub fn encryption_methods(&self) -> impl Iterator<Item = Element<'d>> {
        self.element.children_named(MD, "EncryptionMethod")
    }
}

fn bare_key(element: Element<'_>) -> Option<PublicKey> {
    if element.is(DS11, "DEREncodedKeyValue") {
        return PublicKey::from_der(&decode_base64(&element.text())?);
    }
    let value = element.is(DS, "KeyValue").then(|| element.children().next())??;
    let number = |namespace: &str, name: &str| decode_base64(&value.child(namespace, name)?.text());
    match (value.namespace(), value.name()) {
        (DS, "RSAKeyValue") => Some(PublicKey::rsa(&number(DS, "Modulus")?, &number(DS, "Exponent")?)),
        (DS, "DSAKeyValue") => {
            number(DS, "Y").map(|y| PublicKey { kind: KeyKind::Dsa, bits: 8 * y.len() as u32, material: y })
        }
        (DS11, "ECKeyValue") => {
            // The point is 04, x and y; its compressed form is the parity of y, and x.
            let point = number(DS11, "PublicKey")?;
            let x = point.get(1..=point.len() / 2)?;
            let material = [&[2 + (point.last()? & 1)], x].concat();
            Some(PublicKey { kind: KeyKind::Ec, bits: 8 * x.len() as u32, material })
        }
        _ => None,
    }
}
