//! The checks of an `AuthnRequest`.

use metaseal_saml::entity::is_true;
use metaseal_saml::names::{ECDSA_SHA256, PERSISTENT, RSA_SHA256, SAMLP, TRANSIENT};
use metaseal_saml::quote;
use metaseal_saml::xml::Element;

use super::{CATS_3, CATS_2018, FASTFED, KANTARA, WORKING_GROUP};
use crate::check::{Method, must};
use crate::message::{Binding, Kind, requested_contexts, text_of};
use crate::trace::{Case, NO_METADATA};
use crate::verdict::{PASS, fail, not_applicable, not_shown, warn};
use crate::{Check, Finding, Party, Profile};

pub const ARTIFACT_REQUEST: &str = "the request is sent as an artifact";
pub const UNKNOWN_BINDING: &str = "the message was handed in alone, so its binding is not known";
const NO_PROXY: &str = "the request does not come from a proxy";
const REQUEST: &[Kind] = &[Kind::AuthnRequest];

pub const CHECKS: &[Check] = &[
    Check {
        name: "request-binding",
        party: Party::Sp,
        holds_when: "the `AuthnRequest` is sent by HTTP-Redirect",
        fix: "Set the SP to send its requests with the HTTP-Redirect binding.",
        citations: &[must(KANTARA, "SDP-SP02"), must(FASTFED, "FastFed 5.2")],
        method: Method::Messages(REQUEST, check_redirect),
    },
    Check {
        name: "name-id-policy",
        party: Party::Sp,
        holds_when: "the request has no `NameIDPolicy`",
        fix: "Leave `NameIDPolicy` out. If the software cannot, send it with `AllowCreate` true and no `Format`.",
        citations: &[must(KANTARA, "SDP-SP04")],
        method: Method::Messages(REQUEST, check_name_id_policy),
    },
    Check {
        name: "consumer-by-url",
        party: Party::Sp,
        holds_when: "the request names its consumer by URL, and not by index",
        fix: "Send `AssertionConsumerServiceURL`, and no `AssertionConsumerServiceIndex`.",
        citations: &[must(KANTARA, "SDP-SP05")],
        method: Method::Messages(REQUEST, |case| {
            if case.root.attribute("AssertionConsumerServiceIndex").is_some() {
                fail("the request has an `AssertionConsumerServiceIndex`")
            } else if case.root.attribute("AssertionConsumerServiceURL").is_none() {
                warn("the request has no `AssertionConsumerServiceURL`")
            } else {
                PASS
            }
        }),
    },
    Check {
        name: "consumer-url-exact",
        party: Party::Sp,
        holds_when: "the request's consumer URL is in the SP's metadata, character for character",
        fix: "Spell the URL alike in the request and the metadata: case, port and escaping all count.",
        citations: &[must(KANTARA, "SDP-SP06")],
        method: Method::Messages(REQUEST, check_consumer_url),
    },
    Check {
        name: "requested-context",
        party: Party::Sp,
        holds_when: "the request asks for exactly the authentication contexts that the SP needs",
        fix: "List the contexts that the service needs, with `Comparison` set to `exact`. If it needs none, send no `RequestedAuthnContext`.",
        citations: &[must(KANTARA, "SDP-SP07"), must(WORKING_GROUP, "Authentication Context requests")],
        method: Method::Messages(REQUEST, check_requested_context),
    },
    Check {
        name: "request-signed",
        party: Party::Sp,
        holds_when: "the request is signed with SHA-256, by a key in the SP's metadata",
        fix: "Turn the signing of requests on, with SHA-256 and a key that the metadata lists for signing.",
        citations: &[must(CATS_2018, "CIP-SP01"), must(CATS_3, "CDP-SP01")],
        method: Method::Messages(REQUEST, check_request_signed),
    },
    Check {
        name: "request-not-passive",
        party: Party::Sp,
        holds_when: "the request has no `IsPassive`",
        fix: "Leave `IsPassive` out. If the software cannot, set it to false.",
        citations: &[must(CATS_2018, "CIP-SP02")],
        method: Method::Messages(REQUEST, |case| match case.root.attribute("IsPassive").map(str::trim) {
            None => PASS,
            Some("false" | "0") => warn("the request has `IsPassive`, although it is false"),
            Some(_) => fail("the request is passive"),
        }),
    },
    Check {
        name: "service-index",
        party: Party::Sp,
        holds_when: "an `AttributeConsumingServiceIndex` in the request is one in the SP's metadata",
        fix: "Publish an `AttributeConsumingService` with that index, or send another index.",
        citations: &[must(CATS_3, "CDP-SP02")],
        method: Method::Messages(REQUEST, check_service_index),
    },
    Check {
        name: "requester-id",
        party: Party::Proxy,
        holds_when: "a proxy's request names the SP that asked first, as a `RequesterID`",
        fix: "Set the proxy to pass the SP's entityID on in `Scoping`.",
        citations: &[must(CATS_2018, "CIP-PIP02")],
        method: Method::Messages(REQUEST, check_requester_id),
    },
    Check {
        name: "proxy-forces-authentication",
        party: Party::Proxy,
        holds_when: "every request that a proxy sends has `ForceAuthn`",
        fix: "Set the proxy to send `ForceAuthn` as true.",
        citations: &[must(CATS_2018, "CIP-PIP06"), must(CATS_3, "CDP-PIP08")],
        method: Method::Messages(REQUEST, |case| match is_true(case.root, "ForceAuthn") {
            _ if !is_from_proxy(case) => not_applicable(NO_PROXY),
            true => PASS,
            false => fail("the proxy's request does not force authentication"),
        }),
    },
];

