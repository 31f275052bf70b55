//! Writes the responses of the test IdP: good ones, and ones with exactly one fault.

use chrono::TimeDelta;
use metaseal_saml::assertion::BEARER;
use metaseal_saml::entity::{Key, KeyUse};
use metaseal_saml::names::{MD, SAML, SAMLP, TRANSIENT, XS, XSI};
use metaseal_saml::protocol::{self, BlockCipher, Encryption, KeyInfo, KeyTransport};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::{Element, escape};
use metaseal_saml::{Certificate, Entity, KeyKind, SignError};

use super::Run;
use super::account::{Account, Attribute, DISPLAY_NAME};
use super::keys::KeyName;
use super::peer::Peer;
use crate::message::{STATUS, SUCCESS, algorithm_of, requested_contexts};

pub const PASSWORD_CONTEXT: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
const LIFETIME: TimeDelta = TimeDelta::minutes(5);

/// How the test IdP answers.
#[derive(Clone, Debug)]
pub struct Answer {
    pub account: Account,
    pub name_id: NameId,
    /// The status of an error, with its second level. Each is the last part of its URI.
    pub error: Option<(&'static str, Option<&'static str>)>,
    pub signer: Option<KeyName>,
    pub key_info: KeyInfo,
    pub fault: Option<Fault>,
    /// The cipher, if it is not the first that the SP lists.
    pub cipher: Option<BlockCipher>,
    pub transport: KeyTransport,
    /// The index of the SP's encryption key.
    pub recipient_key: usize,
    pub encrypts_an_attribute: bool,
    /// One of the SP's published consumers, if the answer does not go to the one that is asked for.
    pub consumer: Option<String>,
    /// The authentication context, if it is not the one that is asked for.
    pub context: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameId {
    Usual,
    Other,
    Absent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Altered,
    OtherAudience,
    OtherRecipient,
    UnknownRequest,
    /// The answer of the first test is sent again.
    Replayed,
    Doctype,
    /// The `Conditions` ended this many seconds ago.
    ConditionsEnded(i64),
    /// The `Conditions` start in this many seconds.
    ConditionsAhead(i64),
    /// The `SubjectConfirmationData` ended this many seconds ago.
    ConfirmationEnded(i64),
    /// All of it is an hour old.
    Expired,
    /// The authentication is an hour old.
    StaleAuthentication,
}

/// One answer to one request.
pub struct Writer<'a> {
    pub answer: &'a Answer,
    pub run: &'a Run,
    pub idp: &'a Peer,
    pub sp: &'a Entity<'a>,
    pub request: Element<'a>,
    /// The URL to which the answer goes.
    pub consumer: &'a str,
    pub now: Instant,
}

impl Default for Answer {
    fn default() -> Self {
        Self {
            account: Account::One,
            name_id: NameId::Usual,
            error: None,
            signer: Some(KeyName::First),
            key_info: KeyInfo::Included,
            fault: None,
            cipher: None,
            transport: KeyTransport::Mgf1pSha1,
            recipient_key: 0,
            encrypts_an_attribute: false,
            consumer: None,
            context: None,
        }
    }
}

/// Returns the SP's encryption keys that the test IdP can encrypt for.
pub fn encryption_keys<'e>(sp: &'e Entity<'_>) -> Vec<(&'e Key<'e>, &'e Certificate)> {
    let keys = sp.sps().flat_map(|role| &role.keys).filter(|key| key.serves(KeyUse::Encryption));
    let certified = keys.filter_map(|key| Some((key, key.readable().next()?.1)));
    certified.filter(|(_, certificate)| matches!(certificate.key.kind, KeyKind::Rsa { .. })).collect()
}

/// Returns the ciphers that a key's descriptor lists, and that the test IdP has.
pub fn listed_ciphers(key: &Key<'_>) -> Vec<BlockCipher> {
    let listed = key.element.children_named(MD, "EncryptionMethod").filter_map(|method| algorithm_of(Some(method)));
    listed.filter_map(BlockCipher::named).collect()
}

