//! Records what curation did to an entity, and what it could not do.

use std::collections::HashSet;

use crate::Place;
use crate::xml::Element;

/// One thing that curation did.
#[derive(Clone, Debug)]
pub struct Change {
    pub place: Place,
    pub message: String,
}

/// A part of the member's metadata that is not published, because it has no normal form.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Omission {
    pub place: Place,
    /// The name of the element or attribute.
    pub name: String,
    /// The start of the value, if it is a link or a logo.
    pub link: Option<String>,
    pub message: String,
    pub fix: &'static str,
}

/// The position of a tag, or of one attribute in it. The line number is worked out only when it is needed.
#[derive(Clone)]
pub(crate) struct Spot {
    pub offset: usize,
    pub attribute: Option<String>,
}

/// The reason why a part of an entity cannot be published as it is.
pub(crate) struct Objection {
    pub spot: Spot,
    /// The name of the element or attribute.
    pub name: String,
    pub link: Option<String>,
    pub reason: String,
    pub fix: &'static str,
}

#[derive(Default)]
pub(crate) struct Log {
    pub changes: Listed<(Spot, String)>,
    /// The links among the changes that may not lead where the member meant.
    pub doubtful_links: Listed<(Spot, String)>,
    /// What was left out. All entries are kept, since a rule may make any of them an error.
    pub omissions: Vec<Objection>,
    pub omitted_names: HashSet<String>,
    /// The faults that keep the whole entity from being published.
    pub refusals: Listed<Objection>,
    /// The elements that are in a place where the normal form does not allow them. The schemas do not allow them
    /// either, and the schema validator gives a more helpful message.
    pub strays: Listed<Objection>,
    /// The offset of each element that lost a child, with the child's name.
    pub removed: Listed<(usize, String)>,
}

/// The first entries of a list, and how many more there were.
pub(crate) struct Listed<T> {
    pub entries: Vec<T>,
    pub unlisted: usize,
}

impl<T> Default for Listed<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), unlisted: 0 }
    }
}

impl<T> Listed<T> {
    const MOST: usize = 200;

    pub fn push(&mut self, entry: T) {
        if self.entries.len() < Self::MOST {
            self.entries.push(entry);
        } else {
            self.unlisted += 1;
        }
    }
}

impl Spot {
    pub fn new(element: Element<'_>, attribute: Option<&str>) -> Self {
        Self { offset: element.offset(), attribute: attribute.map(str::to_owned) }
    }
}

impl Objection {
    pub fn new(element: Element<'_>, attribute: Option<&str>, reason: String, fix: &'static str) -> Self {
        Self { spot: Spot::new(element, attribute), name: element.name().to_owned(), link: None, reason, fix }
    }

    /// Returns whether the objection is to this element or its text, rather than to an attribute or another element.
    pub fn covers(&self, element: Element<'_>) -> bool {
        self.spot.attribute.is_none() && self.spot.offset == element.offset() && self.name == element.name()
    }
}

impl Log {
    pub fn omit(&mut self, objection: Objection) {
        self.omitted_names.insert(objection.name.clone());
        self.omissions.push(objection);
    }

    pub fn note(&mut self, element: Element<'_>, attribute: Option<&str>, message: String) {
        self.changes.push((Spot::new(element, attribute), message));
    }
}
