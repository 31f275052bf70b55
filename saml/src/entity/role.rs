//! Models a role of an entity, with its endpoints and display information.

use std::borrow::Cow;

use super::{Contact, Entity, Key, KeyUse, SamlAttribute, Scope, Text, extensions, is_true, scopes, texts};
use crate::Certificate;
use crate::names::{IDPDISC, INIT, MD, MDUI, SAML, SAML2_PROTOCOL, XML};
use crate::xml::Element;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoleKind {
    Idp,
    Sp,
    AttributeAuthority,
    AuthnAuthority,
    Pdp,
    Affiliation,
}

impl RoleKind {
    /// Returns the kind of role that the element is, if it is a role.
    pub(crate) fn of(element: Element<'_>) -> Option<Self> {
        if element.namespace() != MD {
            return None;
        }
        match element.name() {
            "IDPSSODescriptor" => Some(Self::Idp),
            "SPSSODescriptor" => Some(Self::Sp),
            "AttributeAuthorityDescriptor" => Some(Self::AttributeAuthority),
            "AuthnAuthorityDescriptor" => Some(Self::AuthnAuthority),
            "PDPDescriptor" => Some(Self::Pdp),
            "AffiliationDescriptor" => Some(Self::Affiliation),
            _ => None,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Idp => "IdP",
            Self::Sp => "SP",
            Self::AttributeAuthority => "attribute authority",
            Self::AuthnAuthority => "authentication authority",
            Self::Pdp => "policy decision point",
            Self::Affiliation => "affiliation",
        }
    }
}

/// One role of an entity, such as an `IDPSSODescriptor`.
pub struct Role<'d> {
    pub element: Element<'d>,
    pub kind: RoleKind,
    pub keys: Vec<Key<'d>>,
    /// The role's endpoints, including those in its `Extensions`.
    pub endpoints: Vec<Endpoint<'d>>,
    pub name_id_formats: Vec<Text<'d>>,
    /// The attributes that the role offers.
    pub offered: Vec<SamlAttribute<'d>>,
    pub services: Vec<AttributeService<'d>>,
    pub entity_attributes: Vec<SamlAttribute<'d>>,
    pub scopes: Vec<Scope<'d>>,
    pub contacts: Vec<Contact<'d>>,
    pub ui: Option<UiInfo<'d>>,
}

pub struct Endpoint<'d> {
    pub element: Element<'d>,
    /// The element's name, such as `SingleSignOnService`.
    pub kind: &'d str,
    pub binding: &'d str,
    pub location: Option<&'d str>,
    pub response_location: Option<&'d str>,
    pub index: Option<u16>,
}

/// An `AttributeConsumingService`.
pub struct AttributeService<'d> {
    pub element: Element<'d>,
    pub index: Option<u16>,
    pub is_default: bool,
    pub names: Vec<Text<'d>>,
    pub descriptions: Vec<Text<'d>>,
    pub requested: Vec<SamlAttribute<'d>>,
}

pub struct UiInfo<'d> {
    pub element: Element<'d>,
    pub display_names: Vec<Text<'d>>,
    pub descriptions: Vec<Text<'d>>,
    pub keywords: Vec<Text<'d>>,
    pub logos: Vec<Logo<'d>>,
    pub information_urls: Vec<Text<'d>>,
    pub privacy_urls: Vec<Text<'d>>,
}

pub struct Logo<'d> {
    pub element: Element<'d>,
    pub url: Cow<'d, str>,
    pub lang: Option<&'d str>,
    pub width: u32,
    pub height: u32,
}

impl<'d> Role<'d> {
    pub(super) fn read(element: Element<'d>) -> Option<Self> {
        let kind = RoleKind::of(element)?;
        let endpoints = extensions(element, IDPDISC, "DiscoveryResponse")
            .chain(extensions(element, INIT, "RequestInitiator"))
            .chain(element.children().filter(|child| {
                child.name().ends_with("Service")
                    && child.name() != "AttributeConsumingService"
                    && child.namespace() == MD
            }));
        Some(Self {
            element,
            kind,
            keys: element.children_named(MD, "KeyDescriptor").map(Key::read).collect(),
            endpoints: endpoints.map(Endpoint::read).collect(),
            name_id_formats: texts(element, MD, "NameIDFormat"),
            offered: element.children_named(SAML, "Attribute").map(SamlAttribute::read).collect(),
            services: element.children_named(MD, "AttributeConsumingService").map(AttributeService::read).collect(),
            entity_attributes: Entity::attributes_of(element),
            scopes: scopes(element),
            contacts: element.children_named(MD, "ContactPerson").map(Contact::read).collect(),
            ui: extensions(element, MDUI, "UIInfo").next().map(UiInfo::read),
        })
    }

