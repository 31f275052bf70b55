//! Removes from an entity the claims that its owner may not make, and the keys that the operator has revoked.

use super::log::Log;
use crate::entity::Key;
use crate::names::{MD, MDATTR, MDRPI, SAML, SHIBMD};
use crate::quote;
use crate::xml::{Child, Element, ElementMut};

/// Returns whether an entity attribute has one of these names, however a lax consumer might read it.
pub fn is_reserved(name: &str, reserved: &[String]) -> bool {
    reserved.iter().any(|reserved| reserved.eq_ignore_ascii_case(name.trim()))
}

/// Removes the reserved entity attributes and, if asked, the `mdrpi` elements. It does so wherever they
/// stand, since some consumers search for them.
pub(super) fn reserved(root: &mut ElementMut<'_>, attributes: &[String], registration: bool, log: &mut Log) {
    remove(root, log, &|element| {
        let name = element.attribute("Name").unwrap_or_default();
        let is_listed = || element.parent().is_some_and(|list| list.is(MDATTR, "EntityAttributes"));
        if registration && element.namespace() == MDRPI {
            Some(format!("removed `{}`: the federation writes it", element.name()))
        } else if element.is(SAML, "Attribute") && is_listed() && is_reserved(name, attributes) {
            Some(format!("removed the entity attribute {}: the operator grants it", quote(name)))
        } else {
            None
        }
    });
}

pub(super) fn keys(root: &mut ElementMut<'_>, log: &mut Log, is_unwanted: &dyn Fn(&Key<'_>) -> bool) {
    remove(root, log, &|element| {
        (element.is(MD, "KeyDescriptor") && is_unwanted(&Key::read(element))).then(|| "removed a key".to_owned())
    });
}

pub(super) fn authority_keys(root: &mut ElementMut<'_>, log: &mut Log, is_unwanted: &dyn Fn(&Key<'_>) -> bool) {
    remove(root, log, &|element| {
        let is_of_authority = element.parent().is_some_and(|parent| parent.is(SHIBMD, "KeyAuthority"));
        (is_of_authority && is_unwanted(&Key::read(element))).then(|| "removed a key".to_owned())
    });
}

/// Removes these values, given as name and value, from the attributes of the entity itself.
pub(super) fn attribute_values(root: &mut ElementMut<'_>, values: &[(String, String)], log: &mut Log) {
    let is_unwanted = |attribute: Element<'_>, value: Element<'_>| {
        let name = attribute.attribute("Name").unwrap_or_default();
        values.iter().any(|(unwanted, text)| unwanted == name && text == value.text().trim())
    };
    let is_of_entity = |attribute: Element<'_>| {
        let owner = attribute.parent().and_then(Element::parent).and_then(Element::parent);
        attribute.is(SAML, "Attribute") && owner.is_some_and(|owner| owner.is(MD, "EntityDescriptor"))
    };
    remove(root, log, &|element| {
        let attribute = if element.is(SAML, "AttributeValue") { element.parent()? } else { element };
        let is_removed = match attribute == element {
            true => {
                is_of_entity(attribute)
                    && !attribute.is_blank()
                    && attribute.children().all(|value| is_unwanted(attribute, value))
            }
            false => is_of_entity(attribute) && is_unwanted(attribute, element),
        };
        let name = attribute.attribute("Name").filter(|_| is_removed)?;
        Some(format!("removed what the registry adds to the entity attribute {}", quote(name)))
    });
}

/// Removes each element for which `why` returns a message, and any list that this leaves empty.
fn remove(parent: &mut ElementMut<'_>, log: &mut Log, why: &dyn Fn(Element<'_>) -> Option<String>) {
    parent.retain_children(|child| {
        let Child::Element(mut child) = child else { return true };
        if let Some(message) = why(child.get()) {
            log.note(child.get(), None, message);
            return false;
        }
        remove(&mut child, log, why);
        let child = child.get();
        let is_list =
            child.is(MD, "Extensions") || child.is(MDATTR, "EntityAttributes") || child.is(SHIBMD, "KeyAuthority");
        !(is_list && child.is_blank())
    });
}
