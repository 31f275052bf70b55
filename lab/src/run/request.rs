//! Writes the requests of the test SP.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use metaseal_saml::names::{HTTP_POST, SAML, SAMLP};
use metaseal_saml::protocol::redirect::Redirect;
use metaseal_saml::protocol::{self, KeyInfo};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::escape;
use metaseal_saml::{SignError, Signer};

use super::keys::KeyName;
use super::peer::Peer;
use super::{Departure, Form, Run};

#[derive(Clone, Debug)]
pub struct Request {
    /// The URL of one of the IdP's published endpoints.
    pub endpoint: String,
    pub is_posted: bool,
    pub signer: Option<KeyName>,
    /// Whether the message is changed after it is signed.
    pub is_altered: bool,
    pub has_doctype: bool,
    /// How far the test SP's clock is ahead.
    pub skew: TimeDelta,
    /// The consumer that it names, if that is not the published one.
    pub consumer: Option<&'static str>,
    /// The value of `ForceAuthn`.
    pub force: Option<&'static str>,
    pub is_passive: bool,
    pub contexts: Vec<String>,
    pub idp_list: Vec<Peer>,
}

impl Request {
    pub fn to(endpoint: &str) -> Self {
        Self {
            endpoint: endpoint.to_owned(),
            is_posted: false,
            signer: Some(KeyName::First),
            is_altered: false,
            has_doctype: false,
            skew: TimeDelta::zero(),
            consumer: None,
            force: None,
            is_passive: false,
            contexts: Vec::new(),
            idp_list: Vec::new(),
        }
    }

    /// Returns the request as XML, and the way on which the browser takes it to the IdP.
    pub fn send(&self, run: &Run, sp: &Peer, id: &str, now: Instant) -> Result<(String, Departure), SignError> {
        let (head, rest) = self.write(run, sp, id, now);
        let xml = format!("{head}{rest}");
        let signer = self.signer.map(|key| run.keys.signer(key)).transpose()?;
        let signer = signer.as_ref().map(|signer| signer as &dyn Signer);
        let relay_state = relay_state(id);
        if self.is_posted {
            let signature = signer.map(|signer| protocol::enveloped_signature(&xml, signer, KeyInfo::Included));
            let signed = STANDARD.encode(format!("{head}{}{rest}", signature.transpose()?.unwrap_or_default()));
            let fields = vec![("SAMLRequest".to_owned(), signed), ("RelayState".to_owned(), relay_state)];
            return Ok((xml, Departure::Post(Form { url: self.endpoint.clone(), fields })));
        }
        let sent = [if self.has_doctype { "<!DOCTYPE samlp:AuthnRequest>" } else { "" }, &xml].concat();
        let signed_state = if self.is_altered { "as-signed" } else { &relay_state };
        let redirect = Redirect {
            endpoint: &self.endpoint,
            parameter: "SAMLRequest",
            xml: &sent,
            relay_state: Some(signed_state),
            unsigned: None,
        };
        let url = redirect.url(signer)?.replace("&RelayState=as-signed&", "&RelayState=altered&");
        Ok((xml, Departure::Redirect(url)))
    }

    /// Returns the XML in two parts, between which a signature can stand.
    fn write(&self, run: &Run, sp: &Peer, id: &str, now: Instant) -> (String, String) {
        let consumer = run.consumer_url(self.consumer.unwrap_or(&sp.endpoint()));
        let force = self.force.map(|value| format!(" ForceAuthn=\"{value}\"")).unwrap_or_default();
        let passive = if self.is_passive { " IsPassive=\"true\"" } else { "" };
        let head = format!(
            "<samlp:AuthnRequest xmlns:samlp=\"{SAMLP}\" xmlns:saml=\"{SAML}\" ID=\"{id}\" Version=\"2.0\" \
             IssueInstant=\"{}\" Destination=\"{}\" AssertionConsumerServiceURL=\"{}\" \
             ProtocolBinding=\"{HTTP_POST}\"{force}{passive}><saml:Issuer>{}</saml:Issuer>",
            time::show(now + self.skew),
            escape(&self.endpoint),
            escape(&consumer),
            sp.entity_id(run),
        );
        let mut rest = String::new();
        if !self.contexts.is_empty() {
            let class =
                |uri: &String| format!("<saml:AuthnContextClassRef>{}</saml:AuthnContextClassRef>", escape(uri));
            let classes: String = self.contexts.iter().map(class).collect();
            rest +=
                &format!("<samlp:RequestedAuthnContext Comparison=\"exact\">{classes}</samlp:RequestedAuthnContext>");
        }
        if !self.idp_list.is_empty() {
            let entry = |idp: &Peer| format!("<samlp:IDPEntry ProviderID=\"{}\"/>", idp.entity_id(run));
            let entries: String = self.idp_list.iter().map(entry).collect();
            rest += &format!("<samlp:Scoping><samlp:IDPList>{entries}</samlp:IDPList></samlp:Scoping>");
        }
        (head, rest + "</samlp:AuthnRequest>")
    }
}

/// Returns the `RelayState` of a request. It has characters that careless encoding would change.
pub fn relay_state(request_id: &str) -> String {
    format!("{request_id}/a+b?c=d&e")
}
