//! Sources and external authorities.

use metaseal_registry::sources::authorities::NewAuthority;
use metaseal_registry::sources::{NewSource, Options};
use metaseal_registry::{Result, text};

use super::{done, show};
use crate::page::{Outcome, Page};
use crate::visit::Visit;

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/sources", "sources.html", async |registry, actor, visit| {
            show!(sources: registry.sources(actor, visit.query()?, visit.query()?).await?, organisations: registry.organisation_names(actor).await?)
        })
        .action("add", async |registry, actor, visit| {
            let new = NewSource { kind: visit.word("kind")?, url: visit.field("url").to_owned(), organisation: visit.number("organisation").ok(), options: options(visit)? };
            let id = registry.add_source(actor, new).await?.id;
            Ok(Outcome::Go(format!("/sources/{id}"), Some(text!("The source has been added, and is being fetched."))))
        }),
        Page::new("/sources/{id}", "source.html", async |registry, actor, visit| {
            let id = visit.segment(0)?;
            show!(source: registry.source(actor, id).await?, untaken: registry.untaken(actor, id, visit.query()?).await?)
        })
        .action("fetch", async |registry, actor, visit| {
            registry.fetch_source(actor, visit.segment(0)?).await?;
            show!()
        })
        .action("options", async |registry, actor, visit| done!(registry.set_source_options(actor, visit.segment(0)?, options(visit)?).await, "Saved."))
        .action("accept", async |registry, actor, visit| {
            done!(registry.accept_removal(actor, visit.segment(0)?).await, "The source is being fetched again.")
        })
        .action("remove", async |registry, actor, visit| {
            registry.remove_source(actor, visit.segment(0)?).await?;
            Ok(Outcome::Go("/sources".to_owned(), Some(text!("Removed."))))
        }),
        Page::new("/authorities", "authorities.html", async |registry, actor, visit| show!(authorities: registry.authorities(actor, visit.query()?).await?))
            .action("trust", async |registry, actor, visit| {
                let new = NewAuthority {
                    entity_id: visit.field("entity_id").to_owned(),
                    certificates: visit.field("certificates").to_owned(),
                    attributes: visit.lines("attributes"),
                    replaces_review: visit.field("replaces_review") == "true",
                };
                done!(registry.trust_authority(actor, new).await, "Saved.")
            })
            .action("remove", async |registry, actor, visit| done!(registry.distrust_authority(actor, visit.number("id")?).await, "Removed.")),
    ]
}

fn options(visit: &Visit) -> Result<Options> {
    let is_given = |name: &str| !visit.field(name).is_empty();
    Ok(Options {
        certificates: visit.field("certificates").trim().to_owned(),
        schedule: visit.field("schedule").trim().to_owned(),
        max_age_hours: is_given("max_age_hours").then(|| visit.number("max_age_hours")).transpose()?,
        policy: visit.field("policy").trim().to_owned(),
        allow_sha1: is_given("allow_sha1"),
        rank: is_given("rank").then(|| visit.number("rank")).transpose()?.unwrap_or(0),
        registration_authorities: visit.lines("registration_authorities"),
        except_registration_authorities: visit.lines("except_registration_authorities"),
        entity_ids: visit.lines("entity_ids"),
        except_entity_ids: visit.lines("except_entity_ids"),
        attributes: visit.pairs("attributes")?,
        kept_attributes: visit.lines("kept_attributes"),
    })
}
