//! Judges a capture against what is published. Nothing of the capture is stored or logged, only verdicts.

use std::collections::HashMap;

use bytes::Bytes;
use metaseal_lab::record::NewResult;
use metaseal_lab::trace::{Exchange, Trace, TraceContext};
use metaseal_lab::{Capture, Criteria, Profile};
use metaseal_saml::time::Instant;
use metaseal_saml::{Curated, Entity};
use metaseal_schema::laboratory::{self, DatedRevision};
use metaseal_schema::{Tx, entities, placements};

use super::{DEFAULT_POLICY, Tested, criteria_of};
use crate::entities::admitted::parse_revision;
use crate::entities::{EntityKey, owner_of};
use crate::{Actor, Error, Registry, Result, TokenScope, blocking, text};

/// The most entities whose metadata one capture is held against.
const MAX_PARTIES: usize = 20;
/// How many of an entity's revisions are searched for the day on which a key was first published.
const HISTORY: i64 = 10;

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct TraceOptions {
    /// The name of a built-in policy, or of one of this federation's own. The default is `saml2int`.
    pub policy: Option<String>,
    /// Whether the verdicts on your own entities go into their conformance reports.
    pub keep: bool,
}

#[derive(Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Traced {
    #[serde(flatten)]
    pub trace: Trace,
    /// The entityIDs whose verdicts were kept.
    pub kept_for: Vec<String>,
}

impl Registry {
    /// Counts a capture against the actor's rate limit, and returns the most bytes to read of it.
    pub fn allow_capture(&self, actor: &Actor) -> Result<usize> {
        actor.authorized_organisations(TokenScope::Read)?;
        self.require_laboratory()?;
        self.allow_upload(actor)?;
        Ok(usize::try_from(self.config.limits.capture_size).unwrap_or(usize::MAX))
    }

    /// Lists the names of the policies that have requirements on messages.
    pub async fn laboratory_policies(&self, actor: &Actor) -> Result<Vec<String>> {
        actor.authorized_organisations(TokenScope::Read)?;
        self.require_laboratory()?;
        let known = self.known_policies().await?.into_iter().filter(|policy| Profile::of(policy).is_some());
        Ok(known.map(|policy| policy.name.to_string()).collect())
    }

    pub async fn trace(&self, actor: &Actor, file: Bytes, options: TraceOptions) -> Result<Traced> {
        actor.authorized_organisations(if options.keep { TokenScope::Write } else { TokenScope::Read })?;
        self.require_laboratory()?;
        let criteria = criteria_of(&self.policy_named(options.policy.as_deref().unwrap_or(DEFAULT_POLICY)).await?)?;
        let all_criteria = Criteria::all_among(&self.known_policies().await?);
        let permit = self.throttle.xml(actor).await?;
        // The work goes on when a client hangs up, so the turn must end with the work.
        let (capture, permit) = blocking(move || (Capture::read(&file), permit)).await?;
        let capture = capture?;

        let snapshot = self.database.snapshot().await?;
        let parties = self.parties(&snapshot, actor, &capture).await?;
        let mut history = Vec::new();
        for party in parties.iter().filter(|_| criteria.profile == Profile::FastFed) {
            history.extend(laboratory::latest_revisions(&snapshot, party.entity.id, HISTORY).await?);
        }
        drop(snapshot);
        let may = |needed: TokenScope, party: &&Tested| {
            let entity = &party.entity;
            !entity.is_upstream && actor.authorize_for_entity(needed, &entity.entity_id, owner_of(entity)).is_ok()
        };
        let mut trace_context = TraceContext::at(self.clock.now());
        let own = parties.iter().filter(|party| may(TokenScope::Read, party));
        trace_context.declarations =
            own.map(|own| (own.entity.entity_id.clone(), own.record.declaration.clone())).collect();
        let kept = parties.iter().filter(|party| options.keep && may(TokenScope::Write, party));
        let kept_for: Vec<String> = kept.map(|party| party.entity.entity_id.clone()).collect();

        let registry = self.clone();
        let ids = kept_for.clone();
        let (trace, results) = blocking(move || -> Result<_> {
            let _permit = permit;
            trace_context.first_published = first_published(&history)?;
            let published = parties.iter().map(|party| party.published(&registry)).collect::<Result<Vec<_>>>()?;
            let entities: Vec<Entity<'_>> = published.iter().map(Curated::entity).collect();
            let entities = Vec::from_iter(&entities);
            let exchange = Exchange::new(capture, &entities, &trace_context);
            let results_of = |id: &String| NewResult::of_exchange(&exchange, &all_criteria, id, trace_context.at);
            Ok((exchange.trace(&criteria), ids.iter().map(results_of).collect::<Vec<_>>()))
        })
        .await??;
        for (entity_id, results) in kept_for.iter().zip(results) {
            let tx = self.database.begin().await?;
            let tested = self.testable(&tx, actor, &EntityKey::from(entity_id.clone())).await?;
            self.keep_results(&tx, actor, &tested, results).await?;
            tx.commit().await?;
        }
        Ok(Traced { trace, kept_for })
    }

    /// Returns the entities that a capture names, if they are in a feed or are the actor's own.
    async fn parties(&self, tx: &Tx, actor: &Actor, capture: &Capture) -> Result<Vec<Tested>> {
        let named = Vec::from_iter(capture.parties());
        let approved = entities::approved_among(tx, &Vec::from_iter(named.iter().map(|sha1| &sha1[..]))).await?;
        if approved.len() > MAX_PARTIES {
            return Err(Error::TooLarge(text!("the capture names more than {most} entities", most = MAX_PARTIES)));
        }
        let mut parties = Vec::new();
        for placed in placements::unplaced(tx, &approved).await? {
            let Some(entity) = entities::by_id(tx, placed.entity).await? else { continue };
            let is_own = actor.authorize_for_entity(TokenScope::Read, &entity.entity_id, owner_of(&entity)).is_ok();
            if is_own || !placed.feeds.is_empty() {
                parties.push(self.tested(tx, entity).await?);
            }
        }
        Ok(parties)
    }
}

fn first_published(history: &[DatedRevision]) -> Result<HashMap<[u8; 32], Instant>> {
    let mut first = HashMap::new();
    for revision in history {
        for certificate in parse_revision(&revision.curated)?.entity().certificates() {
            let since = first.entry(certificate.key.digest()).or_insert(revision.created_at);
            *since = revision.created_at.min(*since);
        }
    }
    Ok(first)
}
