//! Collects what the entities inside an `EntitiesDescriptor` inherit from it.

use std::collections::{BTreeMap, BTreeSet};

use quick_xml::events::BytesStart;

use crate::entity::SamlAttribute;
use crate::names::{MD, MDATTR, MDRPI};
use crate::source::Source;
use crate::time::{self, Instant};
use crate::xml::{Bounds, Element, escape, is_space};
use crate::{Limits, Place, Problem, quote, show_size};

/// At most this many dropped extensions are reported by name.
const MAX_DROPPED: usize = 8;

/// The `validUntil` of an enclosing aggregate.
#[derive(Clone, Debug)]
pub struct GroupExpiry {
    pub valid_until: Instant,
    pub place: Place,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inherited {
    /// The namespaces in scope, by prefix. The default namespace has the empty prefix.
    pub namespaces: BTreeMap<String, String>,
    /// The `Name` of the outermost aggregate, which is empty if it has none.
    pub name: Option<String>,
    /// The earliest `validUntil` of the enclosing aggregates.
    pub expiry: Option<GroupExpiry>,
    /// The innermost `RegistrationInfo`, as XML.
    pub registration: Option<String>,
    /// The content of every `EntityAttributes`.
    pub attributes: Vec<InheritedAttribute>,
    /// The size of the registration and the attributes, in bytes.
    pub size: usize,
    /// The names of the first few other extensions, which entities do not inherit.
    pub dropped: BTreeSet<String>,
}

/// An entity attribute of an aggregate.
#[derive(Clone, Debug)]
pub(crate) struct InheritedAttribute {
    pub name: String,
    pub name_format: Option<String>,
    pub xml: String,
    /// The text and the XML of each value.
    pub values: Vec<(String, String)>,
}

/// The parts of a start tag that the splitter needs.
pub(super) struct Tag {
    pub qualified_name: String,
    pub declarations: BTreeMap<String, String>,
    pub entity_id: Option<String>,
}

impl Tag {
    /// Reads a start tag. Faults in the tag are left for libxml2 to name.
    pub fn read(start: &BytesStart<'_>) -> Self {
        let mut tag =
            Self { qualified_name: start.name().0.to_owned(), declarations: BTreeMap::new(), entity_id: None };
        for attribute in start.attributes().with_checks(false).map_while(Result::ok) {
            let value =
                || quick_xml::escape::unescape(&attribute.value).unwrap_or(attribute.value.clone()).into_owned();
            match attribute.key.0 {
                "entityID" => tag.entity_id = Some(value().trim_matches(is_space).to_owned()),
                "xmlns" => _ = tag.declarations.insert(String::new(), value()),
                key => tag.declarations.extend(key.strip_prefix("xmlns:").map(|prefix| (prefix.to_owned(), value()))),
            }
        }
        tag
    }

    pub fn name(&self) -> &str {
        self.qualified_name.split_once(':').map_or(&self.qualified_name, |(_, name)| name)
    }

    pub fn namespace<'a>(&'a self, outer: &'a Inherited) -> &'a str {
        let prefix = self.qualified_name.split_once(':').map_or("", |(prefix, _)| prefix);
        self.declarations.get(prefix).or_else(|| outer.namespaces.get(prefix)).map_or("", String::as_str)
    }

    /// Makes `text`, which starts with this tag, valid on its own. To do so, it declares each outer prefix that
    /// occurs anywhere in the text, even in a value.
    pub fn standalone(&self, text: &str, first_line: u64, outer: &Inherited, bounds: Bounds) -> Source {
        let mut declarations = String::new();
        for (prefix, namespace) in outer.namespaces.iter().filter(|(p, _)| !self.declarations.contains_key(*p)) {
            if prefix.is_empty() {
                declarations += &format!(r#" xmlns="{}""#, escape(namespace));
            } else if memchr::memmem::find(text.as_bytes(), format!("{prefix}:").as_bytes()).is_some() {
                declarations += &format!(r#" xmlns:{prefix}="{}""#, escape(namespace));
            }
        }
        let at = text.floor_char_boundary(1 + self.qualified_name.len());
        let text = [&text[..at], &declarations, &text[at..]].concat();
        let mut source = Source::new(text, first_line, bounds);
        source.inserted = at..at + declarations.len();
        source
    }
}

impl Inherited {
    /// Adds what an aggregate's header hands down. The header is the aggregate's text up to its first member,
    /// with an end tag added.
    pub(super) fn read_header(&mut self, header: &Source) -> Result<(), Problem> {
        let document = header.parse()?;
        let group = document.root();
        self.name.get_or_insert_with(|| group.attribute("Name").unwrap_or_default().to_owned());
        if let Some(value) = group.attribute("validUntil") {
            let place = header.place(group, Some("validUntil"));
            let Some(valid_until) = time::parse(value) else {
                let message = format!("the aggregate's `validUntil`, {}, is not a date and time", quote(value));
                return Err(Problem::schema(place, message, "Write it like 2030-01-31T12:00:00Z."));
            };
            if self.expiry.as_ref().is_none_or(|outer| valid_until < outer.valid_until) {
                self.expiry = Some(GroupExpiry { valid_until, place });
            }
        }

        for extension in group.children_named(MD, "Extensions").flat_map(Element::children) {
            match (extension.namespace(), extension.name()) {
                (MDRPI, "RegistrationInfo") => self.registration = Some(self.take(extension, header)?),
                (MDATTR, "EntityAttributes") => {
                    extension.children().try_for_each(|attribute| self.take_attribute(attribute, header))?;
                }
                // It describes the aggregate itself, and says nothing of any entity.
                (MDRPI, "PublicationInfo") => {}
                (_, name) if self.dropped.len() < MAX_DROPPED => _ = self.dropped.insert(name.to_owned()),
                _ => {}
            }
        }
        Ok(())
    }

    fn take_attribute(&mut self, element: Element<'_>, header: &Source) -> Result<(), Problem> {
        let xml = self.take(element, header)?;
        let attribute = SamlAttribute::read(element);
        let mut values = Vec::new();
        for value in &attribute.values {
            values.push((value.trimmed().to_owned(), self.take(value.element, header)?));
        }
        let name = attribute.name.to_owned();
        self.attributes.push(InheritedAttribute {
            name,
            name_format: attribute.name_format.map(str::to_owned),
            xml,
            values,
        });
        Ok(())
    }

    /// Returns an element of the header as XML that stands alone, and counts it against the limit on inherited size.
    fn take(&mut self, element: Element<'_>, header: &Source) -> Result<String, Problem> {
        let Some(xml) = element.standalone() else {
            let message = "the aggregate declares a namespace that is not an absolute URI";
            return Err(Problem::xml(
                header.place(element, None),
                message,
                "Correct or remove that `xmlns` declaration.",
            ));
        };
        self.size += xml.len();
        if self.size > Limits::INHERITED_SIZE {
            let limit = show_size(Limits::INHERITED_SIZE as u64);
            let message =
                format!("the aggregate hands down more than the limit of {limit} of attributes to each entity");
            return Err(Problem::xml(
                header.place(element, None),
                message,
                "Remove the attributes that are not needed.",
            ));
        }
        Ok(xml)
    }
}
