//! An IdP whose messages a test writes, and which the xmlsec1 command signs and encrypts.

use std::collections::BTreeMap;
use std::io::Read;

use metaseal_saml::bearer::SUBJECT_ID;
use metaseal_saml::names::{DS, PERSISTENT, SAML, SAMLP, XENC, XENC11};
use metaseal_saml::sample::{Identity, Sample};
use openssl::base64::{decode_block, encode_block};
use openssl::x509::X509;

use super::client::Client;
use super::signing::{at, sign};
use super::{Answer, Folder, Run, Site, encoded, isolated};

pub const MFA: &str = "https://refeds.org/profile/mfa";

pub struct Idp {
    pub key: Identity,
    pub id: String,
    pub metadata: Sample,
}

/// An `AuthnRequest` that has reached the IdP.
pub struct Asked {
    pub id: String,
    pub xml: String,
    pub url: String,
    pub query: BTreeMap<String, String>,
}

impl Idp {
    pub fn new(host: &str) -> Self {
        let key = Identity::ec();
        Self { id: format!("https://{host}/idp"), metadata: Sample::idp_with(host, "North", &key.base64()), key }
    }

    pub fn allowed(site: &Site, host: &str) -> Self {
        let idp = Self::new(host);
        site.publish(&[&idp.metadata]);
        site.run(&["sso", "allow", &idp.id]).exits(0);
        idp
    }

    /// It has a new ID, and `SIGNATURE` where that goes.
    pub fn assertion(&self, subject: &str, audience: &str, confirmation: &str) -> Sample {
        let now = at(0);
        let end = at(300);
        let id = metaseal_registry::Secret::new("_");
        Sample(format!(
            "<saml:Assertion xmlns:saml='{SAML}' ID='{}' Version='2.0' IssueInstant='{now}'><saml:Issuer>{}</saml:Issuer>SIGNATURE\
             <saml:Subject><saml:NameID Format='{PERSISTENT}'>{subject}</saml:NameID>\
             <saml:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:bearer'>\
             <saml:SubjectConfirmationData NotOnOrAfter='{end}' {confirmation}/></saml:SubjectConfirmation></saml:Subject>\
             <saml:Conditions NotBefore='{now}' NotOnOrAfter='{end}'><saml:AudienceRestriction><saml:Audience>{audience}</saml:Audience>\
             </saml:AudienceRestriction></saml:Conditions><saml:AuthnStatement AuthnInstant='{now}'><saml:AuthnContext>\
             <saml:AuthnContextClassRef>{MFA}</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement></saml:Assertion>",
            id.reveal(),
            self.id
        ))
    }

    pub fn answer(&self, site: &str, asked: &Asked, subject: &str) -> Sample {
        self.assertion(
            subject,
            &format!("{site}/saml/metadata"),
            &format!("Recipient='{site}/saml/acs' InResponseTo='{}'", asked.id),
        )
    }

    pub fn signed(&self, assertion: &Sample) -> String {
        let id = assertion.0.split(" ID='").nth(1).unwrap().split('\'').next().unwrap();
        let element = assertion.0.split([':', ' ']).nth(1).unwrap();
        sign(&assertion.0, element, id, &self.key).split_once("?>").unwrap().1.trim().to_owned()
    }

    /// Goes through the whole sign-in. `fields` join those of the first form.
    pub fn sign_in(&self, browser: &Client, subject: &str, fields: &str) -> Answer {
        let asked = browser.ask(self, fields);
        browser.deliver(&asked.response(&self.signed(&self.answer(&browser.url, &asked, subject))))
    }
}

impl Asked {
    #[track_caller]
    pub fn read(redirect: &Answer) -> Self {
        assert_eq!(redirect.status, 303, "{}", redirect.text());
        let url = redirect.header("location").to_owned();
        let query: BTreeMap<String, String> = serde_html_form::from_str(url.split_once('?').unwrap().1).unwrap();
        let mut xml = String::new();
        flate2::read::DeflateDecoder::new(&decode_block(&query["SAMLRequest"]).unwrap()[..])
            .read_to_string(&mut xml)
            .unwrap();
        Self { id: xml.split(" ID=\"").nth(1).unwrap().split('"').next().unwrap().to_owned(), xml, url, query }
    }