pub fn check_redirect(case: &Case<'_>) -> Finding {
    match case.message.transport.binding {
        Binding::Redirect => PASS,
        Binding::Post => fail("the message is sent by HTTP-POST"),
        Binding::UndeflatedQuery => fail("the message is in the query, but is not deflated"),
        Binding::Unknown => not_shown(UNKNOWN_BINDING),
    }
}

fn check_name_id_policy(case: &Case<'_>) -> Finding {
    let Some(policy) = case.root.child(SAMLP, "NameIDPolicy") else { return PASS };
    let allowed_format = match case.profile {
        Profile::Cats2018 => Some(TRANSIENT),
        Profile::Cats3 => Some(PERSISTENT),
        _ => None,
    };
    if let Some(found) = policy.attribute("Format").filter(|format| Some(format.trim()) != allowed_format).map(quote) {
        return fail(format!("the `NameIDPolicy` has the format {found}"));
    }
    if !is_true(policy, "AllowCreate") {
        return fail("the `NameIDPolicy` does not have `AllowCreate` true");
    }
    warn("the request has a lawful `NameIDPolicy`, but the profile recommends none")
}

fn check_consumer_url(case: &Case<'_>) -> Finding {
    let Some(url) = case.root.attribute("AssertionConsumerServiceURL") else {
        return not_applicable("the request has no `AssertionConsumerServiceURL`");
    };
    if case.sender.is_none() {
        return not_shown(NO_METADATA);
    }
    let mut consumers = case.sender_roles().flat_map(|sp| sp.endpoints_of("AssertionConsumerService"));
    if consumers.any(|consumer| consumer.location == Some(url)) {
        return PASS;
    }
    // Its query could hold something about the person.
    let url = quote(url.split_inclusive('?').next().unwrap_or_default());
    fail(format!("the request's consumer URL {url} is not in the SP's metadata"))
}

