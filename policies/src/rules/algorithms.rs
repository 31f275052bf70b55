//! Rules for the algorithms that an entity lists, and for whether its keys can do those of a profile.

use std::collections::HashSet;

use metaseal_saml::entity::{Key, KeyUse, Role, RoleKind, extensions};
use metaseal_saml::names::{ALG, DS, XENC11};
use metaseal_saml::xml::Element;
use metaseal_saml::{Entity, KeyKind, quote};

use crate::Slot::Before;
use crate::rule::Report;
use crate::{Example, Param, Rule};

macro_rules! encryption_method {
    ($algorithm:literal) => {
        concat!("<md:EncryptionMethod Algorithm=\"http://www.w3.org/", $algorithm, "\"/>")
    };
}
macro_rules! digest_method {
    ($algorithm:literal) => {
        concat!(
            "<alg:DigestMethod xmlns:alg=\"urn:oasis:names:tc:SAML:metadata:algsupport\"\n",
            "    Algorithm=\"http://www.w3.org/",
            $algorithm,
            "\"/>"
        )
    };
}

const fn on_encryption_key(passes: &'static str, fails: &'static str) -> Example {
    Example::sp(Before("</md:KeyDescriptor>\n    <md:AssertionConsumerService"), passes, fails)
}

const BLOCK_ENCRYPTION: &str = "block_encryption";
const KEY_TRANSPORT: &str = "key_transport";

pub const RULES: &[Rule] = &[
    Rule {
        name: "algorithms",
        holds_when: "of each kind of digest, signing or encryption method that a role lists, one is in the \
            profile, and the role has keys that can do the profile's algorithms",
        params: &[
            Param::new(
                "digest",
                r#"["http://www.w3.org/2001/04/xmlenc#sha256"]"#,
                "digest methods; an empty list, here and below, demands nothing",
            ),
            Param::new(
                "signing",
                "[\"http://www.w3.org/2001/04/xmldsig-more#rsa-sha256\", \
                \"http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256\"]",
                "signing methods",
            ),
            Param::new(
                BLOCK_ENCRYPTION,
                "[\"http://www.w3.org/2009/xmlenc11#aes128-gcm\", \"http://www.w3.org/2009/xmlenc11#aes192-gcm\", \
                \"http://www.w3.org/2009/xmlenc11#aes256-gcm\"]",
                "ciphers for the data",
            ),
            Param::new(
                KEY_TRANSPORT,
                r#"["http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p", "http://www.w3.org/2009/xmlenc11#rsa-oaep"]"#,
                "ciphers for the key",
            ),
            Param::new(
                "oaep_digest",
                r#"["http://www.w3.org/2001/04/xmlenc#sha256"]"#,
                "the digests that a cipher for the key may state",
            ),
            Param::new(
                "oaep_mask",
                r#"["http://www.w3.org/2009/xmlenc11#mgf1sha1"]"#,
                "the mask generation functions that it may state",
            ),
            Param::new("idp_may_be_stronger", "false", "whether an IdP may have SHA-384 or SHA-512 for SHA-256"),
        ],
        example: on_encryption_key(
            concat!(
                encryption_method!("2001/04/xmlenc#aes256-cbc"),
                "\n",
                encryption_method!("2009/xmlenc11#aes128-gcm")
            ),
            encryption_method!("2001/04/xmlenc#aes256-cbc"),
        ),
        check: |entity, report| {
            check_extension_methods(entity, "digest", "DigestMethod", report);
            check_extension_methods(entity, "signing", "SigningMethod", report);
            for role in saml2_roles(entity) {
                check_signing_keys(role, report);
                check_encryption(role, report);
            }
        },
    },
    Rule {
        name: "gcm-recommended",
        holds_when: "an SP that lists ciphers for the data lists an AES-GCM one",
        params: &[],
        example: on_encryption_key(
            encryption_method!("2009/xmlenc11#aes128-gcm"),
            encryption_method!("2001/04/xmlenc#aes128-cbc"),
        ),
        check: |entity, report| {
            for sp in entity.sps() {
                let ciphers: Vec<_> = sp.keys.iter().flat_map(|key| methods_of(key, BLOCK_ENCRYPTION)).collect();
                let has_gcm = ciphers.iter().any(|cipher| algorithm(*cipher).ends_with("-gcm"));
                if let Some(first) = ciphers.first().filter(|_| !has_gcm) {
                    let message = "the SP offers no AES-GCM cipher, and CBC ciphers are open to known attacks";
                    let fix = concat!("If your software has it, add ", encryption_method!("2009/xmlenc11#aes128-gcm"));
                    report.at(*first, message, fix);
                }
            }
        },
    },
    Rule {
        name: "algorithm-known",
        holds_when: "each listed algorithm is a known one of its kind",
        params: &[Param::new("also", "[]", "further algorithms that count as known")],
        example: Example::sp(
            Before("<mdattr:EntityAttributes>"),
            digest_method!("2001/04/xmlenc#sha256"),
            digest_method!("2001/04/xmldsig-more#sha256"),
        ),
        check: check_known,
    },
    Rule {
        name: "algorithm-broken",
        holds_when: "no listed algorithm is MD2, MD5 or RSA PKCS #1 v1.5 encryption",
        params: &[],
        example: on_encryption_key(
            encryption_method!("2001/04/xmlenc#rsa-oaep-mgf1p"),
            encryption_method!("2001/04/xmlenc#rsa-1_5"),
        ),
        check: |entity, report| {
            for method in listed_methods(entity) {
                if ["md2", "md5", "rsa-1_5"].iter().any(|broken| algorithm(method).contains(broken)) {
                    let message = format!("the algorithm {} is broken", quote(algorithm(method)));
                    let fix = "Turn it off in your software, and remove this element.";
                    report.at_attribute(method, "Algorithm", message, fix);
                }
            }
        },
    },
    Rule {
        name: "algorithm-placement",
        holds_when: "no signing key lists an `EncryptionMethod`, and no list has an algorithm twice",
        params: &[],
        example: Example::sp(Before("</md:KeyDescriptor>"), "", encryption_method!("2009/xmlenc11#aes128-gcm")),
        check: check_placement,
    },
];

