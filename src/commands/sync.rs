//! Runs `metaseal sync`.

use std::path::Path;

use metaseal_registry::moving::{SyncOptions, Synced};
use metaseal_saml::EntityId;

use super::context::{OpensKey, with_registry};
use super::{CommandContext, on_existing};
use crate::cli::SyncFolder;
use crate::report::{self, count, note};
use crate::settings::Settings;
use crate::{Verdict, inputs};

pub fn run(data_folder: &Path, sync: SyncFolder) -> anyhow::Result<Verdict> {
    let SyncFolder { folders, dry_run, note: audit_note, allow_removals, end } = sync;
    if end {
        return on_existing(data_folder, (), end_sync);
    }
    // Before the registry, so that a mistyped path creates no data folder.
    let inputs = inputs::open(&folders, Settings::load(data_folder)?.config.xml_limits(), None)?;
    with_registry(data_folder, OpensKey::No, async |context| {
        let judged = context.registry.admit(inputs).await?;
        let failed = judged.iter().filter(|entity| entity.passed.is_none()).count();
        if failed > 0 || judged.is_empty() {
            _ = report::text::refusals(&judged, false);
            note(format_args!("{failed} of {} failed; nothing was synced", count(judged.len(), "entity")));
            return Ok(Verdict::Failed);
        }
        let caveats = super::caveats(&judged, &context.registry.config.registration.policy.name);
        let files: Vec<_> = judged.into_iter().filter_map(|entity| Some((entity.file, entity.passed?))).collect();
        super::import::warn_of_other_authorities(&context.registry, &files);
        let options = SyncOptions { dry_run, note: audit_note, allow_removals: allow_removals.unwrap_or(0) };
        let Synced { added, changed, withdrawn, unchanged, taken_over, still_withdrawn, expiring } =
            context.registry.sync(&context.actor, files, options).await?;

        for id in still_withdrawn {
            note(format_args!(
                "warning: {id} was withdrawn by hand, and stays withdrawn; `metaseal import` brings it back"
            ));
        }
        let verbs = match dry_run {
            true => ["would add", "would change", "would take over", "would withdraw"],
            false => ["added", "changed", "took over", "withdrew"],
        };
        let lists: [&[EntityId]; 4] = [&added, &changed, &taken_over, &withdrawn];
        report::lines(
            verbs.iter().zip(lists).flat_map(|(verb, ids)| ids.iter().map(move |id| format!("{verb} {id}"))),
        )?;
        report::result_line(format_args!(
            "{}: {} new, {} changed, {unchanged} unchanged, {} withdrawn{caveats}",
            if dry_run { "dry run, so nothing has changed" } else { "synced" },
            added.len(),
            changed.len(),
            withdrawn.len()
        ))?;
        super::mail::warn_of_alerts(context, expiring).await.map(|()| Verdict::Passed)
    })
}

async fn end_sync(CommandContext { registry, actor, .. }: &CommandContext, (): ()) -> anyhow::Result<()> {
    let entities = count(registry.end_sync(actor).await?, "entity");
    report::result_line(format_args!("{entities} can be changed in the portal again"))
}
