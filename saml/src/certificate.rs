//! Reads the parts of X.509 certificates and public keys that the rules need.
//!
//! OpenSSL decides what is readable, because consumers use it. It is slow, though, so a fast parser reads the
//! usual kind of certificate (strict DER, RSA, plain names), and OpenSSL reads only the rest.

use chrono::DateTime;
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::dsa::Dsa;
use openssl::ec::EcKey;
use openssl::nid::Nid;
use openssl::pkey::{HasPublic, Id, PKey, PKeyRef};
use openssl::rsa::Rsa;
use openssl::x509::X509;
use x509_parser::asn1_rs::{Any, Class, FromDer, Tag};
use x509_parser::certificate::X509CertificateParser;
use x509_parser::nom::Parser;
use x509_parser::x509::{SubjectPublicKeyInfo, X509Name};

use crate::time::Instant;

/// An X.509 certificate that OpenSSL can read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    pub der: Vec<u8>,
    pub not_before: Instant,
    pub not_after: Instant,
    pub key: PublicKey,
    /// This is `MD5` or `SHA-1` if the issuer signed with that digest or with an older one of its family.
    pub weak_digest: Option<&'static str>,
    /// This is true if the issuer's name equals the subject's name.
    pub self_issued: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    pub kind: KeyKind,
    pub bits: u32,
    /// The RSA modulus or the compressed EC point. Equal keys have equal material, however they are wrapped.
    pub material: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeyKind {
    Rsa { exponent: Vec<u8> },
    Ec,
    Dsa,
    Other,
}

impl Certificate {
    /// Parses a certificate, or returns `None` if OpenSSL cannot read it, its dates or its key.
    pub fn read(der: Vec<u8>) -> Option<Self> {
        let certificate = read_quickly(&der).or_else(|| read_with_openssl(&der))?;
        Some(Self { der, ..certificate })
    }

    /// Parses one certificate in DER form, or any number in PEM form. Returns none if one of them cannot be read.
    pub fn read_all(file: &[u8]) -> Vec<Self> {
        let all = X509::from_der(file)
            .map(|x509| vec![x509])
            .or_else(|_| X509::stack_from_pem(&plain_pem(file)))
            .unwrap_or_default();
        all.iter().map(|x509| Self::read(x509.to_der().ok()?)).collect::<Option<_>>().unwrap_or_default()
    }

    pub fn pem(&self) -> String {
        X509::from_der(&self.der)
            .and_then(|x509| x509.to_pem())
            .map(|pem| String::from_utf8_lossy(&pem).into_owned())
            .unwrap_or_default()
    }

    /// Returns the SHA-256 fingerprint as `openssl x509 -fingerprint` shows it.
    pub fn fingerprint(&self) -> String {
        openssl::sha::sha256(&self.der).map(|byte| format!("{byte:02X}")).join(":")
    }
}

impl PublicKey {
    pub fn rsa(modulus: &[u8], exponent: &[u8]) -> Self {
        let unsigned = |number: &[u8]| number[number.iter().take_while(|byte| **byte == 0).count()..].to_vec();
        let material = unsigned(modulus);
        let bits = material.first().map_or(0, |top| material.len() as u32 * 8 - top.leading_zeros());
        Self { kind: KeyKind::Rsa { exponent: unsigned(exponent) }, bits, material }
    }

    /// Returns a SHA-256 digest of the key, which is the same in any certificate that holds it.
    pub fn digest(&self) -> [u8; 32] {
        openssl::sha::sha256(&self.material)
    }

