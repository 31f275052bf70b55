//! Judges one claim to a category, for a reviewer who decides whether to grant it.

use metaseal_saml::Entity;
use metaseal_saml::names::ENTITY_CATEGORY_SUPPORT;

use crate::Policy;
use crate::category::Category;
use crate::rules::obligations;

/// How an entity stands with the obligations of one category.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClaimVerdict {
    /// The category's name, such as "Research and Scholarship".
    pub title: String,
    /// What the entity lacks, such as "an `InformationURL`". It is empty if all obligations are met.
    pub unmet: Vec<String>,
}

impl Policy {
    /// Returns whether this value of an entity attribute claims, or declares support for, one of the policy's
    /// categories.
    pub fn has_category(&self, name: &str, value: &str) -> bool {
        self.category(name, value).is_some()
    }

    /// Judges an entity by the obligations that this value of an entity attribute brings. Returns `None` if the policy
    /// has no such category.
    pub fn judge_claim(&self, entity: &Entity<'_>, name: &str, value: &str) -> Option<ClaimVerdict> {
        let category = self.category(name, value)?;
        let unmet = obligations::unmet(entity, category, name == ENTITY_CATEGORY_SUPPORT);
        Some(ClaimVerdict { title: category.title.clone(), unmet })
    }

    fn category(&self, name: &str, value: &str) -> Option<&Category> {
        let is_named = |category: &Category| {
            name == category.attribute.name() || category.support && name == ENTITY_CATEGORY_SUPPORT
        };
        self.categories.values().find(|category| category.value == value && is_named(category))
    }
}
