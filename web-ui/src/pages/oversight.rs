//! What operators and auditors see of the whole federation, and the exceptions that operators make.

use metaseal_registry::Paging;
use metaseal_registry::entities::EntityFilter;

use super::{done, show};
use crate::page::{Outcome, Page, download};

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/dashboard", "dashboard.html", async |registry, actor, _| {
            let troubled = EntityFilter { attention: true, ..EntityFilter::default() };
            let troubled = registry.entities(actor, troubled, Paging::first(8));
            let (figures, federation, troubled) = futures_util::future::try_join3(registry.dashboard(actor), registry.federation(actor), troubled).await?;
            show!(figures: figures, federation: federation, troubled: troubled)
        }),
        Page::new("/audit", "audit.html", async |registry, actor, visit| {
            show!(entries: registry.audit(actor, visit.query()?, visit.query()?).await?)
        }),
        Page::new("/audit/export", "", async |registry, actor, visit| {
            let rows = registry.export_audit(actor, visit.query()?).await?;
            Ok(Outcome::Download(download("audit.csv", "text/csv; charset=utf-8").streaming(rows)))
        }),
        Page::new("/grants", "grants.html", async |registry, actor, visit| {
            show!(grants: registry.grants(actor, visit.query()?).await?, reserved: registry.config.registration.reserved_attributes)
        })
        .action("add", async |registry, actor, visit| done!(registry.grant(actor, visit.form()?).await, "Granted."))
        .action("remove", async |registry, actor, visit| done!(registry.remove_grant(actor, visit.number("id")?).await, "Removed.")),
        Page::new("/waivers", "waivers.html", async |registry, actor, visit| show!(waivers: registry.waivers(actor, visit.query()?).await?))
            .action("add", async |registry, actor, visit| done!(registry.waive(actor, visit.form()?).await, "The rule is waived."))
            .action("remove", async |registry, actor, visit| done!(registry.remove_waiver(actor, visit.number("id")?).await, "Removed.")),
        Page::new("/revocations", "revocations.html", async |registry, actor, visit| {
            let holders: EntityFilter = visit.query()?;
            show!(
                revocations: registry.revocations(actor, visit.query()?).await?,
                holders: if holders.q.is_empty() { None } else { Some(registry.entities(actor, holders, Paging::LARGEST).await?) },
            )
        })
        .action("revoke", async |registry, actor, visit| show!(revoked: registry.revoke_key(actor, visit.form()?).await?)),
    ]
}
