//! Rules for whether a role has the endpoints that its protocols need, and no endpoints that contradict each other.

use std::collections::HashSet;

use metaseal_saml::entity::{Endpoint, KeyUse, Role, RoleKind};
use metaseal_saml::names::{HTTP_REDIRECT, IDPDISC, SAML2_PROTOCOL, SOAP};
use metaseal_saml::{Entity, quote};

use super::bindings::{
    HOLDER_OF_KEY, SAML1_PROTOCOL, SAML1_SOAP, SHIBBOLETH_PROTOCOL, SHIBBOLETH_REQUEST, WS_FEDERATION,
};
use super::endpoints::{ACS, SSO, endpoint};
use super::is_https;
use super::key_roles::require_key;
use crate::Slot::{Attribute, Before, Element};
use crate::rule::Report;
use crate::{Example, Rule};

macro_rules! attribute_authority {
    ($binding:literal) => {
        concat!(
            "<md:AttributeAuthorityDescriptor protocolSupportEnumeration=\"urn:oasis:names:tc:SAML:2.0:protocol\">\n",
            "  <md:KeyDescriptor><ds:KeyInfo><ds:X509Data>\n",
            "    <ds:X509Certificate>{a certificate}</ds:X509Certificate>\n",
            "  </ds:X509Data></ds:KeyInfo></md:KeyDescriptor>\n  ",
            endpoint!("AttributeService", $binding),
            "\n</md:AttributeAuthorityDescriptor>"
        )
    };
}
macro_rules! discovery_response {
    ($binding:literal) => {
        concat!(
            "<DiscoveryResponse xmlns=\"urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol\" index=\"1\"\n",
            "    Binding=\"urn:oasis:names:tc:SAML:",
            $binding,
            "\" Location=\"https://example.org/login\"/>"
        )
    };
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "protocol-endpoint",
        holds_when: "an IdP or SP has a sign-on endpoint or assertion consumer for each protocol that it lists",
        params: &[],
        example: Example::sp(
            Attribute("protocolSupportEnumeration"),
            r#"protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol""#,
            "protocolSupportEnumeration=\"urn:oasis:names:tc:SAML:2.0:protocol urn:oasis:names:tc:SAML:1.1:protocol\"",
        ),
        check: |entity, report| entity.roles.iter().for_each(|role| check_protocols(role, report)),
    },
    Rule {
        name: "attribute-authority",
        holds_when: "an attribute authority has a signing certificate, and a SOAP endpoint for each version of SAML \
            that it lists, and all its endpoints are https",
        params: &[],
        example: Example::idp(Before("<md:ContactPerson"), attribute_authority!("SOAP"), attribute_authority!("URI")),
        check: check_attribute_authorities,
    },
    Rule {
        name: "sign-on-unique",
        holds_when: "an IdP has at most one sign-on endpoint for each binding that a browser uses",
        params: &[],
        example: Example::idp(
            Before("<md:SingleSignOnService"),
            endpoint!("SingleSignOnService", "HTTP-POST-SimpleSign"),
            endpoint!("SingleSignOnService", "HTTP-POST"),
        ),
        check: |entity, report| {
            for role in &entity.roles {
                let mut seen = HashSet::new();
                let for_browsers = role.endpoints_of(SSO).filter(|one| ![SOAP, HOLDER_OF_KEY].contains(&one.binding));
                for endpoint in for_browsers.filter(|endpoint| !seen.insert(endpoint.binding)) {
                    let message = format!("another sign-on endpoint has the binding {}", quote(endpoint.binding));
                    report.at(endpoint.element, message, "Remove one: SPs use only the first, or pick any.");
                }
            }
        },
    },
    Rule {
        name: "holder-of-key",
        holds_when: "exactly the holder-of-key endpoints have a `ProtocolBinding`, and it is a SAML 2.0 binding \
            that fits them",
        params: &[],
        example: Example::idp(
            Before("<md:SingleSignOnService"),
            "<md:SingleSignOnService xmlns:hoksso=\"urn:oasis:names:tc:SAML:2.0:profiles:holder-of-key:SSO:browser\"\n    \
            Binding=\"urn:oasis:names:tc:SAML:2.0:profiles:holder-of-key:SSO:browser\"\n    \
            hoksso:ProtocolBinding=\"urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST\" \
            Location=\"https://example.org/hok\"/>",
            "<md:SingleSignOnService Location=\"https://example.org/hok\"\n    \
            Binding=\"urn:oasis:names:tc:SAML:2.0:profiles:holder-of-key:SSO:browser\"/>",
        ),
        check: |entity, report| {
            for endpoint in entity.roles.iter().flat_map(|role| &role.endpoints) {
                if let Some(fault) = holder_of_key_fault(endpoint) {
                    let fix = format!(
                        "Give a holder-of-key endpoint Binding=\"{HOLDER_OF_KEY}\", and its real binding in \
                        `hoksso:ProtocolBinding`."
                    );
                    report.at(endpoint.element, format!("the `{}` {fault}", endpoint.kind), fix);
                }
            }
        },
    },
    Rule {
        name: "acs-no-redirect",
        holds_when: "no assertion consumer has the HTTP-Redirect binding",
        params: &[],
        example: Example::sp(
            Element("md:AssertionConsumerService"),
            endpoint!("AssertionConsumerService", "HTTP-Artifact", " index=\"1\""),
            endpoint!("AssertionConsumerService", "HTTP-Redirect", " index=\"1\""),
        ),
        check: |entity, report| {
            let consumers = entity.roles.iter().flat_map(|role| role.endpoints_of(ACS));
            for endpoint in consumers.filter(|endpoint| endpoint.binding == HTTP_REDIRECT) {
                let message = "an assertion consumer has the HTTP-Redirect binding, which SAML forbids for responses";
                report.at_attribute(endpoint.element, "Binding", message, "Remove the endpoint, or use HTTP-POST.");
            }
        },
    },
    Rule {
        name: "discovery-response-binding",
        holds_when: "each `DiscoveryResponse` has the binding of the discovery protocol",
        params: &[],
        example: Example::sp(
            Before("<mdui:UIInfo>"),
            discovery_response!("profiles:SSO:idp-discovery-protocol"),
            discovery_response!("2.0:bindings:HTTP-Redirect"),
        ),
        check: |entity, report| {
            let responses = entity.element.subtree().filter(|element| element.is(IDPDISC, "DiscoveryResponse"));
            for response in responses.filter(|response| response.attribute("Binding") != Some(IDPDISC)) {
                let message = "the `DiscoveryResponse` does not have the binding of the discovery protocol";
                report.at_attribute(response, "Binding", message, format!("Write Binding=\"{IDPDISC}\"."));
            }
        },
    },
];

