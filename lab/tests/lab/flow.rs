//! A sign-in and a logout between two sample entities, as a browser would record them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use metaseal_lab::trace::{Exchange, Trace, TraceContext};
use metaseal_lab::{Capture, Declaration, Profile};
use metaseal_saml::names::{SAML, SAMLP, TRANSIENT, URI_FORMAT, XS, XSI};
use metaseal_saml::protocol::redirect::Redirect;
use metaseal_saml::protocol::{self, BlockCipher, Encryption, KeyInfo, KeyTransport};
use metaseal_saml::sample::{Identity, Sample};
use metaseal_saml::{Certificate, Signer};
use serde_json::{Value, json};
use url::form_urlencoded::Serializer;

use crate::{LEVEL, criteria, curated, has_french, now};

pub const SP: &str = "https://sp.example.org/sp";
pub const IDP: &str = "https://idp.example.org/idp";
pub const CONSUMER: &str = "https://sp.example.org/acs";
pub const DEEP_LINK: &str = "https://sp.example.org/papers?id=7";
pub const GOOD_ENCRYPTION: Encryption =
    Encryption { cipher: BlockCipher::Aes128Gcm, transport: KeyTransport::Mgf1pSha1 };

#[derive(Clone)]
pub struct Sent {
    pub xml: String,
    pub url: String,
    pub is_posted: bool,
    pub signer: Option<Identity>,
    pub destination: &'static str,
    pub hint: Option<&'static str>,
}

#[derive(Clone)]
pub struct Flow {
    pub sp: Sample,
    pub idp: Sample,
    pub declaration: Declaration,
    pub typed_hint: Option<&'static str>,
    /// The pages before the request, and after the response.
    pub before: Vec<String>,
    pub after: Vec<String>,
    /// A request that came to the SP first, if that is a proxy.
    pub incoming: Option<Sent>,
    pub request: Sent,
    pub response: Sent,
    pub assertion: String,
    pub assertion_signer: Option<Identity>,
    pub encryption: Option<Encryption>,
    /// The SP's request and the IdP's response, and then the IdP's request and the SP's response.
    pub logout: [Sent; 4],
}

pub fn message(name: &str, id: &str, attributes: &str, issuer: &str, content: &str) -> String {
    format!(
        r#"<samlp:{name} xmlns:samlp="{SAMLP}" xmlns:saml="{SAML}" ID="{id}" Version="2.0" IssueInstant="2030-06-01T12:00:00Z" {attributes}><saml:Issuer>{issuer}</saml:Issuer>{content}</samlp:{name}>"#
    )
}

pub fn signed(xml: &str, signer: Option<&Identity>) -> String {
    let Some(signer) = signer else { return xml.to_owned() };
    let plain = protocol::without_doctype(xml).unwrap_or(xml.to_owned());
    let signature = protocol::enveloped_signature(&plain, &signer.signer(), KeyInfo::Included).unwrap();
    xml.replacen("</saml:Issuer>", &format!("</saml:Issuer>{signature}"), 1)
}

pub fn attribute(name: &str, format: &str, values: &[&str]) -> String {
    let value = |text| {
        format!(
            r#"<saml:AttributeValue xmlns:xs="{XS}" xmlns:xsi="{XSI}" xsi:type="xs:string">{text}</saml:AttributeValue>"#
        )
    };
    format!(
        r#"<saml:Attribute Name="{name}" NameFormat="{format}">{}</saml:Attribute>"#,
        values.iter().map(value).collect::<String>()
    )
}

#[track_caller]
pub fn replace(text: &mut String, old: &str, new: &str) {
    assert!(text.contains(old), "no {old} in {text}");
    *text = text.replacen(old, new, 1);
}

impl Sent {
    pub fn new(url: &str, xml: String) -> Self {
        let signer = Some(Identity::shared().clone());
        Self { xml, url: url.to_owned(), is_posted: false, signer, destination: "document", hint: None }
    }

    pub fn parameter(&self) -> &'static str {
        if self.xml.contains("Request xmlns") { "SAMLRequest" } else { "SAMLResponse" }
    }

    pub fn redirect_url(&self) -> String {
        let signer = self.signer.as_ref().map(Identity::signer);
        let unsigned = self.hint.map(|hint| ("LoginHint", hint));
        let redirect = Redirect {
            endpoint: &self.url,
            parameter: self.parameter(),
            xml: &self.xml,
            relay_state: Some("a b"),
            unsigned,
        };
        redirect.url(signer.as_ref().map(|signer| signer as &dyn Signer)).unwrap()
    }

    pub fn base64(&self) -> String {
        STANDARD.encode(signed(&self.xml, self.signer.as_ref()))
    }

    fn entry(&self) -> Value {
        let mut entry = page(&if self.is_posted { self.url.clone() } else { self.redirect_url() }, 302);
        entry["request"]["headers"] = json!([{"name": "Sec-Fetch-Dest", "value": self.destination}]);
        if self.is_posted {
            let form = Serializer::new(String::new()).append_pair(self.parameter(), &self.base64()).finish();
            entry["request"]["postData"] = json!({"text": form});
        }
        entry
    }
}

fn page(url: &str, status: u16) -> Value {
    json!({"request": {"url": url, "cookies": [{"name": "session", "value": "a cookie"}]}, "response": {"status": status}})
}

