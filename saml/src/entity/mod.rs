//! Provides a typed view of an entity. The XML remains the record, so anything that is not modelled here is
//! still kept.
//!
//! Values are read by their path and not by a search, so a `DisplayName` inside a foreign extension is not taken
//! for the entity's name. Each part keeps its element, so that a message can point to its line.

mod key;
mod role;

pub use key::{Embedded, Key, KeyUse};
pub(crate) use key::{describes_key, holds_more_than_a_key};
pub use role::{AttributeService, Endpoint, Logo, Role, RoleKind, UiInfo};

use std::borrow::Cow;

use crate::names::{DS, ENTITY_CATEGORY, HIDE_FROM_DISCOVERY, MD, MDATTR, MDRPI, REMD, SAML, SHIBMD, XML};
use crate::time::{self, Instant};
use crate::xml::{Element, is_space};

/// A read-only view of one `EntityDescriptor`.
pub struct Entity<'d> {
    pub element: Element<'d>,
    pub id: &'d str,
    pub roles: Vec<Role<'d>>,
    pub contacts: Vec<Contact<'d>>,
    pub organisation: Option<Organisation<'d>>,
    /// The entity attributes on the entity itself. A role may have its own as well.
    pub attributes: Vec<SamlAttribute<'d>>,
    /// The scopes on the entity itself. A role may have its own as well.
    pub scopes: Vec<Scope<'d>>,
    pub registration_authority: Option<&'d str>,
}

/// The text of an element, with its language if it has one.
pub struct Text<'d> {
    pub element: Element<'d>,
    pub value: Cow<'d, str>,
    pub lang: &'d str,
}

pub struct Contact<'d> {
    pub element: Element<'d>,
    pub kind: &'d str,
    /// The REFEDS contact type, which marks a security contact, for example.
    pub refeds_kind: Option<&'d str>,
    pub emails: Vec<Text<'d>>,
}

pub struct Organisation<'d> {
    pub display_names: Vec<Text<'d>>,
}

/// An `Attribute` or a `RequestedAttribute`.
pub struct SamlAttribute<'d> {
    pub element: Element<'d>,
    pub name: &'d str,
    pub name_format: Option<&'d str>,
    pub values: Vec<Text<'d>>,
}

pub struct Scope<'d> {
    pub element: Element<'d>,
    pub value: Cow<'d, str>,
    pub is_pattern: bool,
}

impl<'d> Entity<'d> {
    pub(crate) fn read(element: Element<'d>) -> Self {
        let registration = extensions(element, MDRPI, "RegistrationInfo").next();
        Self {
            element,
            id: element.attribute("entityID").unwrap_or_default(),
            roles: element.children().filter_map(Role::read).collect(),
            contacts: element.children_named(MD, "ContactPerson").map(Contact::read).collect(),
            organisation: element
                .child(MD, "Organization")
                .map(|organisation| Organisation { display_names: texts(organisation, MD, "OrganizationDisplayName") }),
            attributes: Self::attributes_of(element),
            scopes: scopes(element),
            registration_authority: registration.and_then(|info| info.attribute("registrationAuthority")),
        }
    }

    /// Returns the entity attributes of an entity or a role.
    pub(crate) fn attributes_of(owner: Element<'d>) -> Vec<SamlAttribute<'d>> {
        let lists = extensions(owner, MDATTR, "EntityAttributes");
        lists.flat_map(|list| list.children_named(SAML, "Attribute")).map(SamlAttribute::read).collect()
    }

    /// Returns the `IDPSSODescriptor` roles that list SAML 2.0.
    pub fn idps(&self) -> impl Iterator<Item = &Role<'d>> {
        self.idps_and_sps().filter(|role| role.kind == RoleKind::Idp)
    }

