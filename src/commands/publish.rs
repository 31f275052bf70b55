//! `metaseal publish`.

use indicatif::{ProgressBar, ProgressFinish};

use super::running::Running;
use crate::Verdict;
use crate::cli::Publish;

pub async fn run(running: &Running, publish: &Publish) -> anyhow::Result<Verdict> {
    wait(running, publish.force.then_some("force")).await?;
    super::feed::list(running).await.map(|()| Verdict::Passed)
}

pub async fn wait(running: &Running, flag: Option<&str>) -> anyhow::Result<()> {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    let progress = |left: u64| {
        spinner.set_message(if left == 0 { "signing".to_owned() } else { format!("{left} MDQ documents to sign") })
    };
    metaseal_worker::publish_and_wait(&running.registry, flag, async || running.worker().await, &progress).await
}
