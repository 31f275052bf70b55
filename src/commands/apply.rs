//! Runs `metaseal apply`: reads the description of a federation from TOML, with the files that it names.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, ensure};
use metaseal_policies::Policy;
use metaseal_registry::moving::{Applied, ApplyOptions, Description};

use super::source::{pem_of, url_of};
use super::{CommandContext, on_any};
use crate::cli::Apply;
use crate::report::{self, count, note};
use crate::{Verdict, inputs};

/// The size of the largest description. That is room for some 200,000 entityIDs.
const LARGEST: u64 = 20_000_000;

pub fn run(data_folder: &Path, Apply { file, dry_run }: &Apply) -> anyhow::Result<Verdict> {
    let description = read(file).with_context(|| format!("{} cannot be used", file.display()))?;
    on_any(data_folder, description, async |context, description| apply(context, description, *dry_run).await)
}

pub async fn apply(context: &CommandContext, description: Description, dry_run: bool) -> anyhow::Result<()> {
    let Applied { changes, warnings } =
        context.registry.apply_description(&context.actor, description, ApplyOptions { dry_run }).await?;
    warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    let summary = match (changes.len(), dry_run) {
        (0, _) => "nothing to change".to_owned(),
        (number, true) => format!("dry run: {} would be made", count(number, "change")),
        (number, false) => format!("made {}", count(number, "change")),
    };
    report::lines(changes.into_iter().chain([summary]))
}

/// Reads a description, and puts the content of each policy and certificate file in place of its name. Those names are
/// relative to the description's own folder.
fn read(file: &Path) -> anyhow::Result<Description> {
    let mut text = String::new();
    inputs::reader(file)?.take(LARGEST + 1).read_to_string(&mut text)?;
    ensure!(text.len() as u64 <= LARGEST, "it is larger than {}", metaseal_saml::show_size(LARGEST));
    let mut description: Description = toml::from_str(&text)?;
    let folder = file.parent().unwrap_or(Path::new(""));
    for (name, feed) in &mut description.feeds {
        let policy =
            Policy::load_named(&feed.policy, &folder.join(&feed.policy)).with_context(|| format!("feed `{name}`"))?;
        feed.policy = policy.definition().to_owned();
    }
    for (name, source) in &mut description.sources {
        source.url = url_of(&source.url, source.kind, folder).with_context(|| format!("source `{name}`"))?;
        let certificates = &mut source.options.certificates;
        if !certificates.contains("-----BEGIN") {
            let names = certificates.lines().map(str::trim).filter(|name| !name.is_empty());
            let files: Vec<_> = names.map(|name| folder.join(name)).collect();
            *certificates = pem_of(&files).with_context(|| format!("source `{name}`"))?;
        }
    }
    Ok(description)
}
