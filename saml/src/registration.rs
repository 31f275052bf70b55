//! Reads and writes an entity's `RegistrationInfo`.

use crate::entity::extensions;
use crate::names::{MDRPI, XML};
use crate::time::{self, Instant};
use crate::xml::escape;
use crate::{Entity, Registration};

/// Who registered an entity, when, and under which practice statement.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct RegistrationInfo {
    pub authority: String,
    pub instant: Option<Instant>,
    /// The language and the URL of each version of the registration practice statement.
    pub policies: Vec<(String, String)>,
}

impl RegistrationInfo {
    /// Returns the entity's own `RegistrationInfo`, if it has one.
    pub fn of(entity: &Entity<'_>) -> Option<Self> {
        let info = extensions(entity.element, MDRPI, "RegistrationInfo").next()?;
        let policies = info.children_named(MDRPI, "RegistrationPolicy").map(|policy| {
            let language = policy.attribute_in(XML, "lang").unwrap_or("en");
            (language.to_owned(), policy.text().trim().to_owned())
        });
        Some(Self {
            authority: info.attribute("registrationAuthority")?.to_owned(),
            instant: info.attribute("registrationInstant").and_then(time::parse),
            policies: policies.collect(),
        })
    }

    pub(crate) fn to_xml(&self) -> String {
        let authority = escape(&self.authority);
        let instant = self.instant.map(|at| format!(r#" registrationInstant="{}""#, time::show(at)));
        format!(
            "<mdrpi:RegistrationInfo xmlns:mdrpi=\"{MDRPI}\" \
             registrationAuthority=\"{authority}\"{}>{}</mdrpi:RegistrationInfo>",
            instant.unwrap_or_default(),
            self.policies_xml()
        )
    }

    /// Returns the `RegistrationPolicy` elements. Each declares its namespace, so that it can be inserted alone.
    pub(crate) fn policies_xml(&self) -> String {
        let policy = |(language, url): &(String, String)| {
            let attributes = format!(r#"xmlns:mdrpi="{MDRPI}" xml:lang="{}""#, escape(language));
            format!("<mdrpi:RegistrationPolicy {attributes}>{}</mdrpi:RegistrationPolicy>", escape(url))
        };
        self.policies.iter().map(policy).collect()
    }
}

impl From<&Registration<'_>> for RegistrationInfo {
    fn from(registration: &Registration<'_>) -> Self {
        Self {
            authority: registration.authority.to_owned(),
            instant: registration.instant,
            policies: registration.policy.map(|url| ("en".to_owned(), url.to_owned())).into_iter().collect(),
        }
    }
}
