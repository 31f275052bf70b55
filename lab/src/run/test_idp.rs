//! Plays the test IdP: it answers the request of the SP that is being tested, and nobody else's.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use metaseal_saml::entity::RoleKind;
use metaseal_saml::names::HTTP_POST;
use metaseal_saml::xml::Element;
use metaseal_saml::{Entity, quote};

use super::answer::{Fault, Writer};
use super::observation::Requested;
use super::peer::{MOVED, Peer};
use super::plan::{SP_SIGN_IN, Test, web_endpoints};
use super::{Form, RunError, Tester, refuse};
use crate::Capture;
use crate::capture::HttpRequest;
use crate::material;
use crate::message::Kind;
use crate::trace::Exchange;

impl Tester<'_> {
    /// Answers the request that the member's browser has brought to a test IdP. `query` is as it was sent, and
    /// `destination` is the header `Sec-Fetch-Dest`.
    pub fn sign_on(&mut self, endpoint: &str, query: &str, destination: Option<&str>) -> Result<Form, RunError> {
        let test = self.pending_test()?;
        let idp = self.idp_at(&test, endpoint)?;
        let sp = self.subject.sp_side;
        let url = format!("{}?{query}", self.run.url(&format!("sign-on/{endpoint}")));
        let http_request = HttpRequest { url, destination: destination.map(str::to_owned), ..HttpRequest::default() };
        let own_request = self.run.pending.as_ref().and_then(|pending| pending.request.as_ref());
        let capture = Capture::of_http_request(own_request.map(|(_, xml)| xml.as_str()), http_request)?;
        let entities = [self.subject.entity, sp];
        let trace_context = self.trace_context();
        let exchange = Exchange::new(capture, &entities, &trace_context);
        let Some(request) = exchange.capture.messages.last().filter(|message| message.kind == Kind::AuthnRequest)
        else {
            return refuse("the message is not an `AuthnRequest`");
        };
        if let Some(issuer) = Some(request.issuer().unwrap_or_default()).filter(|issuer| issuer != sp.id) {
            let sender = quote(&issuer);
            return refuse(format!("the message is from {sender}, which is not the entity that is being tested"));
        }
        let Some(consumer) = consumer_for(sp, request.root(), test.answer.consumer.as_deref()) else {
            return refuse("the SP has no HTTP-POST consumer");
        };

        let writer = Writer {
            answer: &test.answer,
            run: self.run,
            idp: &idp,
            sp,
            request: request.root(),
            consumer,
            now: self.now,
        };
        let recipient = writer.recipient().map(|(_, certificate)| material::key(certificate));
        let relay_state = url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "RelayState");
        let mut fields = vec![("SAMLResponse".to_owned(), STANDARD.encode(writer.response()?))];
        fields.extend(relay_state.map(|(name, value)| (name.into_owned(), value.into_owned())));
        let mut form = Form { url: consumer.to_owned(), fields };
        if test.name == SP_SIGN_IN {
            self.run.last_answer = Some(form.clone());
        } else if test.answer.fault == Some(Fault::Replayed) {
            let last = self.run.last_answer.clone().filter(|last| last.url == consumer);
            form = last.map_or_else(|| refuse("the SP's consumer has changed; run the ordinary sign-in again"), Ok)?;
        }

        self.keep_message_results(&test, &exchange, sp.id);
        let published = material::published(self.subject.entity);
        if let Some(pending) = &mut self.run.pending {
            pending.observation.requested = Some(Requested::of(request.root(), endpoint, recipient.is_some()));
            let used =
                request.signatures.signers().map(material::key).chain(recipient).chain([material::link(consumer)]);
            pending.observation.used.extend(used.filter(|item| published.contains(item)));
        }
        Ok(form)
    }

    /// Returns the IdP with this endpoint, if it is one that the test may go to.
    fn idp_at(&self, test: &Test, endpoint: &str) -> Result<Peer, RunError> {
        let name = endpoint.strip_suffix(MOVED).unwrap_or(endpoint);
        match test.peer.role {
            RoleKind::Idp if test.peer.name == name => Ok(test.peer.clone()),
            RoleKind::Idp => {
                let name = quote(&test.peer.name);
                refuse(format!("this test needs the test IdP {name}; start it again, and choose that one"))
            }
            _ if self.subject.declaration.is_proxy && ["one", "two"].contains(&name) => Ok(Peer::idp(name)),
            _ => refuse("the test that is under way does not use this test IdP"),
        }
    }
}

/// Returns the consumer to answer at. It is always one of the SP's published ones, whatever the request says.
fn consumer_for<'e>(sp: &'e Entity<'_>, request: Element<'_>, wanted: Option<&str>) -> Option<&'e str> {
    let published = web_endpoints(sp, "AssertionConsumerService", HTTP_POST);
    let all = || sp.sps().flat_map(|role| role.endpoints_of("AssertionConsumerService"));
    let index = request.attribute("AssertionConsumerServiceIndex").and_then(|index| index.trim().parse::<u16>().ok());
    let by_index = all().find(|consumer| index.is_some() && consumer.index == index).and_then(|one| one.location);
    let default =
        all().find(|one| metaseal_saml::entity::is_true(one.element, "isDefault")).and_then(|one| one.location);
    let choices = [wanted, request.attribute("AssertionConsumerServiceURL"), by_index, default];
    let chosen = choices.into_iter().flatten().find_map(|url| published.iter().find(|own| **own == url));
    chosen.or(published.first()).copied()
}
