//! Writes a run's own feed. Some tests break it on purpose.

use chrono::TimeDelta;
use metaseal_saml::SignError;
use metaseal_saml::names::MD;
use metaseal_saml::protocol::{self, KeyInfo};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::xml::escape;

use super::Run;
use super::keys::KeyName;
use super::plan::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FeedForm {
    Good,
    Unsigned,
    /// The test's peer is put in after the feed is signed.
    Altered,
    OtherKey,
    WithoutValidUntil,
    Expired,
    ValidTooLong,
}

const END: &str = "</md:EntitiesDescriptor>";

pub fn write(run: &Run, plan: &Plan, now: Instant) -> Result<String, SignError> {
    let test = run.published_test(plan);
    let form = test.and_then(|test| test.feed).unwrap_or(FeedForm::Good);
    let own_peer = test.map(|test| &test.peer);
    let usual = plan.usual_peers().into_iter().filter(|peer| own_peer.is_none_or(|own| !own.is_same_entity(peer)));
    let usual: String = usual.map(|peer| peer.metadata(run, &plan.levels)).collect();
    let own = own_peer.map(|peer| peer.metadata(run, &plan.levels)).unwrap_or_default();

    let valid_until = match form {
        FeedForm::WithoutValidUntil => None,
        FeedForm::Expired => Some(now - TimeDelta::hours(1)),
        FeedForm::ValidTooLong => Some(now + TimeDelta::days(400)),
        _ => Some(run.ends_at),
    };
    let valid_until = valid_until.map(|end| format!(" validUntil=\"{}\"", time::show(end))).unwrap_or_default();
    let start = format!(
        "<md:EntitiesDescriptor xmlns:md=\"{MD}\" ID=\"{}\" Name=\"{}\" cacheDuration=\"PT1M\"{valid_until}>",
        protocol::random_id()?,
        escape(&run.feed_url()),
    );
    let signed_own = if form == FeedForm::Altered { "" } else { &own };
    let signer = run.keys.signer(if form == FeedForm::OtherKey { KeyName::Unlisted } else { KeyName::Feed })?;
    let signature = match form {
        FeedForm::Unsigned => String::new(),
        _ => protocol::enveloped_signature(&format!("{start}\n{usual}{signed_own}{END}"), &signer, KeyInfo::Included)?,
    };
    Ok(format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{start}{signature}\n{usual}{own}{END}\n"))
}
