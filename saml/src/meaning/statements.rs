//! Turns every element of an entity into a statement. An element that has no description in words is shown as
//! XML.

use std::collections::HashMap;

use openssl::sha::sha256;

use super::outline::{attributes, name_of, outline};
use super::{Area, Statement};
use crate::entity::{Key, KeyUse, describes_key, holds_more_than_a_key, is_true};
use crate::names::{IDPDISC, INIT, MD, MDATTR, MDRPI, MDUI, REMD, SAML, SHIBMD, XML};
use crate::xml::Element;
use crate::{Entity, KeyKind, PublicKey};

/// The most characters of a value that are shown.
const SHOWN: usize = 1200;

/// Returns an entity's statements, in document order.
pub fn statements(entity: &Entity<'_>) -> Vec<Statement> {
    let mut all = Vec::new();
    let mut containers = HashMap::new();
    describe_start_tag(entity.element, "", Area::Other, &mut all);
    let mut seen: HashMap<&str, usize> = HashMap::new();
    let mut roles = entity.roles.iter().peekable();
    for child in entity.element.children() {
        let Some(role) = roles.next_if(|role| role.element == child) else {
            describe(child, "", "", &mut containers, &mut all);
            continue;
        };
        let number = seen.entry(role.kind.label()).and_modify(|count| *count += 1).or_insert(1);
        let label = if *number == 1 { role.kind.label().to_owned() } else { format!("{} {number}", role.kind.label()) };
        describe_start_tag(child, &label, Area::Role, &mut all);
        child.children().for_each(|part| describe(part, &label, &label, &mut containers, &mut all));
    }
    all
}

/// Adds the statement for the start tag of an element whose children get statements of their own.
fn describe_start_tag(element: Element<'_>, role: &str, area: Area, all: &mut Vec<Statement>) {
    let label = element.name().to_owned();
    let value = attributes(element, &["entityID"]).join(" ");
    if !value.is_empty() {
        let exact = sha256(format!("{label} {value}").as_bytes());
        all.push(Statement {
            area,
            role: role.to_owned(),
            label,
            value: truncate(value),
            detail: String::new(),
            exact,
        });
    }
}

/// Adds the statements for an element. `path` tells the element's container from every other. `containers`
/// counts those of one name and place.
fn describe(
    element: Element<'_>,
    role: &str,
    path: &str,
    containers: &mut HashMap<String, usize>,
    all: &mut Vec<Statement>,
) {
    let name = element.name();
    let text = || element.text().trim().to_owned();
    let attribute = |name: &str| element.attribute(name).unwrap_or_default().to_owned();
    let others = |except: &[&str]| attributes(element, except).join(" ");
    let in_language = || element.attribute_in(XML, "lang").map_or(name.to_owned(), |lang| format!("{name} ({lang})"));
    let plain = |area: Area| (area, in_language(), text(), String::new());
    let parent = element.parent().map_or("", Element::name);

    let (area, label, value, detail) = match (element.namespace(), name) {
        (MD, "Extensions" | "Organization" | "AttributeConsumingService")
        | (MDUI, "UIInfo" | "DiscoHints")
        | (MDATTR, "EntityAttributes") => {
            let area = if name == "AttributeConsumingService" { Area::Attribute } else { Area::Other };
            describe_start_tag(element, role, area, all);
            let place = format!("{path}/{name}{}", attribute("index").chars().take(5).collect::<String>());
            let path = format!("{place} {}", containers.entry(place.clone()).and_modify(|n| *n += 1).or_default());
            return element.children().for_each(|child| describe(child, role, &path, containers, all));
        }
        // A `KeyDescriptor` that holds more than a key must not count as a mere change of keys.
        (MD, "KeyDescriptor") if holds_more_than_a_key(element) => {
            let (_, usage, keys, _) = key(&Key::read(element));
            let foreign =
                element.subtree().filter(|part| !describes_key(*part) && part.parent().is_some_and(describes_key));
            let attributes =
                element.subtree().filter(|part| describes_key(*part)).flat_map(|part| attributes(part, &["use"]));
            let extras: Vec<String> =
                foreign.map(|part| outline(part).trim_end().to_owned()).chain(attributes).collect();
            (Area::Other, format!("{name} ({usage})"), keys, extras.join(" "))
        }
        (MD, "KeyDescriptor") => key(&Key::read(element)),
        (MD | IDPDISC | INIT, _) if element.attribute("Location").is_some() => {
            let label = format!("{name} ({})", attribute("Binding").rsplit(':').next().unwrap_or_default());
            (Area::Endpoint, label, attribute("Location"), others(&["Binding", "Location"]))
        }
        (SHIBMD, "Scope") => {
            let detail = if is_true(element, "regexp") { others(&[]) } else { String::new() };
            (Area::Scope, name.to_owned(), text(), detail)
        }
        (SAML, "Attribute") if parent == "EntityAttributes" => {
            (Area::EntityAttribute, attribute("Name"), texts_in(element), String::new())
        }
        (SAML, "Attribute") | (MD, "RequestedAttribute") => {
            let detail = format!("{} {}", others(&["Name", "NameFormat"]), texts_in(element));
            (Area::Attribute, name.to_owned(), attribute("Name"), detail.trim().to_owned())
        }
        (MD, "NameIDFormat") => plain(Area::Attribute),
        (MDRPI, "RegistrationInfo") => {
            let authority = "registrationAuthority";
            let detail = format!("{} {}", others(&[authority]), texts_in(element));
            (Area::Registration, name.to_owned(), attribute(authority), detail.trim().to_owned())
        }
        (MDUI, "DisplayName") | (MD, "ServiceName" | "OrganizationName" | "OrganizationDisplayName") => {
            plain(Area::Name)
        }
        (MDUI, "Logo") => (
            Area::Logo,
            format!("{name} ({}×{})", attribute("width"), attribute("height")),
            logo(text()),
            String::new(),
        ),
        (MDUI, "InformationURL" | "PrivacyStatementURL") | (MD, "OrganizationURL") => plain(Area::Link),
        (MDUI, "Description") | (MD, "ServiceDescription") => plain(Area::Description),
        (MDUI, "Keywords" | "IPHint" | "DomainHint" | "GeolocationHint") => plain(Area::Other),
        // Extensions inside a contact could hold anything.
        (MD, "ContactPerson") if element.child(MD, "Extensions").is_none() => {
            let refeds = element.attribute_in(REMD, "contactType").and_then(|kind| kind.rsplit('/').next());
            (Area::Contact, refeds.map_or(attribute("contactType"), str::to_owned), texts_in(element), String::new())
        }
        _ => (Area::Other, name_of(element), outline(element).trim_end().to_owned(), String::new()),
    };
    let exact = sha256(format!("{path} {}", outline(element)).as_bytes());
    all.push(Statement { area, role: role.to_owned(), label, value: truncate(value), detail: truncate(detail), exact });
}