fn algorithm(method: Element<'_>) -> &str {
    method.attribute("Algorithm").unwrap_or_default()
}

fn saml2_roles<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = &'a Role<'d>> {
    entity.roles.iter().filter(|role| role.is_saml2())
}

/// Returns a key's `block_encryption` or `key_transport` methods. Key wrapping and key agreement are neither
/// kind, and no profile speaks of them.
fn methods_of<'d>(key: &Key<'d>, kind: &str) -> Vec<Element<'d>> {
    let kind_of = |method: Element<'_>| match algorithm(method).rsplit('#').next().unwrap_or_default() {
        name if name.starts_with("rsa") => KEY_TRANSPORT,
        name if name.starts_with("kw-") || name.to_ascii_lowercase().contains("dh") => "",
        _ => BLOCK_ENCRYPTION,
    };
    key.encryption_methods().filter(|method| kind_of(*method) == kind).collect()
}

/// Checks the digest or signing methods. A role that lists none of its own has those of the entity.
fn check_extension_methods(entity: &Entity<'_>, kind: &str, name: &'static str, report: &mut Report<'_>) {
    let mut check = |methods: Vec<Element<'_>>, is_of_idp: bool| {
        let allowed = report.list(kind);
        let may_be_stronger = is_of_idp && report.flag("idp_may_be_stronger");
        let is_stronger =
            |method: &Element<'_>| ["sha384", "sha512"].iter().any(|end| algorithm(*method).ends_with(end));
        if let Some(first) = first_if_none_allowed(&methods, &allowed)
            && !(may_be_stronger && methods.iter().any(is_stronger))
        {
            report_none_allowed(first, kind, &format!("alg:{name}"), report);
        }
    };
    let mut heirs = Vec::new();
    for role in saml2_roles(entity) {
        let methods: Vec<_> = extensions(role.element, ALG, name).collect();
        heirs.extend(methods.is_empty().then_some(role.kind));
        check(methods, role.kind != RoleKind::Sp);
    }
    if !heirs.is_empty() {
        check(extensions(entity.element, ALG, name).collect(), !heirs.contains(&RoleKind::Sp));
    }
}

