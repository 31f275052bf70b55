//! The checks of the attributes in an assertion. A finding may name an attribute, but never one of its values.

use metaseal_saml::attributes::{CLAIMS, FASTFED_NAMES, claim_types};
use metaseal_saml::bearer::{PAIRWISE_ID, SUBJECT_ID, literal_scopes};
use metaseal_saml::names::{URI_FORMAT, XS, scheme};
use metaseal_saml::quote;
use metaseal_saml::xml::Element;

use super::assertions::with_assertion;
use super::{CATS_3, CATS_2018, FASTFED, KANTARA, KANTARA_2, KANTARA_2018, OF_2018};
use crate::check::{Method, must, should};
use crate::message::{Kind, attributes, name_of, values, values_named};
use crate::trace::{Case, NO_METADATA};
use crate::verdict::{PASS, all_of, fail, not_shown, warn};
use crate::{Check, Finding, Party};

const BASIC_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";

pub const CHECKS: &[Check] = &[
    Check {
        name: "released-name-format",
        party: Party::Idp,
        holds_when: "each released attribute has the `uri` name format and a URI as its name (CATS: or the `basic` format)",
        fix: "Release attributes under their URIs, with the `uri` name format.",
        citations: &[
            must(KANTARA_2018, "SDP-IDP17"),
            must(KANTARA_2, "SDP-IDP18"),
            must(CATS_2018, "CIP-IDP04"),
            must(CATS_3, "CDP-IDP11"),
        ],
        method: Method::Assertions(|case| with_assertion(case, |case, assertion| each(case, assertion, check_format))),
    },
    Check {
        name: "released-values-simple",
        party: Party::Idp,
        holds_when: "no released value has child elements",
        fix: "Release each value as plain text.",
        citations: &[should(OF_2018, "SDP-IDP18"), should(KANTARA_2, "SDP-IDP19")],
        method: Method::Assertions(|case| with_assertion(case, |case, assertion| each(case, assertion, check_simple))),
    },
    Check {
        name: "released-claims",
        party: Party::Idp,
        holds_when: "each released `basic` attribute is a standard claim of OpenID Connect, with that claim's type",
        fix: "Use a claim's name and type, such as `given_name` with `xs:string`. Release an address in its parts.",
        citations: &[must(CATS_2018, "CIP-IDP05"), must(CATS_3, "CDP-IDP12")],
        method: Method::Assertions(|case| with_assertion(case, |case, assertion| each(case, assertion, check_claim))),
    },
    Check {
        name: "identifier-form",
        party: Party::Idp,
        holds_when: "a `subject-id` or `pairwise-id` has one well-formed value in a published scope (CATS: neither is released)",
        fix: "Release one value of the form `unique@scope`, and publish that scope. Under CATS, release neither attribute.",
        citations: &[must(KANTARA, "SDP-IDP13")],
        method: Method::Assertions(|case| with_assertion(case, check_identifiers)),
    },
    Check {
        name: "only-desired-attributes",
        party: Party::Idp,
        holds_when: "the assertion has no attribute beyond those that the application desires",
        fix: "Release only the attributes that the application has asked for.",
        citations: &[must(FASTFED, "FastFed 4.2")],
        method: Method::Messages(&[Kind::Response, Kind::Assertion], |case| {
            with_assertion(case, |case, assertion| all_of(attributes(assertion).map(|one| check_desired(case, one))))
        }),
    },
];

fn each(case: &Case<'_>, assertion: Element<'_>, check: fn(&Case<'_>, Element<'_>) -> Finding) -> Finding {
    let mut findings = attributes(assertion).map(|attribute| check(case, attribute)).peekable();
    if findings.peek().is_none() { not_shown("the assertion has no attributes") } else { all_of(findings) }
}

fn format_of(attribute: Element<'_>) -> &str {
    attribute.attribute("NameFormat").unwrap_or_default().trim()
}

