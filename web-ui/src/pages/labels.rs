//! Defines the page on which operators define labels and answer members' requests for them.

use metaseal_registry::entities::labels::LabelDefinition;
use metaseal_registry::review::Reason;
use metaseal_registry::{RoleFilter, TokenScope};

use super::{done, show};
use crate::page::Page;

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/labels", "labels.html", async |registry, actor, request| {
            actor.authorize(TokenScope::Read, None)?;
            show!(
                labels: registry.labels(actor).await?,
                requests: registry.label_requests(actor, Default::default(), request.query()?).await?,
            )
        })
        .action("define", async |registry, actor, request| {
            let roles = [("for_idp", RoleFilter::Idp), ("for_sp", RoleFilter::Sp)].into_iter();
            let definition = LabelDefinition {
                description: request.field("description").to_owned(),
                on_request: request.optional("on_request").is_some(),
                default_for: roles.filter_map(|(field, role)| request.optional(field).map(|_| role)).collect(),
            };
            done!(registry.define_label(actor, request.field("name").trim().parse()?, definition).await, "Saved.")
        })
        .action("delete", async |registry, actor, request| {
            done!(registry.delete_label(actor, request.field("id").parse()?).await, "Removed.")
        })
        .action("approve", async |registry, actor, request| {
            done!(
                registry.approve_label_request(actor, request.number("id")?).await,
                "Approved. The entity is being published."
            )
        })
        .action("reject", async |registry, actor, request| {
            let reason = Reason { reason: request.field("reason").to_owned() };
            done!(
                registry.reject_label_request(actor, request.number("id")?, reason).await,
                "Rejected. The member will get the reason by e-mail."
            )
        }),
    ]
}
