//! Certificates: whether they can be read, who issued them, and when they end.

use chrono::TimeDelta;
use metaseal_saml::entity::{Embedded, KeyUse, Role};
use metaseal_saml::names::DS;
use metaseal_saml::time::Instant;
use metaseal_saml::{Certificate, Entity, PublicKey, xml};
use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509, X509StoreContext};

use super::date;
use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

/// Builds an example whose two sides differ only in the certificate.
macro_rules! certificate_example {
    ($passes:literal, $fails:literal) => {
        Example::idp(
            Element("ds:X509Certificate"),
            concat!("<ds:X509Certificate>{", $passes, "}</ds:X509Certificate>"),
            concat!("<ds:X509Certificate>{", $fails, "}</ds:X509Certificate>"),
        )
    };
}
pub(super) use certificate_example;

pub const RULES: &[Rule] = &[
    Rule {
        name: "certificate-readable",
        holds_when: "every certificate is one that OpenSSL reads",
        params: &[],
        example: certificate_example!("a certificate", "the first half of a certificate"),
        check: check_readable,
    },
    Rule {
        name: "key-certificate",
        holds_when: "each `KeyDescriptor` holds exactly one certificate, and no other key",
        params: &[Param::new("only_idp_signing", "false", "whether it applies only to the signing keys of an IdP")],
        example: Example::idp(Before("</ds:X509Data>"), "", "<ds:X509Certificate>{a certificate}</ds:X509Certificate>"),
        check: check_one_certificate,
    },
    Rule {
        name: "certificate-expired",
        holds_when: "no `KeyDescriptor` certificate has expired",
        params: &[],
        example: certificate_example!("ends now", "ended a second ago"),
        check: |entity, report| {
            for (element, certificate) in
                readable_certificates(entity).filter(|(_, certificate)| certificate.not_after < report.context.at)
            {
                let message = format!("the certificate expired on {}", date(certificate.not_after));
                report.at(
                    element,
                    message,
                    "Remove it if it is no longer in use; otherwise put a new certificate in its place.",
                );
            }
        },
    },
    Rule {
        name: "certificate-expiring",
        holds_when: "no role is within 30 days of having no valid certificate for a use",
        params: &[Param::new("days", "30", "how long before the end to say so")],
        example: certificate_example!("ends in 31 days", "ends in 30 days"),
        check: |entity, report| {
            for role in &entity.roles {
                let [signing, encryption] = KeyUse::BOTH.map(|usage| expiring_certificate(role, usage, report));
                match (signing, encryption) {
                    (Some(signing), Some(encryption)) if signing == encryption => {
                        report_expiring(role, "signing and encryption", signing, report)
                    }
                    _ => {
                        signing.into_iter().for_each(|last| report_expiring(role, "signing", last, report));
                        encryption.into_iter().for_each(|last| report_expiring(role, "encryption", last, report));
                    }
                }
            }
        },
    },
    Rule {
        name: "key-rollover",
        holds_when: "an IdP has a valid signing certificate, and has published its successor if it ends within 14 days",
        params: &[Param::new("days", "14", "how long before the end the successor is due")],
        example: certificate_example!("ends in 15 days", "ends in 14 days"),
        check: |entity, report| {
            for idp in entity.idps() {
                if let Some(last) = expiring_certificate(idp, KeyUse::Signing, report) {
                    report_expiring(idp, "signing", last, report);
                } else if let Some((element, _)) = idp.certificates_for(KeyUse::Signing).next()
                    && idp.last_certificate(KeyUse::Signing, report.context.at).is_none()
                {
                    let message = "none of the IdP's signing certificates is valid now";
                    let fix = "Add a valid certificate. Publish each next one at least 14 days before the last ends.";
                    report.stricter(|report| report.at(element, message, fix));
                }
            }
        },
    },
    Rule {
        name: "certificate-signature",
        holds_when: "no certificate is signed with MD5 or SHA-1",
        params: &[],
        example: certificate_example!("signed with SHA-256", "signed with SHA-1"),
        check: |entity, report| {
            for (element, certificate) in readable_certificates(entity) {
                if let Some(digest) = certificate.weak_digest {
                    let message = format!("the certificate is signed with {digest}, which some software refuses");
                    report.at(element, message, format!("{REISSUE} -sha256"));
                }
            }
        },
    },
    Rule {
        name: "certificate-self-signed",
        holds_when: "certificates are self-signed and long-lived",
        params: &[Param::new("min_days", "730", "the shortest lifetime that counts as long")],
        example: certificate_example!("self-signed for 730 days", "self-signed for 729 days"),
        check: |entity, report| {
            for (element, certificate) in readable_certificates(entity) {
                let days = (certificate.not_after - certificate.not_before).num_days();
                if !certificate.self_issued {
                    report.at(
                        element,
                        "the certificate is issued by a CA, which adds no trust in SAML and forces renewals",
                        REISSUE,
                    );
                } else if days < 0 {
                    report.at(element, "the certificate ends before it begins", REISSUE);
                } else if days < report.number("min_days") {
                    report.at(
                        element,
                        format!("the certificate lasts only {days} days, and each renewal risks an outage"),
                        REISSUE,
                    );
                }
            }
        },
    },
    Rule {
        name: "certificate-issuer",
        holds_when: "certificates chain to the policy's CA bundle; it is off until one is set",
        params: &[Param::new("ca_bundle", "\"\"", "a PEM file beside the policy, or the PEM text itself")],
        example: certificate_example!("issued by a CA of the bundle", "a certificate"),
        check: check_issuer,
    },
];

