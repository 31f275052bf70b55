//! The checks of how an SP leads the browser to the IdP and back.

use std::collections::HashSet;

use metaseal_saml::quote;
use url::Url;

use super::{FASTFED, KANTARA, LATER, WORKING_GROUP};
use crate::capture::HttpRequest;
use crate::check::{Method, must, should};
use crate::message::Kind;
use crate::trace::{Case, NO_METADATA};
use crate::verdict::{PASS, fail, not_applicable, not_shown, warn};
use crate::{Check, Finding, Party, Profile};

const REQUEST: &[Kind] = &[Kind::AuthnRequest];
const NO_HINT: &str = "the request has no `LoginHint`";

pub const CHECKS: &[Check] = &[
    Check {
        name: "request-not-framed",
        party: Party::Sp,
        holds_when: "the request is sent from the top window, and not from a frame or a script",
        fix: "Send the whole window to the IdP.",
        citations: &[must(KANTARA, "SDP-SP03"), must(WORKING_GROUP, "IdP Authentication Request Presentation")],
        method: Method::Messages(REQUEST, check_not_framed),
    },
    Check {
        name: "sp-initiated",
        party: Party::Sp,
        holds_when: "the SP itself sends an `AuthnRequest`",
        fix: "Let the SP start the sign-in, instead of linking to the IdP's unsolicited sign-on.",
        citations: &[must(WORKING_GROUP, "SP-Initiated SSO")],
        method: Method::Messages(&[Kind::AuthnRequest, Kind::Response], |case| {
            if case.message.kind == Kind::AuthnRequest || case.root.attribute("InResponseTo").is_some() {
                return PASS;
            }
            fail("the response answers no request")
        }),
    },
    Check {
        name: "deep-link",
        party: Party::Sp,
        holds_when: "a sign-in that starts at a protected URL ends at that URL",
        fix: "Keep the requested URL during the sign-in, for example behind `RelayState`.",
        citations: &[must(LATER, "SDP-SP21"), must(WORKING_GROUP, "SP Deep Link support")],
        method: Method::Messages(REQUEST, check_deep_link),
    },
    Check {
        name: "discovery-protocol",
        party: Party::Sp,
        holds_when: "the IdP is chosen by the discovery protocol of OASIS, which returns to a published `DiscoveryResponse`",
        fix: "Publish the URL to which discovery returns as a `DiscoveryResponse`.",
        citations: &[should(WORKING_GROUP, "Support for Multiple IdPs")],
        method: Method::Messages(REQUEST, check_discovery),
    },
    Check {
        name: "hint-not-signed",
        party: Party::Sp,
        holds_when: "a `LoginHint` is a parameter that the request's signature does not cover",
        fix: "Add `LoginHint` to the URL after the request is signed.",
        citations: &[must(FASTFED, "FastFed 5.3")],
        method: Method::Messages(REQUEST, |case| match (hint_of(case), &case.message.signatures.query) {
            _ if case.http_request().is_none() => not_shown(super::requests::UNKNOWN_BINDING),
            (None, _) if case.http_request().and_then(|http_request| http_request.field("LoginHint")).is_some() => {
                fail("the `LoginHint` is a field of a form, and not in the query")
            }
            (None, _) => not_applicable(NO_HINT),
            (Some(_), Some(signature)) => case.verified(signature),
            (Some(_), None) => PASS,
        }),
    },
    Check {
        name: "hint-as-typed",
        party: Party::Sp,
        holds_when: "a `LoginHint` is what the person typed to find their IdP",
        fix: "Pass the typed value on unchanged.",
        citations: &[should(FASTFED, "FastFed 5.3")],
        method: Method::Messages(REQUEST, check_hint_as_typed),
    },
];

pub fn check_not_framed(case: &Case<'_>) -> Finding {
    match case.http_request().and_then(|http_request| http_request.destination.as_deref()) {
        None => not_shown("the capture does not have the header `Sec-Fetch-Dest` of this request"),
        Some("document") => PASS,
        Some(other) => {
            let found = quote(other);
            fail(format!("the browser sent the message with `Sec-Fetch-Dest` {found}"))
        }
    }
}

