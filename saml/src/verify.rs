//! Verifies a signed metadata document against pinned keys, before anything is mended.

use std::io::Read;

use chrono::TimeDelta;

use crate::names::{DS, ENVELOPED, EXCLUSIVE_C14N, MD};
use crate::time::{self, Instant};
use crate::xml::{Document, Element, SignatureCheck, check_signature};
use crate::{Limits, Problem, Splitter, quote};

/// The terms on which a document is accepted.
#[derive(Clone, Debug)]
pub struct Verifier<'a> {
    /// Certificates in DER form. Only their keys count, not their dates or issuers.
    pub pinned: &'a [Vec<u8>],
    pub at: Instant,
    pub skew: TimeDelta,
    /// Without one, a document need not have a `validUntil`.
    pub max_validity: Option<TimeDelta>,
    pub allow_sha1: bool,
    pub limits: Limits,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verified {
    pub entities: usize,
    pub valid_until: Option<Instant>,
    /// The end of the algorithm's URI, such as `rsa-sha256`.
    pub method: String,
}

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
    #[error("the signature is invalid: it was not made with the key of this certificate")]
    OtherKey,
    #[error("the document has no `validUntil`, so an old copy could be replayed for ever")]
    NoValidUntil,
    #[error("the document has expired: its `validUntil` was {}", time::show(*.0))]
    Expired(Instant),
    #[error("the document is valid for too long: its `validUntil`, {}, is later than the {} allowed", time::show(*.0), time::show(*.1))]
    TooLong(Instant, Instant),
}

impl Verifier<'_> {
    pub fn verify(&self, input: impl Read) -> Result<Verified, Refusal> {
        let mut document = Splitter::new(input, self.limits).into_source()?.parse()?;
        let method = self.check_form(document.root())?;
        self.check_keys(&mut document)?;
        let valid_until = self.check_window(document.root())?;
        Ok(Verified { entities: count_entities(document.root()), valid_until, method })
    }

    /// Makes sure that a valid signature would vouch for all of `signed` and for nothing else.
    fn check_form(&self, signed: Element<'_>) -> Result<String, Refusal> {
        let unsound = |why: &str| Err(Refusal::Unsound(why.to_owned()));
        let signature = match signed.children_named(DS, "Signature").collect::<Vec<_>>()[..] {
            [] => return Err(Refusal::Unsigned),
            [signature] => signature,
            _ => return unsound("the root element has more than one"),
        };
        // The enveloped transform hides the inside of the signature from the digest.
        if signature.subtree().any(|element| element.namespace() == MD || element.is(DS, "Object")) {
            return unsound("it holds an `Object` or metadata, which it does not cover");
        }
        let parts = |name: &'static str| {
            signature.children_named(DS, "SignedInfo").flat_map(move |info| info.children_named(DS, name))
        };
        let [reference] = parts("Reference").collect::<Vec<_>>()[..] else {
            return unsound("it must have exactly one `Reference`");
        };
        let id = signed.attribute("ID");
        match reference.attribute("URI") {
            Some("") => {}
            Some(uri) if id.is_some_and(|id| is_name(id) && uri.strip_prefix('#') == Some(id)) => {
                let has_same_id = |other: Element<'_>| {
                    other
                        .attributes()
                        .any(|attribute| attribute.name.eq_ignore_ascii_case("id") && Some(attribute.value) == id)
                };
                if signed.subtree().skip(1).any(has_same_id) {
                    return unsound("another element has the root element's ID");
                }
            }
            uri => return unsound(&format!("it covers {}, not the root element", quote(uri.unwrap_or_default()))),
        }

        let transforms = || reference.children_named(DS, "Transforms").flat_map(Element::children);
        let mut steps = transforms().chain(parts("CanonicalizationMethod")).map(algorithm);
        if let Some(other) = steps.find(|step| *step != ENVELOPED && !is_canonicalisation(step)) {
            return unsound(&format!("its transform {} could leave part of the document out", quote(other)));
        }
        if transforms().count() > 3 {
            return unsound("it has more than three transforms");
        }

        let method = parts("SignatureMethod").next().map(algorithm).unwrap_or_default();
        let digest = reference.child(DS, "DigestMethod").map(algorithm).unwrap_or_default();
        let short = |uri: &'_ str| uri.rsplit('#').next().unwrap_or_default().to_owned();
        let method_name = short(method);
        let method_hash =
            method_name.strip_prefix("rsa-").or_else(|| method_name.strip_prefix("ecdsa-")).unwrap_or_default();
        for (hash, uri) in [(method_hash, method), (&short(digest), digest)] {
            match hash {
                "sha224" | "sha256" | "sha384" | "sha512" => {}
                "sha1" if self.allow_sha1 => {}
                "sha1" => return Err(Refusal::Sha1),
                _ => return unsound(&format!("the algorithm {} is not accepted", quote(uri))),
            }
        }
        Ok(method_name)
    }

    fn check_keys(&self, document: &mut Document) -> Result<(), Refusal> {
        for certificate in self.pinned {
            match check_signature(document, |root| root.child(DS, "Signature"), certificate) {
                SignatureCheck::Valid => return Ok(()),
                SignatureCheck::Altered => return Err(Refusal::Altered),
                SignatureCheck::OtherKey | SignatureCheck::Unusable => {}
            }
        }
        Err(Refusal::OtherKey)
    }

    fn check_window(&self, root: Element<'_>) -> Result<Option<Instant>, Refusal> {
        let Some(written) = root.attribute("validUntil") else {
            return self.max_validity.map_or(Ok(None), |_| Err(Refusal::NoValidUntil));
        };
        let end = time::parse(written).ok_or(Refusal::NoValidUntil)?;
        if self.at - end > self.skew {
            return Err(Refusal::Expired(end));
        }
        match self.max_validity {
            Some(longest) if end - self.at - self.skew > longest => Err(Refusal::TooLong(end, self.at + longest)),
            _ => Ok(Some(end)),
        }
    }
}

fn algorithm(element: Element<'_>) -> &str {
    element.attribute("Algorithm").unwrap_or_default()
}

fn is_canonicalisation(algorithm: &str) -> bool {
    let plain = algorithm.strip_suffix("WithComments").unwrap_or(algorithm).trim_end_matches('#');
    [
        EXCLUSIVE_C14N.trim_end_matches('#'),
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
        "http://www.w3.org/2006/12/xml-c14n11",
    ]
    .contains(&plain)
}

/// xmlsec turns `#id` into an XPointer expression, which any other character could rewrite.
fn is_name(id: &str) -> bool {
    !id.is_empty() && id.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c))
}

fn count_entities(element: Element<'_>) -> usize {
    match (element.namespace(), element.name()) {
        (MD, "EntityDescriptor") => 1,
        (MD, "EntitiesDescriptor") => element.children().map(count_entities).sum(),
        _ => 0,
    }
}
