//! Holds what one test has shown. It is stored, so it has no value that is about a person: only salted digests of them.

use std::collections::BTreeMap;

use metaseal_saml::bearer::{PAIRWISE_ID, SUBJECT_ID};
use metaseal_saml::entity::is_true;
use metaseal_saml::names::{DS, SAML, SAMLP, SHA1, TRANSIENT, XENC};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::Element;
use serde::{Deserialize, Serialize};

use crate::material::Material;
use crate::message::{self, Message, algorithm_of, authn_contexts, text_at, text_of};

/// The key of the question whether the member was signed in.
pub const SIGNED_IN: &str = "signed-in";
/// The most values of one list that are kept, and the most characters of each.
const MAX_ITEMS: usize = 20;
const MAX_LENGTH: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Observation {
    pub started_at: Instant,
    pub received: Option<Received>,
    pub requested: Option<Requested>,
    /// What the member has answered, by the key of the question.
    pub answers: BTreeMap<String, bool>,
    pub has_visited_error_page: bool,
    pub has_asked_about_revocation: bool,
    pub used: Material,
}

/// The response that the test SP has got.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Received {
    /// The last part of the URL at which it arrived.
    pub consumer: String,
    pub status: Vec<String>,
    pub has_assertion: bool,
    pub is_readable: bool,
    pub answers_request: bool,
    pub has_relay_state: bool,
    pub is_assertion_signed: bool,
    pub cipher: Option<String>,
    /// The algorithm that the key is encrypted with, and its digest.
    pub transport: Option<(String, String)>,
    pub transient_name_id: Option<String>,
    pub subject_id: Option<String>,
    pub pairwise_id: Option<String>,
    pub authenticated_at: Option<Instant>,
    pub context: Option<String>,
    pub authorities: Vec<String>,
    pub has_several_values: bool,
    /// The name of an attribute that seems to have several values in one element.
    pub joined_values: Option<String>,
}

/// The request that the test IdP has got.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Requested {
    /// The last part of the URL at which it arrived.
    pub endpoint: String,
    pub is_forced: bool,
    pub contexts: Vec<String>,
    pub idp_list: Vec<String>,
    pub is_answer_encrypted: bool,
}

impl Observation {
    pub fn new(started_at: Instant) -> Self {
        Self {
            started_at,
            received: None,
            requested: None,
            answers: BTreeMap::new(),
            has_visited_error_page: false,
            has_asked_about_revocation: false,
            used: Material::new(),
        }
    }

    /// Returns whether the SP has signed the member in, or the IdP has issued an assertion.
    pub fn is_served(&self) -> bool {
        self.answers.get(SIGNED_IN).copied().unwrap_or_else(|| self.assertion().is_some())
    }

    /// Returns the response, if it has an assertion.
    pub fn assertion(&self) -> Option<&Received> {
        self.received.as_ref().filter(|received| received.has_assertion)
    }
}

impl Received {
    /// `salt` is a secret of the run, so that nobody can guess what a digest stands for once the run has ended.
    pub fn of(response: &Message, consumer: &str, request_id: &str, has_relay_state: bool, salt: &str) -> Self {
        let digest = |value: String| hex::encode(&openssl::sha::sha256(format!("{salt} {value}").as_bytes())[..12]);
        let assertion = response.assertion();
        let identifier =
            |name: &str| message::values_named(assertion?, name).pop().map(|value| digest(value.to_lowercase()));
        let method =
            |name: &str| response.root().subtree().find(|part| part.is(XENC, name))?.child(XENC, "EncryptionMethod");
        let transport = method("EncryptedKey").map(|method| {
            let digest = algorithm_of(method.child(DS, "DigestMethod")).unwrap_or(SHA1);
            (short(algorithm_of(Some(method)).unwrap_or_default()), short(digest))
        });
        let name_id = assertion.and_then(message::name_id).filter(|name| name.attribute("Format") == Some(TRANSIENT));
        let statement = assertion.and_then(|assertion| assertion.child(SAML, "AuthnStatement"));
        let context = assertion.and_then(|assertion| authn_contexts(assertion).next());
        let authorities =
            context.into_iter().flat_map(|context| context.children_named(SAML, "AuthenticatingAuthority"));
        let attributes = || assertion.into_iter().flat_map(message::attributes);
        Self {
            consumer: short(consumer),
            status: few(response.status().into_iter().map(str::to_owned)),
            has_assertion: response.count_assertions() > 0,
            is_readable: assertion.is_some(),
            answers_request: response.root().attribute("InResponseTo") == Some(request_id),
            has_relay_state,
            is_assertion_signed: response.signatures.assertion.is_some(),
            cipher: algorithm_of(method("EncryptedData")).map(short),
            transport,
            transient_name_id: name_id.map(text_of).map(digest),
            subject_id: identifier(SUBJECT_ID),
            pairwise_id: identifier(PAIRWISE_ID),
            authenticated_at: statement.and_then(|statement| time::parse(statement.attribute("AuthnInstant")?)),
            context: context.and_then(|context| text_at(context, SAML, "AuthnContextClassRef")).map(|uri| short(&uri)),
            authorities: few(authorities.map(text_of)),
            has_several_values: attributes().any(|attribute| message::values(attribute).count() > 1),
            joined_values: attributes().find(|attribute| seems_joined(*attribute)).map(message::name_of).map(short),
        }
    }
}

impl Requested {
    pub fn of(request: Element<'_>, endpoint: &str, is_answer_encrypted: bool) -> Self {
        let entries = request.subtree().filter(|part| part.is(SAMLP, "IDPEntry"));
        Self {
            endpoint: short(endpoint),
            is_forced: is_true(request, "ForceAuthn"),
            contexts: few(message::requested_contexts(request)),
            idp_list: few(entries.filter_map(|entry| entry.attribute("ProviderID")).map(str::to_owned)),
            is_answer_encrypted,
        }
    }
}

/// Returns whether one value is a list of addresses, scoped values or URIs. A comma in a name is no such sign.
fn seems_joined(attribute: Element<'_>) -> bool {
    let is_item = |part: &str| part.contains('@') || part.starts_with("urn:") || part.starts_with("https://");
    let is_list = |value: String| value.split([';', ',', ' ']).filter(|part| is_item(part)).count() > 1;
    message::values(attribute).map(text_of).any(is_list)
}

fn short(value: &str) -> String {
    value.chars().take(MAX_LENGTH).collect()
}

fn few(values: impl IntoIterator<Item = String>) -> Vec<String> {
    values.into_iter().take(MAX_ITEMS).map(|value| short(&value)).collect()
}