fn check_requested_context(case: &Case<'_>) -> Finding {
    let needed = case.declaration.contexts.as_deref();
    let lists: Vec<Element<'_>> = case.root.children_named(SAMLP, "RequestedAuthnContext").collect();
    let asked = requested_contexts(case.root);
    if lists.is_empty() {
        return match needed {
            _ if case.profile.is_cats() => fail("the request asks for no level of assurance"),
            Some([_, ..]) => fail("the SP needs certain contexts, but its request asks for none"),
            _ => PASS,
        };
    }
    let comparisons: Vec<Option<&str>> = lists.iter().map(|list| list.attribute("Comparison").map(str::trim)).collect();
    if let Some(found) = comparisons.iter().flatten().find(|word| **word != "exact").map(|word| quote(word)) {
        return fail(format!("the request's `Comparison` is {found}"));
    }
    if asked.is_empty() {
        return fail("the `RequestedAuthnContext` lists no `AuthnContextClassRef`");
    }
    if case.profile.is_cats() && !asked.iter().any(|context| case.criteria.is_level(context)) {
        return fail("the request asks for no level of assurance");
    }
    let is_within = |some: &[String], all: &[String]| some.iter().all(|context| all.contains(context));
    if needed.is_some_and(|needed| !is_within(needed, &asked) || !is_within(&asked, needed)) {
        return fail("the request asks for other contexts than the member has declared");
    }
    if comparisons.contains(&None) {
        warn("the request leaves `Comparison` out, where it should say `exact`")
    } else {
        PASS
    }
}

/// Checks that a message is signed in the way of its binding.
pub fn check_signed(case: &Case<'_>) -> Finding {
    let signatures = &case.message.signatures;
    let signature = match case.message.transport.binding {
        Binding::Redirect | Binding::UndeflatedQuery => &signatures.query,
        Binding::Unknown if signatures.root.is_none() => return not_shown(UNKNOWN_BINDING),
        Binding::Post | Binding::Unknown => &signatures.root,
    };
    signature.as_ref().map_or_else(|| fail("the message is not signed"), |signature| case.verified(signature))
}

fn check_request_signed(case: &Case<'_>) -> Finding {
    let mut algorithms = case.message.signatures.all().map(|signature| signature.algorithm.as_str());
    match algorithms.find(|uri| ![RSA_SHA256, ECDSA_SHA256].contains(uri)).map(quote) {
        Some(algorithm) => fail(format!("the message is signed with {algorithm}")),
        None if case.message.transport.binding == Binding::Post => {
            fail("the request is posted, so it has no signature in a query")
        }
        None => check_signed(case),
    }
}

fn check_service_index(case: &Case<'_>) -> Finding {
    let Some(index) = case.root.attribute("AttributeConsumingServiceIndex") else {
        return not_applicable("the request has no `AttributeConsumingServiceIndex`");
    };
    if case.sender.is_none() {
        return not_shown(NO_METADATA);
    }
    let number = index.trim().parse::<u16>().ok();
    if number.is_some() && case.sender_roles().flat_map(|sp| &sp.services).any(|service| service.index == number) {
        return PASS;
    }
    let index = quote(index);
    fail(format!("the SP's metadata has no attribute service with the index {index}"))
}

fn requesters(request: Element<'_>) -> Vec<String> {
    let scoping = request.children_named(SAMLP, "Scoping");
    scoping.flat_map(|scoping| scoping.children_named(SAMLP, "RequesterID")).map(text_of).collect()
}

fn is_from_proxy(case: &Case<'_>) -> bool {
    case.declaration.is_proxy || !requesters(case.root).is_empty() || case.incoming_request().is_some()
}

fn check_requester_id(case: &Case<'_>) -> Finding {
    let named = requesters(case.root);
    if !is_from_proxy(case) {
        return not_applicable(NO_PROXY);
    }
    if named.is_empty() {
        return fail("the proxy's request has no `RequesterID`");
    }
    let Some(incoming) = case.incoming_request() else {
        return not_shown("the capture does not have the request that came to the proxy");
    };
    let mut origins = requesters(incoming.root());
    if origins.is_empty() {
        origins.extend(incoming.issuer());
    }
    if origins.iter().any(|origin| named.contains(origin)) {
        return PASS;
    }
    fail("no `RequesterID` in the proxy's request names the SP that asked first")
}
