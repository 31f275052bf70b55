//! Writes an entity's conformance report, and takes the attestations and the requests for probes that add to it.

use metaseal_lab::record::{Evidence, NewResult};
use metaseal_lab::report::{Reporter, Requirement, RuleFindings};
use metaseal_lab::{Criteria, Party, check_named};
use metaseal_policies::Checker;
use metaseal_saml::entity::RoleKind;
use metaseal_saml::quote;
use metaseal_saml::time::Instant;
use metaseal_schema::audit::Event;
use metaseal_schema::polls;
use serde_json::json;

use super::DEFAULT_POLICY;
use crate::entities::EntityKey;
use crate::plumbing::fields;
use crate::publishing::placing::context_of;
use crate::{Actor, Error, Language, Registry, Result, TokenScope, blocking, in_french, text};

const LONGEST_STATEMENT: usize = 2000;

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct ReportOptions {
    /// The name of a built-in policy, or of one of this federation's own. The default is `saml2int`.
    pub policy: Option<String>,
    /// The language of the messages.
    pub language: Language,
}

/// Every requirement of one policy, with an entity's result.
#[derive(Debug, serde::Serialize, schemars::JsonSchema)]
#[schemars(rename = "ConformanceReport")]
pub struct Report {
    pub entity_id: String,
    /// The number of the entity's latest revision.
    pub revision: i32,
    pub policy: String,
    pub title: String,
    pub at: Instant,
    /// The requirements or checks whose results a feed with this policy demands.
    pub demanded: Vec<String>,
    pub requirements: Vec<Requirement>,
}

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[schemars(rename = "LabAttestation")]
pub struct Attestation {
    /// How you know that the check holds.
    pub statement: String,
}

impl Registry {
    pub async fn conformance(&self, actor: &Actor, key: EntityKey, options: ReportOptions) -> Result<Report> {
        actor.authorized_organisations(TokenScope::Read)?;
        let policy = self.policy_named(options.policy.as_deref().unwrap_or(DEFAULT_POLICY)).await?;
        let policy = policy.without_notices().with_registration_authority(&self.authority);
        let _permit = self.throttle.xml(actor).await?;
        let tx = self.database.snapshot().await?;
        let tested = self.tested(&tx, key.accessible(&tx, actor, TokenScope::Read).await?).await?;
        let mut context = context_of(&self.context(&tx).await?, &tested.context);
        // A waiver excuses a fault. It does not make the entity conform.
        context.waivers = Default::default();
        drop(tx);
        let registry = self.clone();
        blocking(move || {
            let published = tested.published(&registry)?;
            let entity = published.entity();
            let checker = Checker { policies: std::slice::from_ref(&policy), context: &context };
            let mut findings = RuleFindings { all: checker.check(&published, &entity), by_role: Vec::new() };
            if entity.has_role(RoleKind::Idp) && entity.has_role(RoleKind::Sp) {
                for (role, other) in [(Party::Idp, RoleKind::Sp), (Party::Sp, RoleKind::Idp)] {
                    let mut alone = tested.published(&registry)?;
                    alone.remove_roles(&[other]);
                    findings.by_role.push((role, checker.check(&alone, &alone.entity())));
                }
            }
            let reporter = Reporter::new(&entity, &tested.record, &Vec::from_iter(Criteria::of(&policy)));
            let mut report = Report {
                entity_id: tested.entity.entity_id.clone(),
                revision: tested.revision,
                policy: policy.name.to_string(),
                title: policy.title.clone(),
                at: context.at,
                demanded: policy.laboratory_demands().require.clone(),
                requirements: reporter.requirements(&policy, &findings, tested.revision, context.at),
            };
            if options.language == Language::Fr {
                report.translate();
            }
            Ok(report)
        })
        .await?
    }

    /// Records the member's word that a check holds, where nothing else can show it.
    pub async fn attest(&self, actor: &Actor, key: EntityKey, check: String, attestation: Attestation) -> Result<()> {
        let _permit = self.throttle.xml(actor).await?;
        let tx = self.database.begin().await?;
        let tested = self.testable(&tx, actor, &key).await?;
        let known = check_named(&check).ok_or_else(|| Error::no_such(text!("check")))?;
        let statement = fields::lines(text!("the statement"), &attestation.statement, LONGEST_STATEMENT)?;
        let event =
            Event::new("lab.attested", &tested.entity.entity_id, json!({"check": check, "statement": statement}));
        let registry = self.clone();
        let by = actor.to_string();
        let (tested, record) = blocking(move || {
            let published = tested.published(&registry)?;
            let entity = published.entity();
            if !Reporter::new(&entity, &tested.record, &[]).may_attest(known) {
                return Err(Error::Invalid(text!(
                    "the check {name} cannot be attested for this entity",
                    name = quote(known.name)
                )));
            }
            let mut record = tested.record.clone();
            record.add(
                vec![NewResult::attestation(known, &entity, &statement, registry.clock.now())],
                tested.revision,
                &by,
            );
            Ok((tested, record))
        })
        .await??;
        self.store_record(&tx, &tested, &record).await?;
        self.commit(tx, actor, &[event]).await
    }

    pub async fn retract_attestation(&self, actor: &Actor, key: EntityKey, check: String) -> Result<()> {
        let tx = self.database.begin().await?;
        let tested = self.testable(&tx, actor, &key).await?;
        let mut record = tested.record.clone();
        if !record.retract(&check) {
            return Err(Error::no_such(text!("attestation")));
        }
        self.store_record(&tx, &tested, &record).await?;
        self.commit(
            tx,
            actor,
            &[Event::new("lab.attestation-retracted", &tested.entity.entity_id, json!({"check": check}))],
        )
        .await
    }

    /// Asks the worker to probe an entity's servers now, instead of within a day.
    pub async fn ask_for_probes(&self, actor: &Actor, key: EntityKey) -> Result<()> {
        let tx = self.database.begin().await?;
        let entity = self.testable(&tx, actor, &key).await?.entity;
        if !self.config.fetch.live_checks {
            return Err(Error::Conflict(text!(
                "probes are off; an operator can turn them on with `fetch.live_checks`"
            )));
        }
        self.allow_upload(actor)?;
        polls::ask(&tx, polls::Kind::Live, entity.id).await?;
        self.commit(tx, actor, &[Event::new("lab.probes-requested", &entity.entity_id, json!({}))]).await
    }
}

impl Report {
    /// Puts our own sentences into French. What a member has stated stays as it is.
    fn translate(&mut self) {
        let translate = |text: &mut String| _ = in_french(text).map(|french| *text = french);
        translate(&mut self.title);
        for part in self.requirements.iter_mut().flat_map(|requirement| &mut requirement.parts) {
            translate(&mut part.holds_when);
            translate(&mut part.fix);
            if part.evidence != Some(Evidence::Attestation) || part.has_lapsed {
                translate(&mut part.message);
            }
        }
    }
}
