//! Reads and checks a `Response` that arrives by the HTTP-POST binding.

use crate::assertion::{Assertion, INNER, Moment, Rejection, parse, text_of};
use crate::bearer::Addressee;
use crate::decrypt::decrypt;
use crate::names::{DS, SAML, SAMLP};
use crate::rejection::reject;
use crate::schema::decode_base64;
use crate::time::Instant;
use crate::xml::{Document, Element};
use crate::{DecryptionKey, Refusal, quote, signature};

const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";

/// A response that has been parsed, but not yet verified.
pub struct Response(Document);

impl Response {
    /// Parses the form's `SAMLResponse` field, which is base64.
    pub fn parse(field: &str) -> Result<Self, Rejection> {
        let Some(bytes) = decode_base64(field) else { return reject("it is not base64") };
        let document = parse(&bytes)?;
        match document.root() {
            root if root.is(SAMLP, "Response") && root.attribute("Version") == Some("2.0") => Ok(Self(document)),
            _ => reject("it is not a SAML 2.0 `Response`"),
        }
    }

    /// Returns the ID of the request that it claims to answer, for finding out which IdP was asked.
    pub fn claimed_request(&self) -> Option<&str> {
        self.0.root().attribute("InResponseTo")
    }

    /// Verifies the response. Returns its one assertion, and the instant until which that must be remembered
    /// as used. `certificates` are those of the IdP that was asked.
    pub fn accept(
        mut self,
        (issuer, certificates): (&str, &[Vec<u8>]),
        to: Addressee<'_>,
        keys: &[DecryptionKey],
        moment: Moment,
    ) -> Result<(Assertion, Instant), Rejection> {
        let is_signed = self.0.root().child(DS, "Signature").is_some();
        if is_signed {
            signature::verify(&mut self.0, |root| Some(root), certificates, false)?;
        }
        let root = self.0.root();
        if let Some(other) = root.child(SAML, "Issuer").map(text_of).filter(|stated| stated != issuer) {
            return reject(format!("it is from {}, which was not asked", quote(&other)));
        }
        if root.attribute("Destination").map_or(is_signed, |destination| destination != to.recipient) {
            return reject(format!("its `Destination` is not {}", to.recipient));
        }
        check_status(root)?;
        let is_assertion = |child: &Element<'_>| child.is(SAML, "Assertion") || child.is(SAML, "EncryptedAssertion");
        let decrypted = match root.children().filter(is_assertion).collect::<Vec<_>>()[..] {
            [plain] if plain.name() == "Assertion" => None,
            [encrypted] => Some(decrypt(encrypted, keys, is_signed)?),
            _ => return reject("it must hold exactly one assertion"),
        };
        let mut document = decrypted.unwrap_or(self.0);
        match signature::verify(&mut document, INNER, certificates, false) {
            Err(Refusal::Unsigned) if is_signed => {}
            verified => drop(verified?),
        }
        let assertion = Assertion::covered(INNER(document.root()).ok_or(Refusal::Unsigned)?, issuer, moment, keys)?;
        let used_until = assertion.check_bearer(to, moment)?;
        match assertion.authentications.first() {
            None => reject("it has no `AuthnStatement`"),
            Some(authentication) => {
                moment.admits("its authentication", Some(authentication.at), authentication.session_ends_at)?;
                Ok((assertion.clone(), used_until))
            }
        }
    }
}

fn check_status(root: Element<'_>) -> Result<(), Rejection> {
    let status = root.child(SAMLP, "Status");
    let nested_codes = std::iter::successors(status, |outer| outer.child(SAMLP, "StatusCode")).skip(1).take(2);
    let codes: Vec<_> = nested_codes.filter_map(|code| code.attribute("Value")).collect();
    if codes.first() == Some(&SUCCESS) {
        return Ok(());
    }
    let name = codes.last().and_then(|code| code.rsplit(':').next()).unwrap_or_default();
    let message = status
        .and_then(|status| status.child(SAMLP, "StatusMessage"))
        .map(|message| format!(": {}", quote(&text_of(message))));
    reject(format!("it reports the error {}{}", quote(name), message.unwrap_or_default()))
}
