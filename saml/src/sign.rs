//! Signs aggregates, single entities and assertions with enveloped signatures. The XML that is digested without
//! being parsed is written directly in canonical form.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use openssl::sha::{Sha256, sha256};

use crate::names::{DS, ENVELOPED, EXCLUSIVE_C14N, MD, MDRPI, MDUI, SAML, SHA256, SHIBMD};
use crate::time::{self, Instant};
use crate::xml::{Canonicalisation, Document, canonical_value, escape};
use crate::{Fragment, SignError, Signer, SigningCertificate};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// The text that follows the last fragment of an aggregate.
pub const AGGREGATE_END: &str = "</md:EntitiesDescriptor>\n";

/// When a document is signed, how long it is valid, and how long consumers may cache it.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub signed_at: Instant,
    pub valid_until: Instant,
    pub cache_duration: TimeDelta,
}

/// What an aggregate says about its origin.
#[derive(Clone, Copy, Debug)]
pub struct Publisher<'a> {
    /// The aggregate's `Name`.
    pub name: &'a str,
    /// The `publisher` of the aggregate's `PublicationInfo`.
    pub authority: &'a str,
}

/// A signed aggregate. The whole document is `head`, then the served form of each fragment, then
/// [`AGGREGATE_END`].
#[derive(Clone, Debug)]
pub struct Aggregate {
    pub head: String,
    /// The SHA-256 digest that the signature covers.
    pub digest: [u8; 32],
    id: String,
    /// The parts of the head that come before and after the signature.
    around: [String; 2],
}

impl Aggregate {
    /// Signs an aggregate of these fragments, in this order. Fails if there are no fragments.
    pub fn sign<'f>(
        publisher: Publisher<'_>,
        window: Window,
        fragments: impl IntoIterator<Item = &'f Fragment>,
        signer: &dyn Signer,
    ) -> Result<Self, SignError> {
        let (id, around) = Self::start(publisher, window);
        let mut digest = Sha256::new();
        around.iter().for_each(|part| digest.update(part.as_bytes()));
        let mut parts = fragments.into_iter().flat_map(Fragment::canonical).peekable();
        if parts.peek().is_none() {
            return Err(SignError::Unusable("an aggregate needs at least one entity".to_owned()));
        }
        parts.for_each(|part| digest.update(part));
        digest.update(AGGREGATE_END.trim_end().as_bytes());
        let digest = digest.finish();
        let unsigned = Self { head: String::new(), digest, id, around };
        Ok(Self { head: unsigned.head_under(signer)?, ..unsigned })
    }

    /// Returns the length of the head that [`Self::sign`] will give, which does not depend on the entities.
    pub fn head_length(publisher: Publisher<'_>, window: Window, certificate: &SigningCertificate) -> usize {
        let (id, around) = Self::start(publisher, window);
        let info = signed_info(&id, &[0; 32], certificate);
        let value = vec![0; certificate.signature_length()];
        served_head(&around, &signature_element(&info, &value, certificate)).len()
    }

    fn start(publisher: Publisher<'_>, window: Window) -> (String, [String; 2]) {
        let id = root_id(publisher.name, window);
        let start = format!(
            r#"<md:EntitiesDescriptor xmlns:md="{MD}" ID="{id}" Name="{}" cacheDuration="{}" validUntil="{}">"#,
            canonical_value(publisher.name),
            time::show_duration(window.cache_duration),
            time::show(window.valid_until),
        );
        let extensions = format!(
            "\n<md:Extensions><mdrpi:PublicationInfo xmlns:mdrpi=\"{MDRPI}\" creationInstant=\"{}\" publisher=\"{}\">\
             </mdrpi:PublicationInfo></md:Extensions>\n",
            time::show(window.signed_at),
            canonical_value(publisher.authority),
        );
        (id, [start, extensions])
    }

    /// Returns the head that the same aggregate has under another key.
    pub fn head_under(&self, signer: &dyn Signer) -> Result<String, SignError> {
        Ok(served_head(&self.around, &signature(&self.id, &self.digest, signer)?))
    }
}

