//! Curates an entity: brings it into the normal form, which all consumers can read, and adds or removes what the
//! registry asks for.

mod add;
mod keys;
pub(crate) mod log;
mod mend;
mod remove;
mod values;

pub use add::Registration;
pub use log::{Change, Omission};
pub use remove::is_reserved;

use log::{Listed, Log, Spot};

use crate::entity::RoleKind;
use crate::input::{GroupExpiry, Piece, Unreadable};
use crate::time::{self, Instant};
use crate::xml::{Document, Element};
use crate::{Entity, EntityId, Fault, Fragment, Limits, Place, Problem, RegistrationInfo, schema};

/// An entity that has been parsed, curated and validated against the schemas.
pub struct Curated {
    piece: Piece,
    document: Document,
    log: Log,
    problems: Vec<Problem>,
    /// The problem of a stored entity that exceeds a limit.
    excess: Option<Problem>,
}

impl Piece {
    /// Parses the entity, adds what it inherits, brings it into the normal form and validates it. Fails only if
    /// it cannot be parsed within the limits. Other faults are listed in [`Curated::problems`].
    pub fn curate(self) -> Result<Curated, Unreadable> {
        let (mut document, excess) = match self.source.parse() {
            Ok(document) => (document, None),
            Err(problem) => match self.is_stored.then(|| Document::parse_own(&self.source.text)) {
                Some(Ok(document)) => (document, Some(Problem { fault: Fault::Schema, ..problem })),
                _ => return Err(Unreadable { problem, entity_id: self.member_id, rest_lost: false }),
            },
        };
        let mut log = Log::default();
        add::inherited(&mut document, &self.inherited, &mut log);
        let mut curated = Curated { piece: self, document, log, problems: Vec::new(), excess };
        curated.normalise();
        Ok(curated)
    }
}

impl Curated {
    /// Returns the entityID, or `None` if the attribute is missing, which is one of the [`Self::problems`].
    pub fn entity_id(&self) -> Option<EntityId> {
        self.document.root().attribute("entityID").map(EntityId::new)
    }

