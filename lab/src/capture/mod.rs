//! Reads a captured exchange: a HAR file, a SAML-tracer export, a redirect URL, or one message.
//!
//! A capture holds cookies, passwords and personal data. So no error here quotes anything from it.

mod encoding;
mod export;
mod first_items;
mod http_request;

pub(crate) use http_request::{HttpRequest, QuerySignature};

use std::collections::HashSet;

use encoding::Fault;
use metaseal_saml::{Entity, EntityId, show_size};
use url::Url;

use crate::message::{Binding, Kind, Message, Transport};

/// The most messages in one capture.
const MAX_MESSAGES: usize = 200;
/// The most bytes that all its messages may take once they are inflated.
const MAX_DECODED: usize = 4 << 20;

/// The messages of an exchange, and the browser's requests around them.
#[derive(Default)]
pub struct Capture {
    pub(crate) http_requests: Vec<HttpRequest>,
    pub(crate) messages: Vec<Message>,
    pub(crate) artifacts: Vec<Artifact>,
    /// The messages that cannot be read. They do not stop the others from being judged.
    pub(crate) unreadable: Vec<Unreadable>,
    decoded_bytes: usize,
    inflated_bytes: usize,
    seen: HashSet<[u8; 32]>,
}

/// A reference to a message that the receiver fetches by itself.
pub(crate) struct Artifact {
    /// The SHA-1 of its issuer's entityID.
    pub source: [u8; 20],
    pub endpoint: String,
}

pub(crate) struct Unreadable {
    /// The index of the request that carried it.
    pub http_request: Option<usize>,
    pub cause: String,
    pub has_doctype: bool,
}

/// The reason why a file cannot be judged at all.
#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("{0}")]
    Unreadable(String),
    #[error("{0}")]
    TooLarge(String),
}

impl Capture {
    /// Reads a file, whose kind is found from its content.
    pub fn read(file: &[u8]) -> Result<Self, CaptureError> {
        let unknown = || {
            let message = "it is not a HAR file, a SAML-tracer export, a redirect URL or a SAML message";
            CaptureError::Unreadable(message.to_owned())
        };
        let text = encoding::as_text(file).ok_or_else(unknown)?;
        let text = text.trim();
        let mut capture = Self::default();
        if text.is_empty() {
            return Err(CaptureError::Unreadable("it is empty".to_owned()));
        } else if text.starts_with(['{', '[']) {
            export::http_requests(text)?
                .into_iter()
                .try_for_each(|http_request| capture.add_http_request(http_request))?;
        } else if text.starts_with('<') {
            capture.add_message(Ok(text.to_owned()), Transport::UNKNOWN)?;
        } else if let Some(http_request) = HttpRequest::pasted(text) {
            capture.add_http_request(http_request)?;
        } else {
            let xml = match encoding::decode(text, &mut 0) {
                Ok((xml, _)) => Ok(xml),
                Err(Fault::HasHeader) => Err(encoding::HAS_HEADER.to_owned()),
                Err(Fault::Unreadable) => return Err(unknown()),
                Err(Fault::TooLarge) => return Err(encoding::too_large()),
            };
            capture.add_message(xml, Transport::UNKNOWN)?;
        }
        capture.finished()
    }

    /// Reads the one message that a browser has brought to a test peer. It comes last, after the request that the test
    /// SP has sent, if there is one.
    pub(crate) fn of_http_request(own_request: Option<&str>, http_request: HttpRequest) -> Result<Self, CaptureError> {
        let mut capture = Self::default();
        capture.add_http_request(http_request)?;
        if capture.messages.len() != 1 {
            let missing = || CaptureError::Unreadable("it does not hold one SAML message".to_owned());
            return Err(capture.finished().err().unwrap_or_else(missing));
        }
        let own = own_request.and_then(|xml| Message::parse(xml.to_owned(), Transport::UNKNOWN).ok());
        capture.messages.splice(..0, own);
        Ok(capture)
    }

    /// Returns the SHA-1 of the entityID of each party that the messages name.
    pub fn parties(&self) -> HashSet<[u8; 20]> {
        let named = self.messages.iter().flat_map(|message| message.issuer().into_iter().chain(message.audience()));
        named.map(|id| EntityId::new(id).sha1()).chain(self.artifacts.iter().map(|artifact| artifact.source)).collect()
    }

    /// Returns the entityID of each message's issuer.
    pub fn senders(&self) -> impl Iterator<Item = String> {
        self.messages.iter().filter_map(Message::issuer)
    }

    /// Returns the `Destination` of each message. An encrypted response names its receiver in no other way.
    pub fn destinations(&self) -> HashSet<String> {
        self.messages.iter().filter_map(|message| message.root().attribute("Destination")).map(str::to_owned).collect()
    }

