//! Which endpoints a role has, and where they point.

use std::collections::HashSet;

use metaseal_saml::entity::{Role, RoleKind};
use metaseal_saml::names::{HTTP_POST, HTTP_REDIRECT, SOAP, scheme};
use metaseal_saml::{Entity, quote};

use super::{has_scheme, is_https};
use crate::Slot::{Attribute, Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule};

macro_rules! endpoint {
    ($kind:literal, $binding:literal $(, $more:literal)?) => {
        concat!(
            "<md:", $kind, " Binding=\"urn:oasis:names:tc:SAML:2.0:bindings:", $binding,
            "\" Location=\"https://example.org/saml\"",
            $($more,)? "/>"
        )
    };
}
pub(super) use endpoint;

pub(super) const SSO: &str = "SingleSignOnService";
pub(super) const ACS: &str = "AssertionConsumerService";
const LOGOUT: &str = "SingleLogoutService";

pub const RULES: &[Rule] = &[
    Rule {
        name: "endpoint-url",
        holds_when: "each `Location` and `ResponseLocation` is an http(s) URL with a host, no space and no empty port",
        params: &[],
        example: Example::sp(Attribute("Location"), r#"Location="http://example.org:8080/acs""#, r#"Location="/acs""#),
        check: |entity, report| {
            for endpoint in entity.roles.iter().flat_map(|role| &role.endpoints) {
                for (attribute, url) in endpoint.urls() {
                    if let Some(fault) = url_fault(url) {
                        let message = format!("the `{attribute}` {} {fault}", quote(url));
                        let fix =
                            "Write the full URL that browsers and peers use, such as https://example.org/saml/acs.";
                        report.at_attribute(endpoint.element, attribute, message, fix);
                    }
                }
            }
        },
    },
    Rule {
        name: "endpoint-index",
        holds_when: "indexes are unique among endpoints of one kind in a role",
        params: &[],
        example: Example::sp(
            Element("md:AssertionConsumerService"),
            concat!(
                endpoint!("AssertionConsumerService", "HTTP-POST", " index=\"1\""),
                "\n",
                endpoint!("AssertionConsumerService", "PAOS", " index=\"2\"")
            ),
            concat!(
                endpoint!("AssertionConsumerService", "HTTP-POST", " index=\"1\""),
                "\n",
                endpoint!("AssertionConsumerService", "PAOS", " index=\"01\"")
            ),
        ),
        check: endpoint_index,
    },
    Rule {
        name: "endpoint-tls",
        holds_when: "sign-on endpoints of an IdP and assertion consumers of an SP are https",
        params: &[],
        example: Example::sp(
            Attribute("Location"),
            r#"Location="https://example.org/acs""#,
            r#"Location="http://example.org/acs""#,
        ),
        check: |entity, report| {
            for endpoint in entity
                .idps()
                .flat_map(|idp| idp.endpoints_of(SSO))
                .chain(entity.sps().flat_map(|sp| sp.endpoints_of(ACS)))
            {
                for (attribute, url) in endpoint.urls().filter(|(_, url)| !is_https(url)) {
                    let message = format!("the `{}` at {} is not protected by TLS", endpoint.kind, quote(url));
                    report.at_attribute(
                        endpoint.element,
                        attribute,
                        message,
                        "Serve it over https and change the URL, or remove the endpoint.",
                    );
                }
            }
        },
    },
    Rule {
        name: "idp-redirect-sso",
        holds_when: "an IdP has an HTTP-Redirect sign-on endpoint",
        params: &[],
        example: Example::idp(
            Element("md:SingleSignOnService"),
            endpoint!("SingleSignOnService", "HTTP-Redirect"),
            endpoint!("SingleSignOnService", "HTTP-POST"),
        ),
        check: |entity, report| entity.idps().for_each(|idp| require_endpoint(idp, SSO, HTTP_REDIRECT, report)),
    },
    Rule {
        name: "idp-post-sso",
        holds_when: "an IdP has an HTTP-POST sign-on endpoint",
        params: &[],
        example: Example::idp(
            Element("md:SingleSignOnService"),
            endpoint!("SingleSignOnService", "HTTP-POST"),
            endpoint!("SingleSignOnService", "HTTP-POST-SimpleSign"),
        ),
        check: |entity, report| entity.idps().for_each(|idp| require_endpoint(idp, SSO, HTTP_POST, report)),
    },
    Rule {
        name: "sp-post-acs",
        holds_when: "an SP has an HTTP-POST assertion consumer",
        params: &[],
        example: Example::sp(
            Element("md:AssertionConsumerService"),
            endpoint!("AssertionConsumerService", "HTTP-POST", " index=\"1\""),
            endpoint!("AssertionConsumerService", "HTTP-Artifact", " index=\"1\""),
        ),
        check: |entity, report| entity.sps().for_each(|sp| require_endpoint(sp, ACS, HTTP_POST, report)),
    },
    Rule {
        name: "idp-logout",
        holds_when: "an IdP has a logout endpoint (`saml2int`: an HTTP-Redirect one)",
        params: &[Param::new("redirect", "false", "whether it must have the HTTP-Redirect binding")],
        example: Example::idp(Element("md:SingleLogoutService"), endpoint!("SingleLogoutService", "HTTP-Redirect"), ""),
        check: |entity, report| {
            for idp in entity.idps() {
                if report.flag("redirect") || idp.endpoints_of(LOGOUT).next().is_none() {
                    require_endpoint(idp, LOGOUT, HTTP_REDIRECT, report);
                }
            }
        },
    },
    Rule {
        name: "idp-no-logout",
        holds_when: "an IdP has no logout endpoint",
        params: &[],
        example: Example::idp(Element("md:SingleLogoutService"), "", endpoint!("SingleLogoutService", "SOAP")),
        check: |entity, report| {
            for endpoint in entity.idps().flat_map(|idp| idp.endpoints_of(LOGOUT)) {
                report.at(
                    endpoint.element,
                    "the IdP has a logout endpoint, which this profile forbids",
                    "Remove the `SingleLogoutService`.",
                );
            }
        },
    },
    Rule {
        name: "sp-redirect-logout",
        holds_when: "an SP that has logout endpoints has an HTTP-Redirect one (`cats-3.0`: or a SOAP one)",
        params: &[Param::new("or_soap", "false", "whether a SOAP endpoint is enough")],
        example: Example::sp(
            Before("<md:AssertionConsumerService"),
            endpoint!("SingleLogoutService", "HTTP-Redirect"),
            endpoint!("SingleLogoutService", "HTTP-POST"),
        ),
        check: |entity, report| {
            for sp in entity.sps().filter(|sp| sp.endpoints_of(LOGOUT).next().is_some()) {
                if !(report.flag("or_soap") && sp.has_endpoint(LOGOUT, SOAP)) {
                    require_endpoint(sp, LOGOUT, HTTP_REDIRECT, report);
                }
            }
        },
    },
    Rule {
        name: "sp-logout",
        holds_when: "an SP has both an HTTP-Redirect and a SOAP logout endpoint",
        params: &[],
        example: Example::sp(
            Before("<md:AssertionConsumerService"),
            concat!(endpoint!("SingleLogoutService", "HTTP-Redirect"), "\n", endpoint!("SingleLogoutService", "SOAP")),
            endpoint!("SingleLogoutService", "HTTP-Redirect"),
        ),
        check: |entity, report| {
            for sp in entity.sps() {
                require_endpoint(sp, LOGOUT, HTTP_REDIRECT, report);
                require_endpoint(sp, LOGOUT, SOAP, report);
            }
        },
    },
    Rule {
        name: "sp-no-discovery",
        holds_when: "an SP has no `DiscoveryResponse` endpoint",
        params: &[],
        example: Example::sp(
            Before("<mdui:UIInfo>"),
            "",
            "<DiscoveryResponse xmlns=\"urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol\" \
             index=\"1\"\n    Binding=\"urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol\" \
             Location=\"https://example.org/login\"/>",
        ),
        check: |entity, report| {
            for endpoint in entity.sps().flat_map(|sp| sp.endpoints_of("DiscoveryResponse")) {
                report.at(
                    endpoint.element,
                    "the SP offers IdP discovery, which this profile forbids",
                    "Remove the `DiscoveryResponse`.",
                );
            }
        },
    },
    Rule {
        name: "idp-error-url",
        holds_when: "an IdP has a web page as its `errorURL` (`saml2int`: an https one)",
        params: &[Param::new("https", "false", "whether it must be https")],
        example: Example::idp(Attribute("errorURL"), r#"errorURL="https://example.org/help""#, ""),
        check: |entity, report| entity.idps().for_each(|idp| check_error_url(idp, report)),
    },
    Rule {
        name: "idp-no-error-url",
        holds_when: "an IdP has no `errorURL`",
        params: &[],
        example: Example::idp(Attribute("errorURL"), "", r#"errorURL="https://example.org/help""#),
        check: |entity, report| {
            for idp in entity.idps().filter(|idp| error_url(idp).is_some()) {
                report.at_attribute(
                    idp.element,
                    "errorURL",
                    "the IdP has an `errorURL`, which this profile advises against",
                    "Remove it.",
                );
            }
        },
    },
];

fn error_url<'d>(idp: &Role<'d>) -> Option<&'d str> {
    idp.element.attribute("errorURL").filter(|url| !url.is_empty())
}

fn check_error_url(idp: &Role<'_>, report: &mut Report<'_>) {
    const FIX: &str = "Give the `IDPSSODescriptor` errorURL=\"https://…\", a page that tells users where to get help.";
    let Some(url) = error_url(idp) else {
        let cause = report.left_out("errorURL");
        let message = format!("the IdP has no `errorURL`{}", cause.unwrap_or_default());
        // A stored entity no longer shows that it had one which the normal form left out.
        return report.stricter(|report| report.at(idp.element, message, FIX));
    };
    let needs_https = report.flag("https");
    if !is_https(url) && (needs_https || !has_scheme(url, "http")) {
        let wanted = if needs_https { "https" } else { "https or http" };
        let message = format!("the `errorURL` {} is not an {wanted} URL", quote(url));
        report.stricter_if(!needs_https, |report| report.at_attribute(idp.element, "errorURL", message, FIX));
    }
}

fn url_fault(url: &str) -> Option<&'static str> {
    let is_web = |scheme: &str| scheme.eq_ignore_ascii_case("https") || scheme.eq_ignore_ascii_case("http");
    let Some(rest) = scheme(url).filter(|scheme| is_web(scheme)).and_then(|web| url[web.len()..].strip_prefix("://"))
    else {
        return Some("is not an http or https URL");
    };
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    if url.contains(|c: char| c.is_whitespace() || c.is_control()) {
        Some("has white space in it")
    } else if authority.is_empty() {
        Some("has no host")
    } else if authority.ends_with(':') {
        Some("has a colon but no port")
    } else if !is_plain_host(authority) && (authority.contains('\\') || url::Url::parse(url).is_err()) {
        Some("has no valid host and port")
    } else {
        None
    }
}

