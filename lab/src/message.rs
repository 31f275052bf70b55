//! Models one SAML message, with how it travelled and who signed it.

use metaseal_saml::names::{DS, MD, SAML, SAMLP, XENC};
use metaseal_saml::protocol::{self, Signed};
use metaseal_saml::xml::{Document, Element};
use metaseal_saml::{Certificate, DecryptionKey, Refusal};
use serde::Serialize;

use crate::capture::{QuerySignature, Unreadable};

pub const STATUS: &str = "urn:oasis:names:tc:SAML:2.0:status:";
pub const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";

pub struct Message {
    pub kind: Kind,
    pub transport: Transport,
    pub xml: String,
    pub has_doctype: bool,
    pub signatures: Signatures,
    // These three are read once, because each message is compared with every other.
    pub id: Option<String>,
    pub in_response_to: Option<String>,
    issuer: Option<String>,
    document: Document,
    /// What its `EncryptedAssertion` holds, if we have the key.
    opened: Option<Document>,
}

/// The name of a message's root element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, schemars::JsonSchema)]
#[schemars(rename = "MessageKind")]
pub enum Kind {
    AuthnRequest,
    Response,
    /// An assertion alone, as the member has taken it from its SP's log.
    Assertion,
    LogoutRequest,
    LogoutResponse,
    /// Another message of the SAML 2.0 protocol.
    Other,
}

#[derive(Clone, Copy)]
pub struct Transport {
    pub binding: Binding,
    pub is_deflated: bool,
    /// The index of the request that carried the message.
    pub http_request: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "MessageBinding")]
pub enum Binding {
    Redirect,
    Post,
    /// The message is in the query, but not deflated. No binding allows that.
    UndeflatedQuery,
    /// The message was handed in alone.
    Unknown,
}

/// The signatures that a message has.
#[derive(Default)]
pub struct Signatures {
    pub query: Option<Signature>,
    pub root: Option<Signature>,
    pub assertion: Option<Signature>,
}

pub struct Signature {
    pub algorithm: String,
    /// The published certificate whose key made it, or why there is none.
    pub signer: Result<Certificate, Refusal>,
}

impl Kind {
    pub const ALL: &[Self] =
        &[Self::AuthnRequest, Self::Response, Self::Assertion, Self::LogoutRequest, Self::LogoutResponse, Self::Other];

    fn of(root: Element<'_>) -> Option<Self> {
        Some(match (root.namespace(), root.name()) {
            (SAMLP, "AuthnRequest") => Self::AuthnRequest,
            (SAMLP, "Response") => Self::Response,
            (SAMLP, "LogoutRequest") => Self::LogoutRequest,
            (SAMLP, "LogoutResponse") => Self::LogoutResponse,
            (SAMLP, _) => Self::Other,
            (SAML, "Assertion") => Self::Assertion,
            _ => return None,
        })
    }
}

impl Transport {
    pub const UNKNOWN: Self = Self { binding: Binding::Unknown, is_deflated: false, http_request: None };
}

impl Message {
    pub fn parse(xml: String, transport: Transport) -> Result<Self, Unreadable> {
        // The text is decoded already, so an encoding that it declares no longer holds.
        let parse = |text: &str| protocol::parse(&metaseal_saml::as_pasted(text.trim_start()));
        let without_doctype = protocol::without_doctype(&xml);
        let has_doctype = without_doctype.is_some();
        let unreadable =
            |cause: &str| Unreadable { http_request: transport.http_request, cause: cause.to_owned(), has_doctype };
        let document = parse(without_doctype.as_ref().unwrap_or(&xml)).map_err(|rejection| {
            // The parser's own words can quote the message.
            let (cause, _) = rejection.0.split_once(": `").unwrap_or((&rejection.0, ""));
            unreadable(cause)
        })?;
        let kind = Kind::of(document.root()).ok_or_else(|| unreadable(what_else(document.root())))?;
        let mut message = Self {
            kind,
            transport,
            xml,
            has_doctype,
            signatures: Signatures::default(),
            id: document.root().attribute("ID").map(str::to_owned),
            in_response_to: document.root().attribute("InResponseTo").map(str::to_owned),
            issuer: None,
            document,
            opened: None,
        };
        message.read_issuer();
        Ok(message)
    }

