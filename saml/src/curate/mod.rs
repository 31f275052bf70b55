//! Curation: makes an entity safe to publish without changing anything that a consumer acts on.

mod add;
mod keys;
mod mend;
mod remove;

pub use add::Registration;
pub use remove::is_reserved;

use crate::input::{GroupExpiry, Piece, Unreadable};
use crate::time::{self, Instant};
use crate::xml::{Document, Element};
use crate::{Entity, EntityId, Fragment, Place, Problem, schema};

/// An entity that has been parsed, curated and validated against the schemas.
pub struct Curated {
    piece: Piece,
    document: Document,
    log: Log,
    problems: Vec<Problem>,
}

/// One thing that curation did.
#[derive(Clone, Debug)]
pub struct Change {
    pub place: Place,
    pub message: String,
}

/// Changes as they are made. Their lines are worked out only if somebody asks.
#[derive(Default)]
struct Log {
    entries: Vec<(usize, Option<String>, String)>,
    unlisted: usize,
}

impl Log {
    const LISTED: usize = 200;

    fn note(&mut self, element: Element<'_>, attribute: Option<&str>, message: String) {
        if self.entries.len() < Self::LISTED {
            self.entries.push((element.offset(), attribute.map(str::to_owned), message));
        } else {
            self.unlisted += 1;
        }
    }
}

impl Piece {
    pub fn curate(self) -> Result<Curated, Unreadable> {
        let unreadable = |problem: Problem| Unreadable { problem, entity_id: self.member_id.clone(), rest_lost: false };
        let mut document = self.source.parse().map_err(unreadable)?;
        let mut log = Log::default();
        add::inherited(&mut document, &self.inherited, &mut log);
        mend::mend(&mut document.root_mut(), &mut log);
        let problems = schema::check(&mut document, &self.source);
        Ok(Curated { piece: self, document, log, problems })
    }
}

impl Curated {
    /// None if the attribute is missing, which is one of the [`Self::problems`].
    pub fn entity_id(&self) -> Option<EntityId> {
        self.document.root().attribute("entityID").map(EntityId::new)
    }

    /// Reads the model, certificates included.
    pub fn entity(&self) -> Entity<'_> {
        Entity::read(self.document.root())
    }

    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        let listed = self.log.entries.iter().map(|(offset, attribute, message)| Change {
            place: self.piece.source.place_of_tag(*offset, attribute.as_deref()),
            message: message.clone(),
        });
        listed.chain((self.log.unlisted > 0).then(|| Change {
            place: self.place(self.document.root(), None),
            message: format!("made {} more changes of these kinds", self.log.unlisted),
        }))
    }

    /// Where an element of this entity, or one of its attributes, stands in the member's file.
    pub fn place(&self, element: Element<'_>, attribute: Option<&str>) -> Place {
        self.piece.source.place(element, attribute)
    }

    /// A fix whose XML has the prefixes of the member's file.
    pub fn in_own_prefixes(&self, fix: String) -> String {
        if fix.contains('<') { crate::respell::respell(&fix, self.document.root()) } else { fix }
    }

    pub fn group_expiry(&self) -> Option<&GroupExpiry> {
        self.piece.inherited.expiry.as_ref()
    }

    pub fn original(&self) -> &[u8] {
        self.piece.original()
    }

    /// Says who registered the entity, unless it already names its registrar, and adds the entity
    /// attributes, by name and value, that it lacks.
    pub fn register(&mut self, registration: Option<&Registration<'_>>, attributes: &[(String, String)]) {
        let is_registered =
            registration.is_some_and(|registration| add::registration(&mut self.document, registration));
        if add::granted(&mut self.document, attributes) || is_registered {
            self.validate();
        }
    }

    /// Removes these entity attributes and, if asked, what is said of registration and publication.
    pub fn remove_reserved(&mut self, attributes: &[String], registration: bool) {
        remove::reserved(&mut self.document.root_mut(), attributes, registration, &mut self.log);
        self.validate();
    }

    /// Removes each such `KeyDescriptor`.
    pub fn remove_keys(&mut self, is_unwanted: impl Fn(&crate::entity::Key<'_>) -> bool) {
        remove::keys(&mut self.document.root_mut(), &mut self.log, &is_unwanted);
        self.validate();
    }

    /// Replaces the keys of each role with those that it has in `newer`. Gives the name of a role
    /// that `newer` lacks.
    pub fn take_keys(&mut self, newer: &Entity<'_>) -> Result<(), String> {
        keys::replace(&mut self.document.root_mut(), newer).inspect(|()| self.validate())
    }

    /// Sets or removes the entity's own `validUntil`.
    pub fn set_valid_until(&mut self, end: Option<Instant>) {
        let mut root = self.document.root_mut();
        match end {
            Some(end) => root.set_attribute("validUntil", &time::show(end)),
            None => root.edit_attributes(|_, attribute| {
                (attribute.namespace.is_empty() && attribute.name == "validUntil").then_some(None)
            }),
        }
    }

    fn validate(&mut self) {
        self.problems = schema::check(&mut self.document, &self.piece.source);
    }

    /// The entity as it is published. One with [`Self::problems`] has no such form.
    pub fn fragment(&self) -> Option<Fragment> {
        self.problems.is_empty().then(|| Fragment::render(self.document.root()))?
    }
}
