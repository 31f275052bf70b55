//! Builds an `AuthnRequest` for the HTTP-Redirect binding.

use crate::names::{HTTP_POST, SAML, SAMLP};
use crate::protocol::redirect::Redirect;
use crate::time::{self, Instant};
use crate::xml::escape;
use crate::{SignError, Signer};

/// An SP's request that an IdP sign a person in.
pub struct Request<'a> {
    pub id: &'a str,
    pub at: Instant,
    pub issuer: &'a str,
    pub consumer_url: &'a str,
    /// The URL of the IdP's endpoint.
    pub destination: &'a str,
    /// The authentication contexts that are accepted. If the list is empty, any is accepted.
    pub contexts: &'a [String],
    pub force: bool,
    /// FastFed's `LoginHint`.
    pub hint: Option<&'a str>,
}

impl Request<'_> {
    /// Returns the URL, with the signed request, to which the browser is sent.
    pub fn url(&self, signer: &dyn Signer) -> Result<String, SignError> {
        let class = |uri: &String| format!("<saml:AuthnContextClassRef>{}</saml:AuthnContextClassRef>", escape(uri));
        let contexts = match self.contexts.iter().map(class).collect::<String>() {
            none if none.is_empty() => none,
            classes => {
                format!("<samlp:RequestedAuthnContext Comparison=\"exact\">{classes}</samlp:RequestedAuthnContext>")
            }
        };
        let xml = format!(
            "<samlp:AuthnRequest xmlns:samlp=\"{SAMLP}\" xmlns:saml=\"{SAML}\" ID=\"{}\" Version=\"2.0\" \
             IssueInstant=\"{}\" \
             Destination=\"{}\" AssertionConsumerServiceURL=\"{}\" ProtocolBinding=\"{HTTP_POST}\"{}>\
             <saml:Issuer>{}</saml:Issuer><samlp:NameIDPolicy AllowCreate=\"true\"/>{contexts}</samlp:AuthnRequest>",
            self.id,
            time::show(self.at),
            escape(self.destination),
            escape(self.consumer_url),
            if self.force { " ForceAuthn=\"true\"" } else { "" },
            escape(self.issuer),
        );
        let unsigned = self.hint.map(|hint| ("LoginHint", hint));
        Redirect { endpoint: self.destination, parameter: "SAMLRequest", xml: &xml, relay_state: None, unsigned }
            .url(Some(signer))
    }
}