    /// Reads a `SubjectPublicKeyInfo`. It uses OpenSSL's readers for single kinds of key, because the general
    /// reader is ten times slower.
    pub(crate) fn from_der(der: &[u8]) -> Option<Self> {
        if has_costly_point(der) {
            return None;
        }
        let parsed = Rsa::public_key_from_der(der)
            .and_then(PKey::from_rsa)
            .or_else(|_| EcKey::public_key_from_der(der).and_then(PKey::from_ec_key))
            .or_else(|_| Dsa::public_key_from_der(der).and_then(PKey::from_dsa));
        if let Ok(key) = parsed {
            return Self::from_openssl(&key);
        }
        let (_, info) = SubjectPublicKeyInfo::from_der(der).ok()?;
        let key = &info.subject_public_key.data;
        Some(match Rsa::public_key_from_der_pkcs1(key) {
            Ok(rsa) => Self::rsa(&rsa.n().to_vec(), &rsa.e().to_vec()),
            Err(_) => Self { kind: KeyKind::Other, bits: 8 * key.len() as u32, material: info.raw.to_vec() },
        })
    }

    pub fn from_openssl<T: HasPublic>(key: &PKeyRef<T>) -> Option<Self> {
        let (kind, material) = match key.id() {
            Id::RSA | Id::RSA_PSS => return key.rsa().ok().map(|rsa| Self::rsa(&rsa.n().to_vec(), &rsa.e().to_vec())),
            Id::EC => {
                let key = key.ec_key().ok()?;
                let mut context = openssl::bn::BigNumContext::new().ok()?;
                let form = openssl::ec::PointConversionForm::COMPRESSED;
                (KeyKind::Ec, key.public_key().to_bytes(key.group(), form, &mut context).ok()?)
            }
            Id::DSA => (KeyKind::Dsa, key.public_key_to_der().ok()?),
            _ => (KeyKind::Other, key.public_key_to_der().ok()?),
        };
        Some(Self { kind, bits: key.bits(), material })
    }
}

/// A lower bound on a certificate's size in bytes. Even one for an Ed25519 key, with one-letter names, is longer.
const SHORTEST_CERTIFICATE: usize = 200;
const RSA_ALGORITHMS: [u8; 8] = [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1];

/// Reads a usual certificate without OpenSSL, or returns `None` for any other. The result's `der` is empty.
fn read_quickly(der: &[u8]) -> Option<Certificate> {
    let (rest, parsed) = X509CertificateParser::new().with_deep_parse_extensions(false).parse(der).ok()?;
    let key = parsed.public_key();
    let weak_digest = match parsed.signature_algorithm.algorithm.as_bytes().strip_prefix(&RSA_ALGORITHMS)? {
        [4] => Some("MD5"),
        [5] => Some("SHA-1"),
        [11..=14] => None,
        _ => return None,
    };
    let is_usual = rest.is_empty()
        && key.algorithm.algorithm.as_bytes().strip_prefix(&RSA_ALGORITHMS) == Some(&[1])
        && is_plain(parsed.subject())
        && is_plain(parsed.issuer())
        && has_usual_shape(der, &parsed);
    if !is_usual {
        return None;
    }
    let x509_parser::public_key::PublicKey::RSA(rsa) = key.parsed().ok()? else { return None };
    let validity = parsed.validity();
    Some(Certificate {
        der: Vec::new(),
        not_before: DateTime::from_timestamp(validity.not_before.timestamp(), 0)?,
        not_after: DateTime::from_timestamp(validity.not_after.timestamp(), 0)?,
        key: PublicKey::rsa(rsa.modulus, rsa.exponent),
        weak_digest,
        self_issued: parsed.subject().as_raw() == parsed.issuer().as_raw(),
    })
}

fn is_plain(name: &X509Name<'_>) -> bool {
    name.iter_attributes().all(|attribute| attribute.as_str().is_ok())
}

