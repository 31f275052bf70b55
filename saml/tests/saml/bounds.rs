//! Shapes that would cost far more than their size are refused, by every parser, with the limit named.
//! `ops/bench --only shapes` measures what they cost.

use metaseal_saml::assertion::Unverified;
use metaseal_saml::names::{EXCLUSIVE_C14N, MD, MDATTR, SAML};
use metaseal_saml::sample::{Sample, aggregate};
use metaseal_saml::{Limits, Refusal};

use crate::{one, read, read_within, refusal, served, signed_feed, signing_identity, verifier};

fn numbered(count: usize, unit: &str) -> String {
    (0..count).map(|number| unit.replace('#', &number.to_string())).collect()
}

fn with_extension(xml: &str) -> Sample {
    Sample::sp("sp.example.org").before("<mdui:UIInfo>", &format!("<x:all xmlns:x='urn:x'>{xml}</x:all>"))
}

/// Each passes even the wider limits of a signed document.
fn awkward_shapes() -> [(String, &'static str); 5] {
    let repeated =
        |length: usize| format!("<x:a xmlns:y='urn:{}'>{}</x:a>", "y".repeat(length), "<y:b/>".repeat(16_000));
    let scopes = numbered(4, &format!("<x:a{}>", numbered(200, " xmlns:p#='urn:p'"))) + &"</x:a>".repeat(4);
    [
        (repeated(100_000), "a name or a namespace is longer than the limit"),
        (repeated(200), "times its size"),
        (format!("<x:a{}/>", numbered(5000, " a#=''")), "a tag has more than the limit"),
        (scopes, "namespace declarations and prefixed attributes"),
        (format!("<x:{}/>", "a".repeat(1000)), "a name or a namespace is longer than the limit"),
    ]
}

#[test]
fn every_parser_refuses_each_awkward_shape() {
    let pinned = [signing_identity().der()];
    for (shape, limit) in awkward_shapes() {
        let feed = aggregate([&with_extension(&shape), &Sample::idp("idp.example.org")]);
        let [Err(refused), Ok(_)] = &read(&feed)[..] else { panic!("{limit}: only that member is refused") };
        assert!(refused.problem.message.contains(limit), "{}", refused.problem);
        assert_eq!(refused.entity_id.as_ref().unwrap().as_str(), "https://sp.example.org/sp");

        let unverified = verifier(&pinned).verify(feed.as_bytes()).unwrap_err().to_string();
        assert!(unverified.contains(limit), "{unverified}");

        let assertion = format!("<Assertion xmlns='{SAML}' xmlns:x='urn:x'>{shape}</Assertion>");
        let rejection = Unverified::parse(assertion.as_bytes(), &[]).err().unwrap().to_string();
        assert!(rejection.contains(limit), "{rejection}");
    }
}

#[test]
fn an_entity_at_the_limits_can_be_stored_signed_and_verified() {
    let own_namespaces = numbered(140, " xmlns:p#='urn:p#:'");
    let crowded = format!("<x:b{}{}/>", numbered(100, " p#:a=''"), numbered(50, " a#=''"));
    let long = format!("<y:a xmlns:y='urn:{}'/>", "y".repeat(Limits::NAME_LENGTH - 4));
    let xml = served(&one(with_extension(&format!("<x:a{own_namespaces}>{crowded}</x:a>{long}")).0));
    let stored = metaseal_saml::Piece::stored(xml).curate().unwrap();
    let feed = signed_feed(&[stored.fragment().unwrap()], &signing_identity().signer());
    assert_eq!(verifier(&[signing_identity().der()]).verify(feed.as_bytes()).unwrap().entities, 1);
}

#[test]
fn the_limit_on_elements_grows_with_the_limit_on_size() {
    let Sample(xml) = with_extension(&"<x:a/>".repeat(Limits::NODES));
    assert!(refusal(&xml).problem.message.contains("100000 elements and attributes"));
    assert!(read_within(&xml, Limits { entity_size: 4 << 20, ..Limits::default() })[0].is_ok());
}

#[test]
fn an_aggregate_cannot_multiply_its_size() {
    let header = |count: usize| {
        let attributes = numbered(count, "<s:Attribute Name='urn:#'/>");
        format!(
            "<Extensions><a:EntityAttributes xmlns:a='{MDATTR}' xmlns:s='{SAML}'>{attributes}</a:EntityAttributes></Extensions>"
        )
    };
    let small_members = numbered(3000, "<EntityDescriptor entityID='urn:#'/>");
    let cases = [
        (header(5000) + "<EntityDescriptor/>", "more than the limit of 256 kB"),
        (header(1000) + &small_members, "too many and too small"),
        ("<a/>".repeat(100_000), "too many and too small"),
        ("<EntitiesDescriptor/>".repeat(10_000), "too many and too small"),
    ];
    for (inside, limit) in cases {
        let outcomes = read(format!("<EntitiesDescriptor xmlns='{MD}'>{inside}</EntitiesDescriptor>"));
        let Some(Err(last)) = outcomes.last() else { panic!("{limit}") };
        assert!(last.rest_lost && last.problem.message.contains(limit) && outcomes.len() < 2000, "{}", last.problem);
    }
}

#[test]
fn a_signature_that_would_cost_too_much_to_check_is_refused() {
    let entity = one(with_extension(&"<x:a/>".repeat(5000)).0);
    let feed = signed_feed(&[entity.fragment().unwrap()], &signing_identity().signer());
    let exclusive = format!("<ds:Transform Algorithm=\"{EXCLUSIVE_C14N}\">");
    let listed =
        format!("{exclusive}<InclusiveNamespaces xmlns='{EXCLUSIVE_C14N}' PrefixList='{}'/>", numbered(5000, "p# "));
    let in_scope = feed.replacen(" ID=", &format!("{} ID=", numbered(200, " xmlns:p#='urn:p'")), 1);
    let decoy = format!("<ds:KeyInfo><Transform xmlns='urn:x' Algorithm='{EXCLUSIVE_C14N}'/>");
    let in_scope = in_scope.replacen("<ds:KeyInfo>", &decoy, 1);
    for costly in [feed.replace(&exclusive, &listed), in_scope.replace(&format!("{exclusive}</ds:Transform>"), "")] {
        let refusal = verifier(&[signing_identity().der()]).verify(costly.as_bytes()).unwrap_err();
        assert!(matches!(&refusal, Refusal::Unsound(why) if why.contains("limit on work")), "{refusal}");
    }
}

#[test]
fn thousands_of_comments_in_one_text_leave_it_whole() {
    let xml = Sample::sp("sp.example.org").replace("Help desk", &"ab<!---->".repeat(100_000)).0;
    assert!(served(&one(xml)).contains(&format!(">{}<", "ab".repeat(100_000))));
}

#[test]
fn thousands_of_certificates_are_refused_before_any_is_read() {
    let certificates = format!("<ds:X509Certificate>{}</ds:X509Certificate>", "A".repeat(300)).repeat(Limits::KEYS);
    let Sample(xml) = Sample::sp("sp.example.org").before("</ds:X509Data>", &certificates);
    assert!(refusal(xml).problem.message.contains("limit of 1000 certificates"));
}

#[test]
fn a_member_with_too_many_keys_for_its_size_is_refused_alone_and_its_feed_verifies() {
    let crowded = with_extension(&"<x:X509Certificate/>".repeat(900));
    let outcomes = read(aggregate([&crowded, &Sample::idp("idp.example.org")]));
    assert!(matches!(&outcomes[..], [Err(first), Ok(_)] if first.problem.message.contains("too many keys")));
    let feed = signed_feed(&[one(crowded.0).fragment().unwrap()], &signing_identity().signer());
    assert!(verifier(&[signing_identity().der()]).verify(feed.as_bytes()).is_ok());
}

#[test]
fn the_published_form_is_held_to_the_limits_too() {
    let padded = format!(
        "<!--{}--><x:a xmlns:y='urn:{}'>y:a{}</x:a>",
        "-x".repeat(200_000),
        "y".repeat(240),
        "<y:b/>".repeat(5000)
    );
    let spread = format!(
        "<x:a{}><x:b{}{}/></x:a>",
        numbered(140, " xmlns:p#='urn:p#:'"),
        numbered(140, " p#:a=''"),
        numbered(110, " a#=''")
    );
    for (shape, limit) in [(padded, "times its size"), (spread, "256 attributes")] {
        let curated = one(with_extension(&shape).0);
        assert!(matches!(curated.problems(), [only] if only.message.contains(limit)), "{:?}", curated.problems());
    }
}

#[test]
fn dense_entities_make_a_feed_that_verifies_but_dense_and_deep_ones_are_refused() {
    let dense = one(with_extension(&"<b/>".repeat(99_000)).0).fragment().unwrap();
    let feed = signed_feed(&[dense.clone(), dense], &signing_identity().signer());
    let verify = |feed: &str| verifier(&[signing_identity().der()]).verify(feed.as_bytes());
    assert!(verify(&feed).is_ok());
    let deep = feed.replace("<x:all xmlns:x=\"urn:x\">", &"<a>".repeat(400)).replace("</x:all>", &"</a>".repeat(400));
    assert!(verify(&deep).unwrap_err().to_string().contains("limit on work"));
}

#[test]
fn equals_signs_in_a_comment_are_no_attributes() {
    let banner = format!("<!-- {} <x:old/> --><![CDATA[{0}<]]>", "=".repeat(2000));
    assert_eq!(one(with_extension(&banner).0).problems(), []);
}
