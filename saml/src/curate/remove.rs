//! Removes from an entity the claims that its owner may not make, revoked keys, and what a feed does not want.

use std::cell::Cell;

use super::log::Log;
use crate::entity::{Key, RoleKind};
use crate::names::{MD, MDATTR, MDRPI, MDUI, SAML, SHIBMD};
use crate::quote;
use crate::xml::{Child, Element, ElementMut};

/// Returns whether an entity attribute has one of these names, however a lax consumer might read it.
pub fn is_reserved(name: &str, reserved: &[String]) -> bool {
    reserved.iter().any(|reserved| reserved.eq_ignore_ascii_case(name.trim()))
}

/// Removes the reserved values of entity attributes and, if asked, the `mdrpi` elements. It does so wherever they
/// stand, since some consumers search for them. Returns how many values it removed.
pub(super) fn reserved(
    root: &mut ElementMut<'_>,
    is_reserved: &dyn Fn(&str, &str) -> bool,
    registration: bool,
    log: &mut Log,
) -> usize {
    let is_entity_attribute = |element: &Element<'_>| {
        element.is(SAML, "Attribute") && element.parent().is_some_and(|list| list.is(MDATTR, "EntityAttributes"))
    };
    // Consumers read a value that has elements in it in different ways, so all the text in it counts too.
    let is_unwanted = |name: &str, value: Element<'_>| {
        let all_text = || value.subtree().map(Element::text).collect::<String>();
        is_reserved(name, value.text().trim())
            || value.children().next().is_some() && (is_reserved(name, "") || is_reserved(name, all_text().trim()))
    };
    let removed = Cell::new(0);
    remove_by_parent(root, log, &|element, parent_name| {
        if registration && element.namespace() == MDRPI {
            return Some(format!("removed `{}`: the federation writes it", element.name()));
        }
        if is_entity_attribute(&element) {
            let name = element.attribute("Name").unwrap_or_default();
            let values = element.children().count();
            let is_wholly_reserved = match values {
                0 => is_reserved(name, ""),
                _ => element.children().all(|value| is_unwanted(name, value)),
            };
            return is_wholly_reserved.then(|| {
                removed.set(removed.get() + values);
                format!("removed the entity attribute {}: the operator grants it", quote(name))
            });
        }
        let name = element.parent().filter(is_entity_attribute).map(|_| parent_name)?;
        is_unwanted(name, element).then(|| {
            removed.set(removed.get() + 1);
            let value = quote(element.text().trim());
            format!("removed the value {value} of the entity attribute {}: the operator grants it", quote(name))
        })
    });
    removed.get()
}

pub(super) fn roles(root: &mut ElementMut<'_>, kinds: &[RoleKind], log: &mut Log) {
    remove(root, log, &|element| {
        let kind = RoleKind::of(element).filter(|kind| kinds.contains(kind))?;
        Some(format!("removed the {} role", kind.label()))
    });
}

pub(super) fn logos(root: &mut ElementMut<'_>, is_unwanted: &dyn Fn(&str) -> bool, log: &mut Log) {
    let is_unwanted_logo = |element: Element<'_>| element.is(MDUI, "Logo") && is_unwanted(&element.text());
    remove(root, log, &|element| {
        // An empty `UIInfo` is not allowed.
        let has_nothing_else =
            element.is(MDUI, "UIInfo") && !element.is_blank() && element.children().all(is_unwanted_logo);
        (is_unwanted_logo(element) || has_nothing_else).then(|| "removed a logo".to_owned())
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
    let is_unwanted = |name: &str, value: Element<'_>| {
        values.iter().any(|(unwanted, text)| unwanted == name && text == value.text().trim())
    };
    let is_of_entity = |attribute: Element<'_>| {
        let owner = attribute.parent().and_then(Element::parent).and_then(Element::parent);
        attribute.is(SAML, "Attribute") && owner.is_some_and(|owner| owner.is(MD, "EntityDescriptor"))
    };
    remove_by_parent(root, log, &|element, parent_name| {
        let is_value = element.is(SAML, "AttributeValue");
        let attribute = if is_value { element.parent()? } else { element };
        if !is_of_entity(attribute) {
            return None;
        }
        let name = if is_value { parent_name } else { attribute.attribute("Name")? };
        let is_removed = match is_value {
            true => is_unwanted(name, element),
            false => !attribute.is_blank() && attribute.children().all(|value| is_unwanted(name, value)),
        };
        is_removed.then(|| format!("removed what the registry adds to the entity attribute {}", quote(name)))
    });
}

/// Removes each element for which `why` returns a message, and any list that this leaves empty.
fn remove(parent: &mut ElementMut<'_>, log: &mut Log, why: &dyn Fn(Element<'_>) -> Option<String>) {
    remove_by_parent(parent, log, &|element, _| why(element));
}

/// Does the same as [`remove`], and gives `why` the `Name` of the element's parent too. That is read only once, since an
/// attribute can have both a long name and many values.
fn remove_by_parent(parent: &mut ElementMut<'_>, log: &mut Log, why: &dyn Fn(Element<'_>, &str) -> Option<String>) {
    let name = parent.get().attribute("Name").unwrap_or_default().to_owned();
    parent.retain_children(|child| {
        let Child::Element(mut child) = child else { return true };
        if let Some(message) = why(child.get(), &name) {
            log.note(child.get(), None, message);
            return false;
        }
        remove_by_parent(&mut child, log, why);
        let child = child.get();
        let is_list =
            child.is(MD, "Extensions") || child.is(MDATTR, "EntityAttributes") || child.is(SHIBMD, "KeyAuthority");
        !(is_list && child.is_blank())
    });
}