fn first_if_none_allowed<'d>(methods: &[Element<'d>], allowed: &[&str]) -> Option<Element<'d>> {
    let is_met = allowed.is_empty() || methods.iter().any(|method| allowed.contains(&algorithm(*method)));
    methods.first().copied().filter(|_| !is_met)
}

fn report_none_allowed(first: Element<'_>, kind: &str, tag: &str, report: &mut Report<'_>) {
    let message = format!("none of the {} methods listed is in the profile", kind.replace('_', " "));
    let example = report.list(kind).first().copied().unwrap_or_default();
    let fix = format!(r#"Turn it on in your software, and add <{tag} Algorithm="{example}"/>"#);
    report.at_attribute(first, "Algorithm", message, fix);
}

fn check_signing_keys(role: &Role<'_>, report: &mut Report<'_>) {
    let allowed = report.list("signing");
    let can_sign = |kind: &KeyKind| match kind {
        KeyKind::Rsa { .. } => allowed.iter().any(|method| method.contains("rsa")),
        KeyKind::Ec => allowed.iter().any(|method| method.contains("ecdsa")),
        KeyKind::Dsa | KeyKind::Other => {
            allowed.iter().any(|method| method.contains("#dsa") || method.contains("eddsa"))
        }
    };
    let certificates = || role.certificates_for(KeyUse::Signing);
    let is_met = allowed.is_empty() || certificates().any(|(_, certificate)| can_sign(&certificate.key.kind));
    if let Some((first, _)) = certificates().next().filter(|_| !is_met) {
        let message = format!("no signing key of the {} can do the profile's signing methods", role.kind.label());
        report.stricter(|report| report.at(first, message, "Add a signing certificate with an RSA key."));
    }
}

/// A peer encrypts with one key, by the methods that this key lists. So one key must meet every demand.
fn check_encryption(role: &Role<'_>, report: &mut Report<'_>) {
    let keys: Vec<&Key<'_>> = role.keys.iter().filter(|key| key.serves(KeyUse::Encryption)).collect();
    let mut is_reported = false;
    for kind in [BLOCK_ENCRYPTION, KEY_TRANSPORT] {
        let allowed = report.list(kind);
        let on_any_key: Vec<_> = role.keys.iter().flat_map(|key| methods_of(key, kind)).collect();
        let on_encryption_keys: Vec<_> = keys.iter().flat_map(|key| methods_of(key, kind)).collect();
        // A list on a signing key is misplaced, but without any other it still says what the software can do.
        let methods = if on_encryption_keys.is_empty() { &on_any_key } else { &on_encryption_keys };
        if let Some(first) = first_if_none_allowed(methods, &allowed) {
            let is_only_on_signing_key = first_if_none_allowed(&on_any_key, &allowed).is_none();
            report.stricter_if(is_only_on_signing_key, |report| {
                report_none_allowed(first, kind, "md:EncryptionMethod", report);
            });
            is_reported = true;
        }
    }
    // Other roles need not decrypt, so a key of theirs counts only if it says that it is for that.
    let is_meant = |key: &&Key<'_>| role.kind == RoleKind::Sp || key.stated_use.is_some();
    let faults: Option<Vec<KeyFault<'_>>> = keys
        .into_iter()
        .filter(|key| is_meant(key) && key.readable().next().is_some())
        .map(|key| encryption_key_fault(key, report))
        .collect();
    if let Some(fault) = faults.into_iter().flatten().next().filter(|_| !is_reported) {
        report.stricter(|report| report.at(fault.element, fault.message, fault.fix));
    }
}

struct KeyFault<'d> {
    element: Element<'d>,
    message: String,
    fix: String,
}