impl Flow {
    pub fn new() -> Self {
        let success =
            r#"<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>"#;
        let name_id = format!(r#"<saml:NameID Format="{TRANSIENT}">a-person</saml:NameID>"#);
        let assertion = format!(
            r#"<saml:Assertion xmlns:saml="{SAML}" ID="_assertion" Version="2.0" IssueInstant="2030-06-01T12:00:00Z"><saml:Issuer>{IDP}</saml:Issuer>
<saml:Subject>{name_id}<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
<saml:SubjectConfirmationData InResponseTo="_request" NotOnOrAfter="2030-06-01T12:05:00Z" Recipient="{CONSUMER}"/></saml:SubjectConfirmation></saml:Subject>
<saml:Conditions NotBefore="2030-06-01T12:00:00Z" NotOnOrAfter="2030-06-01T12:10:00Z"><saml:AudienceRestriction><saml:Audience>{SP}</saml:Audience></saml:AudienceRestriction></saml:Conditions>
<saml:AuthnStatement AuthnInstant="2030-06-01T12:00:00Z"><saml:AuthnContext><saml:AuthnContextClassRef>{LEVEL}</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>
<saml:AttributeStatement>{}</saml:AttributeStatement></saml:Assertion>"#,
            attribute("urn:oid:2.5.4.42", URI_FORMAT, &["a-name"])
        );
        let request =
            message("AuthnRequest", "_request", &format!(r#"AssertionConsumerServiceURL="{CONSUMER}""#), SP, "");
        let addressed = format!(r#"Destination="{CONSUMER}" InResponseTo="_request""#);
        let response = message("Response", "_response", &addressed, IDP, &format!("{success}ASSERTION"));
        let logout = |name: &str, id: &str, issuer: &str, content: &str| {
            Sent::new("https://peer.example.org/logout", message(name, id, "", issuer, content))
        };
        Self {
            sp: Sample::sp("sp.example.org"),
            idp: Sample::idp("idp.example.org"),
            declaration: Declaration::default(),
            typed_hint: None,
            before: vec![DEEP_LINK.to_owned()],
            after: vec![DEEP_LINK.to_owned()],
            incoming: None,
            request: Sent::new("https://idp.example.org/sso/redirect", request),
            response: Sent { is_posted: true, ..Sent::new(CONSUMER, response) },
            assertion,
            assertion_signer: Some(Identity::shared().clone()),
            encryption: None,
            logout: [
                logout("LogoutRequest", "_1", SP, &name_id),
                logout("LogoutResponse", "_2", IDP, success),
                logout("LogoutRequest", "_3", IDP, &name_id),
                logout("LogoutResponse", "_4", SP, success),
            ],
        }
    }

    pub fn request_attribute(&mut self, attribute: &str) {
        replace(&mut self.request.xml, " ID=", &format!(" {attribute} ID="));
    }

    pub fn request_child(&mut self, child: &str) {
        replace(&mut self.request.xml, "</samlp:AuthnRequest>", &format!("{child}</samlp:AuthnRequest>"));
    }

    pub fn asks_for(&mut self, comparison: &str, context: &str) {
        let class = format!("<saml:AuthnContextClassRef>{context}</saml:AuthnContextClassRef>");
        self.request_child(&format!("<samlp:RequestedAuthnContext {comparison}>{class}</samlp:RequestedAuthnContext>"));
    }

    /// Releases this attribute, and no other.
    pub fn releases(&mut self, name: &str, format: &str, values: &[&str]) {
        let (start, _) = self.assertion.split_once("<saml:AttributeStatement>").unwrap();
        let attribute = attribute(name, format, values);
        self.assertion =
            format!("{start}<saml:AttributeStatement>{attribute}</saml:AttributeStatement></saml:Assertion>");
    }

    pub fn as_proxy(&mut self) {
        let destination = r#"Destination="https://sp.example.org/proxy""#;
        let incoming = message("AuthnRequest", "_first", destination, "https://first.example.org/sp", "");
        self.incoming = Some(Sent::new("https://sp.example.org/proxy", incoming));
    }

    /// The response, with its assertion.
    pub fn whole_response(&self) -> Sent {
        let mut assertion = signed(&self.assertion, self.assertion_signer.as_ref());
        if let Some(encryption) = self.encryption {
            let data = encryption.encrypt(&assertion, &Certificate::read(Identity::shared().der()).unwrap()).unwrap();
            assertion = format!("<saml:EncryptedAssertion>{data}</saml:EncryptedAssertion>");
        }
        Sent { xml: self.response.xml.replace("ASSERTION", &assertion), ..self.response.clone() }
    }

    pub fn har(&self) -> Value {
        let before = self.before.iter().map(|url| page(url, 302));
        let messages =
            self.incoming.iter().cloned().chain([self.request.clone(), self.whole_response()]).map(|sent| sent.entry());
        let after = self.after.iter().map(|url| page(url, 200));
        let entries: Vec<Value> =
            before.chain(messages).chain(after).chain(self.logout.iter().map(Sent::entry)).collect();
        json!({"log": {"entries": entries}})
    }

    /// Judges a capture against the two entities.
    pub fn judge(&self, capture: &[u8], profile: Profile) -> Trace {
        let published = [curated(&self.sp), curated(&self.idp)];
        let entities = published.each_ref().map(|curated| curated.entity());
        let mut trace_context = TraceContext::at(now());
        trace_context.declarations.insert(SP.to_owned(), self.declaration.clone());
        trace_context.typed_hint = self.typed_hint.map(str::to_owned);
        let trace = Exchange::new(Capture::read(capture).unwrap(), &entities.each_ref(), &trace_context)
            .trace(&criteria(profile));
        for text in trace.results.iter().map(|result| &result.message).chain(&trace.notes) {
            has_french(text);
            assert!(!["a-person", "a-name", "a cookie"].iter().any(|secret| text.contains(secret)), "{text}");
        }
        trace
    }
}
