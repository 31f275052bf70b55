//! Entities that meet the letter of a simple check and still break the requirement, and the reverse.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use metaseal_policies::{Finding, Policy};
use metaseal_saml::names::{HTTP_POST, MD, SAML2_PROTOCOL, SOAP, URI_FORMAT};
use metaseal_saml::sample::{Identity, Sample};

use crate::placeholders::{lasting, modulus};
use crate::samples::{divides, errors, fires, idp, key, sp, with_certificate};
use crate::{findings, now, policy};

const PROFILES: [&str; 6] = ["saml2int", "saml2int-2018", "cats", "cats-3.0", "deployment-wg", "fastfed"];
const SAML1: &str = "urn:oasis:names:tc:SAML:1.1:protocol";
const SHA1: &str = "<ds:DigestMethod Algorithm='http://www.w3.org/2000/09/xmldsig#sha1'/>";
const SHA256: &str = "<ds:DigestMethod Algorithm='http://www.w3.org/2001/04/xmlenc#sha256'/>";

fn method(name: &str, content: &str) -> String {
    format!("<md:EncryptionMethod Algorithm='http://www.w3.org/{name}'>{content}</md:EncryptionMethod>")
}

fn oaep(content: &str) -> String {
    method("2001/04/xmlenc#rsa-oaep-mgf1p", content)
}

fn gcm() -> String {
    method("2009/xmlenc11#aes128-gcm", "")
}

fn cbc() -> String {
    method("2001/04/xmlenc#aes256-cbc", "")
}

/// An SP whose keys are these: each with its use, its certificate and its encryption methods.
fn with_keys(keys: &[(&str, &str, &str)]) -> Sample {
    let write = |(usage, certificate, methods): &(&str, &str, &str)| {
        key(&format!("use='{usage}'"), certificate).replace("</md:Key", &format!("{methods}</md:Key"))
    };
    sp().without("md:KeyDescriptor").before("<md:AssertionConsumerService", &keys.iter().map(write).collect::<String>())
}

fn decrypting(methods: &str) -> Sample {
    with_keys(&[("encryption", &Identity::shared().base64(), methods)])
}

fn with_digest(entity: Sample, name: &str) -> Sample {
    let namespace = "urn:oasis:names:tc:SAML:metadata:algsupport";
    entity.before("<mdattr:", &format!("<DigestMethod xmlns='{namespace}' Algorithm='http://www.w3.org/{name}'/>"))
}

fn saml1_idp_with_saml2_authority() -> Sample {
    let authority = format!(
        "<md:AttributeAuthorityDescriptor protocolSupportEnumeration='{SAML2_PROTOCOL}'>\
         <md:AttributeService Binding='{SOAP}' Location='https://example.org/'/></md:AttributeAuthorityDescriptor>"
    );
    idp().replace(SAML2_PROTOCOL, SAML1).before("<md:ContactPerson", &authority)
}

