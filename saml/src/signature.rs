//! Checks the signature of one element, using only the keys that the caller supplies.

use crate::names::{C14N_10, C14N_11, DS, ENVELOPED, EXCLUSIVE_C14N, MD, SAML};
use crate::xml::{Coverage, Document, Element, SignatureCheck, check_signature};
use crate::{Refusal, quote};

/// A function that leads from the root to the signed element.
pub(crate) type Path = for<'d> fn(Element<'d>) -> Option<Element<'d>>;

/// Verifies the signature at `path`. Returns the index of the certificate (DER) whose key signed, and the end
/// of the algorithm's URI.
pub(crate) fn verify(
    document: &mut Document,
    path: Path,
    certificates: &[Vec<u8>],
    allow_sha1: bool,
) -> Result<(usize, String), Refusal> {
    let signed = path(document.root()).ok_or(Refusal::Unsigned)?;
    let method = check_form(document.root(), signed, allow_sha1)?;
    Cost::of(signed).check(document)?;
    for (index, certificate) in certificates.iter().enumerate() {
        match check_signature(document, |root| path(root)?.child(DS, "Signature"), certificate, Coverage::Everything) {
            SignatureCheck::Valid => return Ok((index, method)),
            SignatureCheck::Altered => return Err(Refusal::Altered),
            SignatureCheck::OtherKey | SignatureCheck::Unusable => {}
        }
    }
    Err(Refusal::OtherKey)
}

/// Checks that a valid signature would cover all of `signed` and nothing else. Returns the algorithm's short
/// name.
pub(crate) fn check_form(root: Element<'_>, signed: Element<'_>, allow_sha1: bool) -> Result<String, Refusal> {
    let unsound = |why: &str| Err(Refusal::Unsound(why.to_owned()));
    let signature = match signed.children_named(DS, "Signature").collect::<Vec<_>>()[..] {
        [] => return Err(Refusal::Unsigned),
        [signature] => signature,
        _ => return unsound("the root element has more than one"),
    };
    // The enveloped transform hides the inside of the signature from the digest.
    if signature.subtree().any(|element| matches!(element.namespace(), MD | SAML) || element.is(DS, "Object")) {
        return unsound("it holds an `Object`, metadata or an assertion, which it does not cover");
    }
    let parts = |name: &'static str| {
        signature.children_named(DS, "SignedInfo").flat_map(move |info| info.children_named(DS, name))
    };
    let [reference] = parts("Reference").collect::<Vec<_>>()[..] else {
        return unsound("it must have exactly one `Reference`");
    };
    let id = signed.attribute("ID");
    match reference.attribute("URI") {
        Some("") if signed == root => {}
        Some(uri) if id.is_some_and(|id| is_name(id) && uri.strip_prefix('#') == Some(id)) => {
            if is_id_repeated(root, signed) {
                return Err(repeated_id());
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
            "sha1" if allow_sha1 => {}
            "sha1" => return Err(Refusal::Sha1),
            _ => return unsound(&format!("the algorithm {} is not accepted", quote(uri))),
        }
    }
    Ok(method_name)
}

/// Returns whether another element could be taken for the one that `signed`'s `ID` names.
pub(crate) fn is_id_repeated(root: Element<'_>, signed: Element<'_>) -> bool {
    let Some(id) = signed.attribute("ID") else { return false };
    let has_same_id = |other: Element<'_>| {
        other.attributes().any(|attribute| attribute.value == id && attribute.name.eq_ignore_ascii_case("id"))
    };
    root.subtree().filter(|other| *other != signed).any(has_same_id)
}

pub(crate) fn repeated_id() -> Refusal {
    Refusal::Unsound("another element has the root element's ID".to_owned())
}

/// What makes a signature dear to check. The document is canonicalised before it is known who signed. For each element,
/// libxml2 then looks up every namespace that the method includes among all those in scope.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// The number of prefixes that the signature lists.
    listed: usize,
    /// The number of its methods that include every namespace.
    inclusive: usize,
}

impl Cost {
    const LOOKUPS_PER_BYTE: usize = 25;
    const FREE_LOOKUPS: usize = 1 << 20;

    pub fn of(signed: Element<'_>) -> Self {
        let parts = signed.children_named(DS, "Signature").flat_map(Element::subtree);
        let listed =
            parts.filter_map(|part| part.attribute("PrefixList")).flat_map(str::split_ascii_whitespace).count();
        let info = signed.child(DS, "Signature").and_then(|signature| signature.child(DS, "SignedInfo"));
        let references = info.into_iter().flat_map(|info| info.children_named(DS, "Reference"));
        let transforms =
            references.flat_map(|reference| reference.children_named(DS, "Transforms")).flat_map(Element::children);
        let mut methods: Vec<&str> = transforms.map(algorithm).collect();
        // A reference that does not end in a method gets the inclusive one.
        if methods.last().is_none_or(|last| *last == ENVELOPED) {
            methods.push("");
        }
        methods
            .extend(info.into_iter().flat_map(|info| info.children_named(DS, "CanonicalizationMethod")).map(algorithm));
        let is_exclusive = |method: &str| method.trim_end_matches("WithComments") == EXCLUSIVE_C14N;
        let inclusive = methods.iter().filter(|method| **method != ENVELOPED && !is_exclusive(method)).count();
        Self { listed, inclusive }
    }

    /// Refuses a document on which the signature would take too much work to check.
    pub fn check(self, document: &Document) -> Result<(), Refusal> {
        let is_free = self.listed == 0 && self.inclusive == 0;
        let allowed = Self::FREE_LOOKUPS + Self::LOOKUPS_PER_BYTE * document.text_length();
        if is_free || self.lookups(document.root(), 0) <= allowed {
            return Ok(());
        }
        let why = "it includes so many namespaces that checking it would pass the limit on work; sign with \
            exclusive canonicalisation";
        Err(Refusal::Unsound(why.to_owned()))
    }

    fn lookups(self, element: Element<'_>, outer_scope: usize) -> usize {
        let scope = outer_scope + element.declarations().count();
        let below: usize = element.children().map(|child| self.lookups(child, scope)).sum();
        below + (self.listed + self.inclusive * scope) * (scope + 1)
    }
}

pub(crate) fn algorithm(element: Element<'_>) -> &str {
    element.attribute("Algorithm").unwrap_or_default()
}

fn is_canonicalisation(algorithm: &str) -> bool {
    let plain = algorithm.strip_suffix("WithComments").unwrap_or(algorithm).trim_end_matches('#');
    [EXCLUSIVE_C14N.trim_end_matches('#'), C14N_10, C14N_11].contains(&plain)
}

/// Returns whether an ID has only the characters of a name. xmlsec turns `#id` into an XPointer expression,
/// which any other character could rewrite.
fn is_name(id: &str) -> bool {
    !id.is_empty() && id.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c))
}
