//! Runs the commands. Each module takes parsed arguments, calls the libraries and prints the result.

mod apply;
mod backup;
mod build;
mod check;
mod context;
mod diff;
mod doctor;
mod dynamic;
mod edit;
mod entity;
mod entity_files;
mod feed;
mod import;
mod job;
mod key;
mod label;
mod mail;
mod people;
mod publish;
mod rules;
mod serve;
mod shell;
mod source;
mod sso;
mod submission;
mod submit;
mod sync;
mod trace;
mod verify;

use std::path::Path;

use context::{CommandContext, OpensKey, existing, with_registry};
use metaseal_policies::Judged;
use metaseal_registry::{Page, Paging};
use metaseal_saml::sample::Identity;

use crate::Verdict;
use crate::cli::{Cli, Command, Key};
use crate::report::{self, count, note};

pub fn run(Cli { data_dir, command }: Cli) -> anyhow::Result<Verdict> {
    match command {
        Command::Check(check) => check::run(&check),
        Command::Build(build) => build::run(&build),
        Command::Verify(verify) => verify::run(&verify),
        Command::Diff(diff) => diff::run(&diff),
        Command::Edit(edit) => edit::run(&edit),
        Command::Trace(trace) => trace::run(&trace),
        Command::Rules(rules) => rules::run(&rules),
        Command::Completions { shell } => shell::completions(shell),
        Command::Man { folder } => shell::manual_pages(&folder),
        Command::Sample(sample) => {
            let entities: Vec<_> = crate::sample::federation(false, |_| Identity::shared().base64())
                .take(sample.count as usize)
                .map(|(_, entity)| entity)
                .collect();
            report::result(|out| out.write_all(metaseal_saml::sample::aggregate(&entities).as_bytes()))
                .map(|()| Verdict::Passed)
        }
        Command::Serve(serve) => serve::server(&data_dir, &serve),
        Command::Worker => serve::worker(&data_dir),
        Command::Import(import) => import::run(&data_dir, &import),
        Command::Sync(sync) => sync::run(&data_dir, sync),
        Command::Apply(apply) => apply::run(&data_dir, &apply),
        Command::Label(label) => on_any(&data_dir, label, label::run),
        Command::Mail(mail) => on_any(&data_dir, mail, mail::run),
        Command::Submit(submit) => submit::run(&submit),
        Command::Withdraw(withdraw) => on_existing(&data_dir, withdraw, entity::withdraw),
        Command::Grant(grant) => on_existing(&data_dir, grant, entity::grant),
        Command::Waive(waive) => on_existing(&data_dir, waive, entity::waive),
        Command::Settings { markdown } => settings(markdown),
        Command::Revoke(revoke) => on_existing(&data_dir, revoke, entity::revoke),
        Command::Audit(audit) => on_existing(&data_dir, audit, entity::audit),
        Command::Submission(submission) => on_existing(&data_dir, submission, submission::run),
        Command::Source(source) => on_any(&data_dir, source, source::run),
        Command::Authority(authority) => on_any(&data_dir, authority, source::authority),
        Command::Dynamic(dynamic) => dynamic::run(&data_dir, dynamic),
        Command::Job(job) => {
            with_registry(existing(&data_dir)?, OpensKey::Yes, async |context| job::run(context, job).await)
        }
        Command::Org(org) => on_any(&data_dir, org, people::org),
        Command::User(user) => on_any(&data_dir, user, people::user),
        Command::Token(token) => on_any(&data_dir, token, people::token),
        Command::Publish(publish) => {
            with_registry(existing(&data_dir)?, OpensKey::Yes, async |context| publish::run(context, &publish).await)
        }
        Command::Key(Key::Adopt { key, cert, label, backup }) => {
            key::adopt(&data_dir, &key, &cert, label, backup.extraction())
        }
        Command::Key(command) => with_registry(key::folder_for(&command, &data_dir)?, OpensKey::Yes, async |context| {
            key::run(context, command).await.map(|()| Verdict::Passed)
        }),
        Command::Sso(sso) => on_existing(&data_dir, sso, sso::run),
        Command::Doctor => doctor::run(&data_dir),
        Command::Export { folder, entities: true } => on_existing(&data_dir, folder, entity_files::write),
        Command::Export { folder, entities: false } => on_existing(&data_dir, folder, backup::export),
        Command::Backup { file } => on_existing(&data_dir, file, backup::backup),
        Command::Restore { file } => backup::restore(&data_dir, &file),
        Command::Feed(feed) => on_any(&data_dir, feed, feed::run),
    }
}

/// Runs a command that signs nothing. It creates the registry if there is none.
fn on_any<A>(
    folder: &Path,
    arguments: A,
    run: impl AsyncFnOnce(&CommandContext, A) -> anyhow::Result<()>,
) -> anyhow::Result<Verdict> {
    with_registry(folder, OpensKey::No, async |context| run(context, arguments).await.map(|()| Verdict::Passed))
}

fn on_existing<A>(
    folder: &Path,
    arguments: A,
    run: impl AsyncFnOnce(&CommandContext, A) -> anyhow::Result<()>,
) -> anyhow::Result<Verdict> {
    on_any(existing(folder)?, arguments, run)
}

async fn print_all<T>(
    list: impl AsyncFn(Paging) -> metaseal_registry::Result<Page<T>>,
    lines: impl Fn(T) -> Vec<String>,
) -> anyhow::Result<()> {
    report::lines(list(Paging::WHOLE).await?.items.into_iter().flat_map(lines))
}

/// Reports the entities that failed, and returns whether `build` or `import` may go on with the rest. If not, the
/// message ends with `nothing`, such as "nothing was written".
fn may_go_on<T>(judged: &[Judged<T>], skip_invalid: bool, nothing: &str) -> bool {
    let failed = judged.iter().filter(|entity| entity.passed.is_none()).count();
    let obstacle = if let Some(broken) = judged.iter().find(|entity| entity.rest_lost) {
        Some(format!("{:?} could not be read to its end, so entities would be missing", broken.file))
    } else if failed == judged.len() {
        Some("no entity passed".to_owned())
    } else {
        (failed > 0 && !skip_invalid)
            .then(|| format!("{failed} of {} failed (--skip-invalid leaves those out)", count(judged.len(), "entity")))
    };
    _ = report::text::refusals(judged, obstacle.is_none());
    obstacle.inspect(|why| note(format_args!("{why}; {nothing}"))).is_none()
}

/// Returns the end of a summary line, such as "; 2 left out; 5 warnings …". It is empty if there are neither.
fn caveats<T>(judged: &[Judged<T>], policy: &str) -> String {
    let (passed, failed): (Vec<_>, Vec<_>) = judged.iter().partition(|entity| entity.passed.is_some());
    let warnings = passed
        .iter()
        .flat_map(|entity| &entity.findings)
        .filter(|finding| finding.severity == metaseal_policies::Severity::Warning)
        .count();
    let left_out = (!failed.is_empty()).then(|| format!("; {} left out", failed.len()));
    let warned = (warnings > 0)
        .then(|| format!("; {}, which `metaseal check --policy {policy}` shows", count(warnings, "warning")));
    left_out.into_iter().chain(warned).collect()
}

fn settings(as_markdown: bool) -> anyhow::Result<Verdict> {
    use metaseal_registry::config::{commented_file, markdown_table};
    let text = if as_markdown { markdown_table() } else { commented_file() };
    report::result(|out| out.write_all(text.as_bytes()))?;
    Ok(Verdict::Passed)
}
