//! The further edges of the checks that come from federations' practice.

use metaseal_policies::Severity;
use metaseal_saml::names::{HTTP_POST, SOAP};
use metaseal_saml::sample::{Identity, Sample};

use crate::policy;
use crate::samples::{advice, divides, fires, idp, key, sp};

#[test]
fn base_has_gained_no_error() {
    let base = policy("base");
    let errors = base.settings().iter().filter(|setting| setting.severity == Severity::Error);
    let mut names: Vec<&str> = errors.map(|setting| &*setting.name).collect();
    names.sort_unstable();
    assert_eq!(
        names.join(" "),
        "certificate-readable empty-value endpoint-index endpoint-url entity-id entity-id-unique federation-key \
         language-unique link-url revoked-key schema scope valid-until weak-key xml"
    );
}

#[test]
fn algorithms_must_be_known_for_their_kind_and_not_broken() {
    let signing = |name: &str| {
        let namespace = "urn:oasis:names:tc:SAML:metadata:algsupport";
        sp().before(
            "<mdui:UIInfo>",
            &format!("<SigningMethod xmlns='{namespace}' Algorithm='http://www.w3.org/{name}'/>"),
        )
    };
    let sha256 = "2001/04/xmldsig-more#rsa-sha256";
    let misplaced = "2000/09/xmldsig#rsa-sha256";
    divides("base", "algorithm-known", signing, &[sha256], &[misplaced, "2001/04/xmlenc#sha256", "x"]);
    divides("base", "algorithm-broken", signing, &[sha256], &["2001/04/xmldsig-more#rsa-md5"]);
    assert!(advice("algorithm-known", &signing(misplaced)).contains(sha256));
    let method = "<md:EncryptionMethod Algorithm='http://www.w3.org/2009/xmlenc11#aes128-gcm'/>";
    let listed = |times: &str| {
        sp().replace("use=\"signing\"", "").before("</md:KeyDescriptor>", &method.repeat(times.parse().unwrap()))
    };
    divides("base", "algorithm-placement", listed, &["1"], &["2"]);
}

#[test]
fn local_hosts() {
    let local = ["LOCALHOST", "a.localhost.", "127.0.0.2:8443", "[::1]", "0.0.0.0", "user@localhost"];
    let entity = |host: &str| sp().replace("sp.example.org/acs", host);
    divides("base", "endpoint-local", entity, &["127.example.org", "example.org/localhost", "[2001:db8::1]"], &local);
}

#[test]
fn a_link_that_curation_had_to_guess_at_is_a_warning() {
    let passing = ["https://example.org/é", " https://example.org/a ", "https://example.org/a:"];
    let failing = ["https://example.org/a\u{a0}b", "https://example.org:", "https://example.org/a b"];
    for link in ["https://idp.example.org/logo.png", "https://idp.example.org/help"] {
        divides("base", "link-spelling", |url| idp().replace(link, url), &passing, &failing);
        divides("base", "left-out", |url| idp().replace(link, url), &passing, &["https://", "https://a.org/b&#10;c"]);
    }
}

#[test]
fn error_url_templates() {
    let entity = |path: &str| idp().replace("/help", path);
    let failing = ["/?at=ERRORURL_TS", "/ERRORURL_RP?code=ERRORURL_CODE", "/?code=ERRORURL_CODES"];
    divides("base", "error-url-template", entity, &["/", "/ERRORURL_CODE.html"], &failing);
}

#[test]
fn an_attribute_authority_needs_a_key_soap_and_tls() {
    let role = format!(
        "<md:AttributeAuthorityDescriptor protocolSupportEnumeration='urn:oasis:names:tc:SAML:2.0:protocol'>{}\
         <md:AttributeService Binding='{SOAP}' Location='https://aa.example.org/'/></md:AttributeAuthorityDescriptor>",
        key("use='signing'", &Identity::shared().base64())
    );
    let whole = || idp().before("<md:ContactPerson", &role);
    assert!(!fires("base", "attribute-authority", &whole()));
    for (old, new) in [("'signing'", "'encryption'"), (SOAP, HTTP_POST), ("https://aa", "http://aa")] {
        assert!(fires("base", "attribute-authority", &whole().replace(old, new)), "{new}");
    }
}

#[test]
fn misspelt_and_repeated_extensions() {
    let with = |xml: &str| -> Sample { sp().before("<mdattr:", xml) };
    let publication = "<r:PublicationInfo xmlns:r='urn:oasis:names:tc:SAML:metadata:rpi' publisher='a'/>";
    let other_namespace = "<DigestMethod xmlns='urn:oasis:names:tc:SAML:2.0:metadata:algsupport' Algorithm='a'/>";
    divides("base", "extension-placement", with, &[publication], &[&publication.repeat(2), other_namespace]);
    divides("base", "left-out", with, &[], &[&publication.replace("Info", "Information"), "<mdui:UiInfo/>"]);
}
