//! Reads from a signature how its document is to be digested, and what the digest must be.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::hash::MessageDigest;

use crate::names::{C14N_10, C14N_11, DS, ENVELOPED, EXCLUSIVE_C14N, SHA1, SHA256};
use crate::signature::algorithm;
use crate::xml::{Canonicalisation, Element, is_space};

/// The one `Reference` of a signature over the root.
pub(super) struct Reference {
    /// Whether it names the root by its `ID`. If not, it also covers the processing instructions around the root.
    pub is_by_id: bool,
    pub canonicalisation: Canonicalisation,
    pub digest_method: MessageDigest,
    pub digest: Vec<u8>,
}

impl Reference {
    /// Reads the reference of a signature that has passed `check_form`. Returns `None` unless it is the
    /// enveloped-signature transform and at most one canonicalisation, written in a way that has only one reading.
    pub fn of(root: Element<'_>) -> Option<Self> {
        let reference = root.child(DS, "Signature")?.child(DS, "SignedInfo")?.child(DS, "Reference")?;
        let [transforms, digest_method, digest] = reference.children().collect::<Vec<_>>()[..] else { return None };
        let is_usual = transforms.is(DS, "Transforms")
            && transforms.children().all(|transform| transform.is(DS, "Transform"))
            && digest_method.is(DS, "DigestMethod")
            && digest.is(DS, "DigestValue")
            && digest.children().next().is_none();
        if !is_usual {
            return None;
        }
        let canonicalisation = match transforms.children().collect::<Vec<_>>()[..] {
            [first] if algorithm(first) == ENVELOPED => Canonicalisation::Inclusive,
            [first, second] if algorithm(first) == ENVELOPED => canonicalisation(second)?,
            _ => return None,
        };
        Some(Self {
            is_by_id: !reference.attribute("URI")?.is_empty(),
            canonicalisation,
            digest_method: digest_named(algorithm(digest_method))?,
            digest: STANDARD.decode(digest.text().replace(is_space, "")).ok()?,
        })
    }
}

fn canonicalisation(transform: Element<'_>) -> Option<Canonicalisation> {
    let uri = algorithm(transform);
    let is = |method: &str, comments: &str| uri.strip_prefix(method).is_some_and(|rest| ["", comments].contains(&rest));
    match transform.children().collect::<Vec<_>>()[..] {
        [] if is(C14N_10, "#WithComments") => Some(Canonicalisation::Inclusive),
        [] if is(C14N_11, "#WithComments") => Some(Canonicalisation::Inclusive11),
        [] if is(EXCLUSIVE_C14N, "WithComments") => Some(Canonicalisation::OURS),
        [list] if is(EXCLUSIVE_C14N, "WithComments") && list.is(EXCLUSIVE_C14N, "InclusiveNamespaces") => {
            let prefixes: Vec<String> =
                list.attribute("PrefixList")?.split_terminator(' ').map(str::to_owned).collect();
            // Implementations differ on what any other white space in the list means.
            let is_plain = prefixes.iter().all(|prefix| !prefix.is_empty() && !prefix.contains(is_space));
            is_plain.then_some(Canonicalisation::Exclusive(prefixes))
        }
        _ => None,
    }
}

fn digest_named(uri: &str) -> Option<MessageDigest> {
    match uri {
        SHA1 => Some(MessageDigest::sha1()),
        "http://www.w3.org/2001/04/xmldsig-more#sha224" => Some(MessageDigest::sha224()),
        SHA256 => Some(MessageDigest::sha256()),
        "http://www.w3.org/2001/04/xmldsig-more#sha384" => Some(MessageDigest::sha384()),
        "http://www.w3.org/2001/04/xmlenc#sha512" => Some(MessageDigest::sha512()),
        _ => None,
    }
}
