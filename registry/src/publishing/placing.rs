//! Works out how an approved entity is published, and which feeds admit it.
//!
//! A feed's policy judges the entity as it will be published, with what the registry adds.

use chrono::TimeDelta;
use metaseal_policies::{Checker, Context, Finding, Policy, Severity};
use metaseal_saml::dynamic::references;
use metaseal_saml::time::{self, Instant};
use metaseal_saml::{Curated, Entity, Fragment, Registration, discovery_entry};
use metaseal_schema::authorities::StoredAssertion;
use metaseal_schema::placements::{EntityContext, Exclusion, Unplaced, Verdicts};
use metaseal_schema::{Digest, Tx};
use serde_json::json;

use crate::entities::Trimmed;
use crate::entities::admitted::parse_revision;
use crate::oversight::alerts::{own_deadlines, technical_contacts};
use crate::plumbing::fields::is_storable;
use crate::{Feed, Registry, Result};

/// The most errors kept for one entity in one feed.
const MAX_EXCLUSIONS: usize = 10;

/// The feeds and settings as of one instant.
pub struct Placer {
    pub feeds: Vec<Feed>,
    /// A digest of everything that decides where an entity is placed, apart from the entity and the time.
    pub basis: Digest,
    registry: Registry,
    context: Context,
    /// The feeds' policies, without duplicates.
    policies: Vec<Policy>,
}

#[derive(Default)]
pub struct Placed {
    /// The XML to publish. It is `None` unless some feed admits the entity.
    pub fragment: Option<Fragment>,
    pub discovery: Option<String>,
    pub verdicts: Verdicts,
    /// A revision without the expired certificates, if that would keep the entity in a feed that it otherwise leaves.
    pub trimmed: Option<Trimmed>,
}

impl Registry {
    pub async fn placer(&self, tx: &Tx) -> Result<Placer> {
        self.placer_for(tx, self.all_feeds(tx).await?).await
    }

    pub(crate) async fn placer_for(&self, tx: &Tx, feeds: Vec<Feed>) -> Result<Placer> {
        // Skew is for judging what comes in; publishing stops at the instant itself.
        let context = Context { skew: TimeDelta::zero(), ..self.context(tx).await? };
        let mut revoked: Vec<_> = context.revoked_keys.iter().map(hex::encode).collect();
        revoked.sort_unstable();
        let basis = json!([
            env!("CARGO_PKG_VERSION"),
            &*self.authority,
            self.config.registration.practice_statement,
            context.federation_keys.iter().map(|key| hex::encode(&key.material)).collect::<Vec<_>>(),
            revoked,
            feeds
                .iter()
                .map(|feed| json!([feed.name.as_str(), feed.selection, feed.policy.definition()]))
                .collect::<Vec<_>>(),
        ]);
        let mut policies: Vec<Policy> = Vec::new();
        for feed in &feeds {
            if !policies.iter().any(|policy| policy.definition() == feed.policy.definition()) {
                policies.push(feed.policy.clone().without_notices().with_registration_authority(&self.authority));
            }
        }
        let basis = openssl::sha::sha256(basis.to_string().as_bytes());
        Ok(Placer { feeds, basis, registry: self.clone(), context, policies })
    }

    /// Adds the registration information, the granted attributes and the asserted attributes to an entity.
    pub(crate) fn register(&self, curated: &mut Curated, entity_context: &EntityContext) {
        let registration = Registration {
            authority: &self.authority,
            instant: Some(entity_context.registered_at),
            policy: self.config.registration.practice_statement.as_deref(),
        };
        let mut attributes = entity_context.grants.clone();
        attributes.extend(
            self.valid_assertions(curated, entity_context)
                .into_iter()
                .flat_map(|assertion| assertion.attributes.clone()),
        );
        curated.register(entity_context.upstream.is_none().then_some(&registration), &attributes);
        if let Some((end, true)) = entity_context.hosted_until {
            curated.set_valid_until(Some(end));
        }
    }

