//! What is mended, what is left out, and what refuses an entity.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use metaseal_saml::names::{ALG, ASSURANCE, DS, MDATTR, SAML, SHIBMD, URI_FORMAT, XS, XSI};
use metaseal_saml::sample::{Identity, Sample, aggregate};
use metaseal_saml::{Curated, Piece, Registration};

use crate::{one, served};

const ABOUT: &str = "https://idp.example.org/about";
const LOGO: &str = "https://idp.example.org/logo.png";
const LEVEL: &str = "<saml:AttributeValue>urn:gc-ca:cyber-auth:assurance:loa2";

fn idp() -> Sample {
    Sample::idp("idp.example.org")
}

fn with_attribute(attribute: &str) -> Sample {
    idp().replace("errorURL=", &format!("xmlns:x='urn:x' {attribute} errorURL="))
}

fn typed(kind: &str, value: &str) -> Sample {
    idp().replace(LEVEL, &format!("<saml:AttributeValue xmlns:xs='{XS}' xmlns:i='{XSI}' i:type='xs:{kind}'>{value}"))
}

fn organisation(urls: &[&str]) -> Sample {
    let names = "<md:OrganizationName xml:lang='en'>A</md:OrganizationName>\
        <md:OrganizationDisplayName xml:lang='en'>A</md:OrganizationDisplayName>";
    let urls: String =
        urls.iter().map(|url| format!("<md:OrganizationURL xml:lang='en'>{url}</md:OrganizationURL>")).collect();
    idp().before("<md:ContactPerson", &format!("<md:Organization>{names}{urls}</md:Organization>"))
}

fn nested_below_entity(levels: usize) -> Sample {
    let inner = levels - 1;
    idp().before("<mdattr:EntityAttributes>", &("<a xmlns='urn:x'>".repeat(inner) + &"</a>".repeat(inner)))
}

fn omissions(curated: &Curated) -> Vec<String> {
    curated.omissions().map(|omission| omission.name).collect()
}

