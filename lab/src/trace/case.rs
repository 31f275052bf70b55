//! Puts one message into its setting: who sent it, to whom, and in answer to what.

use std::cell::OnceCell;
use std::collections::HashSet;

use metaseal_saml::entity::{Role, RoleKind};
use metaseal_saml::names::SAML;
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::Element;
use metaseal_saml::{Entity, Refusal, quote};

use super::TraceContext;
use crate::capture::{Capture, HttpRequest, has_endpoint, have_same_origin};
use crate::material::{self, Material};
use crate::message::{Kind, Message, Signature};
use crate::verdict::{PASS, fail, not_shown};
use crate::{Criteria, Declaration, Finding, Profile, Verdict};

pub const NO_METADATA: &str = "the sender's metadata is not at hand";
/// How many unanswered requests before a proxy's own are searched for the one that came to it.
const MAX_OPEN_REQUESTS: usize = 5;

/// All that a check of one message can look at.
pub struct Case<'a> {
    pub message: &'a Message,
    pub root: Element<'a>,
    pub capture: &'a Capture,
    pub criteria: &'a Criteria,
    pub profile: Profile,
    pub trace_context: &'a TraceContext,
    pub declaration: &'a Declaration,
    /// The sender's published metadata.
    pub sender: Option<&'a Entity<'a>>,
    /// The published metadata of the SP that a response is for.
    pub receiver: Option<&'a Entity<'a>>,
    /// The request that a response answers, if the capture has it.
    pub request: Option<&'a Message>,
    /// Whether the sender acts as an SP or as an IdP, if that can be told.
    pub sender_role: Option<RoleKind>,
    incoming_request: OnceCell<Option<&'a Message>>,
}

impl<'a> Case<'a> {
    pub fn new(
        message: &'a Message,
        capture: &'a Capture,
        entities: &'a [&'a Entity<'a>],
        criteria: &'a Criteria,
        trace_context: &'a TraceContext,
    ) -> Self {
        let root = message.root();
        let named = |id: Option<String>| entities.iter().copied().find(|entity| Some(entity.id) == id.as_deref());
        let is_answered = |other: &&Message| other.id.is_some() && other.id == message.in_response_to;
        let request = capture.messages.iter().find(is_answered);
        let at_destination = || {
            let destination = root.attribute("Destination")?;
            entities.iter().copied().find(|entity| has_endpoint(entity, "AssertionConsumerService", destination))
        };
        let receiver = named(request.and_then(Message::issuer).or_else(|| message.audience())).or_else(at_destination);
        let sender = named(message.issuer());
        Self {
            message,
            root,
            capture,
            criteria,
            profile: criteria.profile,
            trace_context,
            declaration: trace_context.declaration_of(message.issuer().as_deref()),
            sender,
            receiver,
            request,
            sender_role: role_of_sender(message, sender, capture),
            incoming_request: OnceCell::new(),
        }
    }

    /// Returns the published roles in which the sender acts.
    pub fn sender_roles(&self) -> impl Iterator<Item = &'a Role<'a>> {
        let kind = self.sender_role;
        self.sender
            .into_iter()
            .flat_map(Entity::idps_and_sps)
            .filter(move |role| kind.is_none_or(|kind| role.kind == kind))
    }

    pub fn receiver_id(&self) -> Option<String> {
        let published = self.receiver.map(|receiver| receiver.id.to_owned());
        published.or_else(|| self.request?.issuer()).or_else(|| self.message.audience())
    }