/// Writes the head of an aggregate as it is served. eduGAIN wants three more namespaces declared on the root. The
/// root does not use them, so exclusive canonicalisation leaves them out and they do not change the digest.
fn served_head([start, extensions]: &[String; 2], signature: &str) -> String {
    let with_namespaces = format!(r#" xmlns:mdrpi="{MDRPI}" xmlns:mdui="{MDUI}" xmlns:shibmd="{SHIBMD}" ID="#);
    [DECLARATION, &start.replacen(" ID=", &with_namespaces, 1), signature, extensions].concat()
}

/// One entity that is signed on its own. The whole document is `head`, then the fragment's served form from the
/// offset `body_from` onwards.
#[derive(Clone, Debug)]
pub struct SignedEntity {
    pub head: String,
    pub body_from: usize,
    /// The end of the window, or the entity's or a role's own `validUntil` if that is earlier.
    pub valid_until: Instant,
}

impl SignedEntity {
    /// Returns the whole document. `fragment` must be the one that was signed.
    pub fn with_body(&self, fragment: &Fragment) -> Vec<u8> {
        [self.head.as_bytes(), &fragment.served()[self.body_from..]].concat()
    }

    pub fn sign(fragment: &Fragment, window: Window, signer: &dyn Signer) -> Result<Self, SignError> {
        let damaged = || SignError::Unusable("the stored entity is damaged".to_owned());
        let served = std::str::from_utf8(fragment.served()).map_err(|_| damaged())?;
        let mut document = Document::parse_own(served).map_err(|_| damaged())?;

        let root = document.root();
        let id = root_id(root.attribute("entityID").unwrap_or_default(), window);
        let own_end = root.children().chain([root]).filter_map(|part| time::parse(part.attribute("validUntil")?)).min();
        let valid_until = own_end.map_or(window.valid_until, |own| own.min(window.valid_until));
        let body_from = root.offset() + 1;
        let mut root = document.root_mut();
        root.set_attribute("ID", &id);
        root.set_attribute("validUntil", &time::show(valid_until));
        root.set_attribute("cacheDuration", &time::show_duration(window.cache_duration));

        let root = document.root();
        let digest = sha256(root.canonical(None).as_bytes());
        let whole = root.standalone().ok_or_else(damaged)?;
        let start = served.get(body_from..).and_then(|body| whole.strip_suffix(body.trim_end())).ok_or_else(damaged)?;
        Ok(Self { head: [DECLARATION, start, &signature(&id, &digest, signer)?].concat(), body_from, valid_until })
    }
}

/// Signs an assertion with a new ID. `body` is what follows its issuer, with the prefix `saml`.
pub(crate) fn sign_after_issuer(
    issuer: &str,
    issued_at: &str,
    body: &str,
    signer: &dyn Signer,
) -> Result<String, SignError> {
    let id = random_id()?;
    let head = format!(
        "<saml:Assertion xmlns:saml=\"{SAML}\" ID=\"{id}\" IssueInstant=\"{issued_at}\" Version=\"2.0\">\
         <saml:Issuer>{}</saml:Issuer>",
        escape(issuer)
    );
    let signature = signature_of(&format!("{head}{body}</saml:Assertion>"), signer)?;
    Ok(format!("{head}{signature}{body}</saml:Assertion>"))
}

/// Returns the enveloped signature of a document, which refers to its root by `ID`.
pub(crate) fn signature_of(xml: &str, signer: &dyn Signer) -> Result<String, SignError> {
    let unwritable = || SignError::Unusable("the message cannot be written as XML".to_owned());
    let unsigned = Document::parse_own(xml).map_err(|_| unwritable())?;
    // The digest is of libxml2's own reading of the bytes that go out, so no later check is needed.
    let canonical = unsigned.canonical_by_libxml2(&Canonicalisation::OURS).ok_or_else(unwritable)?;
    signature(unsigned.root().attribute("ID").ok_or_else(unwritable)?, &sha256(&canonical), signer)
}

pub(crate) fn random_id() -> Result<String, SignError> {
    let mut random = [0; 20];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(format!("_{}", hex::encode(random)))
}

/// Derives the `ID` of a root element. The same input gives the same ID, so that a build can be reproduced.
/// No entity has an ID to clash with it.
fn root_id(name: &str, window: Window) -> String {
    format!("_{}", hex::encode(&sha256(format!("{name} {} {}", window.signed_at, window.valid_until).as_bytes())[..16]))
}

fn signature(id: &str, digest: &[u8], signer: &dyn Signer) -> Result<String, SignError> {
    let info = signed_info(id, digest, signer.certificate());
    let value = signer.sign(format!(r#"<ds:SignedInfo xmlns:ds="{DS}">{info}</ds:SignedInfo>"#).as_bytes())?;
    Ok(signature_element(&info, &value, signer.certificate()))
}

fn signed_info(id: &str, digest: &[u8], certificate: &SigningCertificate) -> String {
    let algorithm = |name: &str, uri: &str| format!(r#"<ds:{name} Algorithm="{uri}"></ds:{name}>"#);
    format!(
        "{}{}<ds:Reference URI=\"#{id}\">\
         <ds:Transforms>{}{}</ds:Transforms>{}<ds:DigestValue>{}</ds:DigestValue></ds:Reference>",
        algorithm("CanonicalizationMethod", EXCLUSIVE_C14N),
        algorithm("SignatureMethod", certificate.method()),
        algorithm("Transform", ENVELOPED),
        algorithm("Transform", EXCLUSIVE_C14N),
        algorithm("DigestMethod", SHA256),
        STANDARD.encode(digest),
    )
}

fn signature_element(info: &str, value: &[u8], certificate: &SigningCertificate) -> String {
    format!(
        "<ds:Signature xmlns:ds=\"{DS}\"><ds:SignedInfo>{info}</ds:SignedInfo><ds:SignatureValue>{}</ds:SignatureValue>\
         <ds:KeyInfo><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>\
         </ds:Signature>",
        STANDARD.encode(value),
        STANDARD.encode(&certificate.details().der),
    )
}