#[test]
fn each_value_is_written_in_its_one_spelling() {
    let cases = [
        (with_attribute("validUntil='2031-01-01T01:00:00+01:00'"), r#"validUntil="2031-01-01T00:00:00Z""#),
        (with_attribute("validUntil='2031-01-01T00:00:00'"), r#"validUntil="2031-01-01T00:00:00Z""#),
        (with_attribute("validUntil=' 2030-12-31T24:00:00.000Z'"), r#"validUntil="2031-01-01T00:00:00Z""#),
        (with_attribute("WantAuthnRequestsSigned=' true '"), r#"WantAuthnRequestsSigned="true""#),
        (with_attribute("WantAuthnRequestsSigned='0'"), r#"WantAuthnRequestsSigned="false""#),
        (with_attribute("x:note='a&#9;b'"), r#"x:note="a b""#),
        (idp().replace("width=\"80\"", "width=' +080'"), r#"width="80""#),
        (idp().replace("lang=\"en\"", "lang=' fr_CA '"), r#"xml:lang="fr-CA""#),
        (idp().replace("Enumeration=\"", "Enumeration=\"urn:a&#9;&#10;"), r#"Enumeration="urn:a urn:oasis"#),
        (idp().replace(LOGO, "https://example.org/a b é.png"), ">https://example.org/a%20b%20%C3%A9.png<"),
        (idp().replace(LOGO, "data:image/png;base64,AA\n  AA"), ">data:image/png;base64,AAAA<"),
        (
            idp().replace(ABOUT, "HTTPS://université.example:/100%?a[]#b#c"),
            ">https://xn--universit-j4a.example/100%25?a%5B%5D#b%23c<",
        ),
        (idp().replace("/help\"", "/aide à tous\""), "/aide%20%C3%A0%20tous\""),
        (idp().replace("mailto:", "MAILTO: "), ">mailto:help@idp.example.org<"),
        (typed("boolean", "1"), "<saml:AttributeValue>1<"),
        (typed("date", "2030-01-31Z"), "<saml:AttributeValue>2030-01-31Z<"),
    ];
    for (Sample(xml), expected) in cases {
        let curated = one(xml);
        let once = served(&curated);
        assert!(once.contains(expected), "{expected}: {once}");
        assert_eq!((curated.changes().count(), omissions(&curated)), (1, vec![]), "{expected}");
        let again = one(&once);
        assert_eq!((served(&again), again.changes().count()), (once, 0), "{expected}");
    }
    assert!(served(&one(typed("boolean", "true").0)).contains("xs:boolean"));
}

#[test]
fn an_optional_value_without_a_normal_form_is_left_out_and_named() {
    let decision_point = "<md:PDPDescriptor protocolSupportEnumeration='urn:a'>\
        <md:AuthzService Binding='urn:b' Location='https://example.org/'/></md:PDPDescriptor>";
    let hint = "<mdui:DiscoHints><mdui:GeolocationHint>geo:</mdui:GeolocationHint></mdui:DiscoHints>";
    let cases = [
        (idp().replace(LOGO, "logo.png"), &["Logo"][..], "width=\"80\""),
        (idp().replace("width=\"80\"", "width='80px'"), &["Logo"], "logo.png"),
        (idp().replace("width=\"80\"", "width='4294967296'"), &["Logo"], "logo.png"),
        (idp().replace(ABOUT, "https://a_b.example/"), &["InformationURL"], "InformationURL"),
        (idp().replace(ABOUT, "https://example.org/a\nb"), &["InformationURL"], "InformationURL"),
        (idp().replace("https://idp.example.org/help", "https://https://a.example"), &["errorURL"], "errorURL"),
        (idp().replace("https://idp.example.org/help", "https://"), &["errorURL"], "errorURL"),
        (idp().replace("mailto:help@", "mailto:help at "), &["EmailAddress"], "EmailAddress"),
        (idp().before("<mdui:UIInfo>", hint), &["GeolocationHint"], "DiscoHints"),
        (idp().before("<md:ContactPerson", decision_point), &["PDPDescriptor"], "AuthzService"),
        (typed("date", "2030-01-31Z").replace("'xs:date'", "'x&#13;s:date'"), &["AttributeValue"], "2030-01-31Z"),
        (organisation(&["http://", "https://example.org/"]), &["OrganizationURL"], "http://<"),
        (organisation(&["http://"]), &["OrganizationURL", "Organization"], "Organization"),
    ];
    for (Sample(xml), names, gone) in cases {
        let curated = one(xml);
        assert_eq!(omissions(&curated), names);
        assert!(!served(&curated).contains(gone), "{gone}");
    }
}

#[test]
fn a_needed_value_without_a_normal_form_refuses_the_entity() {
    assert_eq!(one(nested_below_entity(60).0).problems(), []);
    let certificate = Identity::shared().base64();
    let with_certificate = |text: &str| idp().replace(&certificate, text);
    let followed_by = |bytes: &[u8]| with_certificate(&STANDARD.encode([&Identity::shared().der(), bytes].concat()));
    let armoured = format!("-----BEGIN CERTIFICATE-----\n{certificate}\n-----END CERTIFICATE-----\n");
    let cases = [
        (idp().replace("/idp\"", "/i&#9;dp\""), "`entityID`"),
        (idp().replace("/logout", "/log&#13;out"), "`Location`"),
        (idp().replace("https://idp.example.org/logout", "http://"), "`Location`"),
        (idp().replace("assurance-certification", "assurance-&#13;certification"), "`Name`"),
        (with_attribute("validUntil='10000-01-01T00:00:00Z'"), "`validUntil`"),
        (followed_by(&Identity::shared().der()), "several certificates"),
        (with_certificate(&certificate.repeat(2)), "several certificates"),
        (with_certificate(&armoured.repeat(2)), "several certificates"),
        (idp().replace("/idp\"", &format!("/{}😀\"", "a".repeat(999))), "short enough"),
        (idp().replace("Enumeration=\"", "Enumeration=\"urn:a&#xa0;"), "`protocolSupportEnumeration`"),
        (nested_below_entity(61), "60 levels"),
        (followed_by(b"more"), "bytes after the end"),
        (with_certificate(""), "is empty"),
    ];
    for (Sample(xml), cause) in cases {
        let curated = one(xml);
        assert!(
            matches!(curated.problems(), [first, ..] if first.message.contains(cause)),
            "{cause}: {:?}",
            curated.problems()
        );
    }
}

#[test]
fn an_element_that_consumers_act_on_is_published_only_in_its_place() {
    let scope = "<shibmd:Scope regexp='false'>hidden.example</shibmd:Scope>";
    let claim = "<saml:Attribute Name='hidden.example'/>";
    let intruders = [
        scope.to_owned(),
        format!("<mdattr:EntityAttributes>{claim}</mdattr:EntityAttributes>"),
        format!(
            "<md:IDPSSODescriptor protocolSupportEnumeration='urn:a'><md:Extensions>{scope}</md:Extensions></md:IDPSSODescriptor>"
        ),
    ];
    let places = ["</ds:KeyInfo>", "</ds:X509Data>", "</saml:AttributeValue>", "</mdui:UIInfo>", "</x:a>"];
    for (intruder, place) in intruders.iter().flat_map(|intruder| places.map(|place| (intruder, place))) {
        let curated = one(idp().before("<mdui:UIInfo>", "<x:a xmlns:x='urn:x'></x:a>").before(place, intruder).0);
        assert_eq!(omissions(&curated).len(), 1, "{intruder} before {place}");
        assert!(!served(&curated).contains("hidden.example") && served(&curated).contains("<x:a"));
    }
    assert_eq!(omissions(&one(idp().before("<mdattr:EntityAttributes>", claim).0)), ["Attribute"]);

    let in_other_extensions = idp().before("<md:GivenName>", &format!("<md:Extensions>{scope}</md:Extensions>"));
    assert!(served(&one(in_other_extensions.0)).contains("hidden.example"));
}

#[test]
fn no_problem_blames_the_member_for_what_curation_did() {
    let assertion = format!(
        "<saml:Assertion ID='_a' Version='2.0' IssueInstant='2020-01-01T00:00:00Z'><saml:Issuer>urn:a</saml:Issuer>\
         <Signature xmlns='{DS}'/></saml:Assertion>"
    );
    let cases = [
        (idp().before("</mdattr:EntityAttributes>", &assertion), "an `Assertion` cannot be published"),
        (idp().without("ds:X509Data").before("</ds:KeyInfo>", "<mdui:UIInfo/>"), "it held only `UIInfo`"),
    ];
    for (Sample(xml), cause) in cases {
        let curated = one(xml);
        assert!(matches!(curated.problems(), [only] if only.message.contains(cause)), "{:?}", curated.problems());
    }
}

fn in_aggregate(extensions: &str) -> Curated {
    one(aggregate([&idp()]).replacen('\n', &format!("<md:Extensions>{extensions}</md:Extensions>"), 1))
}

#[test]
fn attributes_of_one_name_and_two_formats_are_both_kept() {
    let attribute =
        format!("<Attribute xmlns='{SAML}' Name='{ASSURANCE}'><AttributeValue>urn:a</AttributeValue></Attribute>");
    let mut curated = in_aggregate(&format!("<EntityAttributes xmlns='{MDATTR}'>{attribute}</EntityAttributes>"));
    curated.register(None, &[(ASSURANCE.to_owned(), "urn:a".to_owned())]);
    let entity = curated.entity();
    let found: Vec<_> =
        entity.attributes.iter().map(|one| (one.name_format, one.texts().collect::<Vec<_>>())).collect();
    assert_eq!(
        found,
        [(Some(URI_FORMAT), vec!["urn:gc-ca:cyber-auth:assurance:loa2", "urn:a"]), (None, vec!["urn:a"])]
    );
}

#[test]
fn an_aggregates_other_extensions_are_named_as_dropped() {
    let curated =
        in_aggregate(&format!("<KeyAuthority xmlns='{SHIBMD}'/><DigestMethod xmlns='{ALG}' Algorithm='urn:a'/>"));
    let changes: Vec<_> = curated.changes().map(|change| change.message).collect();
    assert!(matches!(&changes[..], [only] if only.contains("`DigestMethod`, `KeyAuthority`")), "{changes:?}");
}

#[test]
fn what_the_registry_adds_is_held_to_the_normal_form() {
    let mut curated = one(idp().0);
    let registration =
        Registration { authority: " urn:a ", instant: None, policy: Some("https://example.org/énoncé") };
    curated.register(Some(&registration), &[(" urn:name\t".to_owned(), "a\rb".to_owned())]);
    let xml = served(&curated);
    for expected in [r#"Authority="urn:a""#, "/%C3%A9nonc%C3%A9<", r#"Name="urn:name""#, ">ab<"] {
        assert!(xml.contains(expected), "{expected}: {xml}");
    }
    curated.register(None, &[("urn:\tname".to_owned(), "a".to_owned())]);
    assert!(curated.fragment().is_none());
}

#[test]
fn a_stored_entity_past_a_limit_opens_but_is_not_published() {
    let foreign = format!("<x:a xmlns:x='urn:{}'/>", "x".repeat(1000));
    let curated = Piece::stored(idp().before("<mdui:UIInfo>", &foreign).0).curate().unwrap();
    assert_eq!(curated.entity().roles.len(), 1);
    assert!(curated.fragment().is_none() && curated.problems()[0].message.contains("longer than the limit"));
}