    fn finished(self) -> Result<Self, CaptureError> {
        let has_evidence = !self.messages.is_empty()
            || !self.artifacts.is_empty()
            || self.unreadable.iter().any(|message| message.has_doctype);
        match self.unreadable.first() {
            _ if has_evidence => Ok(self),
            Some(Unreadable { cause: why, .. }) => {
                Err(CaptureError::Unreadable(format!("its SAML message cannot be read: {why}")))
            }
            None if self.http_requests.iter().any(|http_request| http_request.lacks_form) => {
                Err(CaptureError::Unreadable(
                    "it holds no SAML message, and a POST in it lacks its form; start to record before the sign-in, keep the log across pages, and save it with its content"
                        .to_owned(),
                ))
            }
            None => Err(CaptureError::Unreadable(
                "it holds no SAML message; start to record before the sign-in, and keep the log across pages"
                    .to_owned(),
            )),
        }
    }

    fn add_http_request(&mut self, http_request: HttpRequest) -> Result<(), CaptureError> {
        let index = Some(self.http_requests.len());
        let mut is_in_fields = http_request.parameter("SAMLart").is_some() || http_request.field("SAMLart").is_some();
        for parameter in ["SAMLRequest", "SAMLResponse"] {
            let (value, in_form) = match (http_request.field(parameter), http_request.parameter(parameter)) {
                (Some(value), _) => (value.to_owned(), true),
                (None, Some(value)) => (value, false),
                (None, None) => continue,
            };
            is_in_fields = true;
            let (xml, is_deflated) = match (encoding::decode(&value, &mut self.inflated_bytes), &http_request.decoded) {
                (Ok((xml, is_deflated)), _) => (Ok(xml), is_deflated),
                // SAML-tracer masks the fields of a form by default, but keeps the decoded message.
                (Err(Fault::Unreadable), Some(xml)) => (Ok(xml.clone()), !in_form),
                (Err(Fault::Unreadable), None) => (Err(encoding::UNREADABLE.to_owned()), false),
                (Err(Fault::HasHeader), _) => (Err(encoding::HAS_HEADER.to_owned()), false),
                (Err(Fault::TooLarge), _) => return Err(encoding::too_large()),
            };
            let binding = match (in_form, is_deflated) {
                (true, _) => Binding::Post,
                (false, true) => Binding::Redirect,
                (false, false) => Binding::UndeflatedQuery,
            };
            self.add_message(xml, Transport { binding, is_deflated, http_request: index })?;
        }
        // SAML-tracer can remove the fields of a form altogether. A message that it has decoded was then posted.
        if let Some(xml) = http_request.decoded.clone().filter(|_| !is_in_fields) {
            self.add_message(Ok(xml), Transport { binding: Binding::Post, is_deflated: false, http_request: index })?;
        }
        let artifact = http_request.parameter("SAMLart").or_else(|| http_request.field("SAMLart").map(str::to_owned));
        if let Some(source) = artifact.as_deref().and_then(encoding::artifact_source) {
            self.make_room(0)?;
            self.artifacts.push(Artifact { source, endpoint: http_request.endpoint().to_owned() });
        }
        self.http_requests.push(http_request);
        Ok(())
    }

    fn add_message(&mut self, xml: Result<String, String>, transport: Transport) -> Result<(), CaptureError> {
        self.make_room(xml.as_ref().map_or(0, String::len))?;
        let xml = match xml {
            Ok(xml) if xml.len() > encoding::MAX_BYTES => return Err(encoding::too_large()),
            Ok(xml) => xml,
            Err(cause) => {
                self.unreadable.push(Unreadable { http_request: transport.http_request, cause, has_doctype: false });
                return Ok(());
            }
        };
        // An IdP may carry a request along through its own pages. Only the first time shows how the SP sent it.
        if self.seen.insert(openssl::sha::sha256(xml.as_bytes())) {
            match Message::parse(xml, transport) {
                Ok(message) if self.messages.iter().any(|first| is_same_request(first, &message)) => {}
                Ok(message) => self.messages.push(message),
                Err(unreadable) => self.unreadable.push(unreadable),
            }
        }
        Ok(())
    }

    fn make_room(&mut self, bytes: usize) -> Result<(), CaptureError> {
        self.decoded_bytes += bytes;
        if self.messages.len() + self.unreadable.len() + self.artifacts.len() >= MAX_MESSAGES {
            let most = MAX_MESSAGES;
            return Err(CaptureError::TooLarge(format!("it has more than the limit of {most} messages")));
        }
        if self.decoded_bytes.max(self.inflated_bytes) > MAX_DECODED {
            let size = show_size(MAX_DECODED as u64);
            return Err(CaptureError::TooLarge(format!("its messages together are larger than the limit of {size}")));
        }
        Ok(())
    }
}

fn is_same_request(one: &Message, other: &Message) -> bool {
    let are_requests = one.kind == Kind::AuthnRequest && other.kind == Kind::AuthnRequest;
    are_requests && one.id.is_some() && one.id == other.id && one.issuer() == other.issuer()
}

/// Returns whether two URLs have the same scheme, host and port.
pub(crate) fn have_same_origin(one: &str, other: &str) -> bool {
    Url::parse(one).ok().zip(Url::parse(other).ok()).is_some_and(|(one, other)| one.origin() == other.origin())
}

/// Returns whether one of an entity's endpoints of this kind has exactly this URL.
pub(crate) fn has_endpoint(entity: &Entity<'_>, kind: &'static str, url: &str) -> bool {
    entity.idps_and_sps().flat_map(|role| role.endpoints_of(kind)).any(|endpoint| endpoint.location == Some(url))
}
