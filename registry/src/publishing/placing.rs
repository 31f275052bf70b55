//! Works out how an approved entity is published, and which feeds admit it.
//!
//! A feed's policy judges the entity as it will be published, with what the registry adds.

use std::collections::{BTreeSet, HashSet};

use chrono::TimeDelta;
use metaseal_policies::{Checker, Context, Finding, Policy, Severity};
use metaseal_saml::dynamic::references;
use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::{Curated, Entity, discojson_entry, discovery_entry};
use metaseal_schema::authorities::StoredAssertion;
use metaseal_schema::campaigns::Campaign;
use metaseal_schema::placements::{EntityContext, Exclusion, Unplaced, Verdicts};
use metaseal_schema::{Digest, Tx};
use serde_json::json;

use crate::entities::Trimmed;
use crate::entities::admitted::parse_revision;
use crate::entities::expiry::first_end;
use crate::laboratory::demands;
use crate::oversight::alerts::{own_deadlines, technical_contacts};
use crate::plumbing::fields::is_storable;
use crate::publishing::published::StoredFragment;
use crate::{Feed, Registry, Result};

/// The most errors kept for one entity in one feed.
const MAX_EXCLUSIONS: usize = 10;
/// The most categories of one entity that lists can be filtered by.
const MAX_CATEGORIES: usize = 50;
const NO_CANONICAL_FORM: &str = "it has no canonical form";
const FAILED_CHECK: &str = "the registry could not publish it correctly, and has told the operator";

/// The feeds and settings as of one instant.
pub struct Placer {
    pub feeds: Vec<Feed>,
    /// A digest of everything that decides where an entity is placed, apart from the entity and the time.
    pub basis: Digest,
    /// The running campaigns, each with a policy that has only its rule.
    pub campaigns: Vec<(Campaign, Policy)>,
    registry: Registry,
    context: Context,
    /// The feeds' policies, without duplicates.
    policies: Vec<Policy>,
}

#[derive(Default)]
pub struct Placed {
    /// The entity as it is published. It is `None` unless some feed admits the entity.
    pub fragment: Option<StoredFragment>,
    pub editions: Vec<PlacedEdition>,
    pub verdicts: Verdicts,
    /// A revision without the expired certificates, if that would keep the entity in a feed that it otherwise leaves.
    pub trimmed: Option<Trimmed>,
}

/// An entity as some feeds publish it: with less in it, or with a validity of their own.
pub struct PlacedEdition {
    pub name: String,
    pub feeds: Vec<String>,
    /// The entity without what these feeds drop. It is `None` if they drop nothing of it.
    pub abridged: Option<StoredFragment>,
    pub valid_for: Option<TimeDelta>,
    pub cache_duration: Option<TimeDelta>,
}

