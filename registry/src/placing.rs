//! Works out how an approved entity is published, and which feeds admit it.
//!
//! A feed's policy judges the entity as it will be published, with what the registry adds.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use metaseal_policies::{Checker, Context, Finding, Policy};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::{Entity, Fragment, Piece, Registration, discovery_entry};
use metaseal_schema::placements::Unplaced;
use metaseal_schema::{Digest, Tx};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Feed, FeedName, Registry, Result};

/// The most errors kept for one entity in one feed.
const MOST_EXCLUSIONS: usize = 10;

/// The feeds and settings as of one instant.
pub struct Placer {
    pub feeds: Vec<Feed>,
    /// A digest of all that placing depends on, apart from the entity and the time.
    pub basis: Digest,
    registry: Registry,
    context: Context,
    /// The feeds' policies, each once.
    policies: Vec<Policy>,
}

#[derive(Default)]
pub struct Placed {
    /// Only an entity that some feed admits has one.
    pub fragment: Option<Fragment>,
    pub discovery: Option<String>,
    pub feeds: Vec<FeedName>,
    pub exclusions: BTreeMap<String, Vec<Exclusion>>,
    /// When time alone could change this.
    pub recheck_at: Option<Instant>,
}

/// An error that keeps an entity out of a feed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exclusion {
    pub rule: String,
    pub message: String,
}

impl Registry {
    pub async fn placer(&self, tx: &Tx) -> Result<Placer> {
        let feeds = self.feeds(tx).await?;
        // Skew is for judging what comes in; publishing stops at the instant itself.
        let context = Context { skew: TimeDelta::zero(), ..self.context(tx).await? };
        let basis = json!([
            env!("CARGO_PKG_VERSION"),
            &*self.authority,
            self.terms.practice_statement,
            context.federation_keys.iter().map(|key| hex::encode(&key.material)).collect::<Vec<_>>(),
            feeds
                .iter()
                .map(|feed| json!([feed.name.as_str(), feed.selection, feed.policy.definition()]))
                .collect::<Vec<_>>(),
        ]);
        let mut policies: Vec<Policy> = Vec::new();
        for feed in &feeds {
            if !policies.iter().any(|known| known.definition() == feed.policy.definition()) {
                policies.push(feed.policy.clone());
            }
        }
        Ok(Placer {
            feeds,
            basis: openssl::sha::sha256(basis.to_string().as_bytes()),
            registry: self.clone(),
            context,
            policies,
        })
    }
}

impl Placer {
    pub fn now(&self) -> Instant {
        self.context.at
    }

    pub fn place(&self, approved: &Unplaced) -> Placed {
        let mut curated = match Piece::stored(String::from_utf8_lossy(&approved.curated).into_owned()).curate() {
            Ok(curated) => curated,
            Err(unreadable) => return self.nowhere("xml", unreadable.problem.message),
        };
        curated.register(&Registration {
            authority: &self.registry.authority,
            instant: Some(approved.registered_at),
            policy: self.registry.terms.practice_statement.as_deref(),
        });
        let entity = curated.entity();
        let mut placed = Placed::default();
        let mut verdicts: Vec<Option<Vec<Exclusion>>> = vec![None; self.policies.len()];
        for feed in self.feeds.iter().filter(|feed| feed.selection.selects(&entity, approved.organisation.as_deref())) {
            let index = self
                .policies
                .iter()
                .position(|policy| policy.definition() == feed.policy.definition())
                .unwrap_or_default();
            let errors = verdicts[index].get_or_insert_with(|| {
                let findings = Checker { policies: &self.policies[index..=index], context: &self.context }
                    .check(&curated, &entity);
                self.exclusions(&entity, findings)
            });
            if errors.is_empty() {
                placed.feeds.push(feed.name.clone());
            } else {
                placed.exclusions.insert(feed.name.to_string(), errors.clone());
            }
        }
        placed.recheck_at = Checker { policies: &self.policies, context: &self.context }.next_deadline(&entity);
        if !placed.feeds.is_empty() {
            let Some(fragment) = curated.fragment() else {
                return self.nowhere("schema", "it has no canonical form".to_owned());
            };
            (placed.fragment, placed.discovery) = (Some(fragment), discovery_entry(&entity));
        }
        placed
    }

    /// No policy can keep an entity published beyond its own `validUntil`.
    fn exclusions(&self, entity: &Entity<'_>, findings: Vec<Finding>) -> Vec<Exclusion> {
        if let Some((_, end)) = entity.expiries().find(|(_, end)| *end <= self.context.at) {
            return vec![Exclusion {
                rule: "valid-until".to_owned(),
                message: format!("its `validUntil`, {}, has passed", time::show(end)),
            }];
        }
        let errors = findings.into_iter().filter(Finding::is_error).take(MOST_EXCLUSIONS);
        errors.map(|finding| Exclusion { rule: finding.rule.to_string(), message: finding.message }).collect()
    }

    fn nowhere(&self, rule: &str, message: String) -> Placed {
        let errors = vec![Exclusion { rule: rule.to_owned(), message }];
        Placed {
            exclusions: self.feeds.iter().map(|feed| (feed.name.to_string(), errors.clone())).collect(),
            ..Placed::default()
        }
    }
}
