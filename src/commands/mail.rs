//! Runs `metaseal mail`.

use metaseal_registry::moving::{HeldMail, MailKinds};
use metaseal_saml::time;
use metaseal_schema::variant_name;

use super::CommandContext;
use crate::cli::Mail;
use crate::report::{self, count, note};

/// An import that sets off alerts about this many entities says so.
const MANY_ALERTS: usize = 5;

pub async fn run(CommandContext { registry, actor, .. }: &CommandContext, command: Mail) -> anyhow::Result<()> {
    match command {
        Mail::Status => {}
        Mail::Hold(kinds) => registry.hold_mail(actor, MailKinds { only: kinds.only }).await?,
        Mail::Release(kinds) => {
            let waiting = registry.holds(actor).await?.invitations;
            registry.release_mail(actor, MailKinds { only: kinds.only }).await?;
            let released = waiting.saturating_sub(registry.holds(actor).await?.invitations);
            report::result_line(format_args!("released {}", count(released, "invitation")))?;
        }
    }
    let state = registry.holds(actor).await?;
    let line = |kind: HeldMail| {
        let Some(hold) = state.holds.iter().find(|hold| hold.kind == kind) else {
            return format!("{}: not held", variant_name(kind));
        };
        let waiting =
            (kind == HeldMail::Invitations).then(|| format!("; {} waiting", count(state.invitations, "invitation")));
        let since = time::show(hold.since);
        format!("{}: held since {since} by {}{}", variant_name(kind), hold.held_by, waiting.unwrap_or_default())
    };
    report::lines([HeldMail::Invitations, HeldMail::Alerts].map(line))
}

/// Warns that the contacts of many new entities are about to get mail, unless that mail is held.
pub async fn warn_of_alerts(
    CommandContext { registry, actor, .. }: &CommandContext,
    expiring: usize,
) -> anyhow::Result<()> {
    if expiring >= MANY_ALERTS && registry.holds(actor).await?.holds.iter().all(|hold| hold.kind != HeldMail::Alerts) {
        note(format_args!(
            "warning: {expiring} of these entities have a certificate or a validUntil that has expired or will within \
             60 days, so their contacts get alerts by mail. To hold those, run `metaseal mail hold`"
        ));
    }
    Ok(())
}