/// What one feed finds in an entity that it selects.
struct Judgement<'p> {
    feed: &'p Feed,
    findings: Vec<Finding>,
    /// The entity without what the feed drops, if it drops anything. The findings are then about this one.
    abridged: Option<Curated>,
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
        let campaigns = self.campaign_policies(tx).await?;
        let basis = json!([
            env!("CARGO_PKG_VERSION"),
            &*self.authority,
            self.practice_statements(),
            context.federation_keys.iter().map(|key| hex::encode(&key.material)).collect::<Vec<_>>(),
            revoked,
            campaigns.iter().map(|(campaign, _)| campaign.id).collect::<Vec<_>>(),
            feeds
                .iter()
                .map(|feed| json!([
                    feed.name.as_str(),
                    feed.selection,
                    feed.policy.definition(),
                    feed.options.edition_name(true)
                ]))
                .collect::<Vec<_>>(),
        ]);
        let mut policies: Vec<Policy> = Vec::new();
        for feed in &feeds {
            if !policies.iter().any(|policy| policy.definition() == feed.policy.definition()) {
                policies.push(feed.policy.clone().without_notices().with_registration_authority(&self.authority));
            }
        }
        let basis = openssl::sha::sha256(basis.to_string().as_bytes());
        Ok(Placer { feeds, basis, campaigns, registry: self.clone(), context, policies })
    }

    /// Adds the registration information, the granted attributes and the asserted attributes to an entity.
    pub(crate) fn register(&self, curated: &mut Curated, entity_context: &EntityContext) {
        let registration = entity_context.upstream.is_none().then(|| self.registration_of(entity_context));
        let mut attributes = entity_context.grants.clone();
        attributes.extend(
            self.valid_assertions(curated, entity_context)
                .into_iter()
                .flat_map(|assertion| assertion.attributes.clone()),
        );
        if let Some(imported) = registration.as_ref().filter(|_| entity_context.registration.is_some()) {
            curated.complete_registration(imported);
        }
        curated.register_as(registration.as_ref(), &attributes);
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
        let mut editions = Vec::new();
        let feeds = self.selecting(&entity, &approved.entity_context);
        for Judgement { feed, mut findings, abridged } in
            self.judge_in(feeds, &curated, &entity, &approved.entity_context)
        {
            verdicts.faults.extend(findings.iter().map(|finding| finding.rule.to_string()));
            findings.retain(is_or_will_be_an_error);
            let (errors, later): (Vec<_>, Vec<_>) = findings.into_iter().partition(Finding::is_error);
            if errors.is_empty() {
                postponed.extend(later);
            } else if errors.iter().all(|error| &*error.rule == "certificate-expired") {
                rescuable.extend(approved.feeds.iter().find(|name| *name == feed.name.as_str()));
            }
            if errors.is_empty() {
                // We assert a passed policy of the whole entity, so a verdict on a part of it does not count.
                if abridged.is_none() {
                    verdicts.passed.insert(feed.policy.name.to_string());
                }
                if add_to_edition(&mut editions, feed, abridged).is_none() {
                    return self.excluded_everywhere("schema", NO_CANONICAL_FORM.to_owned());
                }
                verdicts.feeds.push(feed.name.to_string());
                continue;
            }
            verdicts.failed.insert(feed.policy.name.to_string());
            verdicts.broken_rules.extend(errors.iter().map(|error| error.rule.to_string()));
            // Two roles, or two uses of one certificate, can have the same error.
            let mut seen = HashSet::new();
            let kept = errors.into_iter().filter(|error| seen.insert(error.message.clone())).take(MAX_EXCLUSIONS);
            let kept = kept.map(|error| Exclusion { rule: error.rule.to_string(), message: error.message });
            verdicts.exclusions.insert(feed.name.to_string(), kept.collect());
        }
        verdicts.passed.retain(|policy| !verdicts.failed.contains(policy));
        let campaigns = self.failed_campaigns(&curated, &entity, &approved.entity_context);
        verdicts.faults.extend(campaigns.iter().map(|(campaign, _)| campaign.rule.clone()));
        verdicts.campaigns = campaigns.into_iter().map(|(campaign, _)| campaign.id).collect();
        verdicts.categories = categories(&entity);
        verdicts.expiry = first_end(&entity).map(|(_, what)| what);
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
        if !editions.is_empty() {
            let is_usual = |feed: &&String| editions.iter().all(|edition| !edition.feeds.contains(feed));
            verdicts.usual_feeds = Some(verdicts.feeds.iter().filter(is_usual).cloned().collect());
        }
        match render(&curated, &entity) {
            Some(fragment) => Placed { fragment: Some(fragment), editions, verdicts, trimmed },
            None => self.excluded_everywhere("schema", NO_CANONICAL_FORM.to_owned()),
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
        let judged = self.judge_in(self.selecting(entity, entity_context), curated, entity, entity_context).into_iter();
        judged.map(|judged| (judged.feed, judged.findings.into_iter().filter(Finding::is_error).collect())).collect()
    }

    /// Returns the errors and warnings of an entity in one feed, as if that selected it.
    pub(crate) fn findings_in(
        &self,
        feed: &Feed,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
    ) -> Vec<Finding> {
        self.judge_in(vec![feed], curated, entity, entity_context)
            .into_iter()
            .flat_map(|judged| judged.findings)
            .collect()
    }

    /// Returns the running campaigns whose rule an entity fails. An upstream's entity is not ours to ask.
    pub(crate) fn failed_campaigns(
        &self,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
    ) -> Vec<(&Campaign, Vec<Finding>)> {
        let campaigns = self.campaigns.iter().filter(|_| entity_context.upstream.is_none());
        let judged = campaigns.map(|(campaign, policy)| {
            let context = context_of(&self.context, entity_context);
            (campaign, Checker { policies: std::slice::from_ref(policy), context: &context }.check(curated, entity))
        });
        judged.filter(|(_, findings)| !findings.is_empty()).collect()
    }

    fn selecting(&self, entity: &Entity<'_>, entity_context: &EntityContext) -> Vec<&Feed> {
        self.feeds.iter().filter(|feed| feed.selects(entity, entity_context)).collect()
    }

    /// Returns the errors and warnings of an entity in each of these feeds.
    fn judge_in<'f>(
        &self,
        feeds: Vec<&'f Feed>,
        curated: &Curated,
        entity: &Entity<'_>,
        entity_context: &EntityContext,
    ) -> Vec<Judgement<'f>> {
        let context = context_of(&self.context, entity_context);
        let check = |policy: &Policy, curated: &Curated, entity: &Entity<'_>| {
            let findings = Checker { policies: std::slice::from_ref(policy), context: &context }.check(curated, entity);
            self.expired(curated, entity, entity_context, policy).map_or(findings, |expired| vec![expired])
        };
        let mut findings_by_policy: Vec<Option<Vec<Finding>>> = vec![None; self.policies.len()];
        let mut judged = Vec::new();
        for feed in feeds {
            let is_feed_policy = |policy: &Policy| policy.definition() == feed.policy.definition();
            let index = self.policies.iter().position(is_feed_policy).unwrap_or_default();
            let policy = &self.policies[index];
            let transition = entity_context.transition_in(feed.name.as_str());
            let lenient = || policy.clone().with_transition_until(transition);
            let abridged = feed.options.abridge(curated, entity);
            let mut findings = match &abridged {
                Some(abridged) => check(&lenient(), abridged, &abridged.entity()),
                None => match findings_by_policy[index].get_or_insert_with(|| check(policy, curated, entity)) {
                    findings if transition.is_none() || !findings.iter().any(is_or_will_be_an_error) => {
                        findings.clone()
                    }
                    _ => check(&lenient(), curated, entity),
                },
            };
            findings.extend(demands::findings(policy, curated, entity, entity_context, &context));
            judged.push(Judgement { feed, findings, abridged });
        }
        judged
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

    /// Returns the verdicts on an entity whose fragment has failed its check. It is tried again within the hour.
    pub fn failed_check(&self, error: String) -> Verdicts {
        let verdicts = self.excluded_everywhere("publication-check", FAILED_CHECK.to_owned()).verdicts;
        Verdicts { check_error: Some(error), recheck_at: Some(self.now() + TimeDelta::hours(1)), ..verdicts }
    }

    fn excluded_everywhere(&self, rule: &str, message: String) -> Placed {
        let errors = vec![Exclusion { rule: rule.to_owned(), message }];
        let exclusions = self.feeds.iter().map(|feed| (feed.name.to_string(), errors.clone())).collect();
        Placed { verdicts: Verdicts { exclusions, ..Verdicts::default() }, ..Placed::default() }
    }
}

