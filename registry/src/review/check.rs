//! The public checker. It stores nothing.

use std::time::{Duration, Instant};

use bytes::Bytes;
use metaseal_policies::{Checker, Context, Judged, Policy, is_reserved_policy_name};
use metaseal_saml::{Splitter, quote};

use crate::{Actor, Error, Registry, Result, blocking, text};

const MAX_ENTITIES: usize = 1000;
/// The time after which a check starts on no further entity.
const DEADLINE: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct CheckOptions {
    /// The name of a built-in policy, or of one of this federation's own. Repeat it to apply several. The default is
    /// `saml2int`.
    pub policy: Vec<String>,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct PolicySummary {
    pub name: String,
    pub title: String,
    pub is_admission: bool,
}

/// The policies that were applied, and the outcome for each entity.
pub struct Checked {
    pub policies: Vec<Policy>,
    pub entities: Vec<Judged<()>>,
}

impl Registry {
    pub async fn policies(&self, _: &Actor) -> Result<Vec<PolicySummary>> {
        let summary = |policy: Policy| PolicySummary {
            is_admission: policy.definition() == self.config.registration.policy.definition(),
            name: policy.name.to_string(),
            title: policy.title,
        };
        Ok(self.known_policies().await?.into_iter().map(summary).collect())
    }

    /// Checks a file against the named policies. It needs no database if they are all built in.
    pub async fn check(
        &self,
        _: &Actor,
        xml: Bytes,
        CheckOptions { policy: mut names }: CheckOptions,
    ) -> Result<Checked> {
        if names.is_empty() {
            names.push("saml2int".to_owned());
        }
        let mut policies: Vec<Policy> = Vec::new();
        for name in &names {
            if policies.iter().all(|chosen| *chosen.name != **name) {
                policies.push(self.policy_named(name).await?);
            }
        }
        let context = Context { skew: self.config.limits.clock_skew, ..Context::at(self.clock.now()) };
        let limits = self.config.xml_limits();
        let permit = self.throttle.checker.permit().await?;
        blocking(move || {
            // The work goes on when a client hangs up, so the turn must end with the work.
            let _permit = permit;
            let checker = Checker { policies: &policies, context: &context };
            let entities = check_before(Instant::now() + DEADLINE, checker, Splitter::new(&xml[..], limits))?;
            Ok(Checked { policies, entities })
        })
        .await?
    }

    pub(crate) async fn policy_named(&self, name: &str) -> Result<Policy> {
        if let Some(policy) = Policy::built_in(name).filter(|_| is_reserved_policy_name(name)) {
            return Ok(policy);
        }
        let known = self.known_policies().await?;
        known.iter().find(|policy| *policy.name == *name).cloned().ok_or_else(|| {
            let known = known.iter().map(|policy| &*policy.name).collect::<Vec<_>>().join(", ");
            Error::Invalid(text!(
                "there is no policy {name}; choose one of: {known}",
                name = quote(name),
                known = known
            ))
        })
    }

    pub(crate) async fn known_policies(&self) -> Result<Vec<Policy>> {
        let mut policies: Vec<Policy> = Policy::all_built_in();
        let of_feeds = self.all_feeds(&self.database.snapshot().await?).await?.into_iter().map(|feed| feed.policy);
        for policy in [self.config.registration.policy.clone()].into_iter().chain(of_feeds) {
            if policies.iter().all(|known| known.definition() != policy.definition()) {
                policies.push(policy);
            }
        }
        // An operator's policy may have the name of a later built-in one, and then takes its place.
        let is_built_in = |policy: &Policy| policy.definition() == &*policy.name;
        let own_names: Vec<_> = policies.iter().filter(|own| !is_built_in(own)).map(|own| own.name.clone()).collect();
        policies.retain(|policy| !(is_built_in(policy) && own_names.contains(&policy.name)));
        Ok(policies)
    }
}

fn check_before(deadline: Instant, checker: Checker<'_>, file: Splitter<&[u8]>) -> Result<Vec<Judged<()>>> {
    let pieces: Vec<_> = file.take(MAX_ENTITIES + 1).collect();
    let count = pieces.len();
    if count > MAX_ENTITIES {
        return Err(Error::TooLarge(text!(
            "the file has more than {most} entities; use `metaseal check` for it",
            most = MAX_ENTITIES
        )));
    }
    let in_time = pieces.into_iter().take_while(|_| Instant::now() < deadline);
    let entities = checker.check_in_turn(in_time.map(|piece| ("-".into(), piece)), |_, _| Some(()));
    if entities.len() < count {
        return Err(Error::TooLarge(text!("the file takes too long to check here; use `metaseal check` for it")));
    }
    Ok(entities)
}

#[cfg(test)]
mod tests {
    use metaseal_saml::Limits;
    use metaseal_saml::sample::Sample;

    use super::*;

    #[test]
    fn a_check_past_its_deadline_is_refused_and_gives_no_partial_verdict() {
        let Sample(xml) = Sample::sp("sp.example.org");
        let context = Context::at(chrono::Utc::now());
        let check = |deadline| {
            let checker = Checker { policies: &[], context: &context };
            check_before(deadline, checker, Splitter::new(xml.as_bytes(), Limits::default()))
        };
        assert!(check(Instant::now() + Duration::from_secs(3600)).is_ok_and(|entities| entities.len() == 1));
        assert!(check(Instant::now()).is_err_and(|error| error.to_string().contains("takes too long")));
    }
}
