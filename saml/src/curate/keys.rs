//! Copies the keys, and nothing else, from a newer copy of an entity.

use std::collections::{HashMap, VecDeque};

use crate::Entity;
use crate::entity::{Role, describes_key};
use crate::names::MD;
use crate::xml::{Child, ElementMut};

/// Replaces each role's keys with those in `newer`. Roles are matched by kind, and then by order. The error
/// is the kind of a role that `newer` lacks.
pub(super) fn replace(root: &mut ElementMut<'_>, newer: &Entity<'_>) -> Result<(), String> {
    let mut unused: HashMap<&str, VecDeque<&Role<'_>>> = HashMap::new();
    for role in &newer.roles {
        unused.entry(role.element.name()).or_default().push_back(role);
    }
    let mut outcome = Ok(());
    root.retain_children(|child| {
        let Child::Element(mut role) = child else { return true };
        if role.get().namespace() != MD || !role.get().name().ends_with("Descriptor") {
            return true;
        }
        let Some(newer_role) = unused.get_mut(role.get().name()).and_then(VecDeque::pop_front) else {
            outcome = Err(role.get().name().to_owned());
            return true;
        };
        let keys: String = newer_role.keys.iter().filter_map(|key| key.element.standalone()).collect();
        role.retain_children(|part| !matches!(part, Child::Element(part) if part.get().is(MD, "KeyDescriptor")));
        let first = role
            .get()
            .children()
            .take_while(|part| part.is(MD, "Extensions") || part.is(MD, "AffiliateMember"))
            .count();
        role.insert(first, &keys);
        role.retain_children(|part| {
            if let Child::Element(mut part) = part
                && part.get().is(MD, "KeyDescriptor")
            {
                remove_foreign(&mut part);
            }
            true
        });
        true
    });
    outcome
}

fn remove_foreign(element: &mut ElementMut<'_>) {
    element.edit_attributes(|_, attribute| (!attribute.namespace.is_empty()).then_some(None));
    element.retain_children(|child| {
        let Child::Element(mut child) = child else { return true };
        let stays = describes_key(child.get());
        remove_foreign(&mut child);
        stays
    });
}
