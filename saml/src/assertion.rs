//! Validates SAML assertions. Every assertion goes through this module, whatever its sender and purpose.
//!
//! The only way to get an [`Assertion`] is to verify a signature, and it is read from the element that the
//! signature covers. The caller must still check its subject and its audience.

pub use crate::rejection::Rejection;

use chrono::TimeDelta;

use crate::decrypt::decrypt;
use crate::entity::Embedded;
use crate::names::{DS, DSAML, MD, SAML};
use crate::rejection::reject;
use crate::signature::{self, Path};
use crate::time::{self, Instant};
use crate::xml::{Bounds, Document, Element, is_space};
use crate::{Certificate, DecryptionKey, Refusal, quote};

pub const HOLDER_OF_KEY: &str = "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key";
pub const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
pub const ENTITY_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity";
/// The size of the largest protocol message that is accepted.
pub const MAX_BYTES: usize = 256 << 10;
#[deprecated(since = "0.2.0", note = "it is now called `MAX_BYTES`")]
pub const MOST_BYTES: usize = MAX_BYTES;

/// The time against which validity periods are checked, and how far another party's clock may differ from it.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub at: Instant,
    pub skew: TimeDelta,
}

/// An assertion that has been parsed, but whose signature has not been checked.
pub struct Unverified<'k> {
    document: Document,
    path: Path,
    keys: &'k [DecryptionKey],
}

/// An assertion whose signature is good and whose conditions hold. The caller must still check the audience.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assertion {
    pub id: String,
    pub issuer: String,
    /// The subject's `NameID`. A browser's sign-in may have none, and name the person by attributes alone.
    pub subject: Option<NameId>,
    pub confirmations: Vec<Confirmation>,
    /// The `NotOnOrAfter` of its `Conditions`.
    pub ends_at: Option<Instant>,
    /// The audiences, in one list for each `AudienceRestriction`.
    pub audiences: Vec<Vec<String>>,
    pub is_for_one_use: bool,
    /// The attributes, as one trimmed pair of name and value for each value.
    pub attributes: Vec<(String, String)>,
    /// One entry for each `AuthnStatement`.
    pub authentications: Vec<Authentication>,
    /// Whether its `NameID` is outside SAML's namespace, which only Dynamic SAML tolerates.
    pub(crate) has_foreign_name_id: bool,
}

#[derive(Clone, Debug)]
pub struct NameId {
    pub value: String,
    pub format: Option<String>,
}

/// A `SubjectConfirmation`, with the contents of its `SubjectConfirmationData`.
#[derive(Clone, Debug)]
pub struct Confirmation {
    pub method: String,
    pub has_data: bool,
    pub starts_at: Option<Instant>,
    pub ends_at: Option<Instant>,
    pub recipient: Option<String>,
    pub in_response_to: Option<String>,
    pub certificates: Vec<Certificate>,
}

/// An `AuthnStatement`, which says when and how the subject signed in.
#[derive(Clone, Debug)]
pub struct Authentication {
    pub at: Instant,
    pub context: Option<String>,
    pub session_ends_at: Option<Instant>,
}

impl Moment {
    /// Checks that this moment lies between `start` and `end`, allowing for skew. `what` names the element in
    /// the error.
    pub fn admits(self, what: &str, start: Option<Instant>, end: Option<Instant>) -> Result<(), Rejection> {
        match (start, end) {
            (Some(start), _) if start - self.at > self.skew => {
                reject(format!("{what} is not valid before {}", time::show(start)))
            }
            (_, Some(end)) if self.at - end >= self.skew => reject(format!("{what} expired at {}", time::show(end))),
            (Some(start), Some(end)) if start >= end => reject(format!(
                "{what} is never valid: it starts at {} and ends at {}",
                time::show(start),
                time::show(end)
            )),
            _ => Ok(()),
        }
    }
}

/// Parses a protocol message. It must stay within the limits and have no DTD.
pub(crate) fn parse(bytes: &[u8]) -> Result<Document, Rejection> {
    if bytes.len() > MAX_BYTES {
        return reject(format!("it is larger than the limit of {}", crate::show_size(MAX_BYTES as u64)));
    }
    let Some(text) = crate::as_text(bytes) else { return reject("it is not XML") };
    Document::parse(text.trim_start_matches(is_space), Bounds::message()).or_else(|error| match error.excess {
        Some(excess) => reject(excess.message()),
        None => reject(format!("it is not well-formed XML: {}", quote(&error.message))),
    })
}

/// The path to the assertion in a response, or in what has been decrypted.
pub(crate) const INNER: Path = |root| root.child(SAML, "Assertion");