    pub fn response(&self, content: &str) -> String {
        format!(
            "<samlp:Response xmlns:samlp='{SAMLP}' ID='response' Version='2.0' IssueInstant='{}' InResponseTo='{}'>\
             <samlp:Status><samlp:StatusCode Value='urn:oasis:names:tc:SAML:2.0:status:Success'/></samlp:Status>{content}</samlp:Response>",
            at(0),
            self.id
        )
    }
}

impl Client {
    pub fn ask(&self, idp: &Idp, fields: &str) -> Asked {
        Asked::read(&self.form("/sign-in/organisation/start", &format!("provider={}&{fields}", encoded(&idp.id))))
    }

    /// As a browser does it: without cookies, since the form is another site's.
    pub fn post_response(&self, response: &str) -> Answer {
        let body = format!("SAMLResponse={}", encoded(&encode_block(response.as_bytes())));
        super::request("POST", &format!("{}/saml/acs", self.url), &[("Sec-Fetch-Site", "cross-site")], body.as_bytes())
    }

    pub fn deliver(&self, response: &str) -> Answer {
        let answer = self.post_response(response);
        if answer.status == 303 { self.page(answer.header("location")) } else { answer }
    }
}

impl Answer {
    /// The session that it starts.
    pub fn session(&self) -> Option<String> {
        Some(format!("mss_{}", &self.header("set-cookie").split_once("mss%5F")?.1[..64]))
    }
}

pub fn with_attribute(assertion: Sample, name: &str, value: &str) -> Sample {
    let attribute =
        format!("<saml:Attribute Name='{name}'><saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>");
    assertion.before("</saml:Assertion>", &format!("<saml:AttributeStatement>{attribute}</saml:AttributeStatement>"))
}

pub fn with_subject_id(assertion: Sample, value: &str) -> Sample {
    with_attribute(assertion, SUBJECT_ID, value)
}

/// The portal's certificates for one use, as its metadata lists them.
pub fn portal_certificates(site: &Site, usage: &str) -> Vec<X509> {
    let read = |key: &str| {
        X509::from_der(&decode_block(key.split("Certificate>").nth(1).unwrap().split('<').next().unwrap()).unwrap())
            .unwrap()
    };
    site.get("/saml/metadata").ok().split(&format!("use=\"{usage}\"")).skip(1).map(read).collect()
}

/// `element` is the name of what wraps it, and `cipher` is like `aes128-gcm`.
pub fn encrypted(element: &str, plain: &str, certificate: &X509, cipher: &str) -> String {
    let folder = Folder::new();
    let namespace = if cipher.ends_with("gcm") { XENC11 } else { XENC };
    let value = "<x:CipherData><x:CipherValue/></x:CipherData>";
    folder.write("cert.pem", certificate.to_pem().unwrap());
    folder.write("plain", plain);
    folder.write("template.xml", format!(
        "<x:EncryptedData xmlns:x='{XENC}'><x:EncryptionMethod Algorithm='{namespace}{cipher}'/><ds:KeyInfo xmlns:ds='{DS}'>\
         <x:EncryptedKey><x:EncryptionMethod Algorithm='{XENC}rsa-oaep-mgf1p'/>{value}</x:EncryptedKey></ds:KeyInfo>{value}</x:EncryptedData>"
    ));
    let arguments = format!(
        "--encrypt --pubkey-cert-pem cert.pem --session-key aes-{} --binary-data plain template.xml",
        &cipher[3..6]
    );
    let data = isolated("xmlsec1").current_dir(folder.path()).args(arguments.split(' ')).run().exits(0).out;
    format!("<saml:{element} xmlns:saml='{SAML}'>{}</saml:{element}>", data.split_once("?>").unwrap().1)
}
