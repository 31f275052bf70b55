//! Fetches what a FastFed identity provider says of itself, and its keys.

use std::time::Duration;

use anyhow::Context;
use metaseal_registry::accounts::fastfed::Candidate;
use metaseal_schema::jobs::{self, Claimed};
use metaseal_schema::{Tx, handshakes, without_nul};

use crate::Worker;
use crate::fetch::{Validators, in_time};

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_BYTES: u64 = 256 << 10;

pub async fn run(worker: &Worker, tx: &Tx, job: Claimed<jobs::Handshake>) -> anyhow::Result<()> {
    let Some(handshake) = handshakes::find(tx, job.payload.handshake).await? else { return Ok(()) };
    let fetcher = worker.poller.fetcher()?;
    let site = worker.registry.site(tx).await?;
    let fetch = async {
        let nothing = Validators::default();
        let accept = "application/json";
        let metadata = fetcher.get(&handshake.url, accept, &nothing, MAX_BYTES).await?;
        let candidate = Candidate::read(&metadata.body.unwrap_or_default(), &metadata.url, &handshake, &site)
            .map_err(anyhow::Error::msg)?;
        let keys = fetcher
            .get(candidate.key_set_url.as_str(), accept, &nothing, MAX_BYTES)
            .await
            .context("its key set cannot be fetched")?;
        candidate.with_keys(&keys.body.unwrap_or_default()).map_err(anyhow::Error::msg)
    };
    let found = in_time(TIMEOUT, fetch).await.map_err(without_nul);
    Ok(handshakes::record_fetch(tx, handshake.id, found.as_ref().map_err(String::as_str)).await?)
}
