//! The checks of every message, whoever sends it.

use metaseal_saml::names::{DS, DS11, ECDSA_SHA256, MD, RSA_SHA256, SHA1, SHA256, XENC, XENC11};
use metaseal_saml::protocol::BlockCipher;
use metaseal_saml::quote;
use metaseal_saml::xml::Element;

use super::KANTARA;
use crate::check::{Method, must};
use crate::message::{Kind, algorithm_of};
use crate::trace::Case;
use crate::verdict::{PASS, all_of, fail, not_shown, pass};
use crate::{Check, Finding, Party};

pub const HAS_DOCTYPE: &str = "the message has a document type declaration";
const LONGEST_VALUE: usize = 256;
const MGF1_SHA1: &str = "http://www.w3.org/2009/xmlenc11#mgf1sha1";

pub const CHECKS: &[Check] = &[
    Check {
        name: "message-value-length",
        party: Party::Both,
        holds_when: "no text or attribute in a message is over 256 characters, apart from signatures, keys and ciphertext",
        fix: "Shorten the value, or stop sending it.",
        citations: &[must(KANTARA, "SDP-G02")],
        method: Method::Messages(Kind::ALL, check_lengths),
    },
    Check {
        name: "no-doctype",
        party: Party::Both,
        holds_when: "no message has a document type declaration",
        fix: "Make the software write its XML without `DOCTYPE`.",
        citations: &[must(KANTARA, "SDP-G03")],
        method: Method::Messages(Kind::ALL, |case| if case.message.has_doctype { fail(HAS_DOCTYPE) } else { PASS }),
    },
    Check {
        name: "algorithms-used",
        party: Party::Both,
        holds_when: "messages are signed and encrypted only with the profile's algorithms",
        fix: "Sign with RSA or ECDSA and SHA-256. Encrypt with AES-GCM, and with the form of RSA-OAEP that the profile names.",
        citations: &[must(KANTARA, "SDP-ALG01")],
        method: Method::Messages(Kind::ALL, check_algorithms),
    },
];

fn check_lengths(case: &Case<'_>) -> Finding {
    let is_long = |value: &str| value.trim().chars().nth(LONGEST_VALUE).is_some();
    let is_exempt = |element: &Element<'_>| matches!(element.namespace(), DS | DS11 | XENC | XENC11);
    for element in case.message.elements().filter(|element| !is_exempt(element)) {
        let long_attribute = element.attributes().find(|attribute| is_long(attribute.value));
        let long_text = is_long(&element.text()).then_some(element.name());
        if let Some(name) = long_attribute.map(|attribute| attribute.name).or(long_text).map(quote) {
            return fail(format!("a value of {name} is over 256 characters"));
        }
    }
    if case.message.count_assertions() > 0 && case.message.assertion().is_none() {
        return pass("no value outside the encrypted assertion is over 256 characters");
    }
    PASS
}

fn check_algorithms(case: &Case<'_>) -> Finding {
    let mut findings: Vec<Finding> = case.message.signatures.all().map(|one| signed_with(&one.algorithm)).collect();
    for element in case.message.elements() {
        let method = element.child(XENC, "EncryptionMethod");
        findings.push(match (element.namespace(), element.name()) {
            (DS, "SignatureMethod") => signed_with(algorithm_of(Some(element)).unwrap_or_default()),
            (DS, "Reference") => digested_with(algorithm_of(element.child(DS, "DigestMethod")).unwrap_or_default()),
            (XENC, "EncryptedData") => encrypted_with(case, algorithm_of(method).unwrap_or_default()),
            (XENC, "EncryptedKey") => key_transport(case, method),
            _ => continue,
        });
    }
    if findings.is_empty() { not_shown("the message is neither signed nor encrypted") } else { all_of(findings) }
}

fn signed_with(uri: &str) -> Finding {
    let algorithm = quote(uri);
    match uri {
        RSA_SHA256 | ECDSA_SHA256 => PASS,
        _ => fail(format!("the message is signed with {algorithm}")),
    }
}

fn digested_with(uri: &str) -> Finding {
    let algorithm = quote(uri);
    if uri == SHA256 { PASS } else { fail(format!("a signature has the digest {algorithm}")) }
}

fn encrypted_with(case: &Case<'_>, uri: &str) -> Finding {
    let algorithm = quote(uri);
    if case.profile.ciphers().iter().any(|cipher| cipher.uri() == uri) {
        return PASS;
    }
    if !case.profile.is_cats() || uri != BlockCipher::Aes128Cbc.uri() {
        return fail(format!("the content is encrypted with {algorithm}"));
    }
    let Some(receiver) = case.receiver else {
        return not_shown("AES-128-CBC is allowed only for an SP that lists it, and the SP's metadata is not at hand");
    };
    let methods =
        receiver.sps().flat_map(|sp| &sp.keys).flat_map(|key| key.element.children_named(MD, "EncryptionMethod"));
    if methods.into_iter().any(|method| algorithm_of(Some(method)) == Some(uri)) {
        return PASS;
    }
    fail("the content is encrypted with AES-128-CBC, which the SP's metadata does not list")
}

fn key_transport(case: &Case<'_>, method: Option<Element<'_>>) -> Finding {
    let uri = algorithm_of(method).unwrap_or_default();
    let parameter = |namespace, name| algorithm_of(method?.child(namespace, name));
    let digest = parameter(DS, "DigestMethod").unwrap_or(SHA1);
    let mask = parameter(XENC11, "MGF").unwrap_or(MGF1_SHA1);
    match case.profile.key_transports().iter().find(|allowed| allowed.uri() == uri) {
        None => {
            let algorithm = quote(uri);
            fail(format!("the key is encrypted with {algorithm}"))
        }
        Some(allowed) if allowed.digest_uri() != digest => {
            let found = quote(digest);
            let wanted = quote(allowed.digest_uri());
            fail(format!("RSA-OAEP has the digest {found}, and the profile demands {wanted}"))
        }
        Some(_) if mask != MGF1_SHA1 => {
            let found = quote(mask);
            fail(format!("RSA-OAEP has the mask {found}, and the profile demands MGF1 with SHA-1"))
        }
        Some(_) => PASS,
    }
}
