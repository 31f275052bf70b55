//! `metaseal job run`.

use std::cell::Cell;

use super::{Running, print_all, source};
use crate::Verdict;
use crate::cli::{Job, JobName};

pub async fn run(running: &Running, Job::Run { job }: Job) -> anyhow::Result<Verdict> {
    match job {
        JobName::Fetch => fetch(running).await,
    }
}

async fn fetch(running: &Running) -> anyhow::Result<Verdict> {
    let Running { registry, actor, .. } = running;
    metaseal_worker::fetch_and_wait(registry, &running.work).await?;
    super::publish::wait(running, false).await?;
    let verdict = Cell::new(Verdict::Passed);
    let lines = |one: metaseal_registry::sources::Source| {
        if one.last_error.is_some() {
            verdict.set(Verdict::Failed);
        }
        source::lines(one)
    };
    print_all(async |paging| registry.sources(actor, Default::default(), paging).await, lines).await?;
    Ok(verdict.get())
}