/// Returns whether the DER has exactly the usual structure. The fast parser steps over much that OpenSSL
/// refuses: wrong tag classes, padded numbers, bytes left over inside a sequence. So the tags are compared
/// with those that its result calls for.
fn has_usual_shape(der: &[u8], parsed: &x509_parser::certificate::X509Certificate<'_>) -> bool {
    const ALGORITHM: &str = "(on)";
    let name = |name: &X509Name<'_>| format!("({})", "{(os)}".repeat(name.iter().count()));
    let extensions: String =
        parsed.extensions().iter().map(|extension| if extension.critical { "(obx)" } else { "(ox)" }).collect();
    let expected = format!(
        "(({}i{ALGORITHM}{}(tt){}({ALGORITHM}k){}){ALGORITHM}k)",
        if parsed.version().0 > 0 { "<i>" } else { "" },
        name(parsed.issuer()),
        name(parsed.subject()),
        if extensions.is_empty() { String::new() } else { format!("[({extensions})]") },
    );
    let mut actual = String::new();
    let mut key = String::new();
    shape(der, 0, &mut actual).is_some()
        && actual == expected
        && shape(&parsed.public_key().subject_public_key.data, 0, &mut key).is_some()
        && key == "(ii)"
}

/// Writes one letter for each well-formed primitive value, and brackets around constructed ones.
fn shape(mut der: &[u8], depth: u8, out: &mut String) -> Option<()> {
    while !der.is_empty() {
        let (rest, Any { header, data }) = Any::from_der(der).ok()?;
        der = rest;
        if header.is_constructed() {
            let (open, close) = match (header.class(), header.tag()) {
                (Class::Universal, Tag::Sequence) => ('(', ')'),
                (Class::Universal, Tag::Set) => ('{', '}'),
                (Class::ContextSpecific, Tag(0)) => ('<', '>'),
                (Class::ContextSpecific, Tag(3)) => ('[', ']'),
                _ => return None,
            };
            out.push(open);
            if depth >= 8 {
                return None;
            }
            shape(data, depth + 1, out)?;
            out.push(close);
            continue;
        }
        let is_time = |digits: usize| {
            data.len() == digits + 1 && data[..digits].iter().all(u8::is_ascii_digit) && data[digits] == b'Z'
        };
        let is_oid = || {
            data.last().is_some_and(|last| *last < 0x80)
                && !data.split_inclusive(|b| *b < 0x80).any(|arc| arc[0] == 0x80)
        };
        out.push(match ((header.class() == Class::Universal).then_some(header.tag())?, data) {
            (Tag::Integer, [0, 0..0x80, ..] | [0xff, 0x80..=0xff, ..]) => return None,
            (Tag::Integer, [_, ..]) => 'i',
            (Tag::Oid, _) if is_oid() => 'o',
            (Tag::Null, []) => 'n',
            (Tag::Boolean, [_]) => 'b',
            (Tag::OctetString, _) => 'x',
            (Tag::BitString, [0, ..]) => 'k',
            (Tag::UtcTime, _) if is_time(12) => 't',
            (Tag::GeneralizedTime, _) if is_time(14) => 't',
            (Tag::Utf8String | Tag::PrintableString | Tag::Ia5String, _) => 's',
            _ => return None,
        });
    }
    Some(())
}

/// Reads a certificate with OpenSSL. The result's `der` is empty.
fn read_with_openssl(der: &[u8]) -> Option<Certificate> {
    if der.len() < SHORTEST_CERTIFICATE || has_costly_point(der) {
        return None;
    }
    let parsed = X509::from_der(der).ok()?;
    let key = parsed.public_key().ok()?;
    let key = match key.id() {
        Id::RSA | Id::RSA_PSS | Id::EC => PublicKey::from_openssl(&key)?,
        // OpenSSL would write such a key out again, which takes as long as reading it.
        _ => PublicKey::from_der(x509_parser::parse_x509_certificate(der).ok()?.1.public_key().raw)?,
    };
    let digest = parsed.signature_algorithm().object().nid().signature_algorithms().map(|parts| parts.digest);
    Some(Certificate {
        der: Vec::new(),
        not_before: instant(parsed.not_before())?,
        not_after: instant(parsed.not_after())?,
        key,
        weak_digest: match digest {
            Some(Nid::MD2 | Nid::MD4 | Nid::MD5) => Some("MD5"),
            Some(Nid::SHA | Nid::SHA1) => Some("SHA-1"),
            _ => None,
        },
        self_issued: parsed.subject_name().to_der().ok()? == parsed.issuer_name().to_der().ok()?,
    })
}

