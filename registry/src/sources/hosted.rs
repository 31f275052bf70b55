//! Sources of one entity: Dynamic SAML, and the polling of keys. What they deliver is a submission.

use std::net::Ipv6Addr;
use std::sync::Arc;

use bytes::Bytes;
use metaseal_policies::{Checker, Policy};
use metaseal_saml::dynamic::SelfSigned;
use metaseal_saml::entity::KeyUse;
use metaseal_saml::{Certificate, Limits, quote};
use metaseal_schema::jobs::{self, Kind};
use metaseal_schema::sources::{self, GoodCopy, Source};
use metaseal_schema::submissions::{self, Reading, State};
use metaseal_schema::{Lock, Tx, entities, revisions};

use super::{Delivery, check_not_older, refused, still};
use crate::admitted::stored;
use crate::review::{Candidate, Filing, Handing, Outcome};
use crate::{Account, Actor, Registry, Result, Scope, blocking};

impl Registry {
    /// The document that came, or else the one that was kept.
    pub async fn delivered(&self, source: &Source, delivery: &Delivery) -> Result<Bytes> {
        match &delivery.body {
            Some(body) => Ok(body.clone()),
            None => Ok(sources::body(&self.database.snapshot().await?, source.id).await?.unwrap_or_default().into()),
        }
    }

    pub async fn verify_self_signed(&self, source: &Source, body: Bytes) -> Result<SelfSigned> {
        let (registry, source) = (self.clone(), source.clone());
        blocking(move || {
            let terms = (registry.moment(), registry.window_of(&source.options), registry.terms.limits);
            let signed = SelfSigned::verify(&body, &source.url, terms, drop).map_err(refused)?;
            if !source.options.certificates.trim().is_empty() {
                registry.verify_pinned(&source.options, &body, false)?;
            }
            Ok(signed)
        })
        .await?
    }

    /// `voucher` is an authority whose assertion, tied to the key that signed, stands in for review;
    /// or why the assertion of one that could does not.
    pub async fn take_self_signed(
        &self,
        source: &Source,
        delivery: &Delivery,
        signed: &SelfSigned,
        voucher: Option<std::result::Result<String, String>>,
    ) -> Result<()> {
        let body = self.delivered(source, delivery).await?;
        let candidate = self.candidate(body.clone(), self.terms.limits).await?;
        let tx = self.database.begin().await?;
        tx.lock(Lock::Entity(candidate.id.sha1())).await?;
        let source = &still(&tx, source).await?;
        let mut filing = self.handed_in(&tx, source, candidate, Reading::SelfHosted).await?;
        // A document that is exempt from the window has no date to go by, and nor has a source before its approval.
        if source.options.max_age_hours.is_none()
            && source.is_vetted
            && source.copy.good_until == source.copy.valid_until
        {
            check_not_older(&source.copy, None, signed.valid_until)?;
        }
        let is_known_key = filing.is_own && is_approved_key(&tx, &filing, &signed.signer).await?;
        let is_rollover = is_known_key && self.changes_only_keys(&filing);
        let doubt = voucher.clone().and_then(std::result::Result::err);
        if let Some(authority) = voucher.and_then(std::result::Result::ok).filter(|_| {
            filing.is_own || filing.standing.as_ref().is_none_or(|known| known.is_upstream && !known.is_barred)
        }) {
            filing.unreviewed.get_or_insert(format!("vouched for by {authority}"));
        } else if is_rollover {
            filing.unreviewed.get_or_insert("a rollover signed by an approved key".to_owned());
        }

        let mut copy = GoodCopy { outcome: doubt, ..self.copy_of(source, delivery, signed.valid_until) };
        // Whoever has only the web server must not be able to move the entity's end.
        if filing.is_own && !is_known_key && filing.outcome() == Outcome::Pending {
            (copy.valid_until, copy.good_until) = (source.copy.valid_until, source.copy.good_until);
        }
        let is_bound = |source_id| filing.outcome() == Outcome::Unchanged || source_id == Some(source.id);
        if let Some(entity) = filing.standing.as_ref().filter(|entity| is_bound(entity.source))
            && (entity.source != Some(source.id) || copy.good_until != source.copy.good_until)
        {
            entities::set_source(&tx, entity.id, Some(source.id)).await?;
            jobs::enqueue(&tx, Kind::Publish, serde_json::Value::Null).await?;
        }
        self.conclude(tx, source, filing, copy, &body).await
    }