/// Returns whether this is an ordinary host name, perhaps with a port, that needs no full URL parser.
fn is_plain_host(authority: &str) -> bool {
    let (host, port) = authority.split_once(':').unwrap_or((authority, "443"));
    // A last label that starts with a digit may make it an address, and `--` an encoded name.
    crate::is_domain(host)
        && !host.contains("--")
        && host.rsplit('.').next().is_some_and(|last| last.starts_with(|c: char| c.is_ascii_alphabetic()))
        && !port.starts_with('+')
        && port.parse::<u16>().is_ok()
}

fn endpoint_index(entity: &Entity<'_>, report: &mut Report<'_>) {
    for role in &entity.roles {
        let endpoints = role.endpoints.iter().map(|endpoint| (endpoint.element, endpoint.index));
        let all = endpoints.chain(role.services.iter().map(|service| (service.element, service.index)));
        let all: Vec<_> = all.filter_map(|(element, index)| Some((element, index?))).collect();
        let mut free = all.iter().map(|(_, index)| u32::from(*index)).max().unwrap_or(0);
        let mut seen = HashSet::new();
        for (element, index) in all.into_iter().filter(|(element, index)| !seen.insert((element.name(), *index))) {
            free += 1;
            let message = format!("another `{}` of this role has the index {index}", element.name());
            report.at_attribute(
                element,
                "index",
                message,
                format!("Give it one that is not in use, such as index=\"{free}\"."),
            );
        }
    }
}

fn require_endpoint(role: &Role<'_>, kind: &'static str, binding: &str, report: &mut Report<'_>) {
    if role.has_endpoint(kind, binding) {
        return;
    }
    let short = binding.rsplit(':').next().unwrap_or(binding);
    let free = role.endpoints.iter().filter_map(|endpoint| endpoint.index).max().map_or(1, |last| u32::from(last) + 1);
    let free = format!(" index=\"{free}\"");
    let (place, index) = match (kind, role.kind) {
        (LOGOUT, _) => ("after the keys and any `ArtifactResolutionService`", ""),
        (_, RoleKind::Sp) => ("beside the others", free.as_str()),
        _ => ("beside the others", ""),
    };
    report.at(
        role.endpoints_of(kind).next().map_or(role.element, |endpoint| endpoint.element),
        format!("the {} has no `{kind}` with the {short} binding", role.kind.label()),
        format!(
            "Turn it on in your software, and add, {place}, \
            <md:{kind} Binding=\"{binding}\" Location=\"https://…\"{index}/>"
        ),
    );
}