    pub fn root(&self) -> Element<'_> {
        self.document.root()
    }

    /// Returns the first assertion, unless there is none or it cannot be opened.
    pub fn assertion(&self) -> Option<Element<'_>> {
        match self.kind {
            Kind::Assertion => Some(self.root()),
            _ => self.opened.as_ref().unwrap_or(&self.document).root().child(SAML, "Assertion"),
        }
    }

    /// Returns every element, those of an opened assertion included.
    pub fn elements(&self) -> impl Iterator<Item = Element<'_>> {
        self.root().subtree().chain(self.opened.iter().flat_map(|opened| opened.root().subtree().skip(1)))
    }

    /// Counts the assertions of a response, plain or encrypted.
    pub fn count_assertions(&self) -> usize {
        let is_assertion = |child: &Element<'_>| child.is(SAML, "Assertion") || child.is(SAML, "EncryptedAssertion");
        self.root().children().filter(is_assertion).count() + usize::from(self.kind == Kind::Assertion)
    }

    /// Returns the issuer's entityID.
    pub fn issuer(&self) -> Option<String> {
        self.issuer.clone()
    }

    /// A response that is not signed may name its issuer in its assertion only.
    fn read_issuer(&mut self) {
        let named = text_at(self.root(), SAML, "Issuer").or_else(|| text_at(self.assertion()?, SAML, "Issuer"));
        self.issuer = named.map(as_entity_id);
    }

    /// Returns the entityID of the SP that an assertion is for, if that can be seen.
    pub fn audience(&self) -> Option<String> {
        let audience = self.elements().find(|element| element.is(SAML, "Audience")).map(text_of);
        let key = || self.elements().find(|element| element.is(XENC, "EncryptedKey"));
        audience.or_else(|| key()?.attribute("Recipient").map(str::to_owned)).map(as_entity_id)
    }

    /// Returns the status codes, the outermost first.
    pub fn status(&self) -> Vec<&str> {
        let status = self.root().child(SAMLP, "Status");
        let codes = std::iter::successors(status, |outer| outer.child(SAMLP, "StatusCode"));
        codes.filter_map(|code| code.attribute("Value")).map(str::trim).take(2).collect()
    }

    pub fn is_success(&self) -> bool {
        self.kind == Kind::Assertion || self.status().first() == Some(&SUCCESS)
    }

    /// Decrypts the assertion, if one of these keys can.
    pub fn open(&mut self, keys: &[DecryptionKey]) {
        let encrypted = self.root().child(SAML, "EncryptedAssertion");
        self.opened = encrypted.and_then(|encrypted| protocol::decrypt(encrypted, keys).ok());
        self.read_issuer();
    }

    /// Verifies each signature against the issuer's signing certificates.
    pub fn verify(&mut self, query: Option<QuerySignature>, certificates: &[Certificate]) {
        let pinned: Vec<Vec<u8>> = certificates.iter().map(|certificate| certificate.der.clone()).collect();
        let signature = |algorithm: String, signer: Result<usize, Refusal>| Signature {
            algorithm,
            signer: signer.map(|index| certificates[index].clone()),
        };
        self.signatures.query = query.map(|QuerySignature { signed, algorithm, value }| {
            let signer = protocol::redirect::verify(&signed, &algorithm, &value, &pinned);
            signature(algorithm, signer)
        });
        let own = signature_method(self.root())
            .map(|algorithm| signature(algorithm, protocol::verify(&mut self.document, Signed::Root, &pinned)));
        if self.kind == Kind::Assertion {
            self.signatures.assertion = own;
            return;
        }
        self.signatures.root = own;
        let algorithm = self.assertion().and_then(signature_method);
        let holder = self.opened.as_mut().unwrap_or(&mut self.document);
        self.signatures.assertion =
            algorithm.map(|algorithm| signature(algorithm, protocol::verify(holder, Signed::Assertion, &pinned)));
    }
}

impl Signatures {
    pub fn all(&self) -> impl Iterator<Item = &Signature> {
        [&self.query, &self.root, &self.assertion].into_iter().flatten()
    }

    /// Returns the published certificates whose keys have signed.
    pub fn signers(&self) -> impl Iterator<Item = &Certificate> {
        self.all().filter_map(|signature| signature.signer.as_ref().ok())
    }
}

/// Says what a document is that is not a message.
fn what_else(root: Element<'_>) -> &'static str {
    match (root.namespace(), root.name()) {
        (MD, _) => "it is metadata, and not a message",
        (_, "Envelope") => "it is a SOAP envelope; hand in the message that its `Body` holds",
        _ => "it is XML, but not a SAML 2.0 message",
    }
}

/// Cuts a value that is longer than any entityID may be, because each result repeats it.
fn as_entity_id(value: String) -> String {
    const LONGEST: usize = 1024;
    match value.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &value[..end]),
        None => value,
    }
}

/// Returns the algorithm of an element's own signature, or `None` if it has no signature.
fn signature_method(signed: Element<'_>) -> Option<String> {
    let method = signed.child(DS, "Signature")?.subtree().find(|part| part.is(DS, "SignatureMethod"));
    Some(algorithm_of(method).unwrap_or_default().to_owned())
}

pub fn algorithm_of<'d>(method: Option<Element<'d>>) -> Option<&'d str> {
    method?.attribute("Algorithm").map(str::trim)
}

pub fn text_of(element: Element<'_>) -> String {
    element.text().trim().to_owned()
}

pub fn text_at(parent: Element<'_>, namespace: &str, name: &str) -> Option<String> {
    parent.child(namespace, name).map(text_of)
}

/// Returns the authentication contexts that a request asks for.
pub fn requested_contexts(request: Element<'_>) -> Vec<String> {
    let requested = request.children_named(SAMLP, "RequestedAuthnContext");
    requested.flat_map(|list| list.children_named(SAML, "AuthnContextClassRef")).map(text_of).collect()
}

/// Returns the `AuthnContext` elements of an assertion.
pub fn authn_contexts(assertion: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    assertion
        .children_named(SAML, "AuthnStatement")
        .flat_map(|statement| statement.children_named(SAML, "AuthnContext"))
}

pub fn attributes(assertion: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    assertion
        .children_named(SAML, "AttributeStatement")
        .flat_map(|statement| statement.children_named(SAML, "Attribute"))
}

pub fn name_of(attribute: Element<'_>) -> &str {
    attribute.attribute("Name").unwrap_or_default().trim()
}

pub fn values(attribute: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    attribute.children_named(SAML, "AttributeValue")
}

/// Returns the values that an assertion has for the attribute of this name.
pub fn values_named(assertion: Element<'_>, name: &str) -> Vec<String> {
    attributes(assertion).filter(|attribute| name_of(*attribute) == name).flat_map(values).map(text_of).collect()
}

pub fn name_id(assertion: Element<'_>) -> Option<Element<'_>> {
    assertion.child(SAML, "Subject")?.child(SAML, "NameID")
}
