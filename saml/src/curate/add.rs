//! Adds to an entity's `Extensions` what its aggregate or its registrar says about it.

use std::collections::{HashMap, HashSet};

use super::log::Log;
use crate::RegistrationInfo;
use crate::entity::SamlAttribute;
use crate::input::{Inherited, InheritedAttribute};
use crate::names::{MD, MDATTR, MDRPI, SAML, URI_FORMAT};
use crate::time::Instant;
use crate::xml::{Child, Document, Element, ElementMut, escape, is_space};
use crate::{Entity, quote};

const UNSPECIFIED_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";

/// Who registered an entity, and when.
#[derive(Clone, Copy, Debug)]
pub struct Registration<'a> {
    pub authority: &'a str,
    pub instant: Option<Instant>,
    /// The URL of the registration practice statement.
    pub policy: Option<&'a str>,
}

pub(super) fn inherited(document: &mut Document, inherited: &Inherited, log: &mut Log) {
    if let Some(xml) = &inherited.registration
        && registration_info(document, xml)
    {
        log.note(document.root(), None, "carried `RegistrationInfo` down from the aggregate".to_owned());
    }
    for name in entity_attributes(document, &inherited.attributes) {
        let message = format!("carried the entity attribute {} down from the aggregate", quote(name));
        log.note(document.root(), None, message);
    }
    if !inherited.dropped.is_empty() {
        let names: Vec<String> = inherited.dropped.iter().map(|name| quote(name)).collect();
        let message = format!(
            "dropped the aggregate's {}: only its registration and entity attributes are carried down",
            names.join(", ")
        );
        log.note(document.root(), None, message);
    }
}

/// Adds the entity attributes that the operator has granted, and returns whether any was new.
pub(super) fn granted(document: &mut Document, attributes: &[(String, String)]) -> bool {
    let addition = |(name, value): &(String, String)| {
        let value_xml = format!(r#"<saml:AttributeValue xmlns:saml="{SAML}">{}</saml:AttributeValue>"#, escape(value));
        let start =
            format!(r#"<saml:Attribute xmlns:saml="{SAML}" Name="{}" NameFormat="{URI_FORMAT}">"#, escape(name));
        let xml = format!("{start}{value_xml}</saml:Attribute>");
        // Skip an attribute that XML cannot hold, so that the entity still gets the others.
        Document::parse_own(&xml).ok()?;
        let values = vec![(value.trim_matches(is_space).to_owned(), value_xml)];
        Some(InheritedAttribute { name: name.clone(), name_format: Some(URI_FORMAT.to_owned()), xml, values })
    };
    let additions: Vec<InheritedAttribute> = attributes.iter().filter_map(addition).collect();
    !entity_attributes(document, &additions).is_empty()
}

/// The identity of an attribute. Two attributes are the same only if their names and their formats are.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AttributeName {
    name: String,
    format: String,
}

impl AttributeName {
    fn new(name: &str, format: Option<&str>) -> Self {
        let format = format.map(|format| format.trim_matches(is_space)).filter(|format| !format.is_empty());
        Self { name: name.trim_matches(is_space).to_owned(), format: format.unwrap_or(UNSPECIFIED_FORMAT).to_owned() }
    }

    fn of(attribute: &SamlAttribute<'_>) -> Self {
        Self::new(attribute.name, attribute.name_format)
    }
}

/// Adds the attributes and values that the entity lacks, and returns the name of each that added something. A
/// value joins the attribute of its name, since some consumers read only one of two.
fn entity_attributes<'a>(document: &mut Document, additions: &'a [InheritedAttribute]) -> Vec<&'a str> {
    if additions.is_empty() {
        return Vec::new();
    }
    let mut present: HashMap<AttributeName, HashSet<String>> = HashMap::new();
    for existing in Entity::attributes_of(document.root()) {
        present.entry(AttributeName::of(&existing)).or_default().extend(existing.texts().map(str::to_owned));
    }

    let mut added = Vec::new();
    let mut new_attributes = String::new();
    let mut new_values: HashMap<AttributeName, String> = HashMap::new();
    for addition in additions {
        let name = AttributeName::new(&addition.name, addition.name_format.as_deref());
        let is_new = !present.contains_key(&name);
        let texts = present.entry(name.clone()).or_default();
        let missing = addition.values.iter().filter(|(text, _)| texts.insert(text.clone()));
        let missing: String = missing.map(|(_, xml)| xml.as_str()).collect();
        if is_new {
            new_attributes += &addition.xml;
        } else if missing.is_empty() {
            continue;
        } else {
            *new_values.entry(name).or_default() += &missing;
        }
        added.push(addition.name.as_str());
    }

    if !new_attributes.is_empty() {
        edit_child(&mut document.root_mut(), ("md", MD, "Extensions"), 0, |extensions| {
            edit_child(extensions, ("mdattr", MDATTR, "EntityAttributes"), usize::MAX, |list| {
                list.insert(usize::MAX, &new_attributes);
            });
        });
    }
    if !new_values.is_empty() {
        add_values(&mut document.root_mut(), &mut new_values);
    }
    added
}

