//! Keeps the `RegistrationInfo` that an entity was imported with, and makes one for any other entity.

use std::collections::BTreeMap;

use metaseal_saml::RegistrationInfo;
use metaseal_schema::placements::EntityContext;
use metaseal_schema::{Tx, entities, revisions};
use serde::Deserialize;
use serde_json::json;

use super::admitted::parse_revision;
use crate::plumbing::fields::is_storable;
use crate::{Admitted, Registry, Result, blocking};

impl Registry {
    /// Returns the `RegistrationInfo` for an entity that is registered here and whose revision has none.
    pub(crate) fn registration_of(&self, entity_context: &EntityContext) -> RegistrationInfo {
        let imported =
            entity_context.registration.as_ref().and_then(|stored| RegistrationInfo::deserialize(stored).ok());
        imported.unwrap_or_else(|| RegistrationInfo {
            authority: self.authority.to_string(),
            instant: Some(entity_context.registered_at),
            policies: self.practice_statements(),
        })
    }

    /// Counts these entities by the registration authority that they name, where that is not ours.
    pub fn other_authorities<'a>(&self, entities: impl Iterator<Item = &'a Admitted>) -> BTreeMap<String, usize> {
        let mut counts = BTreeMap::new();
        let named = entities.filter_map(|entity| entity.registration.as_ref());
        for info in named.filter(|info| *info.authority != *self.authority) {
            *counts.entry(info.authority.clone()).or_default() += 1;
        }
        counts
    }

    /// Returns the language and the URL of each version of our practice statement. The first in a language counts.
    pub(crate) fn practice_statements(&self) -> Vec<(String, String)> {
        let settings = &self.config.registration;
        let mut all: Vec<_> = settings.practice_statement.iter().map(|url| ("en".to_owned(), url.clone())).collect();
        for (language, url) in &settings.practice_statements {
            if all.iter().all(|(known, _)| !known.eq_ignore_ascii_case(language)) {
                all.push((language.clone(), url.clone()));
            }
        }
        all
    }
}

/// Stores the `RegistrationInfo` of each imported entity, so that it outlives the revision that brought it.
pub(crate) async fn store(tx: &Tx, registrations: impl Iterator<Item = (i64, &RegistrationInfo)>) -> Result<()> {
    let rows: Vec<_> =
        registrations.map(|(entity, info)| (entity, json!(info), info.instant.filter(is_storable))).collect();
    if !rows.is_empty() {
        entities::set_registrations(tx, &rows).await?;
    }
    Ok(())
}

/// Stores the `RegistrationInfo` of entities that version 0.1.0 imported, which kept it only in their revisions. Call
/// it before such a revision is replaced.
pub(crate) async fn recover(tx: &Tx, entities: &[i64]) -> Result<()> {
    let earlier = revisions::with_unstored_registration(tx, entities).await?;
    if earlier.is_empty() {
        return Ok(());
    }
    let read =
        |(entity, xml): (i64, Vec<u8>)| Some((entity, RegistrationInfo::of(&parse_revision(&xml).ok()?.entity())?));
    let found: Vec<_> = blocking(move || earlier.into_iter().filter_map(read).collect()).await?;
    store(tx, found.iter().map(|(entity, info)| (*entity, info))).await
}
