//! Verifies an aggregate section by section, so that no tree of the whole is built.
//!
//! libxml2 canonicalises each section inside the tags of the aggregates around it, and the results are digested in
//! order. xmlsec judges the `Signature` element itself, in the tree of the first section.

use std::io::Read;

use openssl::hash::Hasher;

use super::in_order::map_in_order;
use super::reference::Reference;
use super::{Refusal, Verified, Verifier, count_entities};
use crate::input::{OpenTags, Section, Sections};
use crate::names::{DS, MD};
use crate::signature::{self, Cost};
use crate::xml::{Bounds, Canonicalisation, Coverage, Document, Element, SignatureCheck, check_signature};
use crate::{AGGREGATE_END, Fragment, Problem};

/// Why streaming stopped.
pub(super) enum Stop {
    Refused(Refusal),
    /// Only the tree of the whole document can tell.
    NeedsWhole,
}

impl<R: Into<Refusal>> From<R> for Stop {
    fn from(refusal: R) -> Self {
        Self::Refused(refusal.into())
    }
}

/// A function that reads the root of each section.
pub(super) type Inspector<'i> = &'i mut dyn FnMut(Element<'_>);

/// The root's signature, once its form is known to be sound.
struct Signature {
    /// The last part of the signature algorithm's URI.
    method: String,
    reference: Reference,
    cost: Cost,
}

/// What one section after the first adds.
struct Addition {
    canonical: Vec<u8>,
    entities: usize,
    tree: Option<Document>,
}

impl Verifier<'_> {
    pub(super) fn stream(
        &self,
        input: impl Read,
        section_size: usize,
        mut inspect: Option<Inspector<'_>>,
    ) -> Result<Verified, Stop> {
        let mut sections = Sections::new(input, self.limits, section_size);
        let first = sections.next().ok_or(Stop::NeedsWhole)??;
        let mut head = parse(&first)?;
        if !head.root().is(MD, "EntitiesDescriptor") {
            return Err(Stop::NeedsWhole);
        }
        // A document with a bad signature is still read to its end: it may have a second one, or not be XML.
        let signature = match self.read_signature(&head) {
            Ok(signature) => Ok(signature),
            Err(Stop::Refused(refusal)) => Err(refusal),
            Err(Stop::NeedsWhole) => return Err(Stop::NeedsWhole),
        };
        let sound = signature.as_ref().ok();
        let mut digest = sound.map(Signature::hasher).transpose()?;
        let mut digest_more = |bytes: &[u8]| digest.as_mut().map_or(Ok(()), |digest| update(digest, bytes));
        if let Some(signature) = sound {
            digest_more(&signature.canonical_head(&first)?)?;
        }
        let mut entities = count_entities(head.root());
        inspect.iter_mut().for_each(|inspect| inspect(head.root()));

        let keeps_trees = inspect.is_some();
        let read = |section: Result<Section, Problem>| read_later_section(&section?, sound, keeps_trees);
        map_in_order(sections, read, |addition| {
            entities += addition.entities;
            if let (Some(inspect), Some(tree)) = (&mut inspect, &addition.tree) {
                inspect(tree.root());
            }
            digest_more(&addition.canonical)
        })?;
        let signature = signature?;
        Ok(self.conclude(&mut head, signature, digest.ok_or(Stop::NeedsWhole)?, entities)?)
    }

    /// Verifies the document that is `head`, the fragments and [`AGGREGATE_END`], without parsing the fragments.
    pub(super) fn stream_fragments<'f>(
        &self,
        head: &str,
        fragments: impl IntoIterator<Item = &'f Fragment>,
    ) -> Result<Verified, Stop> {
        let after = OpenTags { starts: String::new(), ends: AGGREGATE_END.trim_end().to_owned() };
        let section = Section::new(OpenTags::default(), head, after, 1, Bounds::signed(&self.limits));
        let mut head = parse(&section)?;
        let signature = self.read_signature(&head)?;
        let root = head.root();
        // The fragments' canonical bytes hold for this method, inside a root that has the usual prefix and no default
        // namespace.
        let fits_fragments = signature.reference.canonicalisation == Canonicalisation::OURS
            && root.is(MD, "EntitiesDescriptor")
            && root.attributes().all(|attribute| attribute.prefix.is_empty())
            && root.resolve("").is_none_or(str::is_empty);
        if !fits_fragments {
            return Err(Stop::NeedsWhole);
        }
        let mut digest = signature.hasher()?;
        update(&mut digest, &signature.canonical_head(&section)?)?;
        let mut entities = count_entities(root);
        for fragment in fragments {
            fragment.canonical().into_iter().try_for_each(|part| update(&mut digest, part))?;
            entities += 1;
        }
        update(&mut digest, section.after.ends.as_bytes())?;
        Ok(self.conclude(&mut head, signature, digest, entities)?)
    }

    fn read_signature(&self, head: &Document) -> Result<Signature, Stop> {
        let root = head.root();
        let method = signature::check_form(root, root, self.allow_sha1)?;
        Ok(Signature { method, reference: Reference::of(root).ok_or(Stop::NeedsWhole)?, cost: Cost::of(root) })
    }

    /// Compares the digest, and has xmlsec find the key that signed it.
    fn conclude(
        &self,
        head: &mut Document,
        signature: Signature,
        mut digest: Hasher,
        entities: usize,
    ) -> Result<Verified, Refusal> {
        let is_intact = digest.finish().is_ok_and(|digest| *digest == signature.reference.digest);
        for (signer, certificate) in self.pinned.iter().enumerate() {
            match check_signature(head, |root| root.child(DS, "Signature"), certificate, Coverage::WithoutDigest) {
                SignatureCheck::Unusable => {}
                _ if !is_intact => return Err(Refusal::Altered),
                SignatureCheck::Valid => return self.accept(head.root(), signer, signature.method, entities),
                SignatureCheck::Altered | SignatureCheck::OtherKey => {}
            }
        }
        Err(Refusal::OtherKey)
    }
}