    /// Returns the authorities' assertions that still count: they have not ended, this revision still refers to their
    /// authority, and it still has the certificate that they name.
    pub(crate) fn valid_assertions<'c>(
        &self,
        curated: &Curated,
        entity_context: &'c EntityContext,
    ) -> Vec<&'c StoredAssertion> {
        let now = self.clock.now();
        let mut valid_assertions: Vec<_> = entity_context
            .assertions
            .iter()
            .filter(|assertion| assertion.ends_at.is_some_and(|end| end > now))
            .collect();
        if valid_assertions.is_empty() {
            return valid_assertions;
        }
        let entity = curated.entity();
        valid_assertions.retain(|assertion| {
            references(&entity).iter().any(|reference| reference.authority == assertion.authority)
                && entity.certificates().any(|certificate| Some(certificate.fingerprint()) == assertion.holder)
        });
        valid_assertions
    }
}

/// Adds the proved domains of the entity's organisation to the context. An entity without an organisation is the
/// operator's own, and needs no proved domain.
pub(crate) fn context_of(context: &Context, entity_context: &EntityContext) -> Context {
    let proved_domains = entity_context.organisation.as_ref().map(|(_, domains)| domains.clone());
    Context { proved_domains, ..context.clone() }
}

impl Placer {
    pub fn now(&self) -> Instant {
        self.context.at
    }

    pub fn place(&self, approved: &Unplaced) -> Placed {
        let mut curated = match parse_revision(&approved.curated) {
            Ok(curated) => curated,
            Err(error) => return self.excluded_everywhere("xml", error.to_string()),
        };
        // A server writes these rows, so nothing in them is taken on trust.
        if curated.entity_id().is_none_or(|id| id.as_str() != approved.entity_id || id.sha1()[..] != approved.sha1) {
            return self.excluded_everywhere(
                "entity-id-unique",
                "its revision has another entityID than its record".to_owned(),
            );
        }
        self.registry.register(&mut curated, &approved.entity_context);
        let entity = curated.entity();
        let mut verdicts = Verdicts::default();
        let mut postponed = Vec::new();
        let mut rescuable = Vec::new();
        for (feed, findings) in self.judge_with_grace(&curated, &entity, &approved.entity_context) {
            let (errors, later): (Vec<_>, Vec<_>) = findings.into_iter().partition(Finding::is_error);
            if errors.is_empty() {
                postponed.extend(later);
            } else if errors.iter().all(|error| &*error.rule == "certificate-expired") {
                rescuable.extend(approved.feeds.iter().find(|name| *name == feed.name.as_str()));
            }
            if errors.is_empty() {
                verdicts.feeds.push(feed.name.to_string());
                verdicts.passed.insert(feed.policy.name.to_string());
                continue;
            }
            verdicts.failed.insert(feed.policy.name.to_string());
            verdicts.broken_rules.extend(errors.iter().map(|error| error.rule.to_string()));
            let kept = errors.into_iter().take(MAX_EXCLUSIONS);
            let kept = kept.map(|error| Exclusion { rule: error.rule.to_string(), message: error.message });
            verdicts.exclusions.insert(feed.name.to_string(), kept.collect());
        }
        verdicts.passed.retain(|policy| !verdicts.failed.contains(policy));
        let deadline = Checker { policies: &self.policies, context: &self.context }.next_deadline(&entity);
        let EntityContext { assertions, hosted_until, .. } = &approved.entity_context;
        let others =
            assertions.iter().filter_map(|assertion| assertion.ends_at).chain(hosted_until.map(|(end, _)| end));
        let others = others.chain(postponed.iter().filter_map(|finding| finding.error_from));
        verdicts.recheck_at = others.filter(|end| *end > self.now()).chain(deadline).min().filter(is_storable);
        // An upstream's entity is its own registrar's to change and to remind.
        let is_local = approved.entity_context.upstream.is_none();
        if is_local {
            verdicts.deadlines = own_deadlines(&entity, &postponed, &approved.entity_context, &self.context);
            verdicts.contacts = technical_contacts(&entity);
        }
        let trimmed = (is_local && !rescuable.is_empty()).then(|| self.trimmed(approved, &rescuable)).flatten();
        if verdicts.feeds.is_empty() {
            return Placed { verdicts, trimmed, ..Placed::default() };
        }
        match curated.fragment() {
            Some(fragment) => {
                Placed { fragment: Some(fragment), discovery: discovery_entry(&entity), verdicts, trimmed }
            }
            None => self.excluded_everywhere("schema", "it has no canonical form".to_owned()),
        }
    }