    /// The first delivery for an entity that is not registered is all of it. After that only its keys count.
    pub async fn take_keys(&self, source: &Source, delivery: &Delivery) -> Result<()> {
        let body = self.delivered(source, delivery).await?;
        let (registry, options, bytes) = (self.clone(), source.options.clone(), body.clone());
        if !options.certificates.trim().is_empty() {
            blocking(move || registry.verify_pinned(&options, &bytes, false)).await??;
        }
        let fetched = self.candidate(body.clone(), self.terms.limits).await?;
        if let Some(known) = source.copy.entity_id.as_ref().filter(|known| *known != fetched.id.as_str()) {
            return Err(refused(format!("the entityID is now {}, not {}", quote(fetched.id.as_str()), quote(known))));
        }
        let tx = self.database.begin().await?;
        tx.lock(Lock::Entity(fetched.id.sha1())).await?;
        let source = &still(&tx, source).await?;
        let filing =
            match entities::lock(&tx, &[&fetched.id.sha1()]).await?.pop().and_then(|entity| entity.registered()) {
                None => self.handed_in(&tx, source, fetched, Reading::SelfHosted).await?,
                Some((revision, _)) => {
                    let merged = self.with_keys_of(revisions::curated(&tx, revision).await?, fetched).await?;
                    let mut filing = self.handed_in(&tx, source, merged, Reading::Verbatim).await?;
                    if source.is_vetted && filing.is_own {
                        filing.unreviewed.get_or_insert("keys from an approved source".to_owned());
                    }
                    filing
                }
            };
        let moved_to =
            Some(delivery.url.clone()).filter(|url| url::Url::parse(&source.url).is_ok_and(|own| own.as_str() != url));
        self.conclude(
            tx,
            source,
            filing,
            GoodCopy { moved_to, good_until: None, outcome: None, ..self.copy_of(source, delivery, None) },
            &body,
        )
        .await
    }

    async fn with_keys_of(&self, approved: Vec<u8>, fetched: Candidate) -> Result<Candidate> {
        let moment = self.moment();
        let merged = blocking(move || {
            let (mut merged, newer) =
                (stored(&approved)?, fetched.piece.curate().map_err(|fault| refused(fault.problem))?);
            let (before, newer) = (merged.entity().key_uses(), newer.entity());
            moment.admits("the document", None, newer.expiries().map(|(_, end)| end).min()).map_err(refused)?;
            merged.take_keys(&newer).map_err(|role| refused(format!("the document has no `{role}`")))?;
            let after = merged.entity().key_uses();
            if before.as_flattened().iter().zip(after.as_flattened()).any(|(had, has)| *had && !has) {
                return Err(refused("a role would be left without a key for signing or for encryption"));
            }
            let fault = || {
                merged
                    .problems()
                    .first()
                    .map_or_else(|| refused("its keys cannot be read"), |first| refused(&first.message))
            };
            merged.fragment().map(|fragment| fragment.served().clone()).ok_or_else(fault)
        });
        self.candidate(merged.await??, Limits::NONE).await
    }

