//! Gives an entity the keys of a newer copy of itself, and nothing else of that copy.

use crate::Entity;
use crate::names::MD;
use crate::xml::{Child, Document, ElementMut};

/// Roles are matched by kind, and among those of one kind by order. Gives the kind of a role that
/// the newer copy lacks.
pub(super) fn replace(root: &mut ElementMut<'_>, newer: &Entity<'_>) -> Result<(), String> {
    let mut unused: Vec<_> = newer.roles.iter().collect();
    let mut outcome = Ok(());
    root.retain_children(|child| {
        let Child::Element(mut role) = child else { return true };
        if role.get().namespace() != MD || !role.get().name().ends_with("Descriptor") {
            return true;
        }
        let Some(at) = unused.iter().position(|other| other.element.name() == role.get().name()) else {
            outcome = Err(role.get().name().to_owned());
            return true;
        };
        let keys = unused.remove(at).keys.iter().filter_map(|key| Document::parse(&key.element.standalone()?).ok());
        role.retain_children(|part| !matches!(part, Child::Element(part) if part.get().is(MD, "KeyDescriptor")));
        let first = role
            .get()
            .children()
            .take_while(|part| part.is(MD, "Extensions") || part.is(MD, "AffiliateMember"))
            .count();
        keys.enumerate().for_each(|(index, key)| role.insert(first + index, &key));
        true
    });
    outcome
}
