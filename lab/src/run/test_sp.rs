//! Plays the test SP: it takes the IdP's response to the test that is under way.

use metaseal_saml::{Piece, quote};
use serde::Serialize;

use super::observation::Received;
use super::request::relay_state;
use super::{RunError, Tester, refuse};
use crate::Capture;
use crate::capture::HttpRequest;
use crate::material;
use crate::message::Kind;
use crate::trace::{Exchange, ShownMessage};

/// What the member is shown of a response. It is not stored.
#[derive(Debug, Serialize)]
pub struct Reception {
    pub title: String,
    pub message: ShownMessage,
    /// Whether the member must still answer a question.
    pub has_questions: bool,
}

impl Tester<'_> {
    /// Takes the form that a browser has posted to one of the test SP's consumers.
    pub fn receive(&mut self, consumer: &str, fields: &[(String, String)]) -> Result<Reception, RunError> {
        const UNASKED: &str = "this response does not answer the test that is under way";
        let test = self.pending_test()?;
        let open = self.run.pending.as_ref().filter(|pending| pending.observation.received.is_none());
        let Some((request_id, request)) = open.and_then(|pending| pending.request.clone()) else {
            return refuse(UNASKED);
        };
        let form = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let http_request = HttpRequest { url: self.run.consumer_url(consumer), form, ..HttpRequest::default() };
        let mut capture = Capture::of_http_request(Some(&request), http_request)?;

        // Anybody can post here. Only the member's browser and the IdP know the request's ID.
        let has_relay_state =
            fields.iter().any(|(name, value)| name == "RelayState" && *value == relay_state(&request_id));
        let Some(response) = capture.messages.last_mut().filter(|message| message.kind == Kind::Response) else {
            return refuse(UNASKED);
        };
        if !has_relay_state && response.root().attribute("InResponseTo") != Some(&request_id) {
            return refuse(UNASKED);
        }
        response.open(&[self.run.keys.private(test.peer.encryption)?]);
        if let Some(issuer) = response.issuer().filter(|issuer| issuer != self.subject.entity.id) {
            let sender = quote(&issuer);
            return refuse(format!("the message is from {sender}, which is not the entity that is being tested"));
        }

        let peer = Piece::stored(test.peer.metadata(self.run, &[])).curate();
        let peer = peer.map_err(|unreadable| RunError::Refused(unreadable.problem.message))?;
        let peer = peer.entity();
        let entities = [self.subject.entity, &peer];
        let trace_context = self.trace_context();
        let exchange = Exchange::new(capture, &entities, &trace_context);
        self.keep_message_results(&test, &exchange, self.subject.entity.id);

        let Some(response) = exchange.capture.messages.last() else { return refuse(UNASKED) };
        let received = Received::of(response, consumer, &request_id, has_relay_state, &self.run.salt);
        if let Some(pending) = &mut self.run.pending {
            pending.observation.received = Some(received);
            pending.observation.used.extend(response.signatures.signers().map(material::key));
        }
        let has_questions = !test.questions().is_empty();
        if !has_questions {
            self.conclude();
        }
        Ok(Reception { title: test.title, message: ShownMessage::of(1, response, &exchange.capture), has_questions })
    }
}