    async fn handed_in(
        &self,
        tx: &Tx,
        source: &Source,
        candidate: Candidate,
        reading: Reading,
    ) -> Result<Filing<'static>> {
        if let Some(policy) = Policy::built_in(&source.options.policy) {
            let (context, piece) = (self.context(tx).await?, candidate.piece.clone());
            let check = move || {
                Checker { policies: &[policy], context: &context }
                    .check_in_turn([("-".into(), Ok(piece))].into_iter(), |_, _| Some(()))
            };
            if let Some(error) = blocking(check).await?.iter().flat_map(|judged| judged.errors()).next() {
                return Err(refused(format!(
                    "it does not pass the policy `{}`: {} ({})",
                    error.policy, error.message, error.rule
                )));
            }
        }
        let handing =
            Handing { candidate, reading, source: Some(source.id), organisation: source.organisation, note: "" };
        let mut filing = self.prepare(tx, &actor_of(source), handing).await?;
        if source.is_vetted && source.succeeded_at.is_none() {
            filing.unreviewed.get_or_insert(format!("the first delivery of a source that {} added", source.created_by));
        }
        Ok(filing)
    }

    fn changes_only_keys(&self, filing: &Filing<'_>) -> bool {
        let mut changes = filing.assessed.assessment.comparison.changes.iter();
        changes.all(|change| change.is_about_a_key() || self.terms.harmless_changes && change.area.is_harmless())
    }

    /// Keeps the copy and files its submission, unless the same content has been filed before: what
    /// was rejected or withdrawn does not come back with every fetch. The copy's `outcome` may say why it needs review.
    async fn conclude(&self, tx: Tx, source: &Source, filing: Filing<'_>, copy: GoodCopy, body: &[u8]) -> Result<()> {
        let admitted = filing.assessed.passed()?;
        let owner = filing.standing.as_ref().and_then(crate::entities::owner_of).or(source.organisation);
        let is_others = match submissions::pending(&tx, &admitted.id.sha1(), owner).await? {
            Some(waiting) => submissions::content(&tx, waiting.id).await?.source != Some(source.id),
            None => false,
        };
        let mut decided = submissions::latest_of_source(&tx, source.id)
            .await?
            .filter(|latest| latest.state != State::Pending && (latest.state != State::Superseded || is_others));
        if let Some(latest) = &decided
            && submissions::content(&tx, latest.id).await?.curated_sha256 != admitted.digest
        {
            decided = None;
        }
        let outcome = match (filing.outcome(), &decided) {
            (Outcome::Unchanged, _) => "it says the same as the approved revision".to_owned(),
            (_, Some(latest)) => format!("it is the same as submission {}, and is not submitted again", latest.id),
            (Outcome::Approved, None) => "it needed no review, and is approved".to_owned(),
            (Outcome::Pending, None) => {
                copy.outcome.iter().fold("it waits for review".to_owned(), |text, doubt| format!("{text}; {doubt}"))
            }
        };
        let copy = GoodCopy { outcome: Some(outcome), entity_id: Some(admitted.id.as_str().to_owned()), ..copy };
        sources::record_success(&tx, source.id, &copy, Some(body), self.clock.now()).await?;
        // A fetch that brings nothing new must not take the place of what somebody has submitted by hand.
        if decided.is_some() || is_others && filing.outcome() == Outcome::Unchanged {
            return Ok(tx.commit().await?);
        }
        self.file(tx, &actor_of(source), &filing).await.map(drop)
    }
}

/// A source may do what an administrator of its organisation may, or an operator if it has none.
fn actor_of(source: &Source) -> Actor {
    let name = format!("source {}", source.id);
    Actor::Account(Arc::new(Account::impersonal(
        name.clone(),
        name,
        source.organisation,
        Scope::Submit,
        Ipv6Addr::LOCALHOST.into(),
    )))
}

async fn is_approved_key(tx: &Tx, filing: &Filing<'_>, signer: &Certificate) -> Result<bool> {
    let Some((revision, _)) = filing.standing.as_ref().and_then(|entity| entity.registered()) else { return Ok(false) };
    let (xml, key) = (revisions::curated(tx, revision).await?, signer.key.clone());
    blocking(move || {
        let approved = stored(&xml)?;
        Ok(approved
            .entity()
            .roles
            .iter()
            .flat_map(|role| role.certificates_for(KeyUse::Signing))
            .any(|(_, own)| own.key == key))
    })
    .await?
}
