//! Names the keys and endpoints that a result rests on. The result lapses when one of them is no longer published.

use std::collections::BTreeSet;

use metaseal_saml::entity::KeyUse;
use metaseal_saml::{Certificate, Entity};
use openssl::sha::sha256;
use serde_json::json;

use crate::{Check, Declaration};

/// Keys, endpoints and links, each as a short digest.
pub type Material = BTreeSet<String>;

/// Names a key. A new certificate for the same key changes nothing.
pub fn key(certificate: &Certificate) -> String {
    hex::encode(&certificate.key.digest()[..8])
}

pub fn link(url: &str) -> String {
    hex::encode(&sha256(url.as_bytes())[..8])
}

/// Names the signing keys as a whole, so that adding one is a change too.
pub fn signing_keys(entity: &Entity<'_>) -> String {
    let certificates = entity.idps_and_sps().flat_map(|role| role.certificates_for(KeyUse::Signing));
    let keys: Material = certificates.map(|(_, certificate)| key(certificate)).collect();
    link(&Vec::from_iter(keys).join(" "))
}

/// Names the part of a declaration that a check is judged by, if there is one.
pub fn declared(check: &Check, declaration: &Declaration) -> Option<String> {
    let part = match check.name {
        "requested-context" => json!(declaration.contexts),
        "deep-link" => json!(declaration.is_collaborative),
        "maps-requested-context" | "maps-asserted-context" => {
            json!([declaration.context_map, declaration.derived_context])
        }
        _ => return None,
    };
    Some(link(&part.to_string()))
}

/// Returns the keys and endpoints of an entity's IdP and SP roles.
pub fn keys_and_endpoints(entity: &Entity<'_>) -> Material {
    let keys = entity.idps_and_sps().flat_map(|role| &role.keys).flat_map(|published| published.readable());
    let endpoints = entity.idps_and_sps().flat_map(|role| &role.endpoints).flat_map(|endpoint| endpoint.urls());
    keys.map(|(_, certificate)| key(certificate)).chain(endpoints.map(|(_, url)| link(url))).collect()
}

/// Returns everything that a result about this entity can rest on.
pub fn published(entity: &Entity<'_>) -> Material {
    let logos = entity.idps_and_sps().flat_map(|role| role.logos()).map(|logo| link(&logo.url));
    let error_pages = entity.idps().filter_map(|role| role.element.attribute("errorURL")).map(link);
    let mut all = keys_and_endpoints(entity);
    all.extend(logos.chain(error_pages).chain([signing_keys(entity)]));
    all
}
