//! Signs something for each of many entities, without keeping a newer change waiting.

use std::sync::Arc;

use metaseal_registry::publishing::published::{FragmentCache, StoredFragment};
use metaseal_schema::jobs::{self, Claimed, Kind, SignMdq};
use metaseal_schema::{Digest, Tx, entities};
use rayon::prelude::*;

use crate::background;

/// The number of signatures in a batch: about a fifth of a second's work for an HSM.
const BATCH: usize = 50;

/// Returns how many entities one run signs. The first run after a change signs one batch, so that the change is stored
/// soon. Later runs sign a fixed fraction of the federation: each run costs a search and a reload on every server, so
/// their number must not grow with the federation.
pub async fn share(tx: &Tx, claimed: &[Claimed<SignMdq>]) -> anyhow::Result<i64> {
    let is_rest = claimed.iter().all(|job| job.payload == SignMdq::Continue);
    Ok(if is_rest { entities::count_approved(tx).await? / 16 } else { 0 }.max(BATCH as i64))
}

/// Signs in the order given. It stops early when a new job is waiting, that is, one that is not in `claimed`.
pub async fn sign<D: Send + 'static, S: Send + 'static>(
    tx: &Tx,
    claimed: &[Claimed<SignMdq>],
    mut due: impl Iterator<Item = (Digest, D)>,
    sign_one: impl Fn(&StoredFragment, D) -> anyhow::Result<S> + Send + Sync + 'static,
) -> anyhow::Result<Vec<S>> {
    let sign_one = Arc::new(sign_one);
    let mut signed = Vec::new();
    loop {
        let batch: Vec<_> = due.by_ref().take(BATCH).collect();
        let mut cache = FragmentCache::default();
        let is_last = batch.len() < BATCH;
        let sign_one = sign_one.clone();
        cache.fetch(tx, batch.iter().map(|(fragment, _)| *fragment).collect()).await?;
        let sign_all = move || {
            let batch = batch.into_par_iter().with_max_len(1);
            batch
                .map(|(fragment, item)| sign_one(&*cache.fragment(&fragment)?, item))
                .collect::<anyhow::Result<Vec<_>>>()
        };
        signed.extend(background::in_parallel(sign_all).await??);
        let is_new = |job: &jobs::Waiting| claimed.iter().all(|ours| ours.id != job.id);
        if is_last || jobs::waiting(tx, Kind::SignMdq).await?.iter().any(is_new) {
            return Ok(signed);
        }
    }
}