const X509_DATA: &str = "<ds:X509Data><ds:X509Certificate>MII…</ds:X509Certificate></ds:X509Data>";
const REISSUE: &str = "Make a new certificate for the same key: openssl req -new -x509 -key KEY.pem -days 3650";

fn readable_certificates<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = (xml::Element<'d>, &'a Certificate)> {
    entity.keys().flat_map(|key| key.readable())
}

fn check_one_certificate(entity: &Entity<'_>, report: &mut Report<'_>) {
    let keys: Vec<_> = match report.flag("only_idp_signing") {
        true => entity.idps().flat_map(|idp| &idp.keys).filter(|key| key.serves(KeyUse::Signing)).collect(),
        false => entity.keys().collect(),
    };
    for key in keys {
        match &key.certificates[..] {
            [] => {
                let fix = format!("Add {X509_DATA} to its `KeyInfo`.");
                report.at(key.element, "the `KeyDescriptor` holds no certificate", fix);
            }
            [only] => {
                let Some(certificate) = &only.certificate else { continue };
                let is_other = |bare: &PublicKey| bare.material != certificate.key.material;
                for (element, _) in key.bare_keys.iter().filter(|(_, bare)| is_other(bare)) {
                    let message = "the `KeyDescriptor` holds a second key, outside its certificate";
                    let fix = "Remove this key, or give it a certificate and a `KeyDescriptor` of its own.";
                    report.stricter(|report| report.at(*element, message, fix));
                }
            }
            several => {
                let fix =
                    "Give each of your keys a `KeyDescriptor` of its own, and leave out the issuers' certificates.";
                report.at(key.element, format!("the `KeyDescriptor` holds {} certificates", several.len()), fix);
            }
        }
    }
}

fn check_readable(entity: &Entity<'_>, report: &mut Report<'_>) {
    // Those of the keys come in document order too, and have been read already.
    let mut of_keys = entity.keys().flat_map(|key| &key.certificates).peekable();
    for element in entity.element.subtree().filter(|element| element.is(DS, "X509Certificate")) {
        let is_readable = match of_keys.next_if(|embedded| embedded.element == element) {
            Some(embedded) => embedded.certificate.is_some(),
            None => Embedded::read(element).certificate.is_some(),
        };
        if !is_readable {
            let fault = if element.is_blank() {
                "is empty"
            } else {
                "cannot be read: it is cut off, altered, or not a certificate"
            };
            let fix = "Paste the whole certificate again. `openssl x509 -in FILE -noout -text` shows whether a \
                file holds one.";
            report.at(element, format!("the certificate {fault}"), fix);
        }
    }
}

/// Returns the last certificate of an unbroken run from now, and its end, if that is within the rule's `days`.
fn expiring_certificate<'d>(
    role: &Role<'d>,
    usage: KeyUse,
    report: &Report<'_>,
) -> Option<(xml::Element<'d>, Instant)> {
    let now = report.context.at;
    let last = role.last_certificate(usage, report.context.at);
    last.map(|(element, last)| (element, last.not_after))
        .filter(|(_, end)| *end - now <= TimeDelta::days(report.number("days")))
}

fn report_expiring(role: &Role<'_>, usage: &str, (element, end): (xml::Element<'_>, Instant), report: &mut Report<'_>) {
    let message =
        format!("the {}'s {usage} certificate expires on {}, and has no successor", role.kind.label(), date(end));
    report.at(
        element,
        message,
        "Add the next certificate now in a second `KeyDescriptor`, and remove this one after the switch.",
    );
}

fn check_issuer(entity: &Entity<'_>, report: &mut Report<'_>) {
    let bundle = report.text("ca_bundle");
    if bundle.is_empty() {
        return;
    }
    let store = trust_store(bundle);
    for key in entity.keys() {
        let chain: Vec<X509> =
            key.readable().filter_map(|(_, certificate)| X509::from_der(&certificate.der).ok()).collect();
        for ((element, _), certificate) in key.readable().zip(&chain) {
            if !store.as_ref().is_ok_and(|store| chains_to_store(store, certificate, &chain).unwrap_or(false)) {
                let message = "the certificate is not issued by a certificate authority that the policy accepts";
                report.at(element, message, "Ask the federation's operator which authority to get it from.");
            }
        }
    }
}

fn trust_store(bundle: &str) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    X509::stack_from_pem(bundle.as_bytes())?.into_iter().try_for_each(|authority| store.add_cert(authority))?;
    // Dates are the business of `certificate-expired`.
    store.set_flags(X509VerifyFlags::NO_CHECK_TIME | X509VerifyFlags::PARTIAL_CHAIN)?;
    Ok(store.build())
}

fn chains_to_store(store: &X509Store, certificate: &X509, others: &[X509]) -> Result<bool, ErrorStack> {
    let mut untrusted = Stack::new()?;
    others.iter().take(10).try_for_each(|other| untrusted.push(other.clone()))?;
    X509StoreContext::new()?.init(store, certificate, &untrusted, |context| context.verify_cert())
}
