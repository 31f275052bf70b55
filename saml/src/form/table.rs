//! Defines the rows of the normal form's table, and looks them up.

use super::ValueType;
use super::elements::NAMESPACES;
use crate::names::{XML, XSI};

/// The row for one element of a namespace that consumers act on.
pub(crate) struct ElementForm {
    pub name: &'static str,
    /// The names of the elements that may contain it.
    pub parents: &'static [&'static str],
    /// For an extension, the names of the elements in whose `Extensions` consumers look for it.
    pub homes: &'static [&'static str],
    pub content: Content,
    pub presence: Presence,
    pub attributes: &'static [AttributeForm],
}

pub(crate) struct AttributeForm {
    pub name: &'static str,
    pub value: ValueType,
    pub presence: Presence,
}

/// What an element holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Value(ValueType),
    /// It holds only the elements that name it as their parent.
    Elements,
    /// It holds the elements that name it as their parent, and elements of foreign namespaces.
    Extensible,
    /// It holds text and elements of any namespace, as far as its schema is concerned.
    Anything,
}

/// What happens to an element or an attribute whose value cannot be mended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    /// It is left out. It is also removed when it is empty.
    Optional,
    /// The element is left out. If it was the last one with its name, its parent is left out too.
    OneNeeded,
    /// Without it, the entity would be broken or would mean something else. A bad attribute therefore counts
    /// against its whole element, and a bad element makes us refuse the entity.
    Needed,
}

pub(super) const fn element(name: &'static str, parents: &'static [&'static str], content: Content) -> ElementForm {
    ElementForm { name, parents, homes: &[], content, presence: Presence::Needed, attributes: &[] }
}

/// Makes the row of an element that may stand in any `Extensions`, but counts only in those of its `homes`.
pub(super) const fn extension(name: &'static str, homes: &'static [&'static str], content: Content) -> ElementForm {
    ElementForm { homes, ..element(name, &["Extensions"], content) }
}

impl ElementForm {
    pub(super) const fn optional(self) -> Self {
        Self { presence: Presence::Optional, ..self }
    }

    pub(super) const fn one_needed(self) -> Self {
        Self { presence: Presence::OneNeeded, ..self }
    }

    pub(super) const fn with(self, attributes: &'static [AttributeForm]) -> Self {
        Self { attributes, ..self }
    }

    pub fn may_stand_in(&self, parent: &Self) -> bool {
        self.parents.contains(&parent.name)
    }
}

pub(super) const fn needed(name: &'static str, value: ValueType) -> AttributeForm {
    AttributeForm { name, value, presence: Presence::Needed }
}

pub(super) const fn optional(name: &'static str, value: ValueType) -> AttributeForm {
    AttributeForm { name, value, presence: Presence::Optional }
}

pub(crate) fn element_form(namespace: &str, name: &str) -> Option<&'static ElementForm> {
    let (_, elements) = NAMESPACES.iter().find(|(known, _)| *known == namespace)?;
    elements.iter().find(|form| form.name == name)
}

/// Finds an attribute's row. An attribute that the table does not name holds text.
pub(crate) fn attribute_form(owner: Option<&ElementForm>, namespace: &str, name: &str) -> &'static AttributeForm {
    const TEXT: AttributeForm = needed("", ValueType::Line);
    const LANGUAGE: AttributeForm = needed("lang", ValueType::Language);
    const TYPE: AttributeForm = needed("type", ValueType::Identifier);
    const NIL: AttributeForm = optional("nil", ValueType::Boolean);
    const SPACE: AttributeForm = needed("space", ValueType::Word);
    match (namespace, name) {
        ("", _) => owner.and_then(|owner| owner.attributes.iter().find(|form| form.name == name)).unwrap_or(&TEXT),
        (XML, "lang") => &LANGUAGE,
        (XML, "space") => &SPACE,
        (XSI, "type") => &TYPE,
        (XSI, "nil") => &NIL,
        _ => &TEXT,
    }
}
