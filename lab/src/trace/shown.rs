//! Describes a message for the person who handed it in. This holds personal data, so it is shown once and never stored.

use metaseal_saml::names::SAML;
use serde::Serialize;

use crate::Capture;
use crate::message::{self, Binding, Kind, Message, Signature};

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct ShownMessage {
    /// Its place in the exchange, from 1.
    pub number: usize,
    pub kind: Kind,
    pub binding: Binding,
    pub issuer: Option<String>,
    /// Where it was sent.
    pub destination: Option<String>,
    pub issued_at: Option<String>,
    /// The status codes of a response, the outermost first.
    pub status: Vec<String>,
    pub signatures: Vec<ShownSignature>,
    pub is_encrypted: bool,
    /// The subject's `NameID`, if the assertion can be read.
    pub name_id: Option<String>,
    pub attributes: Vec<ShownAttribute>,
    pub xml: String,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct ShownSignature {
    /// `query`, `message` or `assertion`.
    pub covers: &'static str,
    pub algorithm: String,
    /// Whether it verifies with a signing key in the issuer's metadata.
    pub is_verified: bool,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct ShownAttribute {
    pub name: String,
    pub values: Vec<String>,
}

impl ShownMessage {
    pub(crate) fn of(number: usize, message: &Message, capture: &Capture) -> Self {
        let root = message.root();
        let sent_to = message.transport.http_request.map(|index| capture.http_requests[index].endpoint());
        let signature = |(covers, signature): (&'static str, &Option<Signature>)| {
            let Signature { algorithm, signer } = signature.as_ref()?;
            Some(ShownSignature { covers, algorithm: algorithm.clone(), is_verified: signer.is_ok() })
        };
        let all = &message.signatures;
        let signatures = [("query", &all.query), ("message", &all.root), ("assertion", &all.assertion)];
        let attributes =
            message.assertion().into_iter().flat_map(message::attributes).map(|attribute| ShownAttribute {
                name: message::name_of(attribute).to_owned(),
                values: message::values(attribute).map(message::text_of).collect(),
            });
        Self {
            number,
            kind: message.kind,
            binding: message.transport.binding,
            issuer: message.issuer(),
            destination: sent_to.filter(|url| !url.is_empty()).or(root.attribute("Destination")).map(str::to_owned),
            issued_at: root.attribute("IssueInstant").map(str::to_owned),
            status: message.status().into_iter().map(str::to_owned).collect(),
            signatures: signatures.into_iter().filter_map(signature).collect(),
            is_encrypted: root.child(SAML, "EncryptedAssertion").is_some(),
            name_id: message.assertion().and_then(message::name_id).map(message::text_of),
            attributes: attributes.collect(),
            xml: message.xml.clone(),
        }
    }
}
