//! Verifies a signed metadata document against pinned keys, before curation changes anything in it.

use std::io::Read;

use chrono::TimeDelta;

use crate::names::{MD, MDRPI};
use crate::time::{self, Instant};
use crate::xml::{Document, Element};
use crate::{Limits, Problem, Splitter, entity, signature};

/// The conditions under which a document is accepted.
#[derive(Clone, Debug)]
pub struct Verifier<'a> {
    /// The trusted certificates, in DER form. Only their keys matter, not their dates or issuers.
    pub pinned: &'a [Vec<u8>],
    pub at: Instant,
    pub skew: TimeDelta,
    /// How far ahead `validUntil` may lie. If this is `None`, a document need not have a `validUntil`.
    pub max_validity: Option<TimeDelta>,
    pub allow_sha1: bool,
    pub limits: Limits,
}

/// The facts about a document that passed verification.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verified {
    pub entities: usize,
    pub valid_until: Option<Instant>,
    /// The `creationInstant` of the document's `PublicationInfo`.
    pub created: Option<Instant>,
    /// The index of the pinned certificate whose key signed.
    pub signer: usize,
    /// The last part of the signature algorithm's URI, such as `rsa-sha256`.
    pub method: String,
}

/// The reason why a document failed verification.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Unreadable(#[from] Problem),
    #[error("the document is not signed: its root element has no `Signature`")]
    Unsigned,
    #[error("the signature cannot be trusted: {0}")]
    Unsound(String),
    #[error("the signature uses SHA-1, which is no longer safe; `--allow-sha1` accepts it anyway")]
    Sha1,
    #[error("the signature is invalid: the document was altered after it was signed")]
    Altered,
    #[error("the signature is invalid: it was not made with the key of a trusted certificate")]
    OtherKey,
    #[error("the document has no `validUntil`, so an old copy could be replayed for ever")]
    NoValidUntil,
    #[error("the document's `validUntil`, {}, is not a date and a time", crate::quote(.0))]
    BadValidUntil(String),
    #[error("the document has expired: its `validUntil` was {}", time::show(*.0))]
    Expired(Instant),
    #[error(
        "the document is valid for too long: its `validUntil`, {}, is later than the {} allowed",
        time::show(*.0),
        time::show(*.1)
    )]
    TooLong(Instant, Instant),
}

impl Verifier<'_> {
    /// Reads a whole document, then checks its signature and its `validUntil`.
    pub fn verify(&self, input: impl Read) -> Result<Verified, Refusal> {
        self.verify_parsed(&mut Splitter::new(input, self.limits).into_source()?.parse()?)
    }

    /// Does the same as [`Self::verify`], and then lets `inspect` read the root element as it was signed.
    pub fn verify_and<T>(
        &self,
        input: impl Read,
        inspect: impl FnOnce(&Verified, Element<'_>) -> T,
    ) -> Result<(Verified, T), Refusal> {
        let mut document = Splitter::new(input, self.limits).into_source()?.parse()?;
        let verified = self.verify_parsed(&mut document)?;
        let result = inspect(&verified, document.root());
        Ok((verified, result))
    }

    pub(crate) fn verify_parsed(&self, document: &mut Document) -> Result<Verified, Refusal> {
        let (signer, method) = signature::verify(document, |root| Some(root), self.pinned, self.allow_sha1)?;
        let root = document.root();
        let publication = entity::extensions(root, MDRPI, "PublicationInfo").next();
        let created = publication.and_then(|info| time::parse(info.attribute("creationInstant")?));
        Ok(Verified { entities: count_entities(root), valid_until: self.check_window(root)?, created, signer, method })
    }

    fn check_window(&self, root: Element<'_>) -> Result<Option<Instant>, Refusal> {
        let Some(written) = root.attribute("validUntil") else {
            return self.max_validity.map_or(Ok(None), |_| Err(Refusal::NoValidUntil));
        };
        let end = time::parse(written).ok_or_else(|| Refusal::BadValidUntil(written.to_owned()))?;
        if self.at - end > self.skew {
            return Err(Refusal::Expired(end));
        }
        match self.max_validity {
            Some(longest) if end - self.at - self.skew > longest => Err(Refusal::TooLong(end, self.at + longest)),
            _ => Ok(Some(end)),
        }
    }
}

fn count_entities(element: Element<'_>) -> usize {
    match (element.namespace(), element.name()) {
        (MD, "EntityDescriptor") => 1,
        (MD, "EntitiesDescriptor") => element.children().map(count_entities).sum(),
        _ => 0,
    }
}