/// Entities that version 0.1.0 let pass a rule, each with the policy and the rule that now refuse it.
fn newly_refused() -> Vec<(&'static str, &'static str, Sample)> {
    let rsa = Identity::shared().base64();
    let ec = Identity::ec().base64();
    let mask = "<MGF xmlns='http://www.w3.org/2009/xmlenc11#' Algorithm='http://www.w3.org/2009/xmlenc11#mgf1sha256'/>";
    let offering = |name: &str, value: &str| {
        let attribute = format!("<saml:Attribute Name='{name}' NameFormat='{URI_FORMAT}'>{value}</saml:Attribute>");
        idp().before("</md:IDPSSODescriptor>", &attribute)
    };
    let long_name_id =
        format!("<saml:AttributeValue><saml:NameID>{}</saml:NameID></saml:AttributeValue>", "a".repeat(257));
    let bare_key = format!(
        "<ds:KeyInfo><ds:KeyValue><ds:RSAKeyValue><ds:Modulus>{}</ds:Modulus><ds:Exponent>AQAB</ds:Exponent>\
         </ds:RSAKeyValue></ds:KeyValue>",
        STANDARD.encode(modulus(3072).to_vec())
    );
    let help = "https://idp.example.org/help";
    vec![
        ("saml2int", "saml2-role", saml1_idp_with_saml2_authority()),
        ("saml2int", "saml2-role", saml1_idp_with_saml2_authority().without("md:IDPSSODescriptor")),
        ("cats", "algorithms", with_keys(&[("encryption", &ec, "")])),
        ("cats", "algorithms", decrypting(&oaep(SHA1))),
        ("saml2int", "algorithms", decrypting(&oaep(SHA256))),
        ("cats", "algorithms", decrypting(&method("2009/xmlenc11#rsa-oaep", mask))),
        ("saml2int", "algorithms", with_keys(&[("signing", &rsa, &gcm()), ("encryption", &rsa, &cbc())])),
        ("saml2int", "algorithms", with_keys(&[("encryption", &ec, &gcm()), ("encryption", &rsa, &cbc())])),
        ("deployment-wg", "algorithms", decrypting(&cbc())),
        ("cats", "idp-assurance", idp().replace("urn:gc-ca:cyber-auth:assurance:loa2", "https://refeds.org/sirtfi")),
        ("cats-3.0", "idp-assurance", idp().replace("loa2", "loa5")),
        ("cats", "idp-assurance", idp().replace("format:uri", "format:basic")),
        ("saml2int", "sp-subject-id", sp().replace("format:uri", "format:basic")),
        ("cats", "attribute-value-length", offering("urn:a", &long_name_id)),
        ("saml2int", "uri-syntax", offering("mail", "")),
        ("saml2int", "uri-syntax", sp().replace("https://sp.example.org/sp", r"C:\sp")),
        ("saml2int", "logo-image", sp().replace("https://sp.example.org/logo.png", "data:image/png;base64,AAAA")),
        ("saml2int", "key-certificate", idp().replace("<ds:KeyInfo>", &bare_key)),
        ("deployment-wg", "idp-error-url", idp().replace(help, "call-the-help-desk")),
        ("deployment-wg", "idp-error-url", idp().replace(help, "ftp://example.org/")),
        ("saml2int", "ui-info", sp().replace("https://sp.example.org/privacy", "ask us")),
        ("saml2int", "technical-contact", sp().replace("help@", "a@example.org and b@")),
    ]
}

fn of_rule(policy: &Policy, rule: &str, entity: &Sample) -> Vec<Finding> {
    findings(policy, &entity.0).into_iter().filter(|finding| &*finding.rule == rule).collect()
}

#[test]
fn a_stricter_reading_is_an_error_except_during_a_transition() {
    let end = now() + TimeDelta::seconds(1);
    for (name, rule, entity) in newly_refused() {
        for transition in [None, Some(now())] {
            let found = of_rule(&policy(name).with_transition_until(transition), rule, &entity);
            assert!(found.iter().any(Finding::is_error), "{name} {rule}: {}", entity.0);
        }
        let found = of_rule(&policy(name).with_transition_until(Some(end)), rule, &entity);
        assert!(found.iter().all(|finding| !finding.is_error() && finding.error_from == Some(end)), "{found:?}");
    }
}

#[test]
fn a_transition_excuses_nothing_that_was_an_error_before() {
    let in_transition = |definition: &str| {
        Policy::from_definition(definition).unwrap().with_transition_until(Some(now() + TimeDelta::days(30)))
    };
    let name_ids = format!("<saml:AttributeValue><saml:NameID>{}</saml:NameID></saml:AttributeValue>", "a".repeat(257));
    let long_value = format!("<saml:AttributeValue>{}</saml:AttributeValue>", "a".repeat(257));
    for (definition, rule, entity) in [
        ("saml2int", "saml2-role", sp().replace(SAML2_PROTOCOL, SAML1)),
        ("saml2int", "algorithms", decrypting(&cbc())),
        ("extends = 'deployment-wg'\nrules.algorithms.severity = 'error'", "algorithms", decrypting(&cbc())),
        ("cats", "idp-assurance", idp().without("mdattr:EntityAttributes")),
        ("saml2int", "ui-info", sp().without("mdui:DisplayName").replace("https://sp.example.org/privacy", "ask us")),
        ("cats", "attribute-value-length", idp().before("</saml:Attribute>", &(name_ids.repeat(200) + &long_value))),
    ] {
        assert!(of_rule(&in_transition(definition), rule, &entity).iter().any(Finding::is_error), "{rule}");
    }
}

