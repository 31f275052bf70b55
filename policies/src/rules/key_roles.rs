//! Which role needs a key for which use. A key without `use` serves both.

use std::collections::HashSet;

use metaseal_saml::Entity;
use metaseal_saml::entity::{KeyUse, Role, RoleKind, is_true};
use metaseal_saml::names::HTTP_ARTIFACT;

use crate::Slot::{Attribute, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

macro_rules! key {
    ($attributes:literal) => {
        concat!(
            "<md:KeyDescriptor",
            $attributes,
            "><ds:KeyInfo><ds:X509Data>\n  <ds:X509Certificate>{a certificate}</ds:X509Certificate>\n\
             </ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
        )
    };
}
macro_rules! logout {
    () => {
        "\n<md:SingleLogoutService Binding=\"urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect\" \
         Location=\"https://sp.example.org/logout\"/>"
    };
}

pub(crate) const KEY_CONTINUITY: &str = "key-continuity";

pub const RULES: &[Rule] = &[
    Rule {
        name: "idp-signing-key",
        holds_when: "an IdP has a signing certificate",
        params: &[Param::new("any_protocol", "false", "whether an IdP without SAML 2.0 needs one too")],
        example: Example::idp(Attribute("use"), r#"use="signing""#, r#"use="encryption""#),
        check: |entity, report| {
            for idp in entity.roles.iter().filter(|role| role.kind == RoleKind::Idp) {
                if idp.is_saml2() || report.flag("any_protocol") {
                    require_key(idp, KeyUse::Signing, "", report);
                }
            }
        },
    },
    Rule {
        name: "sp-encryption-key",
        holds_when: "an SP has an encryption certificate",
        params: &[],
        example: Example::sp(Element("md:KeyDescriptor"), key!(""), key!(" use=\"signing\"")),
        check: |entity, report| entity.sps().for_each(|sp| require_key(sp, KeyUse::Encryption, "", report)),
    },
    Rule {
        name: "sp-signing-key",
        holds_when: "an SP with a logout endpoint (`deployment-wg`: an artifact endpoint) has a signing certificate",
        params: &[Param {
            choices: &["logout", "artifact"],
            ..Param::new("needed_for", r#"["logout"]"#, "the endpoints that call for the key")
        }],
        example: Example::sp(
            Element("md:KeyDescriptor"),
            concat!(key!(""), logout!()),
            concat!(key!(" use=\"encryption\""), logout!()),
        ),
        check: |entity, report| {
            let needed_for = report.list("needed_for");
            for sp in entity.sps() {
                if needed_for.contains(&"logout") && has_logout(sp) {
                    require_key(sp, KeyUse::Signing, "has a logout endpoint but ", report);
                } else if needed_for.contains(&"artifact") && sp.has_endpoint("AssertionConsumerService", HTTP_ARTIFACT)
                {
                    require_key(sp, KeyUse::Signing, "has an artifact endpoint but ", report);
                }
            }
        },
    },
    Rule {
        name: "signed-requests-key",
        holds_when: "an SP with `AuthnRequestsSigned` has a signing certificate",
        params: &[],
        example: Example::sp(Element("md:KeyDescriptor"), key!(""), key!(" use=\"encryption\"")),
        check: |entity, report| {
            let sps = entity.roles.iter().filter(|role| role.kind == RoleKind::Sp);
            for sp in sps.filter(|sp| is_true(sp.element, "AuthnRequestsSigned")) {
                require_key(sp, KeyUse::Signing, "promises to sign its requests but has ", report);
            }
        },
    },
    Rule {
        name: KEY_CONTINUITY,
        holds_when: "a change keeps at least one of a role's signing keys, and one of its encryption keys; it applies \
            to submissions",
        params: &[],
        example: Example::idp(
            Element("ds:X509Certificate"),
            "<ds:X509Certificate>{a new certificate for the approved key}</ds:X509Certificate>",
            "<ds:X509Certificate>{a certificate for a new key}</ds:X509Certificate>",
        ),
        // See `Checker::check_change`.
        check: |_, _| {},
    },
    Rule {
        name: "idp-encryption-key",
        holds_when: "an IdP with a logout endpoint has an encryption certificate, for the NameID in logout requests",
        params: &[],
        example: Example::idp(Element("md:KeyDescriptor"), key!(""), key!(" use=\"signing\"")),
        check: |entity, report| {
            for idp in entity.idps().filter(|idp| has_logout(idp)) {
                require_key(idp, KeyUse::Encryption, "has a logout endpoint but ", report);
            }
        },
    },
    Rule {
        name: "explicit-signing-key",
        holds_when: "each IdP and SP has a certificate with `use=\"signing\"`",
        params: &[],
        example: Example::idp(Element("md:KeyDescriptor"), key!(" use=\"signing\""), key!("")),
        check: |entity, report| {
            entity.idps_and_sps().for_each(|role| require_stated_use(role, KeyUse::Signing, report))
        },
    },
    Rule {
        name: "explicit-encryption-key",
        holds_when: "an SP (`cats-3.0`: an IdP too) has a certificate with `use=\"encryption\"`",
        params: &[Param::new("idp_too", "false", "whether an IdP needs one as well")],
        example: Example::sp(Element("md:KeyDescriptor"), key!(" use=\"encryption\""), key!("")),
        check: |entity, report| {
            for role in entity.idps_and_sps() {
                if role.kind == RoleKind::Sp || report.flag("idp_too") {
                    require_stated_use(role, KeyUse::Encryption, report);
                }
            }
        },
    },
    Rule {
        name: "idp-key-use",
        holds_when: "every key of an IdP has `use=\"signing\"`",
        params: &[],
        example: Example::idp(Element("md:KeyDescriptor"), key!(" use=\"signing\""), key!("")),
        check: |entity, report| {
            for key in entity.idps().flat_map(|idp| &idp.keys) {
                match key.stated_use {
                    Some(KeyUse::Signing) => {}
                    Some(KeyUse::Encryption) => {
                        report.at_attribute(
                            key.element,
                            "use",
                            "the IdP has an encryption key",
                            "Remove this `KeyDescriptor`.",
                        );
                    }
                    None => {
                        report.at(key.element, "the IdP's key does not state its use", "Add use=\"signing\" to it.")
                    }
                }
            }
        },
    },
];

/// Consumers fetch metadata at their own pace. Until they do, they hold only the old keys.
pub(crate) fn check_key_continuity(before: &Entity<'_>, after: &Entity<'_>, report: &mut Report<'_>) {
    for kind in [RoleKind::Idp, RoleKind::Sp, RoleKind::AttributeAuthority] {
        let Some(role) = after.roles.iter().find(|role| role.kind == kind) else { continue };
        let is_replaced = |usage: &KeyUse| {
            let old = key_digests(before, kind, *usage);
            let new = key_digests(after, kind, *usage);
            // A revoked key must go at once.
            let has_usable_old = old.iter().any(|key| !report.context.revoked_keys.contains(key));
            has_usable_old && !new.is_empty() && old.is_disjoint(&new)
        };
        let uses: Vec<&str> = KeyUse::BOTH.into_iter().filter(is_replaced).map(KeyUse::label).collect();
        if !uses.is_empty() {
            let message = format!(
                "the change replaces every {} key of the {} at once, so sign-ins fail until all peers have it",
                uses.join(" and "),
                kind.label()
            );
            let fix = "Unless the old key is stolen, list both keys first. Switch your software a day later, and then \
                remove the old key.";
            report.at(role.keys.first().map_or(role.element, |key| key.element), message, fix);
        }
    }
}

fn key_digests(entity: &Entity<'_>, kind: RoleKind, usage: KeyUse) -> HashSet<[u8; 32]> {
    let keys = entity.roles.iter().filter(|role| role.kind == kind).flat_map(|role| &role.keys);
    keys.filter(|key| key.serves(usage)).flat_map(|key| key.public_keys()).map(|(_, key)| key.digest()).collect()
}

fn has_logout(role: &Role<'_>) -> bool {
    role.endpoints_of("SingleLogoutService").next().is_some()
}

pub(super) fn require_key(role: &Role<'_>, usage: KeyUse, although: &str, report: &mut Report<'_>) {
    if !role.keys.iter().any(|key| key.serves(usage) && !key.certificates.is_empty()) {
        let has = if although.is_empty() { "has " } else { although };
        report.at(
            role.element,
            format!("the {} {has}no {} certificate", role.kind.label(), usage.label()),
            add_key_fix(usage),
        );
    }
}

fn require_stated_use(role: &Role<'_>, usage: KeyUse, report: &mut Report<'_>) {
    let mut with_certificate = role.keys.iter().filter(|key| !key.certificates.is_empty());
    if with_certificate.clone().any(|key| key.stated_use == Some(usage)) {
        return;
    }
    let message = format!("the {} has no certificate with use=\"{}\"", role.kind.label(), usage.label());
    match with_certificate.find(|key| key.stated_use.is_none()) {
        Some(key) => {
            let fix =
                format!("Add use=\"{}\" to this `KeyDescriptor`, or to a copy if it serves both uses.", usage.label());
            report.at(key.element, message, fix);
        }
        None => report.at(role.element, message, add_key_fix(usage)),
    }
}

fn add_key_fix(usage: KeyUse) -> String {
    format!(
        "After the role's `Extensions`, add <md:KeyDescriptor use=\"{}\"><ds:KeyInfo><ds:X509Data>\
         <ds:X509Certificate>MII…</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>",
        usage.label()
    )
}