    /// Returns the `SPSSODescriptor` roles that list SAML 2.0.
    pub fn sps(&self) -> impl Iterator<Item = &Role<'d>> {
        self.idps_and_sps().filter(|role| role.kind == RoleKind::Sp)
    }

    pub fn idps_and_sps(&self) -> impl Iterator<Item = &Role<'d>> {
        self.roles.iter().filter(|role| matches!(role.kind, RoleKind::Idp | RoleKind::Sp) && role.is_saml2())
    }

    /// Returns whether it has a role of this kind, for any protocol.
    pub fn has_role(&self, kind: RoleKind) -> bool {
        self.roles.iter().any(|role| role.kind == kind)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key<'d>> {
        self.roles.iter().flat_map(|role| &role.keys)
    }

    /// Returns each `KeyInfo` of each `KeyAuthority`, in whichever `Extensions` that stands.
    pub fn authority_keys(&self) -> Vec<Key<'d>> {
        let authorities = self.element.subtree().filter(|element| element.is(SHIBMD, "KeyAuthority"));
        authorities.flat_map(|authority| authority.children_named(DS, "KeyInfo")).map(Key::read).collect()
    }

    /// Returns every scope that is published, even one in the wrong `Extensions`, which some consumers find.
    pub fn scopes_anywhere(&self) -> Vec<Scope<'d>> {
        self.element.subtree().filter(|element| element.is(SHIBMD, "Scope")).map(Scope::read).collect()
    }

    /// Returns the readable certificates of all its roles.
    pub fn certificates(&self) -> impl Iterator<Item = &crate::Certificate> {
        self.keys().flat_map(Key::readable).map(|(_, certificate)| certificate)
    }

    /// Returns, for each role, whether it has a key for signing and whether it has one for encryption.
    pub fn key_uses(&self) -> Vec<[bool; 2]> {
        self.roles
            .iter()
            .map(|role| KeyUse::BOTH.map(|wanted| role.keys.iter().any(|key| key.serves(wanted))))
            .collect()
    }

    /// Returns the scopes of the entity and of all its roles.
    pub fn all_scopes(&self) -> impl Iterator<Item = &Scope<'d>> {
        self.scopes.iter().chain(self.roles.iter().flat_map(|role| &role.scopes))
    }

    /// Returns the trimmed values of an entity attribute on the entity itself.
    pub fn attribute_values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.attributes.iter().filter(move |attribute| attribute.name == name).flat_map(SamlAttribute::texts)
    }

    /// Returns whether the entity, or one of its roles, has the REFEDS category Hide from Discovery.
    pub fn is_hidden_from_discovery(&self) -> bool {
        let attributes = self.attributes.iter().chain(self.roles.iter().flat_map(|role| &role.entity_attributes));
        let categories = attributes.filter(|attribute| attribute.name == ENTITY_CATEGORY);
        categories.flat_map(SamlAttribute::texts).any(|category| category == HIDE_FROM_DISCOVERY)
    }

    /// Returns each `validUntil` on the entity and its roles, with the element that has it.
    pub fn expiries(&self) -> impl Iterator<Item = (Element<'d>, Instant)> {
        let elements = std::iter::once(self.element).chain(self.roles.iter().map(|role| role.element));
        elements.filter_map(|element| Some((element, time::parse(element.attribute("validUntil")?)?)))
    }
}

impl<'d> Text<'d> {
    fn read(element: Element<'d>) -> Self {
        Self { element, value: element.text(), lang: element.attribute_in(XML, "lang").unwrap_or_default().trim() }
    }

    pub fn trimmed(&self) -> &str {
        self.value.trim_matches(is_space)
    }

    /// Returns whether it is in this language or one of its regional forms.
    pub fn is_in(&self, language: &str) -> bool {
        self.lang.split('-').next().is_some_and(|primary| primary.eq_ignore_ascii_case(language))
    }
}

impl<'d> Scope<'d> {
    fn read(element: Element<'d>) -> Self {
        Self { element, value: element.text(), is_pattern: is_true(element, "regexp") }
    }
}

impl<'d> Contact<'d> {
    fn read(element: Element<'d>) -> Self {
        Self {
            element,
            kind: element.attribute("contactType").unwrap_or_default(),
            refeds_kind: element.attribute_in(REMD, "contactType").map(str::trim),
            emails: texts(element, MD, "EmailAddress"),
        }
    }

    /// Returns the contact's e-mail addresses without `mailto:`. Text that is not an address is left out.
    pub fn addresses(&self) -> impl Iterator<Item = &str> {
        self.emails.iter().filter_map(|email| {
            let (scheme, address) = email.value.split_once(':')?;
            let (local, domain) = address.split_once('@')?;
            (scheme.eq_ignore_ascii_case("mailto") && !local.is_empty() && !domain.is_empty()).then_some(address.trim())
        })
    }
}

impl<'d> SamlAttribute<'d> {
    pub(crate) fn read(element: Element<'d>) -> Self {
        Self {
            element,
            name: element.attribute("Name").unwrap_or_default(),
            name_format: element.attribute("NameFormat"),
            values: texts(element, SAML, "AttributeValue"),
        }
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.values.iter().map(Text::trimmed)
    }
}

/// Returns whether an `xs:boolean` attribute is there and true.
pub fn is_true(element: Element<'_>, attribute: &str) -> bool {
    element.attribute(attribute).is_some_and(|value| matches!(value.trim(), "true" | "1"))
}

/// Returns the extensions of this name that an entity or a role has.
pub fn extensions<'d>(
    owner: Element<'d>,
    namespace: &'static str,
    name: &'static str,
) -> impl Iterator<Item = Element<'d>> {
    owner.children_named(MD, "Extensions").flat_map(move |list| list.children_named(namespace, name))
}

fn texts<'d>(parent: Element<'d>, namespace: &str, name: &str) -> Vec<Text<'d>> {
    parent.children_named(namespace, name).map(Text::read).collect()
}

fn scopes<'d>(owner: Element<'d>) -> Vec<Scope<'d>> {
    extensions(owner, SHIBMD, "Scope").map(Scope::read).collect()
}
