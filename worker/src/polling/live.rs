//! Tests an entity's endpoints, logos and pages. Any problem that it finds is only a warning.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use chrono::TimeDelta;
use metaseal_policies::read_png;
use metaseal_saml::time::Instant;
use metaseal_saml::{Certificate, Entity, Piece, quote};
use metaseal_schema::live_checks::{self, LiveCheck};
use metaseal_schema::placements;
use metaseal_schema::without_nul;
use url::Url;

use super::Poller;
use crate::blocking;
use crate::fetch::{Fetcher, Validators, in_time};

const MAX_TARGETS: usize = 30;
const MAX_BYTES: u64 = 5 << 20;
/// The timeout for one target.
const TIMEOUT: Duration = Duration::from_secs(20);
const NOTICE: TimeDelta = TimeDelta::days(14);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Target {
    /// The origin of one or more endpoints.
    Server(String),
    /// A logo's URL, with the width and height that the metadata states.
    Logo(String, u32, u32),
    Page(String),
}

/// Runs an entity's live checks and stores the warnings. Returns when to run them again.
pub async fn run(poller: &Poller, entity: i64) -> anyhow::Result<Option<Instant>> {
    let registry = &poller.registry;
    let now = poller.registry.clock.now();
    let found = placements::unplaced(&registry.database.snapshot().await?, &[entity]).await?.pop();
    let Some(found) =
        found.filter(|found| poller.registry.config.fetch.live_checks && found.entity_context.upstream.is_none())
    else {
        return Ok(None);
    };
    let piece = Piece::stored(String::from_utf8(found.curated)?);
    let mut warnings = Vec::new();
    for target in blocking(move || piece.curate().map(|curated| targets(&curated.entity())).unwrap_or_default())
        .await?
        .into_iter()
        .take(MAX_TARGETS)
    {
        if let Err(error) = in_time(TIMEOUT, check(poller.fetcher()?, &target, now)).await {
            let (what, url) = match &target {
                Target::Server(url) => ("the endpoints at", url),
                Target::Logo(url, ..) => ("the logo", url),
                Target::Page(url) => ("the page", url),
            };
            warnings.push(without_nul(format!("{what} {}: {error:#}", quote(url))));
        }
    }
    let tx = registry.database.begin().await?;
    live_checks::set(&tx, entity, &LiveCheck { warnings, checked_at: now }).await?;
    tx.commit().await?;
    Ok(Some(now + TimeDelta::days(1)))
}

fn targets(entity: &Entity<'_>) -> BTreeSet<Target> {
    let mut all = BTreeSet::new();
    for role in &entity.roles {
        let urls =
            role.endpoints.iter().flat_map(|endpoint| endpoint.urls()).filter_map(|(_, url)| Url::parse(url).ok());
        all.extend(
            urls.filter(|url| url.scheme() == "https").map(|url| Target::Server(url.origin().ascii_serialization())),
        );
        let logos = role.logos().iter().filter(|logo| !logo.url.starts_with("data:"));
        all.extend(logos.map(|logo| Target::Logo(logo.url.to_string(), logo.width, logo.height)));
        let privacy = role.ui.iter().flat_map(|ui| &ui.privacy_urls).map(|url| url.trimmed());
        all.extend(privacy.chain(role.element.attribute("errorURL")).map(|url| Target::Page(url.to_owned())));
    }
    all
}

async fn check(fetcher: &Fetcher, target: &Target, now: Instant) -> anyhow::Result<()> {
    match target {
        Target::Server(origin) => match fetcher.certificate(&origin.parse()?).await {
            Err(error)
                if ["protocol version", "unsupported protocol"].iter().any(|sign| error.to_string().contains(sign)) =>
            {
                bail!("the server does not offer TLS 1.2 or later")
            }
            certificate => {
                match certificate?.and_then(Certificate::read).filter(|presented| presented.not_after - now < NOTICE) {
                    Some(ending) => bail!("its TLS certificate expires on {}", ending.not_after.date_naive()),
                    None => Ok(()),
                }
            }
        },
        Target::Page(url) => fetcher.get(url, "text/html, */*", &Validators::default(), MAX_BYTES).await.map(drop),
        Target::Logo(url, width, height) => {
            let image =
                fetcher.get(url, "image/png, */*", &Validators::default(), MAX_BYTES).await?.body.unwrap_or_default();
            let png = blocking(move || read_png(&image)).await?.context("it is not a PNG")?;
            ensure!(
                (png.width, png.height) == (*width, *height),
                "it is {}×{}, not {width}×{height}",
                png.width,
                png.height
            );
            ensure!(png.is_transparent, "it has no transparent background");
            Ok(())
        }
    }
}