#[test]
fn no_profile_takes_an_entity_that_cannot_sign_on_with_saml_2() {
    let affiliation = Sample(format!(
        "<EntityDescriptor xmlns='{MD}' entityID='urn:example:a'><AffiliationDescriptor affiliationOwnerID='urn:example:b'>\
         <AffiliateMember>urn:example:c</AffiliateMember></AffiliationDescriptor></EntityDescriptor>"
    ));
    for name in PROFILES {
        assert!(errors(name, &saml1_idp_with_saml2_authority()).contains(&"saml2-role".to_owned()), "{name}");
        assert_eq!(fires(name, "saml2-role", &affiliation), name != "cats-3.0", "{name}");
    }
}

#[test]
fn one_usable_encryption_key_is_enough() {
    let rsa = Identity::shared().base64();
    let ec = Identity::ec().base64();
    assert!(!fires("cats", "algorithms", &with_keys(&[("encryption", &ec, ""), ("encryption", &rsa, "")])));
    divides("cats", "algorithms", decrypting, &[&oaep(""), &oaep(SHA256), &(oaep(SHA1) + &oaep(SHA256))], &[]);
    divides("cats-3.0", "algorithms", decrypting, &[&oaep(""), &oaep(SHA1)], &[&oaep(SHA256)]);
    assert!(!fires("saml2int", "algorithms", &with_certificate(&ec).replace("use=\"signing\"", "")));
}

#[test]
fn a_profile_demands_only_what_its_text_does() {
    let sha512 = "2001/04/xmlenc#sha512";
    let sha1 = "2000/09/xmldsig#sha1";
    assert!(!fires("deployment-wg", "algorithms", &with_digest(sp(), sha512)));
    assert!(!fires("deployment-wg", "algorithms", &with_keys(&[("encryption", &Identity::ec().base64(), &gcm())])));
    divides("fastfed", "algorithms", |name| with_digest(idp(), name), &[sha512], &[sha1]);
    divides("fastfed", "algorithms", |name| with_digest(sp(), name), &["2001/04/xmlenc#sha256"], &[sha512]);
    assert!(!fires("fastfed", "algorithms", &decrypting(&cbc())));

    let named_key =
        |entity: Sample| entity.without("ds:X509Data").before("</ds:KeyInfo>", "<ds:KeyName>a</ds:KeyName>");
    assert!(fires("fastfed", "key-certificate", &named_key(idp())));
    assert!(!fires("fastfed", "key-certificate", &named_key(sp())));

    let with_logout = |binding: &str| {
        let endpoint = format!("<md:SingleLogoutService Binding='{binding}' Location='https://example.org/'/>");
        sp().before("<md:AssertionConsumerService", &endpoint)
    };
    divides("cats-3.0", "sp-redirect-logout", with_logout, &[SOAP], &[HTTP_POST]);
    assert!(!errors("cats-3.0", &with_logout(HTTP_POST)).contains(&"sp-redirect-logout".to_owned()));
}

#[test]
fn an_idp_without_a_certificate_that_is_valid_now_has_missed_its_rollover() {
    const YEAR: i64 = 365 * 86_400;
    divides(
        "fastfed",
        "key-rollover",
        with_certificate,
        &[&lasting(0, YEAR)],
        &[&lasting(-YEAR, -1), &lasting(9, YEAR)],
    );
}

#[test]
fn a_large_plain_logo_is_searched_to_its_last_pixel() {
    let logo = |last_alpha: &str| {
        let mut pixels = vec![u8::MAX; 400 * 300 * 4];
        *pixels.last_mut().unwrap() = last_alpha.parse().unwrap();
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, 400, 300);
        encoder.set_color(png::ColorType::Rgba);
        encoder.set_compression(png::Compression::High);
        encoder.write_header().unwrap().write_image_data(&pixels).unwrap();
        assert!(bytes.len() * 256 < pixels.len());
        sp().replace("https://sp.example.org/logo.png", &format!("data:image/png;base64,{}", STANDARD.encode(bytes)))
    };
    divides("cats", "logo-png", logo, &["0"], &["255"]);
}

#[test]
fn embedded_images_of_each_usual_kind_pass() {
    let logo = |data: &str| sp().replace("https://sp.example.org/logo.png", &format!("data:image/{data}"));
    let svg = format!("svg+xml;base64,{}", STANDARD.encode("<?xml version='1.0' encoding='UTF-8'?>\n<svg/>"));
    let passing = ["gif;base64,R0lGODlh", "jpeg;base64,/9j/4AAQ", "svg+xml,%3Csvg/%3E", &svg];
    divides("saml2int", "logo-image", logo, &passing, &["png;base64,", "png,hello", "png;base64,PGh0bWw+"]);
}