/// Appends each list of values to the first entity attribute of its name below `parent`.
fn add_values(parent: &mut ElementMut<'_>, values: &mut HashMap<AttributeName, String>) {
    let is_list = parent.get().is(MDATTR, "EntityAttributes");
    let is_extensions = parent.get().is(MD, "Extensions");
    parent.retain_children(|child| {
        let Child::Element(mut child) = child else { return true };
        if is_list {
            let is_attribute = child.get().is(SAML, "Attribute");
            let xml = is_attribute.then(|| values.remove(&AttributeName::of(&SamlAttribute::read(child.get()))));
            if let Some(xml) = xml.flatten() {
                child.insert(usize::MAX, &xml);
            }
        } else if child.get().is(MD, "Extensions") || is_extensions && child.get().is(MDATTR, "EntityAttributes") {
            add_values(&mut child, values);
        }
        true
    });
}

/// Adds a `RegistrationInfo` unless the entity has one, and returns whether it did.
pub(super) fn registration_info(document: &mut Document, xml: &str) -> bool {
    if extensions_of(document.root()).any(|extension| extension.is(MDRPI, "RegistrationInfo")) {
        return false;
    }
    edit_child(&mut document.root_mut(), ("md", MD, "Extensions"), 0, |extensions| _ = extensions.insert(0, xml));
    true
}

/// Adds to the entity's `RegistrationInfo` what only `known` has, and returns whether there was anything.
pub(super) fn missing_registration_details(document: &mut Document, known: &RegistrationInfo) -> bool {
    let own = extensions_of(document.root()).find(|extension| extension.is(MDRPI, "RegistrationInfo"));
    let Some(own) = own.filter(|own| own.attribute("registrationAuthority") == Some(&known.authority)) else {
        return false;
    };
    let instant = known.instant.filter(|_| own.attribute("registrationInstant").is_none());
    let lacks_policies = !known.policies.is_empty() && own.child(MDRPI, "RegistrationPolicy").is_none();
    if instant.is_none() && !lacks_policies {
        return false;
    }
    edit_child(&mut document.root_mut(), ("md", MD, "Extensions"), 0, |extensions| {
        edit_child(extensions, ("mdrpi", MDRPI, "RegistrationInfo"), 0, |info| {
            if let Some(instant) = instant {
                info.set_attribute("registrationInstant", &crate::time::show(instant));
            }
            if lacks_policies {
                info.insert(0, &known.policies_xml());
            }
        });
    });
    true
}

fn extensions_of(entity: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    entity.children_named(MD, "Extensions").flat_map(Element::children)
}

/// Edits the child with this name, which is made at `index` if there is none.
fn edit_child(
    parent: &mut ElementMut<'_>,
    (prefix, namespace, name): (&str, &str, &str),
    index: usize,
    edit: impl FnOnce(&mut ElementMut<'_>),
) {
    if parent.get().child(namespace, name).is_none() {
        let prefix = if parent.get().namespace() == namespace { parent.get().prefix() } else { prefix };
        let xml = match prefix {
            "" => format!(r#"<{name} xmlns="{namespace}"/>"#),
            prefix => format!(r#"<{prefix}:{name} xmlns:{prefix}="{namespace}"/>"#),
        };
        parent.insert(index, &xml);
    }
    if let Some(mut child) = parent.child_mut(namespace, name) {
        edit(&mut child);
    }
}