fn check_deep_link(case: &Case<'_>) -> Finding {
    let Some(start) = protected_url(case) else {
        return not_shown("the capture does not start at a protected URL with a path or a query");
    };
    let id = &case.message.id;
    let answer = case.capture.messages.iter().find(|other| id.is_some() && other.in_response_to == *id);
    let answered_at = answer.filter(|answer| answer.is_success()).and_then(|answer| answer.transport.http_request);
    let later = answered_at.map_or(&[][..], |index| &case.capture.http_requests[index + 1..]);
    let pages: Vec<&HttpRequest> = later.iter().filter(|http_request| http_request.is_page()).collect();
    if pages.is_empty() {
        return not_shown("the capture ends before the person is signed in");
    }
    match pages.iter().position(|page| page.endpoint() == start.endpoint() && page.query() == start.query()) {
        Some(index) if pages[..index].iter().all(|page| page.may_redirect()) => return PASS,
        Some(_) => {
            return not_shown("the browser returns to the URL only after another page, perhaps by the person's hand");
        }
        None => {}
    }
    const LOST: &str = "after the sign-in, the browser does not return to the URL at which it started";
    if case.profile == Profile::WorkingGroup || case.declaration.is_collaborative { fail(LOST) } else { warn(LOST) }
}

/// Returns the first page from which the SP turned the browser away, if it is a deep link.
fn protected_url<'a>(case: &Case<'a>) -> Option<&'a HttpRequest> {
    const SIGN_IN_WORDS: [&str; 7] = ["login", "signin", "sign-in", "sign_in", "sso", "saml", "auth"];
    let is_first = case.capture.messages.first().is_some_and(|first| std::ptr::eq(first, case.message));
    let earlier = is_first.then(|| case.earlier_http_requests())?;
    let published = || case.sender_roles().flat_map(|sp| &sp.endpoints).filter_map(|endpoint| endpoint.location);
    let consumer = case.root.attribute("AssertionConsumerServiceURL");
    let origins: HashSet<_> =
        published().chain(consumer).filter_map(|url| Some(Url::parse(url).ok()?.origin())).collect();
    let turned_away = earlier.iter().filter(|http_request| http_request.is_page() && http_request.may_redirect());
    let (start, url) = turned_away
        .filter_map(|page| Some((page, Url::parse(&page.url).ok()?)))
        .find(|(_, url)| origins.contains(&url.origin()))?;

    let is_deep = url.path() != "/" || url.query().is_some();
    // A URL that starts a sign-in is not meant to be returned to. It says so, or names an IdP or the page to go on to.
    let starts_sign_in = published().any(|url| url == start.endpoint())
        || url.path().to_lowercase().split(['/', '.']).any(|word| SIGN_IN_WORDS.contains(&word))
        || start.values().any(|value| value.starts_with('/') || value.contains("://"));
    (is_deep && !starts_sign_in).then_some(start)
}

fn check_discovery(case: &Case<'_>) -> Finding {
    let issuer = case.message.issuer();
    let asks_for_us = |http_request: &&HttpRequest| issuer.is_some() && http_request.parameter("entityID") == issuer;
    let Some(discovery) = case.earlier_http_requests().iter().find(asks_for_us) else {
        return not_shown("the capture shows no use of the discovery protocol");
    };
    if case.sender.is_none() {
        return not_shown(NO_METADATA);
    }
    let without_query = |url: &str| url.split('?').next().unwrap_or_default().to_owned();
    let wanted = discovery.parameter("return").map(|url| without_query(&url));
    let published = case.sender_roles().flat_map(|sp| sp.endpoints_of("DiscoveryResponse"));
    let mut locations = published.filter_map(|endpoint| endpoint.location).map(without_query);
    // Without `return`, the service uses the SP's default endpoint.
    if locations.any(|location| wanted.as_ref().is_none_or(|wanted| *wanted == location)) {
        return PASS;
    }
    fail("discovery returns to a URL that is not a `DiscoveryResponse` in the SP's metadata")
}

fn hint_of(case: &Case<'_>) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(case.http_request()?.query().as_bytes());
    pairs.find(|(name, _)| name == "LoginHint").map(|(_, hint)| hint.into_owned())
}

fn check_hint_as_typed(case: &Case<'_>) -> Finding {
    let Some(hint) = hint_of(case) else { return not_applicable(NO_HINT) };
    match &case.trace_context.typed_hint {
        Some(typed) if *typed == hint => PASS,
        Some(_) => fail("the `LoginHint` differs from what the person typed"),
        None if case.earlier_http_requests().iter().flat_map(HttpRequest::values).any(|value| value == hint) => PASS,
        None => not_shown("the capture does not show what the person typed"),
    }
}