    /// Returns the browser's request that carried the message.
    pub fn http_request(&self) -> Option<&'a HttpRequest> {
        self.capture.http_requests.get(self.message.transport.http_request?)
    }

    /// Returns the browser's requests since the message before this one.
    pub fn earlier_http_requests(&self) -> &'a [HttpRequest] {
        let own = self.message.transport.http_request.unwrap_or(0);
        let others = self.capture.messages.iter().filter_map(|message| message.transport.http_request);
        let start = others.filter(|index| *index < own).max().map_or(0, |index| index + 1);
        &self.capture.http_requests[start..own]
    }

    pub fn sent_at(&self) -> Instant {
        self.root.attribute("IssueInstant").and_then(time::parse).unwrap_or(self.trace_context.at)
    }

    /// Returns the request that made a proxy send this one: it went to the same party, and has no answer yet.
    pub fn incoming_request(&self) -> Option<&'a Message> {
        *self.incoming_request.get_or_init(|| self.find_incoming_request())
    }

    fn find_incoming_request(&self) -> Option<&'a Message> {
        let earlier: Vec<&Message> =
            self.capture.messages.iter().take_while(|other| !std::ptr::eq(*other, self.message)).collect();
        let answered: HashSet<&String> = earlier.iter().filter_map(|other| other.in_response_to.as_ref()).collect();
        let issuer = self.message.issuer();
        let is_open_request = |other: &&Message| {
            other.kind == Kind::AuthnRequest
                && other.issuer() != issuer
                && other.id.as_ref().is_none_or(|id| !answered.contains(id))
        };
        let is_ours = |destination: &str| {
            let consumer = self.root.attribute("AssertionConsumerServiceURL");
            self.sender.is_some_and(|sender| has_endpoint(sender, "SingleSignOnService", destination))
                || consumer.is_some_and(|consumer| have_same_origin(consumer, destination))
        };
        let came_to_us = |request: &&Message| {
            self.declaration.is_proxy || request.root().attribute("Destination").is_some_and(is_ours)
        };
        earlier.into_iter().rev().filter(is_open_request).take(MAX_OPEN_REQUESTS).find(came_to_us)
    }

    /// Judges whether a signature was made with a signing key that the sender publishes.
    pub fn verified(&self, signature: &Signature) -> Finding {
        match &signature.signer {
            Ok(_) => PASS,
            Err(Refusal::Unsound(why)) => fail(format!("the signature cannot be trusted: {why}")),
            Err(_) if self.sender.is_none() => not_shown(NO_METADATA),
            Err(Refusal::Altered) if self.http_request().is_none() => {
                fail("the message was altered after it was signed; formatting does that too, so hand in its base64")
            }
            Err(Refusal::Altered) => fail("the message was altered after it was signed"),
            Err(_) => {
                let sender = quote(self.sender.map_or("", |sender| sender.id));
                fail(format!("the signature does not verify with any signing key in the metadata of {sender}"))
            }
        }
    }

    /// Returns whether a signature fails against the sender's metadata.
    pub fn has_bad_signature(&self) -> bool {
        self.message.signatures.all().any(|signature| self.verified(signature).verdict == Verdict::Fail)
    }

    /// Returns the keys and endpoints of an entity that this message has used. If it shows none, that is all of them.
    pub fn material_of(&self, entity: &Entity<'_>) -> Material {
        let addresses = |message: &Message| {
            let root = message.root();
            let recipients = message.elements().filter(|part| part.is(SAML, "SubjectConfirmationData"));
            let named =
                ["Destination", "AssertionConsumerServiceURL"].into_iter().filter_map(|name| root.attribute(name));
            named
                .chain(recipients.filter_map(|data| data.attribute("Recipient")))
                .map(material::link)
                .collect::<Vec<_>>()
        };
        let mut used: Material = self.message.signatures.signers().map(material::key).collect();
        used.extend([self.message].into_iter().chain(self.request).flat_map(addresses));
        let published = material::keys_and_endpoints(entity);
        used.retain(|item| published.contains(item));
        if used.is_empty() { published } else { used }
    }
}

/// Most kinds of message come from one role. A logout can come from either.
fn role_of_sender(message: &Message, sender: Option<&Entity<'_>>, capture: &Capture) -> Option<RoleKind> {
    let role_by_kind = |kind: Kind| match kind {
        Kind::AuthnRequest => Some(RoleKind::Sp),
        Kind::Response | Kind::Assertion => Some(RoleKind::Idp),
        _ => None,
    };
    let only_published = || {
        let role = sender?.idps_and_sps().next()?.kind;
        sender?.idps_and_sps().all(|other| other.kind == role).then_some(role)
    };
    let by_other_messages = || {
        let issuer = message.issuer();
        capture.messages.iter().find_map(|other| role_by_kind(other.kind).filter(|_| other.issuer() == issuer))
    };
    role_by_kind(message.kind).or_else(only_published).or_else(by_other_messages)
}
