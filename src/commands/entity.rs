//! Runs `metaseal withdraw`, `grant`, `waive`, `revoke` and `audit`.

use std::path::PathBuf;

use futures_util::TryStreamExt;
use metaseal_registry::AuditFilter;
use metaseal_registry::entities::exceptions::{NewGrant, NewWaiver};
use metaseal_registry::entities::revoke::NewRevocation;
use metaseal_registry::review::Reason;

use super::CommandContext;
use crate::cli::{Audit, Grant, Revoke, Waive, Withdraw};
use crate::report;

pub async fn withdraw(
    CommandContext { registry, actor, .. }: &CommandContext,
    Withdraw { entity_id, reason }: Withdraw,
) -> anyhow::Result<()> {
    registry.withdraw(actor, entity_id.clone().into(), Reason { reason }).await?;
    report::lines([format!("withdrew {entity_id}")])
}

pub async fn grant(
    CommandContext { registry, actor, .. }: &CommandContext,
    Grant { entity_id, name, value }: Grant,
) -> anyhow::Result<()> {
    let grant = registry.grant(actor, NewGrant { entity_id, name, value }).await?;
    report::lines([format!("granted {} to {}", grant.value, grant.entity_id)])
}

pub async fn waive(CommandContext { registry, actor, .. }: &CommandContext, waive: Waive) -> anyhow::Result<()> {
    let Waive { entity_id, rule, reason, until } = waive;
    let waiver = registry.waive(actor, NewWaiver { entity_id, rule, reason, until }).await?;
    report::lines([format!("waived {} for {} until {until}", waiver.rule, waiver.entity_id)])
}

pub async fn revoke(
    CommandContext { registry, actor, .. }: &CommandContext,
    Revoke { fingerprint, certificate, reason }: Revoke,
) -> anyhow::Result<()> {
    let file = certificate.or_else(|| fingerprint.as_ref().map(PathBuf::from).filter(|path| path.is_file()));
    let new = match file {
        Some(file) => {
            NewRevocation { fingerprint: String::new(), certificate: super::source::pem_of(&[file])?, reason }
        }
        None => NewRevocation { fingerprint: fingerprint.unwrap_or_default(), certificate: String::new(), reason },
    };
    let revoked = registry.revoke_key(actor, new).await?;
    if revoked.is_key_unknown {
        report::note(
            "warning: the registry has never seen a certificate with that fingerprint. It will refuse that very \
             certificate, but not its key in another one. Check the fingerprint, or give the certificate with --cert",
        );
    }
    let revised = revoked.revised.iter().map(|id| format!("removed the key from {id}"));
    let withdrawn = revoked.withdrawn.iter().map(|id| format!("withdrew {id}, which had no other key for its use"));
    let upstreams =
        revoked.upstreams.iter().map(|url| format!("removed the entities of {url}, which had no other pinned key"));
    report::lines(revised.chain(withdrawn).chain(upstreams).chain(["the key is revoked".to_owned()]))
}

pub async fn audit(
    CommandContext { registry, actor, .. }: &CommandContext,
    Audit { words, action, from, to }: Audit,
) -> anyhow::Result<()> {
    let mut parts = registry.export_audit(actor, AuditFilter { q: words.join(" "), action, from, to }).await?;
    while let Some(part) = parts.try_next().await? {
        report::result(|out| out.write_all(&part))?;
    }
    Ok(())
}
