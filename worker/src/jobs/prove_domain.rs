//! Looks for an organisation's challenge in its domain's DNS, and then on its web site.

use std::time::Duration;

use anyhow::ensure;
use metaseal_policies::lies_in;
use metaseal_registry::Actor;
use metaseal_registry::members::domains::{DNS_LABEL, WELL_KNOWN_PATH};
use metaseal_schema::domains::{self, Domain, Proof};
use metaseal_schema::jobs::{self, Claimed};
use metaseal_schema::{Tx, without_nul};

use crate::Worker;
use crate::fetch::{Fetcher, Validators, in_time};

/// The timeout for each of the two lookups, in DNS and on the web.
const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(worker: &Worker, tx: &Tx, job: Claimed<jobs::ProveDomain>) -> anyhow::Result<()> {
    let Some(domain) = domains::find(tx, job.payload.domain).await? else { return Ok(()) };
    let fetcher = worker.poller.fetcher()?;
    let found = match in_time(TIMEOUT, in_dns(fetcher, &domain)).await {
        Ok(()) => Ok(Proof::Dns),
        Err(dns) => match in_time(TIMEOUT, on_the_web(fetcher, &domain)).await {
            Ok(()) => Ok(Proof::Https),
            Err(web) => Err(without_nul(format!("DNS: {dns:#}. Web: {web:#}."))),
        },
    };
    Ok(worker.registry.record_proof(tx, &Actor::Worker, domain.id, found).await?)
}

async fn in_dns(fetcher: &Fetcher, domain: &Domain) -> anyhow::Result<()> {
    let name = format!("{DNS_LABEL}.{}", domain.name);
    let texts = fetcher.texts(&name).await?;
    ensure!(!texts.is_empty(), "{name} has no TXT record");
    ensure!(texts.iter().any(|text| text.trim() == domain.challenge), "no TXT record of {name} is the challenge");
    Ok(())
}

async fn on_the_web(fetcher: &Fetcher, domain: &Domain) -> anyhow::Result<()> {
    let url = format!("https://{}{WELL_KNOWN_PATH}", domain.name);
    let fetched = fetcher.get(&url, "text/plain", &Validators::default(), 64 << 10).await?;
    // A site that sends every path elsewhere must not hand its domain to whoever runs that.
    let is_own = fetched.url.domain().is_some_and(|host| lies_in(host, &domain.name));
    ensure!(is_own && fetched.url.path() == WELL_KNOWN_PATH, "it redirects to {}", fetched.url);
    let text = String::from_utf8_lossy(fetched.body.as_deref().unwrap_or_default()).replace('\u{feff}', "");
    ensure!(text.lines().any(|line| line.trim() == domain.challenge), "no line of {url} is the challenge");
    Ok(())
}
