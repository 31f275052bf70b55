//! xmlsec1, the Shibboleth SP and pysaml2 consume what the server publishes.

use metaseal_saml::sample::{Identity, Sample};

use crate::support::consumers::{Source, pysaml2_sign_on, shibboleth_finds, xmlsec1_accepts};
use crate::support::{Site, encoded};

const IDP: &str = "https://idp.example.org/idp";

/// As AD FS and others write it: no prefix, a WS-Federation role, typed values and carriage returns.
fn awkward_idp() -> Sample {
    let schema = r#"xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#;
    let role = r#"<md:RoleDescriptor xmlns:fed="urn:fed" xsi:type="fed:SecurityTokenServiceType" protocolSupportEnumeration="urn:fed"/>"#;
    let idp = Sample::idp("idp.example.org")
        .replace("entityID=", &format!("{schema} ID=\"_same\" entityID="))
        .replace("<saml:AttributeValue>", "<saml:AttributeValue xsi:type=\"xs:string\">")
        .replace("Help desk", "Équipe&#13;\nd'aide €")
        .replace(" regexp=\"false\"", "")
        .before("<md:IDPSSODescriptor", role);
    Sample(idp.0.replace("<md:", "<").replace("</md:", "</").replace("xmlns:md=", "xmlns="))
}

fn consume(new_key: &str, method: &str) -> (Site, String) {
    let site = Site::new().with("METASEAL_SIGNING_NEW_KEY", new_key).started();
    site.publish(&[&awkward_idp(), &Sample::sp("sp.example.org").replace("entityID=", "ID=\"_same\" entityID=")]);
    let certificate = site.get("/signing-cert.pem").ok();
    let stranger = String::from_utf8(Identity::shared().certificate_pem()).unwrap();

    for path in ["/feeds/all.xml".to_owned(), format!("/mdq/all/entities/{}", encoded(IDP))] {
        let document = site.get(&path).ok();
        assert!(document.contains(method) && xmlsec1_accepts(&document, &certificate), "{path}");
        assert!(
            !xmlsec1_accepts(&document, &stranger)
                && !xmlsec1_accepts(&document.replace("/sso/", "/evil/"), &certificate)
        );
    }
    let (feed, mdq) = (format!("{}/feeds/all.xml", site.url), format!("{}/mdq/all/", site.url));
    for entity in [IDP, "https://sp.example.org/sp"] {
        assert_eq!(shibboleth_finds(Source::Feed(&feed), &certificate, entity), Ok(()));
        assert_eq!(shibboleth_finds(Source::Mdq(&mdq), &certificate, entity), Ok(()));
    }
    assert!(shibboleth_finds(Source::Feed(&feed), &stranger, IDP).is_err());
    assert!(shibboleth_finds(Source::Mdq(&mdq), &stranger, IDP).is_err());
    assert!(shibboleth_finds(Source::Mdq(&mdq), &certificate, "urn:example:absent").is_err());
    (site, certificate)
}

#[test]
fn consumers_accept_what_an_rsa_key_signs() {
    let (site, certificate) = consume("rsa-3072", "#rsa-sha256");
    let mdq = format!("{}/mdq/idps", site.url);
    assert_eq!(pysaml2_sign_on(&mdq, &certificate, IDP), "https://idp.example.org/sso/redirect");
    assert_eq!(pysaml2_sign_on(&mdq, &String::from_utf8(Identity::shared().certificate_pem()).unwrap(), IDP), "");
}

#[test]
fn consumers_accept_what_an_ec_key_signs() {
    consume("ec-p256", "#ecdsa-sha256");
}