fn is_or_will_be_an_error(finding: &Finding) -> bool {
    finding.is_error() || finding.error_from.is_some()
}

fn categories(entity: &Entity<'_>) -> BTreeSet<String> {
    let values = [ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT, ASSURANCE]
        .into_iter()
        .flat_map(|name| entity.attribute_values(name));
    values.filter(|value| value.len() <= 256).take(MAX_CATEGORIES).map(str::to_owned).collect()
}

/// Renders an entity with its entries for discovery services.
fn render(curated: &Curated, entity: &Entity<'_>) -> Option<StoredFragment> {
    let discovery = discovery_entry(entity).filter(|_| !entity.is_hidden_from_discovery());
    Some(StoredFragment::new(curated.entity_id()?, curated.fragment()?, discovery, discojson_entry(entity)))
}

/// Adds a feed to the edition that it has of an entity, if it needs one. Returns `None` if that cannot be rendered.
fn add_to_edition(editions: &mut Vec<PlacedEdition>, feed: &Feed, abridged: Option<Curated>) -> Option<()> {
    let name = feed.options.edition_name(abridged.is_some());
    if let Some(edition) = editions.iter_mut().find(|edition| edition.name == name) {
        edition.feeds.push(feed.name.to_string());
    } else if !name.is_empty() {
        let abridged = match abridged {
            Some(curated) => Some(render(&curated, &curated.entity())?),
            None => None,
        };
        editions.push(PlacedEdition {
            name,
            feeds: vec![feed.name.to_string()],
            abridged,
            valid_for: feed.options.valid_for(),
            cache_duration: feed.options.cache_duration(),
        });
    }
    Some(())
}
