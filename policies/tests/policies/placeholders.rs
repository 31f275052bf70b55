//! The values that words in braces stand for.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use metaseal_saml::sample::{CertificateSpec, Identity};
use metaseal_saml::time;
use openssl::bn::BigNum;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;

use crate::now;

const DAY: i64 = 86_400;

pub static FEDERATION: LazyLock<Identity> = LazyLock::new(Identity::ec);
pub static REVOKED: LazyLock<Identity> = LazyLock::new(Identity::ec);
pub static AUTHORITY: LazyLock<Identity> = LazyLock::new(|| Identity::new(Identity::ec().key, &named("Example CA")));

fn named(name: &str) -> CertificateSpec {
    CertificateSpec { name: name.to_owned(), ..CertificateSpec::default() }
}

pub fn fill(xml: &str) -> String {
    let mut parts = xml.split(['{', '}']);
    let mut filled = parts.next().unwrap().to_owned();
    while let Some(name) = parts.next() {
        filled = filled + &value(name) + parts.next().unwrap();
    }
    filled
}

/// A certificate whose times are seconds from now.
pub fn lasting(from: i64, to: i64) -> String {
    let spec = CertificateSpec {
        not_before: now().timestamp() + from,
        not_after: now().timestamp() + to,
        ..CertificateSpec::default()
    };
    Identity::new(Identity::shared().key.clone(), &spec).base64()
}

pub fn with_rsa(modulus: BigNum, exponent: u32) -> String {
    let key =
        PKey::from_rsa(Rsa::from_public_components(modulus, BigNum::from_u32(exponent).unwrap()).unwrap()).unwrap();
    Identity::shared().issue(&key, &CertificateSpec::default())
}

pub fn modulus(bits: i32) -> BigNum {
    let mut number = BigNum::from_u32(12_345).unwrap();
    number.set_bit(bits - 1).unwrap();
    number
}

pub fn png(colour: png::ColorType, pixel: &[u8]) -> String {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 1, 1);
    encoder.set_color(colour);
    if colour == png::ColorType::Indexed {
        encoder.set_palette(&[0u8, 0, 0][..]);
        encoder.set_trns(&[0u8][..]);
    }
    encoder.write_header().unwrap().write_image_data(pixel).unwrap();
    STANDARD.encode(bytes)
}

fn value(name: &str) -> String {
    let number = name.split(' ').find_map(|word| word.parse::<i64>().ok()).unwrap_or(0);
    let signed_with = |digest| {
        Identity::new(Identity::shared().key.clone(), &CertificateSpec { digest, ..CertificateSpec::default() })
            .base64()
    };
    match name.replace(&number.to_string(), "N").as_str() {
        "a certificate" => Identity::shared().base64(),
        "the first half of a certificate" => Identity::shared().base64()[..600].to_owned(),
        "a certificate for the federation's key" => Identity::new(FEDERATION.key.clone(), &named("other")).base64(),
        "a certificate for a revoked key" => Identity::new(REVOKED.key.clone(), &named("other")).base64(),
        "a new certificate for the approved key" => lasting(0, 999 * DAY),
        "a certificate for a new key" => Identity::ec().base64(),
        "issued by a CA of the bundle" => AUTHORITY.issue(&Identity::shared().key, &CertificateSpec::default()),
        "ends now" => lasting(-999 * DAY, 0),
        "ended a second ago" => lasting(-999 * DAY, -1),
        "ends in N days" => lasting(-999 * DAY, number * DAY),
        "self-signed for N days" => lasting(0, number * DAY),
        "signed with SHA-256" => signed_with(MessageDigest::sha256()),
        "signed with SHA-1" => signed_with(MessageDigest::sha1()),
        "RSA of N bits" => with_rsa(modulus(number as i32), 65_537),
        "RSA with the exponent N" => with_rsa(modulus(3072), number as u32),
        "EC on P-256" => Identity::ec().base64(),
        "EC on P-224" => Identity::on_curve(Nid::SECP224R1).base64(),
        "N characters" => "é".repeat(number as usize),
        "N seconds ago" => time::show(now() - TimeDelta::seconds(number)),
        "a transparent PNG" => png(png::ColorType::Rgba, &[0, 0, 0, 254]),
        "an opaque PNG" => png(png::ColorType::Rgba, &[0, 0, 0, 255]),
        "an earlier entity's" => "https://earlier.example.org/idp".to_owned(),
        "another IdP's name" => "sign-in  at EARLIER.example.org".to_owned(),
        _ => panic!("nothing stands for {{{name}}}"),
    }
}
