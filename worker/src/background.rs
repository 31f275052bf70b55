//! Runs work at low priority, so that it does not slow publishing and serving. A thread cannot get its priority back,
//! so such work has threads of its own.

use std::sync::LazyLock;

use anyhow::Context;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The low-priority pool for work on all cores, or `None` if its threads could not be started.
static POOL: LazyLock<Option<ThreadPool>> =
    LazyLock::new(|| ThreadPoolBuilder::new().start_handler(|_| lower_priority()).build().ok());

fn lower_priority() {
    _ = rustix::process::nice(10);
}

/// Runs long work on one new low-priority thread.
pub async fn alone<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> anyhow::Result<T> {
    let (sender, outcome) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || {
        lower_priority();
        _ = sender.send(work());
    })?;
    outcome.await.context("the work broke off")
}

/// Runs work that uses rayon's iterators on the low-priority pool.
pub async fn in_parallel<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> anyhow::Result<T> {
    crate::blocking(move || match &*POOL {
        Some(pool) => pool.install(work),
        None => work(),
    })
    .await
}
