//! Describes an IdP or an SP in pyFF's "discojson" format, which the thiss and SeamlessAccess discovery services read.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::Entity;
use crate::entity::RoleKind;
use crate::names::{ASSURANCE, ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT, IDPDISC, MD, MDUI, XML};
use crate::xml::Element;

/// A namespace and an element's name.
type Name = (&'static str, &'static str);

/// The elements that can give the title. Each takes the place of those before it.
const TITLES: [Name; 4] =
    [(MD, "OrganizationName"), (MD, "OrganizationDisplayName"), (MD, "ServiceName"), (MDUI, "DisplayName")];
/// The elements that can give the description. The second takes the place of the first.
const DESCRIPTIONS: [Name; 2] = [(MD, "OrganizationURL"), (MDUI, "Description")];

#[derive(Serialize)]
struct Entry<'e> {
    #[serde(rename = "entityID")]
    id: &'e str,
    entity_id: &'e str,
    #[serde(rename = "type")]
    kind: &'static str,
    auth: &'static str,
    title: String,
    descr: String,
    title_langs: BTreeMap<&'e str, String>,
    descr_langs: BTreeMap<&'e str, String>,
    /// The format has this as a string, and only for IdPs.
    #[serde(skip_serializing_if = "Option::is_none")]
    hidden: Option<String>,
    #[serde(rename = "registrationAuthority", skip_serializing_if = "Option::is_none")]
    registration_authority: Option<&'e str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    entity_category: Vec<&'e str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    entity_category_support: Vec<&'e str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    assurance_certification: Vec<&'e str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    discovery_responses: Vec<&'e str>,
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    domain: Option<&'e str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name_tag: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entity_icon_url: Option<Icon<'e>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    keywords: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    privacy_statement_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geo: Option<Position>,
}

#[derive(Serialize)]
struct Icon<'e> {
    url: String,
    width: Option<&'e str>,
    height: Option<&'e str>,
}

#[derive(Serialize)]
struct Position {
    lat: String,
    long: String,
}

/// The elements of an entity that an entry can show, in document order.
struct Shown<'e>(Vec<Element<'e>>);

/// Returns an entity's discojson entry, or `None` if it is neither an IdP nor an SP.
pub fn discojson_entry(entity: &Entity<'_>) -> Option<String> {
    let is_idp = entity.has_role(RoleKind::Idp);
    if !is_idp && !entity.has_role(RoleKind::Sp) {
        return None;
    }
    let shown =
        Shown(entity.element.subtree().filter(|part| matches!(part.namespace(), MD | MDUI | IDPDISC)).collect());
    let mut titles: Vec<String> = TITLES.iter().filter_map(|name| shown.in_english(*name)).map(text).collect();
    let title = titles.pop().unwrap_or_else(|| entity.id.to_owned());
    let description = DESCRIPTIONS.iter().rev().find_map(|name| shown.in_english(*name)).map(text);

    let idps = entity.roles.iter().filter(|role| role.kind == RoleKind::Idp);
    let scopes: Vec<&str> = idps.flat_map(|idp| &idp.scopes).map(|scope| &*scope.value).collect();
    let domain = if let [only] = scopes[..] { Some(only) } else { None };
    let values = |name: &str| {
        let attributes = entity.attributes.iter().chain(entity.roles.iter().flat_map(|role| &role.entity_attributes));
        attributes.filter(|attribute| attribute.name == name).flat_map(|attribute| attribute.texts()).collect()
    };
    let responses = shown.all((IDPDISC, "DiscoveryResponse"));

    let entry = Entry {
        id: entity.id,
        entity_id: entity.id,
        kind: if is_idp { "idp" } else { "sp" },
        auth: "saml",
        title,
        descr: description.or(titles.pop()).filter(|text| text != entity.id).unwrap_or_default(),
        title_langs: shown.by_language(&TITLES),
        descr_langs: shown.by_language(&DESCRIPTIONS),
        hidden: is_idp.then(|| entity.is_hidden_from_discovery().to_string()),
        registration_authority: entity.registration_authority,
        entity_category: values(ENTITY_CATEGORY),
        entity_category_support: values(ENTITY_CATEGORY_SUPPORT),
        assurance_certification: values(ASSURANCE),
        discovery_responses: responses.filter_map(|response| response.attribute("Location")).collect(),
        scope: scopes.join(","),
        domain,
        name_tag: domain.and_then(|domain| domain.split('.').next()).map(str::to_uppercase),
        entity_icon_url: shown.in_english((MDUI, "Logo")).map(Icon::read),
        keywords: shown.in_english((MDUI, "Keywords")).map(text),
        privacy_statement_url: shown.in_english((MDUI, "PrivacyStatementURL")).map(text),
        geo: shown.all((MDUI, "GeolocationHint")).find_map(Position::read),
    };
    serde_json::to_string(&entry).ok()
}

impl<'e> Shown<'e> {
    fn all(&self, (namespace, name): Name) -> impl Iterator<Item = Element<'e>> {
        self.0.iter().copied().filter(move |element| element.is(namespace, name))
    }

    /// Returns the first English element of this name, or else the first in any language.
    fn in_english(&self, name: Name) -> Option<Element<'e>> {
        self.all(name).find(|element| language(*element) == "en").or_else(|| self.all(name).next())
    }

    /// Returns the last text in each language.
    fn by_language(&self, names: &[Name]) -> BTreeMap<&'e str, String> {
        let mut texts = BTreeMap::new();
        for element in names.iter().flat_map(|name| self.all(*name)) {
            texts.insert(language(element), text(element));
        }
        texts
    }
}

impl<'e> Icon<'e> {
    fn read(logo: Element<'e>) -> Self {
        Self { url: text(logo), width: logo.attribute("width"), height: logo.attribute("height") }
    }
}

impl Position {
    /// Reads a `geo:` URI, such as `geo:47.37,8.54;u=10`.
    fn read(hint: Element<'_>) -> Option<Self> {
        let uri = text(hint);
        let mut coordinates = uri.strip_prefix("geo:")?.split([',', ';']).map(|number| number.trim().to_owned());
        Some(Self { lat: coordinates.next()?, long: coordinates.next()? })
    }
}

fn language(element: Element<'_>) -> &str {
    element.attribute_in(XML, "lang").unwrap_or("en")
}

fn text(element: Element<'_>) -> String {
    element.text().trim().to_owned()
}