fn encryption_key_fault<'d>(key: &Key<'d>, report: &Report<'_>) -> Option<KeyFault<'d>> {
    let transports = report.list(KEY_TRANSPORT);
    let is_rsa = key.readable().any(|(_, certificate)| matches!(certificate.key.kind, KeyKind::Rsa { .. }));
    if !is_rsa && !transports.is_empty() && transports.iter().all(|method| method.contains("rsa")) {
        let message = "the encryption key is not an RSA key, so it cannot do the profile's key transport".to_owned();
        let fix = "Add an encryption certificate with an RSA key.".to_owned();
        return Some(KeyFault { element: key.element, message, fix });
    }
    for kind in [BLOCK_ENCRYPTION, KEY_TRANSPORT] {
        let allowed = report.list(kind);
        if let Some(element) = first_if_none_allowed(&methods_of(key, kind), &allowed) {
            let message = format!("this encryption key lists no {} method of the profile", kind.replace('_', " "));
            let fix =
                format!(r#"Turn it on in your software, and add <md:EncryptionMethod Algorithm="{}"/>"#, allowed[0]);
            return Some(KeyFault { element, message, fix });
        }
    }
    let usable = methods_of(key, KEY_TRANSPORT).into_iter().filter(|method| transports.contains(&algorithm(*method)));
    let faults: Option<Vec<_>> = usable.map(|method| oaep_fault(method, report)).collect();
    faults?.into_iter().next()
}

/// A method that states no digest or mask may be able to do any.
fn oaep_fault<'d>(method: Element<'d>, report: &Report<'_>) -> Option<KeyFault<'d>> {
    let parts = [(DS, "DigestMethod", "oaep_digest", "digest"), (XENC11, "MGF", "oaep_mask", "mask")];
    parts.into_iter().find_map(|(namespace, name, param, what)| {
        let allowed = report.list(param);
        let element = first_if_none_allowed(&method.children_named(namespace, name).collect::<Vec<_>>(), &allowed)?;
        let message = format!("the key transport's {what} {} is not the profile's", quote(algorithm(element)));
        let fix = format!("Have your software accept {}, and state that here.", allowed[0]);
        Some(KeyFault { element, message, fix })
    })
}

/// Returns the digest, signing and encryption methods of the entity and its roles, with the parts of the last.
fn listed_methods<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = Element<'d>> + 'a {
    let owners = std::iter::once(entity.element).chain(entity.roles.iter().map(|role| role.element));
    let in_extensions =
        owners.flat_map(|owner| extensions(owner, ALG, "DigestMethod").chain(extensions(owner, ALG, "SigningMethod")));
    let of_keys = entity.keys().flat_map(Key::encryption_methods).flat_map(|method| {
        let parts = method.children().filter(|part| part.is(DS, "DigestMethod") || part.is(XENC11, "MGF"));
        std::iter::once(method).chain(parts)
    });
    in_extensions.chain(of_keys)
}

/// The algorithms of XML Signature, XML Encryption and RFC 9231: the element that lists them, their namespace after
/// `http://www.w3.org/`, and their names.
#[rustfmt::skip]
const KNOWN: &[(&str, &str, &[&str])] = &[
    ("EncryptionMethod", "2001/04/xmlenc#", &[
        "aes128-cbc", "aes192-cbc", "aes256-cbc", "tripledes-cbc", "rsa-oaep-mgf1p", "rsa-1_5", "kw-aes128",
        "kw-aes192", "kw-aes256", "kw-tripledes", "dh",
    ]),
    ("EncryptionMethod", "2009/xmlenc11#", &["aes128-gcm", "aes192-gcm", "aes256-gcm", "rsa-oaep", "ECDH-ES", "dh-es"]),
    ("MGF", "2009/xmlenc11#", &["mgf1sha1", "mgf1sha224", "mgf1sha256", "mgf1sha384", "mgf1sha512"]),
    ("DigestMethod", "2000/09/xmldsig#", &["sha1"]),
    ("DigestMethod", "2001/04/xmlenc#", &["sha256", "sha384", "sha512", "ripemd160"]),
    ("DigestMethod", "2001/04/xmldsig-more#", &["sha224", "sha384", "md5"]),
    ("DigestMethod", "2007/05/xmldsig-more#", &["sha3-224", "sha3-256", "sha3-384", "sha3-512"]),
    ("SigningMethod", "2000/09/xmldsig#", &["rsa-sha1", "dsa-sha1", "hmac-sha1"]),
    ("SigningMethod", "2009/xmldsig11#", &["dsa-sha256"]),
    ("SigningMethod", "2001/04/xmldsig-more#", &[
        "rsa-sha224", "rsa-sha256", "rsa-sha384", "rsa-sha512", "rsa-ripemd160", "rsa-md5", "ecdsa-sha1",
        "ecdsa-sha224", "ecdsa-sha256", "ecdsa-sha384", "ecdsa-sha512", "hmac-sha224", "hmac-sha256", "hmac-sha384",
        "hmac-sha512", "hmac-ripemd160", "hmac-md5",
    ]),
    ("SigningMethod", "2007/05/xmldsig-more#", &[
        "rsa-pss", "sha1-rsa-MGF1", "sha224-rsa-MGF1", "sha256-rsa-MGF1", "sha384-rsa-MGF1", "sha512-rsa-MGF1",
        "sha3-224-rsa-MGF1", "sha3-256-rsa-MGF1", "sha3-384-rsa-MGF1", "sha3-512-rsa-MGF1", "ecdsa-ripemd160",
    ]),
    ("SigningMethod", "2021/04/xmldsig-more#", &["eddsa-ed25519", "eddsa-ed448"]),
];

fn check_known(entity: &Entity<'_>, report: &mut Report<'_>) {
    const W3C: &str = "http://www.w3.org/";
    for method in listed_methods(entity) {
        let uri = algorithm(method);
        let (namespace, name) = uri.split_at(uri.find('#').map_or(0, |at| at + 1));
        let mut same_name =
            KNOWN.iter().filter(|(element, _, names)| *element == method.name() && names.contains(&name));
        let is_known = same_name.clone().any(|(_, known, _)| namespace.strip_prefix(W3C) == Some(known));
        if is_known || uri.is_empty() || report.list("also").contains(&uri) {
            continue;
        }
        let fix = match same_name.next() {
            Some((_, known, _)) => format!("You probably mean {W3C}{known}{name}"),
            None => "Correct it from your software's documentation, or remove this element.".to_owned(),
        };
        let message = format!("{} is not a known algorithm for a `{}`", quote(uri), method.name());
        report.at_attribute(method, "Algorithm", message, fix);
    }
}

fn check_placement(entity: &Entity<'_>, report: &mut Report<'_>) {
    for key in entity.keys().filter(|key| !key.serves(KeyUse::Encryption)) {
        if let Some(method) = key.encryption_methods().next() {
            let fix = "Move the encryption methods to an encryption key, or remove them.";
            report.at(method, "a signing key lists an `EncryptionMethod`, which no peer will use", fix);
        }
    }
    let mut seen = HashSet::new();
    let mut list = None;
    // The same algorithm may be listed again with other key sizes or parameters.
    for method in listed_methods(entity).filter(|method| method.attributes().count() == 1 && method.is_blank()) {
        if method.parent() != list {
            list = method.parent();
            seen = HashSet::new();
        }
        if !seen.insert(algorithm(method)) {
            report.at(method, format!("the algorithm {} is listed twice", quote(algorithm(method))), "Remove one.");
        }
    }
}
