//! Runs the jobs. Each is given the transaction that claimed it, and is safe to run twice.

mod attest;
mod handshake;
mod lookup;
mod mail;
mod memory;
mod one_by_one;
mod outage;
mod place;
mod probe;
mod prove_domain;
mod publish;
mod sign_mdq;
mod verify;
mod webhook;

pub use attest::LIFETIME as ASSERTION_LIFETIME;
pub use memory::Memory;
pub use publish::is_old;
pub use webhook::Webhook;

use metaseal_schema::jobs::{self, Claimed, Job, Kind};
use metaseal_schema::{Lock, Tx, changes, fragments};

use crate::Worker;

/// Does the claimed jobs of one kind. A kind that is missing here does not compile.
pub async fn run(worker: &Worker, tx: &Tx, kind: Kind, claimed: &[Claimed]) -> anyhow::Result<()> {
    match kind {
        Kind::ExpireUpstreams => Ok(worker.registry.expire_upstreams().await?),
        Kind::Place => place::run(worker, tx, &read_all(claimed)?).await,
        Kind::Publish => publish::run(worker, tx, &read_all(claimed)?).await,
        Kind::Prune => prune(worker, tx).await,
        Kind::SignMdq => sign_mdq::run(worker, tx, &read_all(claimed)?).await,
        Kind::Verify => verify::run(worker, tx, &read_all(claimed)?).await,
        Kind::Mail => mail::run(worker, tx, read_one(claimed)?).await,
        Kind::ProveDomain => prove_domain::run(worker, tx, read_one(claimed)?).await,
        Kind::Probe => probe::run(worker, tx).await,
        Kind::Alerts => send_alerts(worker, tx, &read_all(claimed)?).await,
        Kind::Handshake => handshake::run(worker, tx, read_one(claimed)?).await,
        Kind::Lookup => lookup::run(worker, tx, read_one(claimed)?).await,
        Kind::Webhook => webhook::run(worker, tx, read_one(claimed)?).await,
        Kind::Export => export(worker).await,
    }
}

fn read_all<J: Job>(claimed: &[Claimed]) -> serde_json::Result<Vec<Claimed<J>>> {
    claimed.iter().map(Claimed::read).collect()
}

fn read_one<J: Job>(claimed: &[Claimed]) -> anyhow::Result<Claimed<J>> {
    let [job] = claimed else { anyhow::bail!("{} jobs were claimed in place of one", claimed.len()) };
    Ok(job.read()?)
}

async fn prune(worker: &Worker, tx: &Tx) -> anyhow::Result<()> {
    // Placing may be about to use a fragment that nothing needs at this moment.
    tx.lock(Lock::Job(Kind::Place)).await?;
    fragments::prune(tx).await?;
    changes::prune(tx).await?;
    metaseal_schema::laboratory::remove_ended_runs(tx, worker.registry.clock.now()).await?;
    Ok(jobs::wake_workers(tx).await?)
}

async fn send_alerts(worker: &Worker, tx: &Tx, claimed: &[Claimed<jobs::Alerts>]) -> anyhow::Result<()> {
    let full = claimed.iter().any(|job| job.payload.full);
    worker.registry.send_alerts(tx, jobs::Alerts { full }).await?;
    Ok(())
}

async fn export(worker: &Worker) -> anyhow::Result<()> {
    if let Some(folder) = &worker.config().publishing.export_dir {
        worker.exporter.lock().await.export(&worker.registry, folder).await?;
    }
    Ok(())
}
