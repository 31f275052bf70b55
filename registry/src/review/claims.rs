//! Turns the categories that a member claims into requests, which the reviewer can grant.

use metaseal_saml::names::{ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT};
use metaseal_saml::{Entity, quote};

use crate::entities::reserved::REFEDS;
use crate::plumbing::fields;
use crate::{Config, Error, Result, text};

/// The most claims of one submission that become requests.
const MAX_CLAIMS: usize = 50;

/// A reserved value in a submission, such as an entity category. It is published only if the reviewer grants it.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Claim {
    /// The name of the entity attribute.
    pub name: String,
    pub value: String,
    /// The category's name. It is absent if no policy knows the category, and then its obligations are unknown too.
    pub title: Option<String>,
    /// The obligations that the entity does not meet.
    pub unmet: Vec<String>,
}

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct Approval {
    /// The claims to grant, each as `NAME=VALUE` or just as its value. The others are not published.
    pub grant: Vec<String>,
}

impl Claim {
    pub(super) fn pair(&self) -> (String, String) {
        (self.name.clone(), self.value.clone())
    }

    fn is_called(&self, written: &str) -> bool {
        written == self.value || written == format!("{}={}", self.name, self.value)
    }
}

impl Approval {
    /// Returns the claims that the reviewer has ticked, and fails if they ticked anything else.
    pub(super) fn granted<'c>(&self, claims: &'c [Claim]) -> Result<Vec<&'c Claim>> {
        if let Some(unknown) = self.grant.iter().find(|written| !claims.iter().any(|claim| claim.is_called(written))) {
            return Err(Error::Conflict(text!("the submission does not ask for {value}", value = quote(unknown))));
        }
        Ok(claims.iter().filter(|claim| self.grant.iter().any(|written| claim.is_called(written))).collect())
    }
}

/// Returns the claims in an entity as it was submitted, without those among `granted`.
pub(super) fn of(config: &Config, entity: &Entity<'_>, granted: &[(String, String)]) -> Vec<Claim> {
    let policies = [&config.registration.policy, &*REFEDS];
    let is_request = |name: &str, value: &str| {
        let is_category = matches!(name, ENTITY_CATEGORY | ENTITY_CATEGORY_SUPPORT)
            || policies.iter().any(|policy| policy.has_category(name, value))
            || config.has_reserved_value(name, value);
        is_category && config.is_reserved(name, value) && fields::attribute_value(value).is_ok()
    };
    let mut claims: Vec<Claim> = Vec::new();
    for attribute in entity.attributes.iter().filter(|attribute| fields::attribute_name(attribute.name).is_ok()) {
        let name = attribute.name;
        for value in attribute.texts().filter(|value| is_request(name, value)) {
            let is_known = granted.iter().any(|(granted_name, granted)| granted_name == name && granted == value)
                || claims.iter().any(|claim| claim.name == name && claim.value == value);
            if is_known || claims.len() == MAX_CLAIMS {
                continue;
            }
            let verdict = policies.iter().find_map(|policy| policy.judge_claim(entity, name, value));
            claims.push(Claim {
                name: name.to_owned(),
                value: value.to_owned(),
                title: verdict.as_ref().map(|verdict| verdict.title.clone()),
                unmet: verdict.map(|verdict| verdict.unmet).unwrap_or_default(),
            });
        }
    }
    claims
}
