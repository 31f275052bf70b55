//! Probes an entity's endpoints, logos and pages. What is wrong becomes a warning, and a result in the laboratory.

use std::time::Duration;

use chrono::TimeDelta;
use metaseal_lab::probe::{self, Seen, Server, Target};
use metaseal_lab::{Profile, check_named};
use metaseal_policies::read_png;
use metaseal_registry::Registry;
use metaseal_saml::time::Instant;
use metaseal_saml::{Certificate, Piece, quote};
use metaseal_schema::live_checks::{self, LiveCheck};
use metaseal_schema::{placements, without_nul};

use super::{Poller, tls};
use crate::blocking;
use crate::fetch::{Answered, Fetcher, Validators, in_time};

const MAX_TARGETS: usize = 30;
const MAX_BYTES: u64 = 5 << 20;
/// The timeout for one target.
const TIMEOUT: Duration = Duration::from_secs(20);
const NOTICE: TimeDelta = TimeDelta::days(14);

/// Runs an entity's probes and stores what they show. Returns when to run them again.
pub async fn run(poller: &Poller, entity: i64) -> anyhow::Result<Option<Instant>> {
    let registry = &poller.registry;
    let now = registry.clock.now();
    let found = placements::unplaced(&registry.database.snapshot().await?, &[entity]).await?.pop();
    let Some(found) =
        found.filter(|found| registry.config.fetch.live_checks && found.entity_context.upstream.is_none())
    else {
        return Ok(None);
    };
    let profiles = profiles_of(registry, &found.feeds).await?;
    let is_demanded = |check: &str| {
        check_named(check).is_some_and(|check| profiles.iter().any(|profile| check.requirement(*profile).is_some()))
    };
    let needs_png = is_demanded("linked-logos");
    let needs_details = registry.config.lab.enabled || is_demanded("tls-issuer");

    let piece = Piece::stored(String::from_utf8(found.curated)?);
    let copy = piece.clone();
    let targets = blocking(move || copy.curate().map(|curated| probe::targets(&curated.entity())).unwrap_or_default());
    let mut seen = Vec::new();
    for target in targets.await?.into_iter().take(MAX_TARGETS) {
        let mut answer = in_time(TIMEOUT, try_target(poller.fetcher()?, &target)).await.unwrap_or_else(failure);
        if let (Seen::Server(server), Target::Server(origin), true) = (&mut answer, &target, needs_details) {
            server.details = tls::details(poller.fetcher()?, origin, &registry.config.lab.root_stores).await.ok();
        }
        seen.push((target, answer));
    }

    let faults: Vec<(&Target, String)> =
        seen.iter().filter_map(|(target, answer)| Some((target, fault(target, answer, needs_png, now)?))).collect();
    let mut warnings: Vec<String> = faults.iter().map(|(target, why)| warning(target, why)).collect();
    let causes: Vec<String> = faults.into_iter().map(|(_, why)| why).collect();
    let judge = move || piece.curate().map(|curated| probe::results(&curated.entity(), &seen, now)).unwrap_or_default();
    let results = blocking(judge).await?;
    for fault in results.iter().filter_map(|result| result.fault_under(&profiles)) {
        if !causes.iter().chain(&warnings).any(|known| fault.ends_with(known)) {
            warnings.push(fault.to_owned());
        }
    }
    let tx = registry.database.begin().await?;
    registry.keep_probes(&tx, &found.sha1, results).await?;
    live_checks::set(&tx, entity, &LiveCheck { warnings, checked_at: now }).await?;
    tx.commit().await?;
    Ok(Some(now + TimeDelta::days(1)))
}

/// Returns the documents that the policies of these feeds follow.
async fn profiles_of(registry: &Registry, feeds: &[String]) -> anyhow::Result<Vec<Profile>> {
    let all = registry.all_feeds(&registry.database.snapshot().await?).await?;
    let own = all.iter().filter(|feed| feeds.iter().any(|name| name == feed.name.as_str()));
    Ok(own.filter_map(|feed| Profile::of(&feed.policy)).collect())
}

async fn try_target(fetcher: &Fetcher, target: &Target) -> anyhow::Result<Seen> {
    Ok(match target {
        Target::Server(origin) => {
            let certificate = fetcher.certificate(&origin.parse()?).await?.and_then(Certificate::read);
            Seen::Server(Server { certificate_end: certificate.map(|presented| presented.not_after), details: None })
        }
        Target::Page(url) => {
            let page = fetcher.get(url, "text/html, */*", &Validators::default(), MAX_BYTES).await?;
            Seen::Page { is_html: page.content_type.is_some_and(|kind| kind.to_ascii_lowercase().contains("html")) }
        }
        Target::Logo(url, ..) => {
            let image = fetcher.get(url, "image/png, */*", &Validators::default(), MAX_BYTES).await?.body;
            Seen::Logo(blocking(move || read_png(&image.unwrap_or_default())).await?)
        }
    })
}

/// Tells a fault of the server from a failure to reach it.
fn failure(error: anyhow::Error) -> Seen {
    let cause = without_nul(format!("{error:#}"));
    let is_refused = error.downcast_ref::<Answered>().is_some_and(|answered| !answered.is_outage());
    if ["protocol version", "unsupported protocol"].iter().any(|sign| cause.contains(sign)) {
        Seen::Broken("the server does not offer TLS 1.2 or later".to_owned())
    } else if is_refused || cause.contains("certificate verify failed") {
        Seen::Broken(cause)
    } else {
        Seen::Nothing(cause)
    }
}

/// Returns what is wrong with a target under any policy. `needs_png` says whether the entity's policies demand PNG logos.
fn fault(target: &Target, seen: &Seen, needs_png: bool, now: Instant) -> Option<String> {
    match (seen, target) {
        (Seen::Nothing(cause) | Seen::Broken(cause), _) => Some(cause.clone()),
        (Seen::Server(Server { certificate_end: Some(end), .. }), _) if *end - now < NOTICE => {
            Some(format!("its TLS certificate expires on {}", end.date_naive()))
        }
        (Seen::Logo(png), Target::Logo(_, width, height)) => {
            probe::judge_logo(png.as_ref(), (*width, *height), needs_png).err()
        }
        _ => None,
    }
}

fn warning(target: &Target, why: &str) -> String {
    let (what, url) = match target {
        Target::Server(url) => ("the endpoints at", url),
        Target::Logo(url, ..) => ("the logo", url),
        Target::Page(url) => ("the page", url),
    };
    format!("{what} {}: {why}", quote(url))
}
