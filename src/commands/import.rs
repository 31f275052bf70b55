//! Runs `metaseal import`.

use std::path::Path;
use std::sync::Arc;

use metaseal_registry::{Admitted, Imported, Registry};
use metaseal_saml::quote;

use super::context::{OpensKey, with_registry};
use crate::cli::Import;
use crate::report::{self, count, note};
use crate::settings::Settings;
use crate::{Verdict, inputs};

/// How many other registration authorities get a warning each.
const NAMED_AUTHORITIES: usize = 5;

pub fn run(folder: &Path, import: &Import) -> anyhow::Result<Verdict> {
    // Before the registry, so that a mistyped path creates no data folder.
    let inputs = inputs::open(&import.paths, Settings::load(folder)?.config.xml_limits(), None)?;
    with_registry(folder, OpensKey::No, async |context| {
        let judged = context.registry.admit(inputs).await?;
        if !super::may_go_on(&judged, import.skip_invalid, "nothing was imported") {
            return Ok(Verdict::Failed);
        }
        let caveats = super::caveats(&judged, &context.registry.config.registration.policy.name);
        let admitted: Vec<_> = judged.into_iter().filter_map(|entity| Some((entity.file, entity.passed?))).collect();
        let imported =
            context.registry.import(&context.actor, import.org.as_deref(), &admitted, import.skip_invalid).await?;

        let Imported { new, changed, unchanged, assigned, expiring, brought_back, conflicts } = imported;
        let [new, changed] = [new.len(), changed.len()];
        for (id, withdrawal) in brought_back {
            let cause = withdrawal
                .map(|earlier| format!(" on {} by {}: {}", earlier.at.date_naive(), earlier.by, earlier.reason));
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
            "imported {} ({new} new, {changed} changed, {unchanged} unchanged){assigned}{caveats}",
            count(total, "entity")
        ))?;
        warn_of_other_authorities(&context.registry, &admitted);
        super::mail::warn_of_alerts(context, expiring).await?;
        Ok(Verdict::Passed)
    })
}

/// Warns of entities that name another registration authority. Often the setting has a typing mistake.
pub fn warn_of_other_authorities(registry: &Registry, entities: &[(Arc<str>, Admitted)]) {
    let others = registry.other_authorities(entities.iter().map(|(_, entity)| entity));
    for (authority, entities) in others.iter().take(NAMED_AUTHORITIES) {
        note(format_args!(
            "warning: the registration authority of {} is {}, but `registration.authority` is {}",
            count(*entities, "entity"),
            quote(authority),
            quote(&registry.authority)
        ));
    }
}