/// Returns whether there is an EC key on a curve that it describes itself, or a compressed one on any curve
/// but P-256. Java reads neither, and OpenSSL can take a tenth of a second over one.
pub(crate) fn has_costly_point(der: &[u8]) -> bool {
    const EC_KEY: [u8; 7] = [0x2a, 0x86, 0x48, 0xce, 0x3d, 2, 1];
    const P256: [u8; 8] = [0x2a, 0x86, 0x48, 0xce, 0x3d, 3, 1, 7];
    let is_cheap = |parameters: &[u8]| {
        let (rest, curve) = Any::from_der(parameters).ok()?;
        let (_, point) = Any::from_der(rest).ok()?;
        let is_uncompressed = point.tag() == Tag::BitString && point.data.starts_with(&[0, 4]);
        (curve.tag() == Tag::Oid && (is_uncompressed || curve.data == P256)).then_some(())
    };
    memchr::memmem::find_iter(der, &EC_KEY).any(|at| is_cheap(&der[at + EC_KEY.len()..]).is_none())
}

fn instant(time: &Asn1TimeRef) -> Option<Instant> {
    let since = Asn1Time::from_unix(0).ok()?.diff(time).ok()?;
    DateTime::from_timestamp(i64::from(since.days) * 86_400 + i64::from(since.secs), 0)
}

/// Converts a file to PEM that OpenSSL reads. The file may have been saved as UTF-16 or with any line ends.
pub(crate) fn plain_pem(file: &[u8]) -> Vec<u8> {
    encoding_rs::UTF_8.decode(file).0.replace("\r\n", "\n").replace('\r', "\n").into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample::Identity;

    #[test]
    fn the_fast_parser_agrees_with_openssl_whichever_bit_is_flipped() {
        let der = Identity::rsa(1024).der();
        assert!(read_quickly(&der).is_some(), "the usual certificate takes the fast path");
        for at in 0..der.len() {
            for bit in 0..8 {
                let mut changed = der.clone();
                changed[at] ^= 1 << bit;
                if let Some(quick) = read_quickly(&changed) {
                    assert_eq!(Some(quick), read_with_openssl(&changed), "byte {at}, bit {bit}");
                }
            }
        }
    }

    #[test]
    fn a_bare_key_is_the_same_as_in_its_certificate_and_a_costly_one_is_not_read() {
        use openssl::ec::{Asn1Flag, EcGroup};
        for identity in [Identity::rsa(1024), Identity::ec()] {
            let der = PKey::private_key_from_pem(&identity.key_pem()).unwrap().public_key_to_der().unwrap();
            assert_eq!(PublicKey::from_der(&der), Some(Certificate::read(identity.der()).unwrap().key));
        }
        let edwards = PKey::generate_ed25519().unwrap();
        let read = PublicKey::from_der(&edwards.public_key_to_der().unwrap()).unwrap();
        assert_eq!(read.digest(), PublicKey::from_openssl(&edwards).unwrap().digest());

        let mut curve = EcGroup::from_curve_name(Nid::SECP224R1).unwrap();
        curve.set_asn1_flag(Asn1Flag::EXPLICIT_CURVE);
        assert_eq!(PublicKey::from_der(&EcKey::generate(&curve).unwrap().public_key_to_der().unwrap()), None);
    }

    #[test]
    fn an_ec_certificate_is_read_by_openssl() {
        let key = Certificate::read(Identity::ec().der()).unwrap().key;
        assert_eq!((key.kind, key.bits), (KeyKind::Ec, 256));
    }
}
