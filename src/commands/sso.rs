//! Runs `metaseal sso`.

use metaseal_registry::accounts::sso::SignInAllowed;
use metaseal_saml::{EntityId, time};
use metaseal_schema::identities::Provider;

use super::{CommandContext, print_all};
use crate::cli::Sso;
use crate::report;

pub async fn run(CommandContext { registry, actor, .. }: &CommandContext, command: Sso) -> anyhow::Result<()> {
    let allow = async |entity_id: String, allowed| {
        registry.allow_sign_in(actor, entity_id.into(), SignInAllowed { allowed }).await?;
        let now = if allowed {
            "can now sign in through it, while it is published"
        } else {
            "can no longer sign in through it"
        };
        report::result_line(format_args!("people {now}"))
    };
    match command {
        Sso::Allow { entity_id } => return allow(entity_id, true).await,
        Sso::Disallow { entity_id } => return allow(entity_id, false).await,
        Sso::AddKey => registry.add_portal_key(actor).await?,
        Sso::RemoveKey { id } => registry.remove_portal_key(actor, id).await?,
        Sso::List => {
            let line = |provider: Provider| {
                vec![format!(
                    "IdP    {}{}",
                    EntityId::new(provider.entity_id),
                    if provider.is_fastfed { " (FastFed)" } else { "" }
                )]
            };
            print_all(async |paging| registry.identity_providers(actor, Default::default(), paging).await, line)
                .await?;
        }
    }
    report::lines(registry.portal_keys(actor).await?.into_iter().flat_map(|key| {
        let [signing, encryption] = key.fingerprints;
        [
            format!("key {:<2} made {}", key.id, time::show(key.created_at)),
            format!("       signing     {signing}"),
            format!("       encryption  {encryption}"),
        ]
    }))
}
