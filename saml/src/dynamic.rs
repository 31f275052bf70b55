//! Implements Dynamic SAML, in which an entity signs its own metadata and serves it at its entityID, and
//! external authorities make assertions about the entity.

use chrono::TimeDelta;

use crate::assertion::{self, ENTITY_FORMAT, HOLDER_OF_KEY, Moment, Rejection, Unverified};
use crate::entity::{KeyUse, extensions};
use crate::names::{DS, DSAML, MD, SAML, URI_FORMAT};
use crate::rejection::reject;
use crate::sign::sign_after_issuer;
use crate::time::{self, Instant};
use crate::xml::escape;
use crate::{Certificate, Entity, Limits, Refusal, SignError, Signer, Splitter, Verifier, quote};

/// The attribute name that the specification's example uses for membership of a federation.
pub const MEMBERSHIP: &str = "urn:mace:feide:attr:federation";
/// The attribute name that the specification's example uses for the profiles that an entity meets.
pub const PROFILES: &str = "urn:mace:feide:attr:profiles";
pub const ASSERTION_TYPE: &str = "application/samlassertion+xml";
/// We try at most this many references of one entity, endpoints of one reference, and signing keys.
const MAX_TRIED: usize = 10;

/// A document with a valid self-signature. This proves only that its author holds the key, not that the author
/// can be trusted.
#[derive(Clone, Debug)]
pub struct SelfSigned {
    pub signer: Certificate,
    pub valid_until: Option<Instant>,
    pub references: Vec<Reference>,
}

/// An entity's reference to an authority that makes assertions about it (`ExternalEntityAttributeAuthority`).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    pub authority: String,
    pub endpoints: Vec<String>,
}

/// What an authority asserts about an entity.
#[derive(Clone, Debug)]
pub struct AuthorityAssertion {
    pub attributes: Vec<(String, String)>,
    /// The certificate of the entity to which the assertion is tied.
    pub holder: Certificate,
    pub ends_at: Option<Instant>,
}

#[deprecated(since = "0.2.0", note = "it is now called `AuthorityAssertion`")]
pub type Testimony = AuthorityAssertion;

/// Returns whether a URL can be the entityID of a dynamic entity.
pub fn check_url(url: &str) -> Result<(), Rejection> {
    match url::Url::parse(url) {
        Ok(parsed)
            if matches!(parsed.scheme(), "https" | "http")
                && parsed.query().is_none()
                && parsed.fragment().is_none() =>
        {
            Ok(())
        }
        _ => reject(format!("{} is not an https URL without a query, as Dynamic SAML needs", quote(url))),
    }
}

impl SelfSigned {
    /// Verifies a self-signed document that was fetched from `url`. `passed` is called with a description of
    /// each step that succeeds.
    pub fn verify(
        bytes: &[u8],
        url: &str,
        (moment, max_validity, limits): (Moment, Option<TimeDelta>, Limits),
        mut passed: impl FnMut(String),
    ) -> Result<Self, Rejection> {
        check_url(url)?;
        let source = Splitter::new(bytes, limits).into_source();
        let mut document = source.and_then(|source| source.parse()).map_err(Refusal::from)?;
        if !document.root().is(MD, "EntityDescriptor") {
            return reject("the root element is an aggregate, and must be an `EntityDescriptor`");
        }
        let entity = Entity::read(document.root());
        if entity.id.trim() != url {
            return reject(format!("the entityID is {}, and must be the URL that was asked for", quote(entity.id)));
        }
        passed("the root is an `EntityDescriptor`, and its entityID is the URL".to_owned());
        let own_certificates = entity.roles.iter().flat_map(|role| role.certificates_for(KeyUse::Signing));
        let mut own_certificates: Vec<Certificate> =
            own_certificates.map(|(_, certificate)| certificate.clone()).collect();
        own_certificates.sort_by(|a, b| a.der.cmp(&b.der));
        own_certificates.dedup();
        let pinned: Vec<_> =
            own_certificates.iter().take(MAX_TRIED).map(|certificate| certificate.der.clone()).collect();
        let references = references(&entity);

        let verifier =
            Verifier { pinned: &pinned, at: moment.at, skew: moment.skew, max_validity, allow_sha1: false, limits };
        let verified = verifier.verify_parsed(&mut document).or_else(|refusal| match refusal {
            Refusal::OtherKey => {
                reject("it is not signed with a certificate that stands for signing in its own `KeyDescriptor`")
            }
            other => Err(other.into()),
        })?;
        let signer = own_certificates.swap_remove(verified.signer);
        passed(format!("it is signed with its own certificate {}", signer.fingerprint()));
        passed(
            verified
                .valid_until
                .map_or("it has no `validUntil`".to_owned(), |end| format!("it is valid until {}", time::show(end))),
        );
        Ok(Self { signer, valid_until: verified.valid_until, references })
    }
}

