//! Runs `metaseal import`.

use std::path::Path;

use metaseal_registry::Imported;

use super::running::{OpensKey, with_registry};
use crate::cli::Import;
use crate::report::{self, count, note};
use crate::settings::Settings;
use crate::{Verdict, inputs};

pub fn run(folder: &Path, import: &Import) -> anyhow::Result<Verdict> {
    // Before the registry, so that a mistyped path creates no data folder.
    let inputs = inputs::open(&import.paths, Settings::load(folder)?.config.xml_limits(), None)?;
    with_registry(folder, OpensKey::No, async |running| {
        let judged = running.registry.admit(inputs).await?;
        if !super::may_go_on(&judged, import.skip_invalid, "nothing was imported") {
            return Ok(Verdict::Failed);
        }
        let reservations = super::reservations(&judged, &running.registry.config.registration.policy.name);
        let admitted: Vec<_> = judged.into_iter().filter_map(|one| Some((one.file, one.passed?))).collect();
        let imported =
            running.registry.import(&running.actor, import.org.as_deref(), &admitted, import.skip_invalid).await?;

        let Imported { new, changed, unchanged, assigned, brought_back, conflicts } = imported;
        for (id, withdrawal) in brought_back {
            let cause = withdrawal.map(|one| format!(" on {} by {}: {}", one.at.date_naive(), one.by, one.reason));
            note(format_args!("brought back: {id}, which was withdrawn{}", cause.unwrap_or_default()));
        }
        conflicts.iter().for_each(|(id, why)| {
            note(format_args!("{}: {id}: {why}", if import.skip_invalid { "left out" } else { "error" }))
        });
        let total = new + changed + unchanged;
        if total == 0 {
            note("nothing was imported");
            return Ok(Verdict::Failed);
        }
        let assigned = if assigned > 0 { format!("; {assigned} given to the organisation") } else { String::new() };
        report::result_line(format_args!(
            "imported {} ({new} new, {changed} changed, {unchanged} unchanged){assigned}{reservations}",
            count(total, "entity")
        ))?;
        Ok(Verdict::Passed)
    })
}
