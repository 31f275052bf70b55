//! Rules for whether peers can reach an entity's endpoints, and do so safely.

use std::net::IpAddr;

use metaseal_saml::quote;

use super::has_scheme;
use crate::Slot::Attribute;
use crate::{Example, Rule, lies_in};

pub const RULES: &[Rule] = &[
    Rule {
        name: "endpoint-local",
        holds_when: "no endpoint is on `localhost` or a loopback address",
        params: &[],
        example: Example::sp(
            Attribute("Location"),
            r#"Location="https://localhost.example.org/acs""#,
            r#"Location="https://localhost:8443/acs""#,
        ),
        check: |entity, report| {
            for endpoint in entity.roles.iter().flat_map(|role| &role.endpoints) {
                for (attribute, url) in endpoint.urls().filter(|(_, url)| is_local(host_of(url))) {
                    let message = format!("the `{}` at {} is on the user's own machine", endpoint.kind, quote(url));
                    let fix = "Give the public URL of the service, or remove the endpoint.";
                    report.at_attribute(endpoint.element, attribute, message, fix);
                }
            }
        },
    },
    Rule {
        name: "endpoint-https",
        holds_when: "no endpoint is an http URL. Sign-on endpoints and assertion consumers are left to `endpoint-tls`",
        params: &[],
        example: Example::idp(
            Attribute("Location"),
            r#"Location="https://example.org/logout""#,
            r#"Location="http://example.org/logout""#,
        ),
        check: |entity, report| {
            let endpoints = entity.roles.iter().flat_map(|role| &role.endpoints);
            for endpoint in endpoints
                .filter(|endpoint| !matches!(endpoint.kind, "SingleSignOnService" | "AssertionConsumerService"))
            {
                for (attribute, url) in endpoint.urls().filter(|(_, url)| has_scheme(url, "http")) {
                    let message = format!("the `{}` at {} is not protected by TLS", endpoint.kind, quote(url));
                    let fix = "Serve it over https and change the URL, or remove the endpoint.";
                    report.at_attribute(endpoint.element, attribute, message, fix);
                }
            }
        },
    },
];

/// Returns the host of a URL as it is written, or nothing if it has none.
pub(super) fn host_of(url: &str) -> &str {
    let rest = url.split_once("://").map_or("", |(_, rest)| rest);
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    let host_and_port = authority.rsplit('@').next().unwrap_or_default();
    match host_and_port.strip_prefix('[') {
        Some(address) => address.split(']').next().unwrap_or_default(),
        None => host_and_port.split(':').next().unwrap_or_default(),
    }
}

/// Returns whether a host is whichever machine looks it up.
pub(super) fn is_local(host: &str) -> bool {
    let host = host.trim_end_matches('.');
    let has_local_label = host.split('.').any(|label| label.eq_ignore_ascii_case("localhost"));
    if has_local_label {
        return lies_in(host, "localhost") || lies_in(host, "localhost.localdomain");
    }
    let may_be_address = host.starts_with(|c: char| c.is_ascii_digit() || c == ':');
    let address = may_be_address.then(|| host.parse::<IpAddr>().ok()).flatten();
    address.is_some_and(|address| address.to_canonical().is_loopback() || address.is_unspecified())
}
