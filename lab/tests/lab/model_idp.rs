//! An IdP that does all that a profile asks, or all but one thing. It reads the run's real feed and requests.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use metaseal_lab::run::{Departure, Tester};
use metaseal_lab::trace::{Exchange, TraceContext};
use metaseal_lab::{Capture, Profile};
use metaseal_saml::bearer::{PAIRWISE_ID, SUBJECT_ID};
use metaseal_saml::entity::{KeyUse, is_true};
use metaseal_saml::names::{MD, SAML, SAMLP, SUBJECT_ID_REQUIREMENT, URI_FORMAT};
use metaseal_saml::protocol::{self, BlockCipher, Encryption, KeyTransport};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::Element;
use metaseal_saml::{Certificate, Curated, Entity, Limits, Refusal, Splitter, Verifier};

use crate::flow::{CONSUMER, Flow, IDP, SP, Sent, attribute, message, signed};
use crate::{LEVEL, criteria, now};

pub struct ModelIdp {
    pub profile: Profile,
    /// The name of the check that it does not meet.
    pub flaw: &'static str,
    pub is_proxy: bool,
    pub peers: Vec<Curated>,
    pub authenticated_at: Instant,
    pub count: usize,
}

/// The last part of a consumer's path, and the form that is posted to it.
pub type Reply = (String, Vec<(String, String)>);

impl ModelIdp {
    pub fn new(profile: Profile, flaw: &'static str, is_proxy: bool) -> Self {
        Self { profile, flaw, is_proxy, peers: Vec::new(), authenticated_at: now(), count: 0 }
    }

    fn is_cats(&self) -> bool {
        matches!(self.profile, Profile::Cats2018 | Profile::Cats3)
    }

    pub fn refresh(&mut self, tester: &mut Tester<'_>) {
        let feed = tester.fetch_feed().unwrap();
        let pinned = [Certificate::read_all(tester.certificate().unwrap().as_bytes()).remove(0).der];
        let verifier = Verifier { max_validity: Some(TimeDelta::days(28)), ..Verifier::of_own(&pinned, now()) };
        let is_trusted = match verifier.verify(feed.as_bytes()) {
            Ok(_) => self.flaw != "follows-metadata" || self.peers.is_empty(),
            Err(Refusal::Unsigned | Refusal::Altered | Refusal::OtherKey) => self.flaw == "verifies-metadata",
            Err(_) => self.flaw == "limits-metadata-validity",
        };
        if is_trusted {
            self.peers = Splitter::new(feed.as_bytes(), Limits::default())
                .map(|piece| piece.unwrap().curate().unwrap())
                .collect();
            assert!(self.peers.iter().all(|peer| peer.problems().is_empty()));
        }
    }

    /// Returns `None` if it stops at an error page.
    pub fn answer(&mut self, tester: &mut Tester<'_>, test: &str, departure: Departure, at: Instant) -> Option<Reply> {
        let (file, is_posted) = match departure {
            Departure::Redirect(url) => (url, false),
            Departure::Post(form) => {
                (url::form_urlencoded::Serializer::new(String::new()).extend_pairs(form.fields).finish(), true)
            }
            Departure::ByHand => panic!("an IdP's test starts by itself"),
        };
        let capture = Capture::read(file.as_bytes()).unwrap();
        let issuer = capture.senders().next().unwrap();
        let peers = std::mem::take(&mut self.peers);
        let sp = peers.iter().find(|peer| peer.entity_id().unwrap().as_str() == issuer).map(Curated::entity);
        let reply = sp.filter(|_| !is_posted || self.flaw != "listed-features-work").and_then(|sp| {
            let shown =
                Exchange::new(capture, &[&sp], &TraceContext::at(at)).trace(&criteria(self.profile)).messages.remove(0);
            let is_verified = shown.signatures.first().map(|signature| signature.is_verified);
            self.trusts(tester, &sp, test, is_verified, shown.xml.starts_with("<!DOCTYPE")).then_some(())?;
            let document =
                protocol::parse(protocol::without_doctype(&shown.xml).unwrap_or(shown.xml).as_bytes()).unwrap();
            self.respond(tester, &sp, test, document.root(), at)
        });
        self.peers = peers;
        let (consumer, response) = reply?;
        let state = url::form_urlencoded::parse(file.as_bytes()).find(|(name, _)| name == "RelayState").unwrap().1;
        let state = if self.flaw == "redirect-endpoints-work" { state.replace('+', " ") } else { state.into_owned() };
        let fields = vec![("SAMLResponse".to_owned(), STANDARD.encode(response)), ("RelayState".to_owned(), state)];
        Some((consumer.rsplit('/').nth(1).unwrap().to_owned(), fields))
    }

