//! Each check of messages, with flows that pass it and flows that do not.

use metaseal_lab::Profile::{self, Cats3, Cats2018, FastFed, Kantara2, Kantara2018, WorkingGroup};
use metaseal_lab::Verdict::{self, Fail, NotApplicable, NotShown, Pass, Warn};
use metaseal_lab::{Class, all_checks};
use metaseal_saml::bearer::SUBJECT_ID;
use metaseal_saml::names::{IDPDISC, PERSISTENT, TRANSIENT, URI_FORMAT};
use metaseal_saml::protocol::{BlockCipher, Encryption, KeyTransport};
use metaseal_saml::sample::{CertificateSpec, Identity, Sample};

use crate::flow::{CONSUMER, Flow, GOOD_ENCRYPTION, IDP, SP, replace};
use crate::{LEVEL, now};

const BASIC: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";
const EXACT: &str = r#"Comparison="exact""#;

type Example = (&'static str, Profile, Verdict, fn(&mut Flow));

fn unchanged(_: &mut Flow) {}

fn encrypted(flow: &mut Flow, cipher: BlockCipher, transport: KeyTransport) {
    flow.encryption = Some(Encryption { cipher, transport });
}

fn lists_cbc(flow: &mut Flow) {
    let method = format!(r#"<md:EncryptionMethod Algorithm="{}"/>"#, BlockCipher::Aes128Cbc.uri());
    let end = flow.sp.0.rfind("</md:KeyDescriptor>").unwrap();
    flow.sp.0.insert_str(end, &method);
}

fn name_id_policy(flow: &mut Flow, format: &str) {
    flow.request_child(&format!(r#"<samlp:NameIDPolicy AllowCreate="true" Format="{format}"/>"#));
}

fn requester(flow: &mut Flow, entity_id: &str) {
    flow.as_proxy();
    flow.request_child(&format!("<samlp:Scoping><samlp:RequesterID>{entity_id}</samlp:RequesterID></samlp:Scoping>"));
}

fn discovery(flow: &mut Flow, path: &str) {
    let endpoint = format!(
        r#"<d:DiscoveryResponse xmlns:d="{IDPDISC}" Binding="{IDPDISC}" Location="https://sp.example.org/login" index="1"/>"#
    );
    flow.sp = flow.sp.clone().before("<mdui:UIInfo>", &endpoint);
    flow.before
        .push(format!("https://ds.example.org/?entityID={SP}&return=https%3A%2F%2Fsp.example.org%2F{path}%3Fx%3D1"));
}

fn encrypted_id(xml: &mut String) {
    *xml = xml.replace("saml:NameID", "saml:EncryptedID").replace(&format!(r#" Format="{TRANSIENT}""#), "");
}

/// The IdP signs with a key whose certificate spans these days from now, and has another that spans those.
fn rolling(flow: &mut Flow, own: [i64; 2], other: [i64; 2]) {
    let identity = |[start, end]: [i64; 2]| {
        let [not_before, not_after] = [start, end].map(|days| now().timestamp() + days * 86_400);
        Identity::new(Identity::ec().key, &CertificateSpec { not_before, not_after, ..CertificateSpec::default() })
    };
    let signer = identity(own);
    flow.idp =
        Sample::idp_with("idp.example.org", "An IdP", &signer.base64()).with_key("signing", &identity(other).base64());
    flow.response.signer = None;
    flow.assertion_signer = Some(signer);
}

#[rustfmt::skip]
const EXAMPLES: &[Example] = &[
    ("message-value-length", Kantara2, Pass, |flow| flow.releases("urn:a", URI_FORMAT, &[&"é".repeat(256)])),
    ("message-value-length", Kantara2, Fail, |flow| flow.releases("urn:a", URI_FORMAT, &[&"a-name".repeat(43)])),
    ("message-value-length", Kantara2, Fail, |flow| flow.request_attribute(&format!(r#"ProviderName="{}""#, "a".repeat(257)))),
    ("no-doctype", Kantara2, Pass, |flow| flow.request_child("<!-- <!DOCTYPE a> -->")),
    ("no-doctype", Kantara2, Fail, |flow| flow.request.xml.insert_str(0, r#"<!DOCTYPE a [<!ENTITY b "c>">]>"#)),
    ("no-doctype", Kantara2, Fail, |flow| { flow.request_child("&b;"); flow.request.xml.insert_str(0, r#"<!DOCTYPE a [<!ENTITY b SYSTEM "file:///etc/passwd">]>"#) }),
    ("algorithms-used", Kantara2, Pass, |flow| flow.encryption = Some(GOOD_ENCRYPTION)),
    ("algorithms-used", Kantara2018, Fail, |flow| flow.encryption = Some(GOOD_ENCRYPTION)),
    ("algorithms-used", Kantara2018, Pass, |flow| encrypted(flow, BlockCipher::Aes192Gcm, KeyTransport::OaepSha256)),
    ("algorithms-used", Kantara2, Fail, |flow| encrypted(flow, BlockCipher::Aes192Gcm, KeyTransport::Mgf1pSha1)),
    ("algorithms-used", Kantara2, Fail, |flow| encrypted(flow, BlockCipher::Aes128Gcm, KeyTransport::OaepSha256)),
    ("algorithms-used", Cats3, Fail, |flow| encrypted(flow, BlockCipher::Aes128Cbc, KeyTransport::Mgf1pSha1)),
    ("algorithms-used", Cats3, Pass, |flow| { lists_cbc(flow); encrypted(flow, BlockCipher::Aes128Cbc, KeyTransport::Mgf1pSha1) }),
    ("algorithms-used", Kantara2, Fail, |flow| { lists_cbc(flow); encrypted(flow, BlockCipher::Aes128Cbc, KeyTransport::Mgf1pSha1) }),

    ("request-binding", Kantara2, Pass, unchanged),
    ("request-binding", FastFed, Fail, |flow| flow.request.is_posted = true),
    ("request-not-framed", Kantara2, Pass, unchanged),
    ("request-not-framed", WorkingGroup, Fail, |flow| flow.request.destination = "iframe"),
    ("name-id-policy", Kantara2, Pass, unchanged),
    ("name-id-policy", Kantara2, Warn, |flow| flow.request_child(r#"<samlp:NameIDPolicy AllowCreate="1"/>"#)),
    ("name-id-policy", Kantara2, Fail, |flow| flow.request_child("<samlp:NameIDPolicy/>")),
    ("name-id-policy", Kantara2018, Fail, |flow| name_id_policy(flow, TRANSIENT)),
    ("name-id-policy", Cats2018, Warn, |flow| name_id_policy(flow, TRANSIENT)),
    ("name-id-policy", Cats3, Fail, |flow| name_id_policy(flow, TRANSIENT)),
    ("name-id-policy", Cats3, Warn, |flow| name_id_policy(flow, PERSISTENT)),
    ("consumer-by-url", Kantara2, Pass, unchanged),
    ("consumer-by-url", Kantara2, Warn, |flow| replace(&mut flow.request.xml, "AssertionConsumerServiceURL", "ProviderName")),
    ("consumer-by-url", Kantara2, Fail, |flow| flow.request_attribute(r#"AssertionConsumerServiceIndex="1""#)),
    ("consumer-url-exact", Kantara2, Pass, unchanged),
    ("consumer-url-exact", Kantara2, Fail, |flow| replace(&mut flow.request.xml, CONSUMER, "https://sp.example.org:443/acs")),
    ("consumer-url-exact", Kantara2, Fail, |flow| replace(&mut flow.request.xml, CONSUMER, "https://sp.example.org/acs?who=a-person")),
    ("requested-context", Kantara2, Pass, unchanged),
    ("requested-context", Cats2018, Fail, unchanged),
    ("requested-context", Cats2018, Pass, |flow| flow.asks_for(EXACT, LEVEL)),
    ("requested-context", Cats2018, Fail, |flow| flow.asks_for(EXACT, "urn:other")),
    ("requested-context", Kantara2, Warn, |flow| flow.asks_for("", LEVEL)),
    ("requested-context", WorkingGroup, Fail, |flow| flow.asks_for(r#"Comparison="minimum""#, LEVEL)),
    ("requested-context", Kantara2, Fail, |flow| { flow.asks_for(EXACT, LEVEL); flow.declaration.contexts = Some(Vec::new()) }),
    ("requested-context", Kantara2, Fail, |flow| flow.declaration.contexts = Some(vec![LEVEL.to_owned()])),
    ("request-signed", Cats2018, Pass, unchanged),
    ("request-signed", Cats2018, Pass, |flow| { let key = Identity::ec(); flow.sp = flow.sp.clone().with_key("signing", &key.base64()); flow.request.signer = Some(key) }),
    ("request-signed", Cats2018, Fail, |flow| flow.request.signer = None),
    ("request-signed", Cats2018, Fail, |flow| flow.request.is_posted = true),
    ("request-signed", Cats3, Fail, |flow| flow.request.signer = Some(Identity::ec())),
    ("request-signed", Cats3, Fail, |flow| { let key = Identity::ec(); flow.sp = flow.sp.clone().with_key("encryption", &key.base64()); flow.request.signer = Some(key) }),
    ("request-not-passive", Cats2018, Pass, unchanged),
    ("request-not-passive", Cats2018, Warn, |flow| flow.request_attribute(r#"IsPassive="0""#)),
    ("request-not-passive", Cats2018, Fail, |flow| flow.request_attribute(r#"IsPassive="1""#)),
    ("service-index", Cats3, Pass, |flow| flow.request_attribute(r#"AttributeConsumingServiceIndex="1""#)),
    ("service-index", Cats3, Fail, |flow| flow.request_attribute(r#"AttributeConsumingServiceIndex="2""#)),
    ("requester-id", Cats2018, NotApplicable, unchanged),
    ("requester-id", Cats2018, Pass, |flow| requester(flow, "https://first.example.org/sp")),
    ("requester-id", Cats2018, Fail, |flow| requester(flow, SP)),
    ("requester-id", Cats2018, Fail, Flow::as_proxy),
    ("proxy-forces-authentication", Cats2018, Pass, |flow| { flow.as_proxy(); flow.request_attribute(r#"ForceAuthn="1""#) }),
    ("proxy-forces-authentication", Cats3, Fail, |flow| flow.declaration.is_proxy = true),

    ("sp-initiated", WorkingGroup, Pass, unchanged),
    ("sp-initiated", WorkingGroup, Fail, |flow| replace(&mut flow.response.xml, r#"InResponseTo="_request""#, "")),
    ("deep-link", Kantara2, Pass, unchanged),
    ("deep-link", Kantara2, Warn, |flow| flow.after = vec!["https://sp.example.org/papers".to_owned()]),
    ("deep-link", Kantara2, Fail, |flow| { flow.after[0].push('0'); flow.declaration.is_collaborative = true }),
    ("deep-link", WorkingGroup, Fail, |flow| flow.after[0].push('0')),
    ("deep-link", WorkingGroup, NotShown, |flow| flow.before = vec!["https://sp.example.org/login?target=%2Fpapers".to_owned()]),
    ("deep-link", WorkingGroup, NotShown, |flow| flow.before = vec!["https://sp.example.org/users/auth/saml".to_owned()]),
    ("deep-link", WorkingGroup, NotShown, |flow| flow.after.insert(0, "https://sp.example.org/".to_owned())),
    ("deep-link", WorkingGroup, Fail, |flow| { flow.before.insert(0, "https://other.example.org/a".to_owned()); flow.after[0].push('0') }),
    ("discovery-protocol", WorkingGroup, Pass, |flow| discovery(flow, "login")),
    ("discovery-protocol", WorkingGroup, Warn, |flow| discovery(flow, "elsewhere")),
    ("discovery-protocol", WorkingGroup, NotShown, unchanged),
    ("hint-not-signed", FastFed, Pass, |flow| flow.request.hint = Some("a-person@example.org")),
    ("hint-not-signed", FastFed, Fail, |flow| { flow.request.hint = Some("a-person"); flow.request.signer = Some(Identity::ec()) }),
    ("hint-as-typed", FastFed, Pass, |flow| { flow.request.hint = Some("a-person"); flow.before.push("https://sp.example.org/find?mail=a-person".to_owned()) }),
    ("hint-as-typed", FastFed, Warn, |flow| { flow.request.hint = Some("a-person"); flow.typed_hint = Some("a-name") }),

    ("response-binding", Kantara2, Pass, unchanged),
    ("response-binding", Kantara2, NotShown, |flow| flow.response.is_posted = false),
    ("response-binding", Kantara2, Fail, |flow| flow.response.url.push_str("/other")),
    ("response-binding", Kantara2, Pass, |flow| replace(&mut flow.response.xml, "example.org/acs", "example.org:443/acs")),
    ("response-binding", FastFed, Fail, |flow| flow.response.is_posted = false),
    ("response-signed", Kantara2, Pass, unchanged),
    ("response-signed", Kantara2, Fail, |flow| flow.response.signer = None),
    ("response-signed", Kantara2018, Fail, |flow| flow.response.signer = Some(Identity::ec())),
    ("response-signed", Kantara2, NotApplicable, |flow| { flow.response.signer = None; replace(&mut flow.response.xml, "Success", "Responder") }),
    ("response-signed", Cats2018, NotApplicable, |flow| flow.response.signer = None),
    ("response-signed", Cats3, Fail, unchanged),
    ("response-signed", Cats3, Pass, |flow| flow.response.signer = None),
    ("assertion-encrypted", Kantara2, Pass, |flow| flow.encryption = Some(GOOD_ENCRYPTION)),
    ("assertion-encrypted", Kantara2, Fail, unchanged),
    ("signature-strength", FastFed, Pass, unchanged),
    ("signature-strength", FastFed, Warn, |flow| { flow.assertion_signer = None; replace(&mut flow.assertion, "<saml:Subject>", r#"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignatureMethod Algorithm="http://www.w3.org/2000/09/xmldsig#rsa-sha1"/></Signature><saml:Subject>"#) }),
    ("key-switch", FastFed, Pass, |flow| rolling(flow, [-300, 10], [-4, 300])),
    ("key-switch", FastFed, Pass, |flow| rolling(flow, [-8, 300], [-300, 6])),
    ("key-switch", FastFed, Warn, |flow| rolling(flow, [-4, 300], [-300, 10])),
    ("key-switch", FastFed, Warn, |flow| rolling(flow, [-300, 6], [-8, 300])),
    ("key-switch", FastFed, NotApplicable, unchanged),
    ("key-switch", FastFed, NotShown, |flow| rolling(flow, [-30, 300], [-300, 10])),

    ("response-addressing", Kantara2, Pass, unchanged),
    ("response-addressing", Kantara2, NotShown, |flow| flow.encryption = Some(GOOD_ENCRYPTION)),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.response.xml, CONSUMER, "https://example.org/")),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.assertion, CONSUMER, "https://example.org/")),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.assertion, SP, IDP)),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.assertion, IDP, SP)),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.assertion, "_request", "_other")),
    ("response-addressing", Kantara2, Fail, |flow| replace(&mut flow.assertion, " Recipient", r#" NotBefore="2030-06-01T12:00:00Z" Recipient"#)),
    ("one-assertion", Cats2018, Pass, unchanged),
    ("one-assertion", Kantara2, Fail, |flow| replace(&mut flow.response.xml, "ASSERTION", "ASSERTION<saml:EncryptedAssertion/>")),
    ("one-assertion", Kantara2, Fail, |flow| replace(&mut flow.assertion, "<saml:AttributeStatement>", "<saml:AttributeStatement/><saml:AttributeStatement>")),
    ("one-assertion", Cats2018, Fail, |flow| flow.assertion_signer = None),
    ("one-assertion", Cats3, Fail, |flow| replace(&mut flow.assertion, LEVEL, "urn:other")),
    ("name-id-format", Kantara2, Pass, unchanged),
    ("name-id-format", Cats3, Fail, unchanged),
    ("no-session-end", Cats3, Pass, unchanged),
    ("no-session-end", Cats3, Fail, |flow| replace(&mut flow.assertion, " AuthnInstant", r#" SessionNotOnOrAfter="2030-06-02T00:00:00Z" AuthnInstant"#)),
    ("assertion-signed", FastFed, Pass, unchanged),
    ("assertion-signed", FastFed, Fail, |flow| flow.assertion_signer = None),
    ("assertion-window", FastFed, Pass, unchanged),
    ("assertion-window", FastFed, Warn, |flow| replace(&mut flow.assertion, "12:10:00", "12:10:01")),
    ("assertion-window", FastFed, Fail, |flow| replace(&mut flow.assertion, "NotBefore", "Other")),

    ("released-name-format", Kantara2, Pass, unchanged),
    ("released-name-format", Kantara2, Fail, |flow| flow.releases("given_name", BASIC, &["a-name"])),
    ("released-name-format", Cats2018, Pass, |flow| flow.releases("given_name", BASIC, &["a-name"])),
    ("released-name-format", Cats2018, Fail, |flow| flow.releases("given_name", URI_FORMAT, &["a-name"])),
    ("released-values-simple", Kantara2, Pass, unchanged),
    ("released-values-simple", Kantara2, Warn, |flow| flow.releases("urn:a", URI_FORMAT, &["<b>a-name</b>"])),
    ("released-claims", Cats2018, Pass, |flow| flow.releases("given_name", BASIC, &["a-name"])),
    ("released-claims", Cats2018, Warn, |flow| flow.releases("formatted", BASIC, &["a-name"])),
    ("released-claims", Cats2018, Fail, |flow| flow.releases("address", BASIC, &["a-name"])),
    ("released-claims", Cats3, Fail, |flow| flow.releases("email_verified", BASIC, &["true"])),
    ("identifier-form", Kantara2, Pass, |flow| flow.releases(SUBJECT_ID, URI_FORMAT, &["a-person@IdP.example.org"])),
    ("identifier-form", Cats2018, Fail, |flow| flow.releases(SUBJECT_ID, URI_FORMAT, &["a-person@idp.example.org"])),
    ("identifier-form", Kantara2, Fail, |flow| flow.releases(SUBJECT_ID, URI_FORMAT, &["a-person@example.org"])),
    ("identifier-form", Kantara2, Fail, |flow| flow.releases(SUBJECT_ID, URI_FORMAT, &["a-person+b@idp.example.org"])),
    ("only-desired-attributes", FastFed, Pass, |flow| { replace(&mut flow.sp.0, "urn:oid:0.9.2342.19200300.100.1.3", "email"); flow.releases("email", BASIC, &["a-name"]) }),
    ("only-desired-attributes", FastFed, Fail, |flow| flow.releases("email", BASIC, &["a-name"])),
    ("only-desired-attributes", FastFed, Fail, unchanged),

    ("sp-logout-request-binding", Kantara2, Pass, unchanged),
    ("sp-logout-request-binding", Kantara2, Fail, |flow| flow.logout[0].is_posted = true),
    ("sp-logout-not-framed", Kantara2, Pass, |flow| flow.logout[2].destination = "iframe"),
    ("sp-logout-not-framed", Kantara2, Fail, |flow| flow.logout[0].destination = "iframe"),
    ("sp-logout-request-signed", Kantara2, Pass, unchanged),
    ("sp-logout-request-signed", Kantara2, Fail, |flow| flow.logout[0].signer = None),
    ("sp-logout-name-id", Kantara2, Pass, unchanged),
    ("sp-logout-name-id", Cats3, Warn, unchanged),
    ("sp-logout-name-id", Kantara2, Fail, |flow| encrypted_id(&mut flow.logout[0].xml)),
    ("sp-logout-response-binding", Kantara2, Pass, unchanged),
    ("sp-logout-response-binding", Kantara2, Fail, |flow| flow.logout[3].is_posted = true),
    ("sp-logout-response-signed", Kantara2, Pass, unchanged),
    ("sp-logout-response-signed", Kantara2, Fail, |flow| flow.logout[3].signer = Some(Identity::ec())),
    ("idp-logout-request-binding", Kantara2, Pass, unchanged),
    ("idp-logout-request-binding", Kantara2, Fail, |flow| flow.logout[2].is_posted = true),
    ("idp-logout-request-signed", Kantara2, Pass, unchanged),
    ("idp-logout-request-signed", Kantara2, Fail, |flow| flow.logout[2].signer = None),
    ("idp-logout-name-id", Cats3, Pass, |flow| encrypted_id(&mut flow.logout[2].xml)),
    ("idp-logout-name-id", Cats3, Fail, unchanged),
    ("idp-logout-response-binding", Kantara2, Pass, unchanged),
    ("idp-logout-response-binding", Kantara2, Fail, |flow| flow.logout[1].is_posted = true),
    ("idp-logout-response-signed", Kantara2, Pass, unchanged),
    ("idp-logout-response-signed", Kantara2, Fail, |flow| flow.logout[1].signer = None),
];

pub fn has_examples(check: &str) -> bool {
    let verdicts = || EXAMPLES.iter().filter(|(name, ..)| *name == check).map(|(_, _, verdict, _)| *verdict);
    verdicts().any(|verdict| verdict == Pass) && verdicts().any(Verdict::is_fault)
}

#[test]
fn each_example_gets_its_verdict() {
    let mut wrong = Vec::new();
    for (number, (check, profile, expected, change)) in EXAMPLES.iter().enumerate() {
        let mut flow = Flow::new();
        change(&mut flow);
        let trace = flow.judge(flow.har().to_string().as_bytes(), *profile);
        let worst =
            trace.results.iter().filter(|result| result.check == *check).min_by_key(|result| result.verdict).unwrap();
        assert_eq!(worst.fix.is_empty(), !worst.verdict.is_fault());
        if worst.verdict != *expected {
            wrong.push(format!("{number}: {check} under {profile:?} should be {expected}: {worst:?}"));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn each_check_of_captures_has_both_examples() {
    for check in all_checks().filter(|check| check.class() == Class::Capture) {
        assert!(has_examples(check.name), "{}", check.name);
    }
}

#[test]
fn a_good_exchange_has_no_fault_and_one_change_brings_one() {
    let faults = |flow: &Flow| {
        let trace = flow.judge(flow.har().to_string().as_bytes(), Kantara2);
        let faults = trace.results.into_iter().filter(|result| result.verdict.is_fault());
        faults.map(|result| (result.requirement, result.entity_id.unwrap())).collect::<Vec<_>>()
    };
    let mut flow = Flow { encryption: Some(GOOD_ENCRYPTION), ..Flow::new() };
    assert_eq!(faults(&flow), []);
    flow.request_attribute(r#"AssertionConsumerServiceIndex="1""#);
    assert_eq!(faults(&flow), [("SDP-SP05", SP.to_owned())]);
}
