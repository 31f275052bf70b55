//! What an `EntitiesDescriptor` hands down to the entities inside it.

use std::collections::BTreeMap;

use quick_xml::events::BytesStart;

use crate::names::{MD, MDATTR, MDRPI};
use crate::source::Source;
use crate::time::{self, Instant};
use crate::xml::{Element, escape, is_space};
use crate::{Place, Problem, quote};

/// The `validUntil` of an enclosing aggregate.
#[derive(Clone, Debug)]
pub struct GroupExpiry {
    pub valid_until: Instant,
    pub place: Place,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inherited {
    /// By prefix; the default namespace has the empty one.
    pub namespaces: BTreeMap<String, String>,
    /// The earliest of the enclosing aggregates'.
    pub expiry: Option<GroupExpiry>,
    /// The innermost `RegistrationInfo`, as XML.
    pub registration: Option<String>,
    /// The content of every `EntityAttributes`, as XML.
    pub attributes: Vec<String>,
}

/// What the splitter needs of a start tag.
pub(super) struct Tag {
    pub qualified_name: String,
    pub declarations: BTreeMap<String, String>,
    pub entity_id: Option<String>,
}

impl Tag {
    /// Faults in the tag are left for libxml2 to name.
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

    /// Makes `text`, which starts with this tag, stand alone by declaring the outer prefixes that
    /// occur anywhere in it, in values too.
    pub fn standalone(&self, text: &str, first_line: u64, outer: &Inherited) -> Source {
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
        Source { text, first_line, inserted: at..at + declarations.len() }
    }
}

impl Inherited {
    /// Adds what a group says in its header: its text up to its first member, closed again.
    pub(super) fn read_header(&mut self, header: &Source) -> Result<(), Problem> {
        let document = header.parse()?;
        let group = document.root();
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

        let standalone = |element: Element<'_>| {
            element.standalone().ok_or_else(|| {
                let message = "the aggregate declares a namespace that is not an absolute URI";
                Problem::xml(header.place(element, None), message, "Correct or remove that `xmlns` declaration.")
            })
        };
        for extension in group.children_named(MD, "Extensions").flat_map(Element::children) {
            if extension.is(MDRPI, "RegistrationInfo") {
                self.registration = Some(standalone(extension)?);
            } else if extension.is(MDATTR, "EntityAttributes") {
                for attribute in extension.children() {
                    self.attributes.push(standalone(attribute)?);
                }
            }
        }
        Ok(())
    }
}