    fn trusts(
        &self,
        tester: &mut Tester<'_>,
        sp: &Entity<'_>,
        test: &str,
        is_verified: Option<bool>,
        has_doctype: bool,
    ) -> bool {
        let role = sp.sps().next().unwrap();
        let (_, certificate) = role.certificates_for(KeyUse::Signing).next().unwrap();
        if !certificate.self_issued && self.flaw == "no-path-validation" {
            assert!(String::from_utf8_lossy(&certificate.der).contains("/revocation"));
            tester.note_revocation_check();
        }
        let is_signed_well = match is_verified {
            Some(true) => test != "idp-second-key" || self.flaw != "trusts-each-request-key",
            Some(false) => self.flaw == "verifies-requests",
            None => !is_true(role.element, "AuthnRequestsSigned") || self.flaw == "demands-promised-signature",
        };
        is_signed_well
            && (!has_doctype || self.flaw == "refuses-doctype")
            && (certificate.not_after > now() || self.flaw == "refuses-expired-certificate")
    }

    fn respond(
        &mut self,
        tester: &mut Tester<'_>,
        sp: &Entity<'_>,
        test: &str,
        request: Element<'_>,
        at: Instant,
    ) -> Option<(String, String)> {
        let role = sp.sps().next().unwrap();
        let published = role.endpoints[0].location.unwrap();
        let consumer = request.attribute("AssertionConsumerServiceURL").unwrap();
        let is_lax = self.flaw == "answers-its-request"
            || self.flaw == "compares-consumer-exactly" && consumer.eq_ignore_ascii_case(published);
        (consumer == published || is_lax).then_some(())?;
        let skew = (time::parse(request.attribute("IssueInstant").unwrap()).unwrap() - at).abs();
        (skew.num_seconds() <= if self.flaw == "serves-skewed-request" { 60 } else { 180 }).then_some(())?;

        let asked =
            request.subtree().find(|part| part.is(SAML, "AuthnContextClassRef")).map(|class| class.text().into_owned());
        let is_forced = is_true(request, "ForceAuthn") && self.flaw != "forces-authentication";
        let is_unknown = asked.as_ref().is_some_and(|asked| asked != LEVEL) && self.flaw != "asserts-published-levels";
        let mut flow = Flow::new();
        if is_unknown || test == "idp-cancel" || is_forced && is_true(request, "IsPassive") {
            (self.flaw != "reports-errors").then_some(())?;
            flow.response.xml = flow.response.xml.replace("Success", "Responder").replace("ASSERTION", "");
        }
        if is_forced || test == "idp-new-session" {
            self.authenticated_at = at;
        }
        self.count += 1;
        let mut context = asked.clone().unwrap_or(LEVEL.to_owned());
        let mut authority = String::new();
        if self.is_proxy {
            authority = self.ask_behind(tester, sp, request, asked);
            context = if self.flaw == "maps-asserted-context" { "urn:other".to_owned() } else { context };
        }
        let name_id = if self.flaw == "name-id-changes" { 0 } else { self.count };
        flow.assertion = flow
            .assertion
            .replace("a-person", &format!("a-person-{name_id}"))
            .replace(SP, sp.id)
            .replace(
                r#"AuthnInstant="2030-06-01T12:00:00Z""#,
                &format!(r#"AuthnInstant="{}""#, time::show(self.authenticated_at)),
            )
            .replace(
                &format!("{LEVEL}</saml:AuthnContextClassRef>"),
                &format!("{context}</saml:AuthnContextClassRef>{authority}"),
            )
            .replace("</saml:AttributeStatement>", &format!("{}</saml:AttributeStatement>", self.attributes(sp)));
        let address = |xml: &str| xml.replace(CONSUMER, consumer).replace("_request", request.attribute("ID").unwrap());

        let key = role.keys.iter().find(|key| key.serves(KeyUse::Encryption)).unwrap();
        let listed = key.element.child(MD, "EncryptionMethod").unwrap().attribute("Algorithm");
        let cipher = BlockCipher::named(listed.unwrap()).unwrap();
        let cipher = if self.flaw == "algorithms-supported" { BlockCipher::Aes256Cbc } else { cipher };
        let is_later = matches!(self.profile, Profile::Kantara2 | Profile::Cats3);
        let transport = if is_later { KeyTransport::Mgf1pSha1 } else { KeyTransport::OaepSha256 };
        let assertion = signed(&address(&flow.assertion), flow.assertion_signer.as_ref());
        let data = Encryption { cipher, transport }.encrypt(&assertion, key.readable().next().unwrap().1).unwrap();
        let response = address(&flow.response.xml)
            .replace("ASSERTION", &format!("<saml:EncryptedAssertion>{data}</saml:EncryptedAssertion>"));
        Some((consumer.to_owned(), signed(&response, flow.response.signer.as_ref())))
    }

    fn attributes(&self, sp: &Entity<'_>) -> String {
        let addresses: &[&str] = if self.flaw == "separate-values" {
            &["a@example.org;b@example.org"]
        } else {
            &["a@example.org", "b@example.org"]
        };
        let mut attributes = attribute("urn:oid:0.9.2342.19200300.100.1.3", URI_FORMAT, addresses);
        let is_wrong = ["follows-identifier-signal", "refuses-without-identifier"].contains(&self.flaw);
        let signal = sp.attribute_values(SUBJECT_ID_REQUIREMENT).next().filter(|_| self.is_cats() == is_wrong);
        let for_sp = if self.flaw == "lasting-identifiers" { 0 } else { sp.id.len() };
        match signal {
            Some("subject-id" | "any") => {
                attributes += &attribute(SUBJECT_ID, URI_FORMAT, &["a-person@idp.example.org"])
            }
            Some("pairwise-id") => {
                attributes += &attribute(PAIRWISE_ID, URI_FORMAT, &[&format!("a-person-{for_sp}@idp.example.org")])
            }
            _ => {}
        }
        attributes
    }

    /// Asks a test IdP, as a proxy does. Returns the `AuthenticatingAuthority` for its own assertion.
    fn ask_behind(
        &self,
        tester: &mut Tester<'_>,
        sp: &Entity<'_>,
        request: Element<'_>,
        context: Option<String>,
    ) -> String {
        let list = request.subtree().find(|part| part.is(SAMLP, "IDPList")).filter(|_| self.flaw != "follows-idp-list");
        let listed = list.and_then(|list| list.children().next()?.attribute("ProviderID"));
        let name = listed.map_or("one", |entity_id| &entity_id[8..11]);
        let context = context.filter(|_| self.flaw != "maps-requested-context").unwrap_or("urn:other".to_owned());
        let content = format!(
            r#"<samlp:RequestedAuthnContext Comparison="exact"><saml:AuthnContextClassRef>{context}</saml:AuthnContextClassRef></samlp:RequestedAuthnContext><samlp:Scoping>{}<samlp:RequesterID>{}</samlp:RequesterID></samlp:Scoping>"#,
            list.and_then(Element::standalone).unwrap_or_default(),
            sp.id
        );
        let url = Sent::new(
            "https://registry.example.org/",
            message("AuthnRequest", "_own", r#"ForceAuthn="true""#, SP, &content),
        )
        .redirect_url();
        let form = tester.sign_on(name, url.split_once('?').unwrap().1, Some("document")).unwrap();
        assert_eq!(form.url, CONSUMER);
        let behind = Capture::read(form.fields[0].1.as_bytes()).unwrap().senders().next().unwrap();
        let named = if self.flaw == "names-authenticating-authority" { IDP } else { &behind };
        format!("<saml:AuthenticatingAuthority>{named}</saml:AuthenticatingAuthority>")
    }
}
