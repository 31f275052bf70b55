//! Runs `metaseal publish`.

use indicatif::{ProgressBar, ProgressFinish};
use metaseal_schema::jobs;

use super::running::CommandContext;
use crate::Verdict;
use crate::cli::Publish;

pub async fn run(running: &CommandContext, publish: &Publish) -> anyhow::Result<Verdict> {
    wait(running, if publish.force { jobs::Publish::SIGN_ALL } else { jobs::Publish::CHANGES }).await?;
    super::feed::list(running).await.map(|()| Verdict::Passed)
}

/// Publishes and waits, but only warns on failure. It suits a command whose own change is already stored.
pub async fn wait_or_warn(running: &CommandContext) {
    if let Err(error) = wait(running, jobs::Publish::CHANGES).await {
        crate::report::note(format_args!("warning: {error:#}"));
    }
}

pub async fn wait(running: &CommandContext, publish: jobs::Publish) -> anyhow::Result<()> {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    let progress = |left: u64| {
        spinner.set_message(if left == 0 { "signing".to_owned() } else { format!("{left} MDQ documents to sign") })
    };
    metaseal_worker::publish_and_wait(&running.registry, publish, async || running.worker().await, &progress).await
}
