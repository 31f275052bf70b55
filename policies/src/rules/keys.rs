//! Rules for the strength of keys.

use std::collections::BTreeSet;
use std::iter::successors;
use std::sync::LazyLock;

use metaseal_saml::{Entity, KeyKind, PublicKey, xml};

use super::certificates::certificate_example;
use crate::Slot::Element;
use crate::rule::Report;
use crate::{Example, Param, Rule};

pub const RULES: &[Rule] = &[
    Rule {
        name: "weak-key",
        holds_when: "no key is DSA, has an even or tiny exponent, or has the ROCA fingerprint",
        params: &[],
        example: certificate_example!("RSA with the exponent 5", "RSA with the exponent 3"),
        check: |entity, report| {
            for (element, key) in public_keys(entity) {
                if let Some(weakness) = weakness(key) {
                    report.at(element, format!("the key {weakness}"), NEW_KEY);
                }
            }
        },
    },
    Rule {
        name: "federation-key",
        holds_when: "no key is the federation's own signing key; it applies in `build` and the registry",
        params: &[],
        example: certificate_example!("a certificate", "a certificate for the federation's key"),
        check: |entity, report| {
            for (element, key) in public_keys(entity) {
                if report.context.federation_keys.iter().any(|ours| ours.material == key.material) {
                    let fix = "Put your own software's certificate here. The federation's only verifies the feed.";
                    report.at(element, "this is the key that signs the federation's metadata", fix);
                }
            }
        },
    },
    Rule {
        name: "revoked-key",
        holds_when: "no key has been revoked by the operator; it applies in the registry",
        params: &[],
        example: certificate_example!("a certificate", "a certificate for a revoked key"),
        check: |entity, report| {
            let revoked = report.context.revoked_keys.clone();
            if revoked.is_empty() {
                return;
            }
            for element in entity.keys().chain(&entity.authority_keys()).flat_map(|key| key.among(&revoked)) {
                let fix = "Make a new key, and put its certificate in place of this one.";
                report.at(element, "the federation has revoked this key", fix);
            }
        },
    },
    Rule {
        name: "rsa-key-size",
        holds_when: "RSA keys have 2048 bits or more",
        params: &[Param::new("min_bits", "2048", "the smallest size")],
        example: certificate_example!("RSA of 2048 bits", "RSA of 2047 bits"),
        check: |entity, report| check_size(entity, "RSA", "needed", report),
    },
    Rule {
        name: "rsa-key-recommended",
        holds_when: "RSA keys have 3072 bits or more",
        params: &[Param::new("min_bits", "3072", "the smallest size")],
        example: certificate_example!("RSA of 3072 bits", "RSA of 3071 bits"),
        check: |entity, report| check_size(entity, "RSA", "recommended for new keys", report),
    },
    Rule {
        name: "ec-key-size",
        holds_when: "EC keys have 256 bits or more",
        params: &[Param::new("min_bits", "256", "the smallest size")],
        example: certificate_example!("EC on P-256", "EC on P-224"),
        check: |entity, report| check_size(entity, "EC", "needed", report),
    },
];

const NEW_KEY: &str = "Make a new key, list its certificate beside the old one, switch your software to it a \
    day later, and then remove the old one: \
    openssl req -x509 -newkey rsa:3072 -nodes -days 3650 -keyout NEW-KEY.pem -out NEW-CERT.pem";

fn public_keys<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = (xml::Element<'d>, &'a PublicKey)> {
    entity.keys().flat_map(|key| key.public_keys())
}

fn check_size(entity: &Entity<'_>, kind: &str, need: &str, report: &mut Report<'_>) {
    let least = report.number("min_bits");
    for (element, key) in public_keys(entity).filter(|(_, key)| i64::from(key.bits) < least) {
        if matches!((kind, &key.kind), ("RSA", KeyKind::Rsa { .. }) | ("EC", KeyKind::Ec)) {
            let fix = NEW_KEY.replace("3072", &least.max(3072).to_string());
            report.at(element, format!("the {kind} key has {} bits; {least} or more are {need}", key.bits), fix);
        }
    }
}

fn weakness(key: &PublicKey) -> Option<&'static str> {
    match &key.kind {
        KeyKind::Dsa => Some("is a DSA key, which SAML software no longer accepts"),
        KeyKind::Rsa { exponent } => match exponent[..] {
            [] | [1 | 3] => Some("has a tiny RSA exponent, which lets signatures be forged for some software"),
            [.., last] if last % 2 == 0 => Some("has an even RSA exponent, so it is no valid key"),
            _ => has_roca_fingerprint(&key.material)
                .then_some("has the ROCA fingerprint (CVE-2017-15361), so it can be factored"),
        },
        KeyKind::Ec | KeyKind::Other => None,
    }
}

/// Returns whether an RSA modulus has the ROCA flaw. The flawed generator makes moduli that are a power of
/// 65537 modulo every small prime. Another key does so for all primes up to 167 with a chance of about one in
/// 200 million.
fn has_roca_fingerprint(modulus: &[u8]) -> bool {
    /// Each small prime, with the powers of 65537 modulo it. The most telling come first, so that most keys
    /// need one division.
    static POWERS: LazyLock<Vec<(u64, BTreeSet<u64>)>> = LazyLock::new(|| {
        let powers = |prime: u64| successors(Some(1), move |power| Some(power * 65_537 % prime)).take(prime as usize);
        let primes = (3..=167u64).filter(|n| (2..*n).all(|divisor| n % divisor != 0));
        let mut all: Vec<(u64, BTreeSet<u64>)> = primes.map(|prime| (prime, powers(prime).collect())).collect();
        all.sort_by_key(|(prime, powers)| 1000 * powers.len() as u64 / prime);
        all
    });
    POWERS.iter().all(|(prime, powers)| {
        let reduce = |rest: u64, part: &[u8]| part.iter().fold(rest, |rest, byte| rest << 8 | u64::from(*byte)) % prime;
        powers.contains(&modulus.chunks(7).fold(0, reduce))
    })
}
