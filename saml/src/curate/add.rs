//! Adds to an entity's `Extensions` what its aggregate or its registrar says about it.

use super::Log;
use crate::entity::SamlAttribute;
use crate::input::Inherited;
use crate::names::{MD, MDATTR, MDRPI, SAML, URI_FORMAT};
use crate::time::{self, Instant};
use crate::xml::{Child, Document, Element, ElementMut, escape};
use crate::{Entity, quote};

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
    for addition in inherited.attributes.iter().filter_map(|xml| Document::parse(xml).ok()) {
        let attribute = SamlAttribute::read(addition.root());
        match missing_values(document.root(), &attribute) {
            None => entity_attribute(document, &addition),
            Some(values) if values.is_empty() => continue,
            Some(values) => {
                values.iter().for_each(|value| _ = add_value(&mut document.root_mut(), attribute.name, value))
            }
        }
        let message = format!("carried the entity attribute {} down from the aggregate", quote(attribute.name));
        log.note(document.root(), None, message);
    }
}

/// Whether it was added.
pub(super) fn registration(document: &mut Document, registration: &Registration<'_>) -> bool {
    let authority = escape(registration.authority);
    let instant = registration.instant.map(|at| format!(r#" registrationInstant="{}""#, time::show(at)));
    let policy = registration
        .policy
        .map(|url| format!(r#"<mdrpi:RegistrationPolicy xml:lang="en">{}</mdrpi:RegistrationPolicy>"#, escape(url)));
    let xml = format!(
        r#"<mdrpi:RegistrationInfo xmlns:mdrpi="{MDRPI}" registrationAuthority="{authority}"{}>{}</mdrpi:RegistrationInfo>"#,
        instant.unwrap_or_default(),
        policy.unwrap_or_default()
    );
    registration_info(document, &xml)
}

/// Whether any was added.
pub(super) fn granted(document: &mut Document, attributes: &[(String, String)]) -> bool {
    let mut added = false;
    for (name, value) in attributes {
        let own = Entity::attributes_of(document.root());
        let mut same_name = own.iter().filter(|own| own.name == name).peekable();
        let is_new = same_name.peek().is_none();
        if same_name.any(|own| own.texts().any(|own| own == value)) {
            continue;
        }
        let (declaration, text) = (format!(r#"xmlns:saml="{SAML}""#), escape(value));
        let mut xml = format!("<saml:AttributeValue {declaration}>{text}</saml:AttributeValue>");
        if is_new {
            let name = escape(name);
            xml = format!(
                r#"<saml:Attribute {declaration} Name="{name}" NameFormat="{URI_FORMAT}">{xml}</saml:Attribute>"#
            );
        }
        let Ok(addition) = Document::parse(&xml) else { continue };
        if is_new {
            entity_attribute(document, &addition);
        } else {
            add_value(&mut document.root_mut(), name, &addition);
        }
        added = true;
    }
    added
}

/// Whether the attribute was found below `parent`. A value joins the attribute of its name, since
/// some consumers read only the first of two.
fn add_value(parent: &mut ElementMut<'_>, name: &str, value: &Document) -> bool {
    let mut done = false;
    parent.retain_children(|child| {
        if let (false, Child::Element(mut child)) = (done, child) {
            if child.get().is(SAML, "Attribute") && child.get().attribute("Name") == Some(name) {
                child.insert(usize::MAX, value);
                done = true;
            } else if child.get().is(MD, "Extensions") || child.get().is(MDATTR, "EntityAttributes") {
                done = add_value(&mut child, name, value);
            }
        }
        true
    });
    done
}

fn registration_info(document: &mut Document, xml: &str) -> bool {
    let has_one = extensions_of(document.root()).any(|extension| extension.is(MDRPI, "RegistrationInfo"));
    let Some(addition) = (!has_one).then(|| Document::parse(xml).ok()).flatten() else { return false };
    within(&mut document.root_mut(), ("md", MD, "Extensions"), 0, |extensions| extensions.insert(0, &addition));
    true
}

fn entity_attribute(document: &mut Document, attribute: &Document) {
    within(&mut document.root_mut(), ("md", MD, "Extensions"), 0, |extensions| {
        within(extensions, ("mdattr", MDATTR, "EntityAttributes"), usize::MAX, |list| {
            list.insert(usize::MAX, attribute)
        });
    });
}

/// Those that the entity lacks, if it has the attribute itself.
fn missing_values(entity: Element<'_>, wanted: &SamlAttribute<'_>) -> Option<Vec<Document>> {
    let mut own = Entity::attributes_of(entity);
    own.retain(|own| own.name == wanted.name);
    let missing = wanted.values.iter().filter(|value| !own.iter().any(|own| own.texts().any(|own| own == value.value)));
    let documents = missing.filter_map(|value| Document::parse(&value.element.standalone()?).ok());
    (!own.is_empty()).then(|| documents.collect())
}

fn extensions_of(entity: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    entity.children_named(MD, "Extensions").flat_map(Element::children)
}

/// Edits the child with this name, which is made at `index` if there is none.
fn within(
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
        if let Ok(child) = Document::parse(&xml) {
            parent.insert(index, &child);
        }
    }
    if let Some(mut child) = parent.child_mut(namespace, name) {
        edit(&mut child);
    }
}
