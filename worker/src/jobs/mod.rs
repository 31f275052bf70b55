//! The jobs, one in each file. Each runs in the transaction that claimed it, and is safe to run twice.

mod attest;
mod mail;
mod place;
mod prove_domain;
mod publish;
mod sign_mdq;
mod verify;

pub use publish::is_old;

use metaseal_schema::jobs::{Job, Kind};
use metaseal_schema::{Tx, fragments, publications};

use crate::Worker;

/// The publications kept of each feed.
const KEPT: i64 = 10;

/// `jobs` holds at least one.
pub async fn run(worker: &Worker, tx: &Tx, kind: Kind, jobs: &[Job]) -> anyhow::Result<()> {
    match kind {
        Kind::Publish => publish::run(worker, tx, jobs.iter().any(|job| job.payload["force"] == true)).await,
        Kind::SignMdq => sign_mdq::run(worker, tx).await,
        Kind::Verify => verify::run(worker, tx).await,
        Kind::Recheck => Ok(worker.registry.lapse_upstreams().await?),
        Kind::Mail => mail::run(worker, tx, &jobs[0]).await,
        Kind::ProveDomain => prove_domain::run(worker, tx, &jobs[0]).await,
        Kind::Prune => {
            publications::prune(tx, KEPT).await?;
            Ok(fragments::prune(tx).await?)
        }
    }
}