impl Signature {
    fn hasher(&self) -> Result<Hasher, Stop> {
        Hasher::new(self.reference.digest_method).map_err(|_| Stop::NeedsWhole)
    }

    /// Returns the canonical form of the section that holds this signature, without the signature.
    fn canonical_head(&self, head: &Section) -> Result<Vec<u8>, Stop> {
        let mut unsigned = parse(head)?;
        unsigned.remove_signature();
        self.canonical(&mut unsigned, &head.before, &head.after)
    }

    /// Returns the canonical form of a section's own text, without that of the tags that were put around it.
    fn canonical(&self, tree: &mut Document, before: &OpenTags, after: &OpenTags) -> Result<Vec<u8>, Stop> {
        self.cost.check(tree).map_err(|_| Stop::NeedsWhole)?;
        if self.reference.is_by_id {
            tree.remove_all_but_root();
        }
        let method = &self.reference.canonicalisation;
        let own_part = || {
            let starts = if before.starts.is_empty() {
                Vec::new()
            } else {
                let empty = Document::parse_own(&[before.starts.as_str(), &before.ends].concat()).ok()?;
                empty.canonical_by_libxml2(method)?.strip_suffix(before.ends.as_bytes())?.to_vec()
            };
            let all = tree.canonical_by_libxml2(method)?;
            Some(all.strip_prefix(&starts[..])?.strip_suffix(after.ends.as_bytes())?.to_vec())
        };
        own_part().ok_or(Stop::NeedsWhole)
    }
}

/// Some limits grow with the length of the text, so the whole document may be within one that a section passes.
fn parse(section: &Section) -> Result<Document, Stop> {
    section.source.parse_if_within_bounds()?.ok_or(Stop::NeedsWhole)
}

fn update(digest: &mut Hasher, bytes: &[u8]) -> Result<(), Stop> {
    digest.update(bytes).map_err(|_| Stop::NeedsWhole)
}

fn read_later_section(section: &Section, signature: Option<&Signature>, keeps_tree: bool) -> Result<Addition, Stop> {
    let mut tree = parse(section)?;
    let root = tree.root();
    // These would change what was read from the first section.
    if root.children().any(|child| child.is(DS, "Signature") || child.is(MD, "Extensions")) {
        return Err(Stop::NeedsWhole);
    }
    let entities = count_entities(root);
    let canonical = match signature {
        Some(signature) if signature.reference.is_by_id && signature::is_id_repeated(root, root) => {
            return Err(signature::repeated_id().into());
        }
        Some(signature) => signature.canonical(&mut tree, &section.before, &section.after)?,
        None => Vec::new(),
    };
    Ok(Addition { canonical, entities, tree: keeps_tree.then_some(tree) })
}