    fn trimmed(&self, approved: &Unplaced, feeds: &[&String]) -> Option<Trimmed> {
        let mut curated = parse_revision(&approved.curated).ok()?;
        let trimmed = Trimmed::of(&mut curated, approved.revision, self.now())?;
        self.registry.register(&mut curated, &approved.entity_context);
        let judged = self.judge(&curated, &curated.entity(), &approved.entity_context);
        let admits =
            |name: &String| judged.iter().any(|(feed, errors)| feed.name.as_str() == name && errors.is_empty());
        feeds.iter().any(|name| admits(name)).then_some(trimmed)
    }

    /// Returns each feed that selects a registered entity, with the errors that keep the entity out of it.
    pub(crate) fn judge(
        &self,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
    ) -> Vec<(&Feed, Vec<Finding>)> {
        let mut judged = self.judge_with_grace(curated, entity, entity_context);
        for (_, findings) in &mut judged {
            findings.retain(Finding::is_error);
        }
        judged
    }

    /// Works like [`Self::judge`], but also returns the findings that will become errors later.
    fn judge_with_grace(
        &self,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
    ) -> Vec<(&Feed, Vec<Finding>)> {
        let context = context_of(&self.context, entity_context);
        let mut findings_by_policy: Vec<Option<Vec<Finding>>> = vec![None; self.policies.len()];
        let selecting = self.feeds.iter().filter(|feed| feed.selection.selects(entity, entity_context));
        let judged = selecting.map(|feed| {
            let is_feed_policy = |policy: &Policy| policy.definition() == feed.policy.definition();
            let index = self.policies.iter().position(is_feed_policy).unwrap_or_default();
            let check = |policy: &Policy| {
                let mut findings =
                    Checker { policies: std::slice::from_ref(policy), context: &context }.check(curated, entity);
                findings.retain(|finding| finding.is_error() || finding.error_from.is_some());
                self.expired(curated, entity, entity_context, policy).map_or(findings, |expired| vec![expired])
            };
            let policy = &self.policies[index];
            let findings = findings_by_policy[index].get_or_insert_with(|| check(policy));
            match entity_context.transition_in(feed.name.as_str()).filter(|_| !findings.is_empty()) {
                Some(end) => (feed, check(&policy.clone().with_transition_until(Some(end)))),
                None => (feed, findings.clone()),
            }
        });
        judged.collect()
    }

    /// Returns an error finding if the entity has expired. No policy or waiver can keep an entity published beyond its
    /// own `validUntil`.
    fn expired(
        &self,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
        policy: &Policy,
    ) -> Option<Finding> {
        let hosted = entity_context.hosted_until.map(|(end, _)| (entity.element, end));
        let (element, end) = hosted.into_iter().chain(entity.expiries()).find(|(_, end)| *end <= self.context.at)?;
        let (what, fix) = match hosted == Some((element, end)) {
            true => ("the end of its source's last good copy", "Sign the metadata again, and see its source's page."),
            false => ("its `validUntil`", "Submit it without `validUntil`, or with a later one."),
        };
        Some(Finding {
            rule: "valid-until".into(),
            severity: Severity::Error,
            policy: policy.name.clone(),
            citation: "SDP-G01".into(),
            place: curated.place(element, Some("validUntil")),
            message: format!("{what}, {}, has passed", time::show(end)),
            fix: fix.to_owned(),
            error_from: None,
        })
    }

    fn excluded_everywhere(&self, rule: &str, message: String) -> Placed {
        let errors = vec![Exclusion { rule: rule.to_owned(), message }];
        let exclusions = self.feeds.iter().map(|feed| (feed.name.to_string(), errors.clone())).collect();
        Placed { verdicts: Verdicts { exclusions, ..Verdicts::default() }, ..Placed::default() }
    }
}
