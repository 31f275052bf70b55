//! Describes an IdP in the JSON format of Shibboleth's DiscoFeed.

use serde_json::{Map, Value, json};

use crate::Entity;
use crate::entity::{RoleKind, Text, UiInfo};

/// Returns an entity's DiscoFeed entry as JSON, or `None` if it has no IdP role.
pub fn discovery_entry(entity: &Entity<'_>) -> Option<String> {
    let mut idps = entity.roles.iter().filter(|role| role.kind == RoleKind::Idp).peekable();
    idps.peek()?;
    let ui = idps.find_map(|role| role.ui.as_ref());
    let texts = |texts: &[Text<'_>]| -> Vec<Value> {
        texts.iter().map(|text| json!({"value": text.trimmed(), "lang": text.lang})).collect()
    };
    let shown =
        |pick: for<'a, 'd> fn(&'a UiInfo<'d>) -> &'a [Text<'d>]| ui.map(|ui| texts(pick(ui))).unwrap_or_default();

    let mut names = shown(|ui| &ui.display_names);
    if let (true, Some(organisation)) = (names.is_empty(), &entity.organisation) {
        names = texts(&organisation.display_names);
    }
    let logos = ui.into_iter().flat_map(|ui| &ui.logos).map(|logo| {
        let mut entry = json!({"value": logo.url, "height": logo.height.to_string(), "width": logo.width.to_string()});
        if let Some(lang) = logo.lang {
            entry["lang"] = lang.into();
        }
        entry
    });
    let lists = [
        ("DisplayNames", names),
        ("Descriptions", shown(|ui| &ui.descriptions)),
        ("Keywords", shown(|ui| &ui.keywords)),
        ("InformationURLs", shown(|ui| &ui.information_urls)),
        ("PrivacyStatementURLs", shown(|ui| &ui.privacy_urls)),
        ("Logos", logos.collect()),
    ];
    let mut entry = Map::from_iter([("entityID".to_owned(), entity.id.into())]);
    entry.extend(
        lists.into_iter().filter(|(_, list)| !list.is_empty()).map(|(name, list)| (name.to_owned(), list.into())),
    );
    Some(Value::Object(entry).to_string())
}