impl<'k> Unverified<'k> {
    /// Parses an assertion. `keys` decrypt whatever is encrypted: the assertion, its subject or its attributes.
    pub fn parse(bytes: &[u8], keys: &'k [DecryptionKey]) -> Result<Self, Rejection> {
        let document = parse(bytes)?;
        match (document.root().namespace(), document.root().name()) {
            (SAML, "Assertion") => Ok(Self { document, path: |root| Some(root), keys }),
            (SAML, "EncryptedAssertion") => {
                Ok(Self { document: decrypt(document.root(), keys, false)?, path: INNER, keys })
            }
            (_, other) => reject(format!("its root element is {}, not a SAML 2.0 `Assertion`", quote(other))),
        }
    }

    /// Returns the issuer that the assertion claims, so that the caller can choose the keys.
    pub fn claimed_issuer(&self) -> String {
        (self.path)(self.document.root())
            .and_then(|assertion| assertion.child(SAML, "Issuer"))
            .map(text_of)
            .unwrap_or_default()
    }

    /// Checks the signature, the issuer and the conditions. `certificates` are the issuer's, in DER form.
    /// Only their keys count.
    pub fn verify(mut self, issuer: &str, certificates: &[Vec<u8>], moment: Moment) -> Result<Assertion, Rejection> {
        signature::verify(&mut self.document, self.path, certificates, false)?;
        Assertion::covered((self.path)(self.document.root()).ok_or(Refusal::Unsigned)?, issuer, moment, self.keys)
    }
}

impl Assertion {
    /// Reads an assertion from an element that a verified signature covers.
    pub(crate) fn covered(
        element: Element<'_>,
        issuer: &str,
        moment: Moment,
        keys: &[DecryptionKey],
    ) -> Result<Self, Rejection> {
        let format = single_child(element, "Issuer")?.and_then(|issuer| issuer.attribute("Format"));
        if let Some(other) = format.filter(|format| format.trim() != ENTITY_FORMAT) {
            return reject(format!("its issuer has the format {}, and so is no entity", quote(other)));
        }
        let stated = single_child(element, "Issuer")?.map(text_of).unwrap_or_default();
        if stated != issuer {
            return reject(format!("its issuer is {}, not {}", quote(&stated), quote(issuer)));
        }
        let (Some("2.0"), Some(id), Some(issued_at)) =
            (element.attribute("Version"), element.attribute("ID"), instant(element, "IssueInstant")?)
        else {
            return reject("it lacks `Version=\"2.0\"`, an `ID` or an `IssueInstant`");
        };
        moment.admits("its `IssueInstant`", Some(issued_at), None)?;
        let Some(subject) = single_child(element, "Subject")? else { return reject("it has no `Subject`") };
        let decrypted =
            single_child(subject, "EncryptedID")?.map(|encrypted| decrypt(encrypted, keys, true)).transpose()?;
        let named = decrypted.as_ref().map_or(subject, Document::root);
        let mut attributes = Vec::new();
        for statement in element.children_named(SAML, "AttributeStatement") {
            attributes.extend(attributes_in(statement));
            for encrypted in statement.children_named(SAML, "EncryptedAttribute") {
                attributes.extend(attributes_in(decrypt(encrypted, keys, true)?.root()));
            }
        }
        let mut assertion = Self {
            id: id.to_owned(),
            issuer: stated,
            subject: name_id(named),
            has_foreign_name_id: named.children().any(|child| child.name() == "NameID" && child.namespace() != SAML),
            confirmations: subject
                .children_named(SAML, "SubjectConfirmation")
                .map(confirmation)
                .collect::<Result<_, _>>()?,
            ends_at: None,
            audiences: Vec::new(),
            is_for_one_use: false,
            attributes,
            authentications: element
                .children_named(SAML, "AuthnStatement")
                .map(authentication)
                .collect::<Result<_, _>>()?,
        };
        if let Some(conditions) = single_child(element, "Conditions")? {
            assertion.read_conditions(conditions, moment)?;
        }
        Ok(assertion)
    }

    fn read_conditions(&mut self, conditions: Element<'_>, moment: Moment) -> Result<(), Rejection> {
        self.ends_at = instant(conditions, "NotOnOrAfter")?;
        moment.admits("it", instant(conditions, "NotBefore")?, self.ends_at)?;
        single_child(conditions, "OneTimeUse")?;
        single_child(conditions, "ProxyRestriction")?;
        for condition in conditions.children() {
            match (condition.namespace(), condition.name()) {
                (SAML, "AudienceRestriction") => {
                    self.audiences.push(condition.children_named(SAML, "Audience").map(text_of).collect())
                }
                (SAML, "OneTimeUse") => self.is_for_one_use = true,
                (SAML, "ProxyRestriction") => {}
                (_, other) => return reject(format!("it has the unknown condition {}", quote(other))),
            }
        }
        Ok(())
    }

