//! The conformance laboratory: who may use it for which entity, and what is kept. The crate `lab` does the judging.

pub(crate) mod demands;
mod peers;
mod report;
mod runs;
mod trace;

pub use peers::Reception;
pub use report::{Attestation, Report, ReportOptions};
pub use runs::{Laboratory, Step};
pub use trace::{TraceOptions, Traced};

use metaseal_lab::record::{NewResult, Record};
use metaseal_lab::run::RunError;
use metaseal_lab::{CaptureError, Criteria, Profile};
use metaseal_policies::Policy;
use metaseal_saml::{Curated, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::entities::{self, EntityRecord};
use metaseal_schema::placements::EntityContext;
use metaseal_schema::{Tx, jobs, laboratory};
use serde_json::json;

use crate::entities::admitted::parse_revision;
use crate::entities::{EntityKey, owner_of, registered_here};
use crate::{Actor, Error, Registry, Result, Text, TokenScope, text};

const DEFAULT_POLICY: &str = "saml2int";

/// An entity's latest revision, with what the laboratory knows of it.
struct Tested {
    entity: EntityRecord,
    revision: i32,
    xml: Vec<u8>,
    context: EntityContext,
    record: Record,
}

impl Tested {
    /// Returns the entity as it is published, with what the registry adds to it.
    fn published(&self, registry: &Registry) -> Result<Curated> {
        let mut curated = parse_revision(&self.xml)?;
        registry.register(&mut curated, &self.context);
        Ok(curated)
    }
}

/// Reads an entity's record. One that cannot be read counts as empty, so that it admits the entity to no feed.
fn record_of(context: &EntityContext) -> Record {
    context.lab_record.as_ref().and_then(|json| serde::Deserialize::deserialize(json).ok()).unwrap_or_default()
}

fn criteria_of(policy: &Policy) -> Result<Criteria> {
    Criteria::of(policy).ok_or_else(|| {
        Error::Invalid(text!(
            "the policy {name} has no requirements on messages; choose one of: {known}",
            name = quote(&policy.name),
            known = Profile::ALL.map(Profile::policy_name).join(", ")
        ))
    })
}

fn damaged_run(cause: impl std::fmt::Display) -> Error {
    Error::Damaged(format!("a run of the laboratory: {cause}"))
}

impl From<CaptureError> for Error {
    fn from(error: CaptureError) -> Self {
        let refusal = text!("the capture cannot be judged: {why}", why = Text::Finding(error.to_string()));
        match error {
            CaptureError::Unreadable(_) => Self::Invalid(refusal),
            CaptureError::TooLarge(_) => Self::TooLarge(refusal),
        }
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Refused(why) => Self::Conflict(Text::Finding(why)),
            RunError::Capture(error) => error.into(),
            RunError::Keys(error) => damaged_run(error),
        }
    }
}

impl Registry {
    /// Fails unless the operator has turned the laboratory on.
    fn require_laboratory(&self) -> Result<()> {
        match self.config.lab.enabled {
            true => Ok(()),
            false => {
                Err(Error::NotFound(text!("the laboratory is off; an operator can turn it on with `lab.enabled`")))
            }
        }
    }

    async fn tested(&self, tx: &Tx, entity: EntityRecord) -> Result<Tested> {
        let latest = laboratory::latest_revisions(tx, entity.id, 1).await?.pop();
        let latest = latest.ok_or_else(|| EntityKey::from(entity.entity_id.clone()).unknown())?;
        let context = self.entity_context(tx, &entity.sha1, owner_of(&entity)).await?;
        Ok(Tested { revision: latest.number, xml: latest.curated, record: record_of(&context), context, entity })
    }

    /// Locks and returns an entity that the actor may test: it is theirs, and its metadata is approved.
    async fn testable(&self, tx: &Tx, actor: &Actor, key: &EntityKey) -> Result<Tested> {
        self.if_testable(tx, key.accessible(tx, actor, TokenScope::Write).await?).await
    }

    /// Does the same for a caller that changes nothing, and takes no lock.
    async fn testable_unlocked(&self, tx: &Tx, actor: &Actor, key: &EntityKey) -> Result<Tested> {
        actor.authorized_organisations(TokenScope::Write)?;
        let entity = key.accessible(tx, actor, TokenScope::Read).await?;
        actor.authorize_for_entity(TokenScope::Write, &entity.entity_id, owner_of(&entity))?;
        self.if_testable(tx, entity).await
    }

    async fn if_testable(&self, tx: &Tx, entity: EntityRecord) -> Result<Tested> {
        self.require_laboratory()?;
        registered_here(&entity)?;
        if entity.approved.is_none() {
            return Err(Error::Conflict(text!("only an entity with approved metadata can be tested")));
        }
        self.tested(tx, entity).await
    }

    /// Adds results to the record of a locked entity.
    async fn keep_results(&self, tx: &Tx, actor: &Actor, tested: &Tested, results: Vec<NewResult>) -> Result<()> {
        let mut record = tested.record.clone();
        record.add(results, tested.revision, &actor.to_string());
        if self.store_record(tx, tested, &record).await? {
            self.record(tx, actor, &[Event::new("lab.results-changed", &tested.entity.entity_id, json!({}))]).await?;
        }
        Ok(())
    }

    /// Stores the record of a locked entity. If that could change its feeds, it is placed again, and this returns true.
    async fn store_record(&self, tx: &Tx, tested: &Tested, record: &Record) -> Result<bool> {
        if *record != tested.record {
            laboratory::set_record(tx, tested.entity.id, &json!(record)).await?;
        }
        let has_effect = record.differs_in_effect(&tested.record);
        if has_effect {
            entities::touch(tx, &tested.entity.sha1).await?;
            jobs::enqueue(tx, jobs::Place::ONE_CHANGE).await?;
        }
        Ok(has_effect)
    }

    /// Keeps what the worker's probes have shown of an entity.
    pub async fn keep_probes(&self, tx: &Tx, sha1: &[u8], results: Vec<NewResult>) -> Result<()> {
        let Some(entity) = entities::lock(tx, &[sha1]).await?.pop().filter(|_| self.config.lab.enabled) else {
            return Ok(());
        };
        self.keep_results(tx, &Actor::Worker, &self.tested(tx, entity).await?, results).await
    }
}
