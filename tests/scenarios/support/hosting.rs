//! A self-hosted entity, and an authority that makes assertions about it.

use metaseal_saml::names::{DS, DSAML, SAML};
use metaseal_saml::sample::{Identity, Sample};

use super::client::Client;
use super::signing::{DAY, at, signed_root};
use super::web::{Reply, Web};
use super::{Outcome, Site};

pub const AUTHORITY: &str = "http://authority.example.org";
pub const ASSURANCE: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
const ENTITY_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity";

pub fn entity(web: &Web, key: &Identity) -> Sample {
    Sample::sp_with("sp.example.org", "Hosted", &key.base64()).replace("https://sp.example.org/sp", &web.url("/sp"))
}

pub fn host(web: &Web, entity: &Sample, key: &Identity) {
    let document = signed_root(&entity.0, &format!("validUntil='{}'", at(7 * DAY)), key);
    web.set("/sp", Reply::ok(document).with("Content-Type", "application/xml+metadata"));
}

pub fn fetch(site: &Site) -> Outcome {
    site.run(&["job", "run", "fetch"])
}

pub fn feed(site: &Site) -> String {
    site.publish(&[]);
    site.get("/feeds/all.xml").text()
}

pub fn pending(operator: &Client) -> Vec<String> {
    let list = operator.get("/submissions?state=pending");
    list["items"].as_array().unwrap().iter().map(|one| format!("/submissions/{}", one["id"])).collect()
}

/// As the specification writes it: space around values, and `NameID` in the surrounding namespace.
pub fn referring(entity: Sample, authority: &str, endpoints: &[String]) -> Sample {
    let endpoints: String =
        endpoints.iter().map(|url| format!("<RetrievalEndpoint>\n  {url}\n</RetrievalEndpoint>")).collect();
    let reference = format!(
        "<ExternalEntityAttributeAuthority xmlns='{DSAML}'><AssertingEntity><NameID Format='{ENTITY_FORMAT}'>\n  {authority}\n</NameID>\
         </AssertingEntity>{endpoints}</ExternalEntityAttributeAuthority>"
    );
    entity.before("<mdattr:EntityAttributes>", &reference)
}

pub fn assertion(subject: &str, holder: &Identity) -> Sample {
    let value = |name: &str, value: &str| {
        format!(
            "<saml:Attribute Name='{name}'><saml:AttributeValue xsi:type='xs:string'>\n  {value}\n</saml:AttributeValue></saml:Attribute>"
        )
    };
    Sample(format!(
        "<saml:Assertion xmlns:saml='{SAML}' xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' Version='2.0' ID='a' IssueInstant='{}'>\
         <saml:Issuer>{AUTHORITY}</saml:Issuer>SIGNATURE<saml:Subject><NameID Format='{ENTITY_FORMAT}'>\n  {subject}\n</NameID>\
         <saml:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:holder-of-key'><saml:SubjectConfirmationData NotOnOrAfter='{}' >\
         <ds:KeyInfo xmlns:ds='{DS}'><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>\
         </saml:SubjectConfirmationData></saml:SubjectConfirmation></saml:Subject><saml:Conditions NotBefore='{}' NotOnOrAfter='{}' />\
         <saml:AttributeStatement>{}{}</saml:AttributeStatement></saml:Assertion>",
        at(0),
        at(DAY),
        holder.base64(),
        at(120),
        at(2 * DAY),
        value(ASSURANCE, "urn:loa2"),
        value("urn:other", "unlisted"),
    ))
}

pub fn trust(site: &Site, key: &Identity, flags: &[&str]) {
    site.folder.write("authority.pem", key.certificate_pem());
    site.run(&[&["authority", "add", AUTHORITY, "--cert", "authority.pem", "--attribute", ASSURANCE], flags].concat())
        .exits(0);
}
