//! Defines the normal form: where each element may appear, and the one spelling of each value.
//!
//! Each consumer accepts less than the schemas do, in its own way, and most drop a whole feed because of one bad
//! value. Being valid is therefore not enough: an entity is published only if it also fits the table in this
//! module. This module describes the form, and curation applies it.

mod elements;
mod link;
mod table;
mod uri;
mod value;

pub(crate) use table::{Content, ElementForm, Presence, attribute_form, element_form};
pub(crate) use value::{BASE64_FIX, Flaw, URI_FIX, ValueType, fits_stated_type};

use crate::xml::Element;

/// Returns the names of the elements in whose `Extensions` consumers look for this extension. The list is
/// empty for anything that is not an extension which they know.
pub fn extension_homes(extension: Element<'_>) -> &'static [&'static str] {
    element_form(extension.namespace(), extension.name()).map_or(&[], |form| form.homes)
}