/// For each role and protocol, the endpoint that it needs and how that endpoint's binding starts.
const NEEDED: [(RoleKind, &str, &str, &str); 6] = [
    (RoleKind::Idp, SAML2_PROTOCOL, SSO, "urn:oasis:names:tc:SAML:2.0:"),
    (RoleKind::Idp, SHIBBOLETH_PROTOCOL, SSO, SHIBBOLETH_REQUEST),
    (RoleKind::Idp, WS_FEDERATION, SSO, WS_FEDERATION),
    (RoleKind::Sp, SAML2_PROTOCOL, ACS, "urn:oasis:names:tc:SAML:2.0:"),
    (RoleKind::Sp, SAML1_PROTOCOL, ACS, "urn:oasis:names:tc:SAML:1.0:profiles:browser-post"),
    (RoleKind::Sp, WS_FEDERATION, ACS, WS_FEDERATION),
];

fn lists(role: &Role<'_>, protocol: &str) -> bool {
    role.protocols().any(|listed| listed == protocol)
}

fn check_protocols(role: &Role<'_>, report: &mut Report<'_>) {
    const PROTOCOLS: &str = "protocolSupportEnumeration";
    for (_, protocol, kind, binding) in NEEDED.into_iter().filter(|(kind, ..)| *kind == role.kind) {
        if lists(role, protocol) && !role.endpoints_of(kind).any(|endpoint| endpoint.binding.starts_with(binding)) {
            let message = format!("the {} lists {protocol}, but has no `{kind}` for it", role.kind.label());
            let fix = format!("Remove the protocol from `{PROTOCOLS}`, or add the endpoint.");
            report.at_attribute(role.element, PROTOCOLS, message, fix);
        }
    }
    if role.has_endpoint(SSO, SHIBBOLETH_REQUEST) && !lists(role, SAML1_PROTOCOL) {
        let message = "the IdP takes Shibboleth 1 requests, but does not list SAML 1.1, in which it must answer them";
        let fix = format!("Remove that endpoint, or add {SAML1_PROTOCOL} to `{PROTOCOLS}`.");
        report.at_attribute(role.element, PROTOCOLS, message, fix);
    }
}

fn check_attribute_authorities(entity: &Entity<'_>, report: &mut Report<'_>) {
    for role in entity.roles.iter().filter(|role| role.kind == RoleKind::AttributeAuthority) {
        require_key(role, KeyUse::Signing, "", report);
        for (protocol, binding) in [(SAML2_PROTOCOL, SOAP), (SAML1_PROTOCOL, SAML1_SOAP)] {
            if lists(role, protocol) && !role.has_endpoint("AttributeService", binding) {
                let message = format!("the attribute authority lists {protocol}, but has no SOAP endpoint for it");
                let fix = format!("Add an `AttributeService` with Binding=\"{binding}\", or do not list the protocol.");
                report.at(role.element, message, fix);
            }
        }
        for endpoint in &role.endpoints {
            for (attribute, url) in endpoint.urls().filter(|(_, url)| !is_https(url)) {
                let message = format!("the attribute authority answers at {} without TLS", quote(url));
                report.at_attribute(endpoint.element, attribute, message, "Serve it over https and change the URL.");
            }
        }
    }
}

fn holder_of_key_fault(endpoint: &Endpoint<'_>) -> Option<String> {
    let protocol_binding = endpoint.element.attribute_in(HOLDER_OF_KEY, "ProtocolBinding");
    match (endpoint.binding == HOLDER_OF_KEY, protocol_binding) {
        (false, None) => None,
        (false, Some(_)) => Some("has a `ProtocolBinding`, but not the holder-of-key binding".to_owned()),
        (true, None) => Some("has the holder-of-key binding, but no `ProtocolBinding`".to_owned()),
        (true, Some(binding)) => {
            let fits = super::bindings::fits_saml2_endpoint(binding, endpoint.kind) && binding != HOLDER_OF_KEY;
            (!fits).then(|| format!("cannot use the `ProtocolBinding` {}", quote(binding)))
        }
    }
}