    pub fn protocols(&self) -> impl Iterator<Item = &'d str> {
        self.element.attribute("protocolSupportEnumeration").unwrap_or_default().split_ascii_whitespace()
    }

    pub fn is_saml2(&self) -> bool {
        self.protocols().any(|protocol| protocol == SAML2_PROTOCOL)
    }

    pub fn endpoints_of(&self, kind: &'static str) -> impl Iterator<Item = &Endpoint<'d>> {
        self.endpoints.iter().filter(move |endpoint| endpoint.kind == kind)
    }

    pub fn has_endpoint(&self, kind: &'static str, binding: &str) -> bool {
        self.endpoints_of(kind).any(|endpoint| endpoint.binding == binding)
    }

    /// Returns the readable certificates that serve this use, each with its element.
    pub fn certificates_for(&self, wanted: KeyUse) -> impl Iterator<Item = (Element<'d>, &Certificate)> {
        self.keys.iter().filter(move |key| key.serves(wanted)).flat_map(Key::readable)
    }

    /// Returns the last of the certificates that follow each other without a gap from `now` on.
    pub fn last_certificate(&self, wanted: KeyUse, now: crate::time::Instant) -> Option<(Element<'d>, &Certificate)> {
        let mut certificates: Vec<_> = self.certificates_for(wanted).collect();
        certificates.sort_by_key(|(_, certificate)| certificate.not_before);
        certificates.into_iter().fold(None, |last: Option<(_, &Certificate)>, (element, next)| {
            let covered_until = last.map_or(now, |(_, last)| last.not_after);
            let follows =
                next.not_before <= covered_until + chrono::TimeDelta::seconds(1) && next.not_after >= covered_until;
            if follows { Some((element, next)) } else { last }
        })
    }

    pub fn logos(&self) -> &[Logo<'d>] {
        self.ui.as_ref().map_or(&[], |ui| &ui.logos)
    }

    pub fn requested(&self) -> impl Iterator<Item = &SamlAttribute<'d>> {
        self.services.iter().flat_map(|service| &service.requested)
    }
}

impl<'d> Endpoint<'d> {
    fn read(element: Element<'d>) -> Self {
        Self {
            element,
            kind: element.name(),
            binding: element.attribute("Binding").unwrap_or_default(),
            location: element.attribute("Location"),
            response_location: element.attribute("ResponseLocation"),
            index: number(element, "index"),
        }
    }

    /// Returns the name and value of each attribute that holds a URL.
    pub fn urls(&self) -> impl Iterator<Item = (&'static str, &'d str)> {
        let urls = [("Location", self.location), ("ResponseLocation", self.response_location)];
        urls.into_iter().filter_map(|(name, url)| Some((name, url?)))
    }
}

impl<'d> AttributeService<'d> {
    fn read(element: Element<'d>) -> Self {
        Self {
            element,
            index: number(element, "index"),
            is_default: is_true(element, "isDefault"),
            names: texts(element, MD, "ServiceName"),
            descriptions: texts(element, MD, "ServiceDescription"),
            requested: element.children_named(MD, "RequestedAttribute").map(SamlAttribute::read).collect(),
        }
    }
}

impl<'d> UiInfo<'d> {
    fn read(element: Element<'d>) -> Self {
        let logo = |element: Element<'d>| Logo {
            element,
            url: element.text(),
            lang: element.attribute_in(XML, "lang"),
            width: number(element, "width").unwrap_or(0),
            height: number(element, "height").unwrap_or(0),
        };
        Self {
            element,
            display_names: texts(element, MDUI, "DisplayName"),
            descriptions: texts(element, MDUI, "Description"),
            keywords: texts(element, MDUI, "Keywords"),
            logos: element.children_named(MDUI, "Logo").map(logo).collect(),
            information_urls: texts(element, MDUI, "InformationURL"),
            privacy_urls: texts(element, MDUI, "PrivacyStatementURL"),
        }
    }
}

fn number<N: std::str::FromStr>(element: Element<'_>, attribute: &str) -> Option<N> {
    element.attribute(attribute)?.trim().parse().ok()
}
