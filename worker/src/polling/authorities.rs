//! Resolves an entity's references to the external authorities that the operator trusts.

use std::time::Duration;

use chrono::TimeDelta;
use metaseal_registry::Registry;
use metaseal_saml::assertion::{MAX_BYTES, Moment};
use metaseal_saml::dynamic::{self, ASSERTION_TYPE, Reference};
use metaseal_saml::time::Instant;
use metaseal_saml::{Certificate, quote};
use metaseal_schema::authorities::StoredAssertion;
use metaseal_schema::without_nul;

use super::Poller;
use crate::blocking;
use crate::fetch::{Answered, Fetcher, Validators, in_time};

/// The timeout for one endpoint.
const TIMEOUT: Duration = Duration::from_secs(20);
/// How long an assertion is trusted if it has no expiry.
const UNBOUNDED: TimeDelta = TimeDelta::days(1);

pub struct Failure {
    pub reason: String,
    /// True if every endpoint was down, so that nothing was learned about the entity.
    pub is_outage: bool,
}

/// Fetches and stores the assertions that an entity refers to. Returns when to do so again, if it has references.
pub async fn run(poller: &Poller, entity: i64) -> anyhow::Result<Option<Instant>> {
    let registry = &poller.registry;
    let now = poller.registry.clock.now();
    let Some(subject) = registry.subject(entity).await? else { return Ok(None) };
    let trusted = registry.trusted_authorities().await?;
    let mut assertions = Vec::new();
    for reference in &subject.references {
        let authority = reference.authority.clone();
        let absent = StoredAssertion {
            authority,
            attributes: Vec::new(),
            holder: None,
            ends_at: None,
            problem: None,
            is_stale: false,
            checked_at: now,
        };
        let resolved = match trusted.iter().find(|known| known.entity_id == reference.authority) {
            None => Err(Failure {
                reason: "the operator does not trust this authority, so it was not asked".to_owned(),
                is_outage: false,
            }),
            Some(known) => {
                let entity = (subject.id.as_str(), &subject.certificates[..]);
                resolve(
                    poller.fetcher()?,
                    reference,
                    &known.certificates,
                    entity,
                    &registry.authority,
                    registry.moment(),
                )
                .await
            }
        };
        assertions.push(match resolved {
            Ok(verified) => stored_assertion(registry, &reference.authority, verified),
            Err(Failure { reason, is_outage }) => {
                let is_kept = |old: &&StoredAssertion| {
                    is_outage && old.authority == reference.authority && old.ends_at > Some(now)
                };
                let kept = subject.assertions.iter().find(is_kept).cloned();
                StoredAssertion {
                    problem: Some(without_nul(reason)),
                    is_stale: true,
                    checked_at: now,
                    ..kept.unwrap_or(absent)
                }
            }
        });
    }
    let pause = |assertion: &StoredAssertion| {
        assertion
            .ends_at
            .map_or(TimeDelta::MAX, |end| (end - now) / 2)
            .clamp(TimeDelta::seconds(20), TimeDelta::hours(1))
    };
    let next = assertions.iter().map(|assertion| now + pause(assertion)).min();
    registry.record_assertions(&subject, assertions).await?;
    Ok(next)
}

/// Converts a verified assertion to the form that is stored.
pub fn stored_assertion(
    registry: &Registry,
    authority: &str,
    verified: dynamic::AuthorityAssertion,
) -> StoredAssertion {
    let now = registry.clock.now();
    StoredAssertion {
        authority: authority.to_owned(),
        attributes: verified.attributes,
        holder: Some(verified.holder.fingerprint()),
        ends_at: Some(verified.ends_at.unwrap_or(now + UNBOUNDED).min(now + registry.config.fetch.max_validity)),
        problem: None,
        is_stale: false,
        checked_at: now,
    }
}

/// Tries each endpoint until one gives a good assertion. `pinned` is PEM, and `audience` our own name.
pub async fn resolve(
    fetcher: &Fetcher,
    reference: &Reference,
    pinned: &str,
    (entity_id, certificates): (&str, &[Certificate]),
    audience: &str,
    moment: Moment,
) -> Result<dynamic::AuthorityAssertion, Failure> {
    let mut reasons = Vec::new();
    let mut is_outage = !reference.endpoints.is_empty();
    for endpoint in &reference.endpoints {
        let nothing = Validators::default();
        let reason = match in_time(TIMEOUT, fetcher.get(endpoint, ASSERTION_TYPE, &nothing, MAX_BYTES as u64)).await {
            Err(error) => {
                is_outage &= error.downcast_ref().is_none_or(Answered::is_outage);
                format!("{error:#}")
            }
            Ok(fetched) => {
                is_outage = false;
                let pinned: Vec<_> =
                    Certificate::read_all(pinned.as_bytes()).into_iter().map(|certificate| certificate.der).collect();
                let authority = reference.authority.clone();
                let entity_id = entity_id.to_owned();
                let certificates = certificates.to_vec();
                let audience = audience.to_owned();
                let body = fetched.body.unwrap_or_default();
                match blocking(move || {
                    dynamic::AuthorityAssertion::verify(
                        &body,
                        (&authority, &pinned),
                        (&entity_id, &certificates),
                        &audience,
                        moment,
                    )
                })
                .await
                {
                    Ok(Ok(assertion)) => return Ok(assertion),
                    Ok(Err(rejection)) => format!("the assertion is refused: {rejection}"),
                    Err(error) => error.to_string(),
                }
            }
        };
        reasons.push(format!("{}: {reason}", quote(endpoint)));
    }
    let reason =
        if reasons.is_empty() { "the reference has no `RetrievalEndpoint`".to_owned() } else { reasons.join("; ") };
    Err(Failure { reason, is_outage })
}