impl Writer<'_> {
    pub fn response(&self) -> Result<String, SignError> {
        let (first, second) = self.answer.error.unwrap_or_default();
        let top = if self.answer.error.is_some() { format!("{STATUS}{first}") } else { SUCCESS.to_owned() };
        let second = second.map(|code| format!("<samlp:StatusCode Value=\"{STATUS}{code}\"/>")).unwrap_or_default();
        let status =
            format!("<samlp:Status><samlp:StatusCode Value=\"{top}\">{second}</samlp:StatusCode></samlp:Status>");
        let head = format!(
            "<samlp:Response xmlns:samlp=\"{SAMLP}\" xmlns:saml=\"{SAML}\" ID=\"{}\" Version=\"2.0\" IssueInstant=\"{}\" \
             Destination=\"{}\" InResponseTo=\"{}\">{}",
            protocol::random_id()?,
            time::show(self.issued_at()),
            escape(self.consumer),
            self.request_id(),
            self.issuer(),
        );
        let assertion = if self.answer.error.is_some() { String::new() } else { self.assertion()? };
        let mut body = self.encrypted("EncryptedAssertion", &assertion)?;
        let signature = self.signature(&format!("{head}{status}{body}</samlp:Response>"))?;
        if self.has(Fault::Altered) {
            body = self.encrypted("EncryptedAssertion", &assertion.replace("Test Account One", "Test Account Two"))?;
        }
        let doctype = if self.has(Fault::Doctype) { "<!DOCTYPE samlp:Response>" } else { "" };
        Ok(format!("{doctype}{head}{signature}{status}{body}</samlp:Response>"))
    }

    /// Returns the certificate for which the assertion is encrypted, if the SP has one.
    pub fn recipient(&self) -> Option<(&Key<'_>, &Certificate)> {
        encryption_keys(self.sp).get(self.answer.recipient_key).copied()
    }

    fn assertion(&self) -> Result<String, SignError> {
        let head = format!(
            "<saml:Assertion xmlns:saml=\"{SAML}\" ID=\"{}\" Version=\"2.0\" IssueInstant=\"{}\">{}",
            protocol::random_id()?,
            time::show(self.issued_at()),
            self.issuer(),
        );
        let rest = [self.subject(), self.conditions(), self.authentication()?, self.attributes()?].concat();
        let signature = self.signature(&format!("{head}{rest}</saml:Assertion>"))?;
        Ok(format!("{head}{signature}{rest}</saml:Assertion>"))
    }

    fn subject(&self) -> String {
        let asked = self.request.child(SAMLP, "NameIDPolicy").and_then(|policy| policy.attribute("Format"));
        let format = escape(asked.filter(|format| !format.ends_with(":unspecified")).unwrap_or(TRANSIENT));
        let name = |word: &str| format!("<saml:NameID Format=\"{format}\">{word}{}</saml:NameID>", self.run.token);
        let name_id = match self.answer.name_id {
            NameId::Usual => name(&format!("_{}-", self.idp.name)),
            NameId::Other => name("_other-"),
            NameId::Absent => String::new(),
        };
        let end = match self.answer.fault {
            Some(Fault::ConfirmationEnded(seconds)) => self.now - TimeDelta::seconds(seconds),
            _ => self.issued_at() + LIFETIME,
        };
        let recipient =
            if self.has(Fault::OtherRecipient) { self.run.url("elsewhere") } else { self.consumer.to_owned() };
        format!(
            "<saml:Subject>{name_id}<saml:SubjectConfirmation Method=\"{BEARER}\"><saml:SubjectConfirmationData \
             InResponseTo=\"{}\" NotOnOrAfter=\"{}\" Recipient=\"{}\"/></saml:SubjectConfirmation></saml:Subject>",
            self.request_id(),
            time::show(end),
            escape(&recipient),
        )
    }

    fn conditions(&self) -> String {
        let start = match self.answer.fault {
            Some(Fault::ConditionsEnded(seconds)) => self.now - TimeDelta::seconds(seconds) - LIFETIME,
            Some(Fault::ConditionsAhead(seconds)) => self.now + TimeDelta::seconds(seconds),
            _ => self.issued_at(),
        };
        let audience =
            if self.has(Fault::OtherAudience) { Peer::sp("other").entity_id(self.run) } else { escape(self.sp.id) };
        format!(
            "<saml:Conditions NotBefore=\"{}\" NotOnOrAfter=\"{}\"><saml:AudienceRestriction><saml:Audience>{audience}\
             </saml:Audience></saml:AudienceRestriction></saml:Conditions>",
            time::show(start),
            time::show(start + LIFETIME),
        )
    }

    fn authentication(&self) -> Result<String, SignError> {
        let at = if self.has(Fault::StaleAuthentication) { self.now - TimeDelta::hours(1) } else { self.issued_at() };
        let asked = requested_contexts(self.request);
        let context = self.answer.context.or(asked.first().map(String::as_str)).unwrap_or(PASSWORD_CONTEXT);
        Ok(format!(
            "<saml:AuthnStatement AuthnInstant=\"{}\" SessionIndex=\"{}\"><saml:AuthnContext><saml:AuthnContextClassRef>{}\
             </saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>",
            time::show(at),
            protocol::random_id()?,
            escape(context),
        ))
    }

    fn attributes(&self) -> Result<String, SignError> {
        let mut written = String::new();
        for Attribute { name, format, values } in self.answer.account.attributes(self.run, self.idp, self.sp) {
            let value = |text: &String| {
                format!("<saml:AttributeValue xsi:type=\"xs:string\">{}</saml:AttributeValue>", escape(text))
            };
            let attribute = format!(
                "<saml:Attribute xmlns:saml=\"{SAML}\" xmlns:xs=\"{XS}\" xmlns:xsi=\"{XSI}\" Name=\"{}\" NameFormat=\"{}\">{}\
                 </saml:Attribute>",
                escape(&name),
                escape(&format),
                values.iter().map(value).collect::<String>(),
            );
            let is_display_name = [DISPLAY_NAME, "name", "displayName"].contains(&name.as_str());
            written += &match self.answer.encrypts_an_attribute && is_display_name {
                true => self.encrypted("EncryptedAttribute", &attribute)?,
                false => attribute,
            };
        }
        Ok(if written.is_empty() {
            written
        } else {
            format!("<saml:AttributeStatement>{written}</saml:AttributeStatement>")
        })
    }

    /// Encrypts an element into one of this name. For an SP without an encryption key it stays as it is.
    fn encrypted(&self, name: &str, element: &str) -> Result<String, SignError> {
        let Some((key, certificate)) = self.recipient().filter(|_| !element.is_empty()) else {
            return Ok(element.to_owned());
        };
        let cipher = self.answer.cipher.or(listed_ciphers(key).first().copied()).unwrap_or(BlockCipher::Aes128Gcm);
        let data = Encryption { cipher, transport: self.answer.transport }.encrypt(element, certificate)?;
        Ok(format!("<saml:{name}>{data}</saml:{name}>"))
    }

    fn signature(&self, xml: &str) -> Result<String, SignError> {
        let Some(key) = self.answer.signer else { return Ok(String::new()) };
        protocol::enveloped_signature(xml, &self.run.keys.signer(key)?, self.answer.key_info)
    }

    fn issuer(&self) -> String {
        format!("<saml:Issuer>{}</saml:Issuer>", self.idp.entity_id(self.run))
    }

    fn issued_at(&self) -> Instant {
        if self.has(Fault::Expired) { self.now - TimeDelta::hours(1) } else { self.now }
    }

    fn request_id(&self) -> String {
        escape(if self.has(Fault::UnknownRequest) {
            "_never-asked"
        } else {
            self.request.attribute("ID").unwrap_or_default()
        })
    }

    fn has(&self, fault: Fault) -> bool {
        self.answer.fault == Some(fault)
    }
}