fn key(key: &Key<'_>) -> (Area, String, String, String) {
    let certified = key.readable().map(|(_, certificate)| {
        let from = certificate.not_before.date_naive();
        let to = certificate.not_after.date_naive();
        (certificate.fingerprint(), format!("{}, {from} – {to}", kind_and_size(&certificate.key)))
    });
    let bare = key.bare_keys.iter().map(|(_, key)| (hex::encode(key.digest()), kind_and_size(key)));
    let (values, mut details): (Vec<_>, Vec<_>) = certified.chain(bare).unzip();
    let methods = key.encryption_methods().filter_map(|method| method.attribute("Algorithm")?.rsplit('#').next());
    details.extend(methods.map(str::to_owned));
    // Consumers may trust another key by its name.
    let names = key.element.subtree().filter(|part| part.name() == "KeyName" && !values.is_empty());
    details.extend(names.map(|name| format!("KeyName {}", name.text().trim())));
    let label = key.stated_use.map_or("signing, encryption", KeyUse::label).to_owned();
    (Area::Key, label, if values.is_empty() { texts_in(key.element) } else { values.join(" ") }, details.join("; "))
}

fn kind_and_size(key: &PublicKey) -> String {
    let kind = match key.kind {
        KeyKind::Rsa { .. } => "RSA-",
        KeyKind::Ec => "EC-",
        KeyKind::Dsa => "DSA-",
        KeyKind::Other => "",
    };
    format!("{kind}{}", key.bits)
}

/// Returns a logo's URL for display. An embedded image is shown as its digest.
fn logo(url: String) -> String {
    match url.split_once(',').filter(|_| url.starts_with("data:")) {
        Some((kind, data)) => {
            format!("{kind},… (SHA-256 {})", hex::encode(&sha256(data.as_bytes())[..8]))
        }
        None => url,
    }
}

fn texts_in(element: Element<'_>) -> String {
    let texts = element.subtree().map(|part| part.text().trim().to_owned()).filter(|text| !text.is_empty());
    texts.collect::<Vec<_>>().join(", ")
}

fn truncate(mut text: String) -> String {
    if let Some((end, _)) = text.char_indices().nth(SHOWN) {
        text.replace_range(end.., "…");
        text.shrink_to_fit();
    }
    text
}
