//! The jobs. Each is given the transaction that claimed it, and is safe to run twice.

mod attest;
mod handshake;
mod mail;
mod one_by_one;
mod place;
mod probe;
mod prove_domain;
mod publish;
mod sign_mdq;
mod verify;
mod webhook;

pub use publish::is_old;
pub use webhook::Webhook;

use metaseal_schema::jobs::{Job, Kind};
use metaseal_schema::{Tx, fragments, publications};

use crate::Worker;

/// The publications kept of each feed.
const KEPT: i64 = 10;

/// `jobs` holds at least one.
pub async fn run(worker: &Worker, tx: &Tx, kind: Kind, jobs: &[Job]) -> anyhow::Result<()> {
    match kind {
        Kind::Publish => publish::run(worker, tx, jobs).await,
        Kind::Handshake => handshake::run(worker, tx, &jobs[0]).await,
        Kind::Probe => probe::run(worker, tx).await,
        Kind::Alerts => {
            let is_full = jobs.iter().any(|job| job.payload["full"] == true);
            Ok(worker.registry.send_alerts(tx, worker.settings.alert_run(is_full)).await.map(drop)?)
        }
        Kind::Webhook => webhook::run(worker, tx, &jobs[0]).await,
        Kind::Export => match &worker.settings.export_folder {
            Some(folder) => worker.exporter.lock().await.export(&worker.registry, folder).await.map(drop),
            None => Ok(()),
        },
        Kind::SignMdq => sign_mdq::run(worker, tx, jobs).await,
        Kind::Verify => verify::run(worker, tx).await,
        Kind::Lapse => Ok(worker.registry.lapse_upstreams().await?),
        Kind::Mail => mail::run(worker, tx, &jobs[0]).await,
        Kind::ProveDomain => prove_domain::run(worker, tx, &jobs[0]).await,
        Kind::Prune => {
            publications::prune(tx, KEPT).await?;
            Ok(fragments::prune(tx).await?)
        }
    }
}