    /// Builds the typed view of the entity. Each call parses the certificates again.
    pub fn entity(&self) -> Entity<'_> {
        Entity::read(self.document.root())
    }

    /// Returns the faults that keep the entity from being published under any policy.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// Returns what curation changed without losing anything that consumers act on.
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        let Listed { entries, unlisted } = &self.log.changes;
        let listed =
            entries.iter().map(|(spot, message)| Change { place: self.locate(spot), message: message.clone() });
        listed.chain((*unlisted > 0).then(|| Change {
            place: self.place(self.document.root(), None),
            message: format!("made {unlisted} more changes of these kinds"),
        }))
    }

    /// Returns the links that curation mended although they may be wrong, such as one with a no-break space.
    pub fn doubtful_links(&self) -> impl Iterator<Item = Change> {
        let entries = self.log.doubtful_links.entries.iter();
        entries.map(|(spot, message)| Change { place: self.locate(spot), message: message.clone() })
    }

    /// Returns what is not published because it has no normal form.
    pub fn omissions(&self) -> impl Iterator<Item = Omission> {
        self.log.omissions.iter().map(|objection| Omission {
            place: self.locate(&objection.spot),
            name: objection.name.clone(),
            link: objection.link.clone(),
            message: format!("{}, so `{}` is left out", objection.reason, objection.name),
            fix: objection.fix,
        })
    }

    /// Returns whether an element or attribute of this name is among the [`Self::omissions`].
    pub fn has_left_out(&self, name: &str) -> bool {
        self.log.omitted_names.contains(name)
    }

    /// Returns the size of the entity's text, in bytes.
    pub fn size(&self) -> usize {
        self.piece.source.text.len()
    }

    fn locate(&self, spot: &Spot) -> Place {
        self.piece.source.place_of_tag(spot.offset, spot.attribute.as_deref())
    }

    /// Returns where an element of this entity, or one of its attributes, stands in the member's file.
    pub fn place(&self, element: Element<'_>, attribute: Option<&str>) -> Place {
        self.piece.source.place(element, attribute)
    }

    /// Rewrites the XML in a fix to use the prefixes of the member's file.
    pub fn in_own_prefixes(&self, fix: String) -> String {
        if fix.contains('<') { crate::rewrite_prefixes::rewrite_prefixes(&fix, self.document.root()) } else { fix }
    }

    pub fn group_expiry(&self) -> Option<&GroupExpiry> {
        self.piece.inherited.expiry.as_ref()
    }

    pub fn original(&self) -> &[u8] {
        self.piece.original()
    }

    /// Adds `registration`, unless the entity already has a `RegistrationInfo`. Also adds those entity
    /// attributes, given as name and value, that the entity lacks.
    pub fn register(&mut self, registration: Option<&Registration<'_>>, attributes: &[(String, String)]) {
        self.register_as(registration.map(RegistrationInfo::from).as_ref(), attributes);
    }

    /// Does the same as [`Self::register`], with a practice statement in any number of languages.
    pub fn register_as(&mut self, registration: Option<&RegistrationInfo>, attributes: &[(String, String)]) {
        let is_registered = registration.is_some_and(|info| add::registration_info(&mut self.document, &info.to_xml()));
        if add::granted(&mut self.document, attributes) || is_registered {
            self.normalise();
        }
    }

    /// Gives the entity's own `RegistrationInfo` the time and the policies that it lacks, if it names the same
    /// authority as `known`.
    pub fn complete_registration(&mut self, known: &RegistrationInfo) {
        if add::missing_registration_details(&mut self.document, known) {
            self.normalise();
        }
    }

    /// Removes the entity attributes with these names. If `registration` is true, also removes the information
    /// about registration and publication.
    pub fn remove_reserved(&mut self, attributes: &[String], registration: bool) {
        self.remove_reserved_values(|name, _| is_reserved(name, attributes), registration);
    }

    /// Does the same as [`Self::remove_reserved`], value by value, and returns how many values it removed.
    /// `is_reserved` gets an attribute's name and one of its values. For an attribute without values it gets an empty
    /// one.
    pub fn remove_reserved_values(&mut self, is_reserved: impl Fn(&str, &str) -> bool, registration: bool) -> usize {
        let removed = remove::reserved(&mut self.document.root_mut(), &is_reserved, registration, &mut self.log);
        self.normalise();
        removed
    }

    /// Removes the roles of these kinds.
    pub fn remove_roles(&mut self, kinds: &[RoleKind]) {
        remove::roles(&mut self.document.root_mut(), kinds, &mut self.log);
        self.normalise();
    }

    /// Removes each logo for whose URL `is_unwanted` is true.
    pub fn remove_logos(&mut self, is_unwanted: impl Fn(&str) -> bool) {
        remove::logos(&mut self.document.root_mut(), &is_unwanted, &mut self.log);
        self.normalise();
    }

    /// Removes each `KeyDescriptor` for which `is_unwanted` is true.
    pub fn remove_keys(&mut self, is_unwanted: impl Fn(&crate::entity::Key<'_>) -> bool) {
        remove::keys(&mut self.document.root_mut(), &mut self.log, &is_unwanted);
        self.normalise();
    }

    /// Removes each `KeyInfo` of a `KeyAuthority` for which `is_unwanted` is true.
    pub fn remove_authority_keys(&mut self, is_unwanted: impl Fn(&crate::entity::Key<'_>) -> bool) {
        remove::authority_keys(&mut self.document.root_mut(), &mut self.log, &is_unwanted);
        self.normalise();
    }

    /// Removes these values of entity attributes, given as name and value. This undoes what [`Self::register`]
    /// does with attributes.
    pub fn remove_attribute_values(&mut self, values: &[(String, String)]) {
        if !values.is_empty() {
            remove::attribute_values(&mut self.document.root_mut(), values, &mut self.log);
            self.normalise();
        }
    }

    /// Replaces the keys of each role with those that it has in `newer`, less any foreign extension in them.
    /// The error is the name of a role that `newer` lacks.
    pub fn take_keys(&mut self, newer: &Entity<'_>) -> Result<(), String> {
        keys::replace(&mut self.document.root_mut(), newer).inspect(|()| self.normalise())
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

    /// Mends and validates the entity. Edits end here, so that what the registry adds is held to the normal form too.
    fn normalise(&mut self) {
        self.log.refusals = Listed::default();
        self.log.strays = Listed::default();
        mend::mend(&mut self.document.root_mut(), &mut self.log);
        self.problems = match &self.excess {
            Some(excess) => vec![excess.clone()],
            None => schema::check(&mut self.document, &self.piece.source, &self.log),
        };
        if let Some(element) = self.document.first_below(Limits::PUBLISHED_DEPTH) {
            let message = format!(
                "elements are nested more than {} levels below the entity, and .NET could not verify such a feed",
                Limits::PUBLISHED_DEPTH
            );
            self.problems.push(Problem::schema(self.place(element, None), message, "Flatten the nesting."));
        }
        if let Some(excess) =
            self.document.excess_when_written(self.piece.source.bounds).filter(|_| self.problems.is_empty())
        {
            let message = format!("as it would be published, {}", excess.message());
            self.problems.push(Problem::schema(self.place(self.document.root(), None), message, excess.fix()));
        }
    }

    /// Returns the entity as it is published, or `None` if it has [`Self::problems`].
    pub fn fragment(&self) -> Option<Fragment> {
        if self.problems.is_empty() { Fragment::render(self.document.root()) } else { None }
    }
}