/// Returns an entity's references, one for each authority. A malformed reference counts as absent.
pub fn references(entity: &Entity<'_>) -> Vec<Reference> {
    let mut all: Vec<Reference> = Vec::new();
    for element in extensions(entity.element, DSAML, "ExternalEntityAttributeAuthority").take(MAX_TRIED) {
        let name = element.child(DSAML, "AssertingEntity").and_then(assertion::name_id);
        let Some(name) = name.filter(|name| name.format.as_deref() == Some(ENTITY_FORMAT)) else { continue };
        let endpoints = element.children_named(DSAML, "RetrievalEndpoint").map(assertion::text_of).take(MAX_TRIED);
        match all.iter_mut().find(|existing| existing.authority == name.value) {
            Some(existing) => existing.endpoints.extend(endpoints.take(MAX_TRIED - existing.endpoints.len())),
            None => all.push(Reference { authority: name.value, endpoints: endpoints.collect() }),
        }
    }
    all
}

impl Reference {
    /// Returns the XML for an entity's `Extensions`.
    pub fn to_xml(&self) -> String {
        let endpoints: String = self
            .endpoints
            .iter()
            .map(|url| format!("  <RetrievalEndpoint>{}</RetrievalEndpoint>\n", escape(url)))
            .collect();
        format!(
            "<ExternalEntityAttributeAuthority xmlns=\"{DSAML}\">\n  <AssertingEntity>\n    \
             <saml:NameID xmlns:saml=\"{SAML}\" Format=\"{ENTITY_FORMAT}\">{}</saml:NameID>\n  \
             </AssertingEntity>\n{endpoints}</ExternalEntityAttributeAuthority>",
            escape(&self.authority)
        )
    }
}

impl AuthorityAssertion {
    /// Verifies an authority's assertion about an entity. `pinned` holds the authority's certificates, and `own`
    /// holds the entity's. `audience` is our own name, which matters if the assertion restricts its audience.
    pub fn verify(
        bytes: &[u8],
        (authority, pinned): (&str, &[Vec<u8>]),
        (entity_id, own): (&str, &[Certificate]),
        audience: &str,
        moment: Moment,
    ) -> Result<Self, Rejection> {
        let assertion = Unverified::parse(bytes, &[])?.verify(authority, pinned, moment)?;
        let subject = assertion.name_id()?;
        if subject.value != entity_id || subject.format.as_ref().is_some_and(|format| format != ENTITY_FORMAT) {
            return reject(format!("its subject is {}, not this entity", quote(&subject.value)));
        }
        assertion.check_audience(&[audience])?;
        if assertion.is_for_one_use {
            return reject("it is for one use only, and so cannot be published");
        }
        let (holder, end) = assertion.confirmed(HOLDER_OF_KEY, moment, |confirmation| {
            let held = confirmation.certificates.iter().find(|certificate| own.contains(certificate));
            held.map_or_else(
                || reject("its holder-of-key certificate is not the entity's"),
                |held| Ok((held.clone(), confirmation.ends_at)),
            )
        })?;
        Ok(Self { holder, ends_at: assertion.ends_at.into_iter().chain(end).min(), attributes: assertion.attributes })
    }
}

/// Signs an assertion about an entity, with a confirmation for each of its certificates. Returns `None` if
/// the entity has no readable certificate.
pub fn attest(
    authority: &str,
    entity: &Entity<'_>,
    attributes: &[(&str, Vec<String>)],
    [start, end]: [Instant; 2],
    signer: &dyn Signer,
) -> Result<Option<String>, SignError> {
    let start = time::show(start);
    let end = time::show(end);
    let mut confirmations: Vec<String> = Vec::new();
    for (element, _) in entity.keys().flat_map(|key| key.readable()) {
        let confirmation = format!(
            "<saml:SubjectConfirmation Method=\"{HOLDER_OF_KEY}\"><saml:SubjectConfirmationData NotOnOrAfter=\"{end}\">\
             <ds:KeyInfo xmlns:ds=\"{DS}\"><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate>\
             </ds:X509Data></ds:KeyInfo>\
             </saml:SubjectConfirmationData></saml:SubjectConfirmation>",
            escape(&element.text())
        );
        if !confirmations.contains(&confirmation) {
            confirmations.push(confirmation);
        }
    }
    let stated = attributes.iter().filter(|(_, values)| !values.is_empty()).map(|(name, values)| {
        let values: String = values
            .iter()
            .map(|value| format!("<saml:AttributeValue>{}</saml:AttributeValue>", escape(value)))
            .collect();
        format!("<saml:Attribute Name=\"{}\" NameFormat=\"{URI_FORMAT}\">{values}</saml:Attribute>", escape(name))
    });
    let body = format!(
        "<saml:Subject><saml:NameID Format=\"{ENTITY_FORMAT}\">{}</saml:NameID>{}</saml:Subject>\
         <saml:Conditions NotBefore=\"{start}\" NotOnOrAfter=\"{end}\"/>\
         <saml:AttributeStatement>{}</saml:AttributeStatement>",
        escape(entity.id),
        confirmations.concat(),
        stated.collect::<String>()
    );
    if confirmations.is_empty() {
        return Ok(None);
    }
    sign_after_issuer(authority, &start, &body, signer).map(Some)
}