fn check_format(case: &Case<'_>, attribute: Element<'_>) -> Finding {
    let name = quote(name_of(attribute));
    match format_of(attribute) {
        URI_FORMAT if scheme(name_of(attribute)).is_some() => PASS,
        URI_FORMAT => fail(format!("the name of the attribute {name} is not a URI")),
        BASIC_FORMAT if case.profile.is_cats() => PASS,
        "" => fail(format!("the attribute {name} is released without a name format")),
        other => {
            let found = quote(other);
            fail(format!("the attribute {name} is released with the name format {found}"))
        }
    }
}

fn check_simple(_: &Case<'_>, attribute: Element<'_>) -> Finding {
    let name = quote(name_of(attribute));
    match values(attribute).any(|value| value.children().next().is_some()) {
        true => fail(format!("a value of the attribute {name} has child elements")),
        false => PASS,
    }
}

fn check_claim(_: &Case<'_>, attribute: Element<'_>) -> Finding {
    let claim = name_of(attribute);
    let name = quote(claim);
    let has_type = |value: Element<'_>| {
        value.xsi_type().is_some_and(|(namespace, stated)| namespace == XS && claim_types(claim).contains(&stated))
    };
    if format_of(attribute) != BASIC_FORMAT {
        PASS
    } else if !CLAIMS.contains(&claim) {
        fail(format!("the released attribute {name} is not a claim that the profile allows"))
    } else if !values(attribute).all(has_type) {
        fail(format!("a value of the attribute {name} does not state that claim's type"))
    } else if claim == "formatted" {
        warn("the `formatted` address is advised against")
    } else {
        PASS
    }
}

fn check_identifiers(case: &Case<'_>, assertion: Element<'_>) -> Finding {
    let mut released = Vec::from([SUBJECT_ID, PAIRWISE_ID].map(|name| (name, values_named(assertion, name))));
    released.retain(|(_, values)| !values.is_empty());
    if released.is_empty() && !case.profile.is_cats() {
        return not_shown("the assertion has no `subject-id` or `pairwise-id`");
    }
    all_of(released.iter().map(|(name, values)| check_identifier(case, name, values)))
}

fn check_identifier(case: &Case<'_>, attribute: &str, values: &[String]) -> Finding {
    let name = quote(attribute);
    let value = match values {
        _ if case.profile.is_cats() => return fail(format!("the attribute {name} is released, which CATS forbids")),
        [value] => value,
        _ => return fail(format!("the attribute {name} has several values")),
    };
    let is_part = |part: &str, others: &str| {
        part.len() <= 127
            && part.starts_with(|first: char| first.is_ascii_alphanumeric())
            && part.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
    };
    let Some((_, scope)) =
        value.split_once('@').filter(|(unique, scope)| is_part(unique, "=-") && is_part(scope, ".-"))
    else {
        return fail(format!("the value of the attribute {name} is not well-formed"));
    };
    let Some(sender) = case.sender else { return not_shown(NO_METADATA) };
    let published = literal_scopes(sender.scopes.iter().chain(case.sender_roles().flat_map(|idp| &idp.scopes)));
    match published.contains(&scope.to_ascii_lowercase()) {
        true => PASS,
        false => fail(format!("the value of the attribute {name} is not in a scope that the IdP publishes")),
    }
}

fn check_desired(case: &Case<'_>, attribute: Element<'_>) -> Finding {
    let released = name_of(attribute);
    let name = quote(released);
    let sps = case.receiver.into_iter().flat_map(|receiver| receiver.sps());
    let mut desired = sps.flat_map(|sp| sp.requested()).map(|requested| requested.name).peekable();
    if !FASTFED_NAMES.contains(&released) {
        fail(format!("the attribute {name} is not one that an application can desire"))
    } else if desired.peek().is_none() {
        not_shown("the attributes that the application desires are not known; request them in its metadata")
    } else if desired.any(|wanted| wanted == released) {
        PASS
    } else {
        fail(format!("the application does not ask for the attribute {name}"))
    }
}