    pub fn name_id(&self) -> Result<&NameId, Rejection> {
        self.subject.as_ref().map_or_else(|| reject("it has no `Subject` with one `NameID`"), Ok)
    }

    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.attributes.iter().filter(move |(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// Checks that every `AudienceRestriction` holds at least one of our names.
    pub fn check_audience(&self, ours: &[&str]) -> Result<(), Rejection> {
        match self.audiences.iter().find(|allowed| !allowed.iter().any(|name| ours.contains(&name.as_str()))) {
            Some(other) => reject(format!("it is meant for the audience {}", quote(&other.join(", ")))),
            None => Ok(()),
        }
    }

    /// Returns the result of `accept` for the first confirmation of this method that is valid now and that it
    /// accepts.
    pub fn confirmed<T>(
        &self,
        method: &str,
        moment: Moment,
        accept: impl Fn(&Confirmation) -> Result<T, Rejection>,
    ) -> Result<T, Rejection> {
        let mut outcome = reject(format!("it has no `SubjectConfirmation` with the method {method}"));
        for confirmation in self.confirmations.iter().filter(|confirmation| confirmation.method == method) {
            outcome = outcome.or_else(|_| {
                moment
                    .admits("its `SubjectConfirmationData`", confirmation.starts_at, confirmation.ends_at)
                    .and_then(|()| accept(confirmation))
            });
        }
        outcome
    }
}

fn attributes_in(parent: Element<'_>) -> impl Iterator<Item = (String, String)> {
    parent.children_named(SAML, "Attribute").flat_map(|attribute| {
        let name = attribute.attribute("Name").unwrap_or_default().trim();
        let values = attribute.children_named(SAML, "AttributeValue").filter(|value| value.children().next().is_none());
        values.map(move |value| (name.to_owned(), text_of(value)))
    })
}

/// Reads the only `NameID` in `parent`. It tolerates some wrong namespaces, because Dynamic SAML's own
/// examples leave a `NameID` in whatever namespace surrounds it.
pub(crate) fn name_id(parent: Element<'_>) -> Option<NameId> {
    let mut names = parent
        .children()
        .filter(|child| child.name() == "NameID" && matches!(child.namespace(), SAML | DSAML | MD | ""));
    let name =
        names.next().filter(|name| names.next().is_none() && name.children().next().is_none() && !name.is_blank())?;
    Some(NameId { value: text_of(name), format: name.attribute("Format").map(|format| format.trim().to_owned()) })
}

/// Returns all of an element's text, trimmed. A comment in the middle cuts none off.
pub(crate) fn text_of(element: Element<'_>) -> String {
    element.text().trim_matches(is_space).to_owned()
}

fn single_child<'d>(parent: Element<'d>, name: &'static str) -> Result<Option<Element<'d>>, Rejection> {
    match parent.children_named(SAML, name).collect::<Vec<_>>()[..] {
        [_, _, ..] => reject(format!("it has more than one `{name}`")),
        ref found => Ok(found.first().copied()),
    }
}

fn instant(element: Element<'_>, name: &str) -> Result<Option<Instant>, Rejection> {
    let read =
        |text| time::parse(text).map_or_else(|| reject(format!("its `{name}`, {}, is not a time", quote(text))), Ok);
    element.attribute(name).map(read).transpose()
}

fn confirmation(element: Element<'_>) -> Result<Confirmation, Rejection> {
    let data = single_child(element, "SubjectConfirmationData")?;
    let time = |name: &str| data.map_or(Ok(None), |data| instant(data, name));
    let text = |name: &str| data.and_then(|data| data.attribute(name)).map(|value| value.trim().to_owned());
    let infos = data.into_iter().flat_map(|data| data.children_named(DS, "KeyInfo"));
    let embedded = infos
        .flat_map(|info| info.children_named(DS, "X509Data"))
        .flat_map(|data| data.children_named(DS, "X509Certificate"));
    Ok(Confirmation {
        method: element.attribute("Method").unwrap_or_default().trim().to_owned(),
        has_data: data.is_some(),
        starts_at: time("NotBefore")?,
        ends_at: time("NotOnOrAfter")?,
        recipient: text("Recipient"),
        in_response_to: text("InResponseTo"),
        certificates: embedded.filter_map(|element| Embedded::read(element).certificate).collect(),
    })
}

fn authentication(statement: Element<'_>) -> Result<Authentication, Rejection> {
    let Some(at) = instant(statement, "AuthnInstant")? else {
        return reject("its `AuthnStatement` has no `AuthnInstant`");
    };
    let class = statement.child(SAML, "AuthnContext").and_then(|context| context.child(SAML, "AuthnContextClassRef"));
    Ok(Authentication { at, context: class.map(text_of), session_ends_at: instant(statement, "SessionNotOnOrAfter")? })
}
