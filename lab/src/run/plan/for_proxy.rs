//! The tests of a proxy, which stands between the test SP and a test IdP.

use metaseal_saml::quote;

use super::{Evidence, Expect, MAX_ALIKE, Subject, Test};
use crate::Finding;
use crate::run::answer::PASSWORD_CONTEXT;
use crate::run::observation::Requested;
use crate::run::peer::Peer;
use crate::verdict::{PASS, fail, not_shown};

/// An IdP that is in no feed. Only a further proxy could reach it.
pub const BEHIND: &str = "behind";
const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";
const CHOOSE: &str = "If the proxy asks for an IdP, choose a test IdP.";

pub fn tests(subject: &Subject<'_>, usual: &Test, published: &[String]) -> Vec<Test> {
    const LIST: &str = "follows-idp-list";
    let mut contexts: Vec<&str> = published.iter().map(String::as_str).collect();
    contexts.extend(subject.declaration.context_map.keys().filter(|own| !published.contains(own)).map(String::as_str));
    if contexts.is_empty() {
        contexts.push(PASSWORD_CONTEXT);
    }
    let mut tests = Vec::new();
    for (number, context) in (1..).zip(contexts).take(MAX_ALIKE) {
        let level = quote(context);
        let test =
            usual.named(&format!("proxy-{number}"), format!("a request through the proxy for {level}")).telling(CHOOSE);
        tests.push(
            test.request(|request| request.contexts = vec![context.to_owned()])
                .expect("maps-requested-context", Expect::Seen(maps_requested))
                .expect("maps-asserted-context", Expect::Seen(maps_asserted))
                .expect("names-authenticating-authority", Expect::Seen(names_authority)),
        );
    }
    if subject.declaration.derived_context.is_some() {
        let test = usual.named("proxy-unspecified", "an IdP behind the proxy that names no context").telling(CHOOSE);
        let test = test.request(|request| request.contexts.clear()).answer(|answer| answer.context = Some(UNSPECIFIED));
        tests.push(test.expect("maps-asserted-context", Expect::Seen(derives_context)));
    }
    let listing = |name: &str, title: &str, idps: &[&str]| {
        usual.named(name, title).request(|request| request.idp_list = idps.iter().copied().map(Peer::idp).collect())
    };
    tests.extend([
        listing("list-of-one", "a request whose `IDPList` has one IdP", &["two"])
            .expect(LIST, Expect::Says("Did the proxy ask you to choose an IdP?", false))
            .expect(LIST, Expect::Seen(goes_to_listed)),
        listing("list-of-two", "a request whose `IDPList` has two IdPs", &["one", "two"])
            .expect(LIST, Expect::Says("Did the proxy offer any IdP besides the test IdPs one and two?", false))
            .expect(LIST, Expect::Seen(goes_to_listed)),
        listing(
            "list-for-next-proxy",
            "a request whose `IDPList` has a further proxy and an IdP behind that",
            &["two", BEHIND],
        )
        .expect(LIST, Expect::Seen(passes_list_on)),
    ]);
    tests
}

fn with_request(evidence: &Evidence<'_>, judge: impl FnOnce(&Requested) -> Finding) -> Finding {
    evidence.own.requested.as_ref().map_or_else(|| not_shown("the proxy has sent no request to a test IdP"), judge)
}

fn own_context<'e>(evidence: &Evidence<'e>) -> &'e str {
    evidence.test.request.iter().flat_map(|request| &request.contexts).next().map_or("", String::as_str)
}

fn maps_requested(evidence: &Evidence<'_>) -> Finding {
    let wanted = evidence.declaration.upstream_context(own_context(evidence));
    with_request(evidence, |requested| match requested.contexts.iter().any(|context| context == wanted) {
        true => PASS,
        false => {
            let level = quote(wanted);
            fail(format!("the proxy's request does not ask for {level}"))
        }
    })
}

fn maps_asserted(evidence: &Evidence<'_>) -> Finding {
    let wanted = evidence.declaration.upstream_context(own_context(evidence));
    // The test IdP asserts the first context that it is asked for.
    with_request(evidence, |requested| match requested.contexts.first().is_some_and(|asserted| asserted == wanted) {
        true => asserts(evidence, own_context(evidence)),
        false => not_shown("the test IdP was not asked for the expected context"),
    })
}

fn derives_context(evidence: &Evidence<'_>) -> Finding {
    with_request(evidence, |_| asserts(evidence, evidence.declaration.derived_context.as_deref().unwrap_or_default()))
}

fn asserts(evidence: &Evidence<'_>, wanted: &str) -> Finding {
    let level = quote(wanted);
    evidence.with_assertion(|received| match received.context.as_deref() == Some(wanted) {
        true => PASS,
        false => fail(format!("the proxy does not assert {level}")),
    })
}

fn names_authority(evidence: &Evidence<'_>) -> Finding {
    with_request(evidence, |requested| {
        let idp = Peer::idp(&requested.endpoint).entity_id(evidence.run);
        evidence.with_assertion(|received| match received.authorities.contains(&idp) {
            true => PASS,
            false => fail("the assertion does not name the test IdP as an `AuthenticatingAuthority`"),
        })
    })
}

fn goes_to_listed(evidence: &Evidence<'_>) -> Finding {
    let mut listed = evidence.test.request.iter().flat_map(|request| &request.idp_list);
    match evidence.own.requested.as_ref().is_some_and(|requested| listed.any(|idp| idp.name == requested.endpoint)) {
        true => PASS,
        false => fail("the proxy did not send the browser to an IdP in the list"),
    }
}

fn passes_list_on(evidence: &Evidence<'_>) -> Finding {
    let behind = Peer::idp(BEHIND).entity_id(evidence.run);
    match evidence.own.requested.as_ref().is_some_and(|requested| requested.idp_list.contains(&behind)) {
        true => PASS,
        false => fail("the proxy does not pass the `IDPList` on"),
    }
}
