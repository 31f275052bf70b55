//! Defines the pages for sources and external authorities.

use metaseal_registry::sources::authorities::NewAuthority;
use metaseal_registry::sources::{NewSource, Options};
use metaseal_registry::{Result, text};

use super::{done, show};
use crate::page::{Outcome, Page};
use crate::request::PageRequest;

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/sources", "sources.html", async |registry, actor, request| {
            let sources = registry.sources(actor, request.query()?, request.query()?).await?;
            show!(sources: sources, organisations: registry.organisation_names(actor).await?)
        })
        .action("add", async |registry, actor, request| {
            let new = NewSource {
                kind: request.word("kind")?,
                url: request.field("url").to_owned(),
                organisation: request.number("organisation").ok(),
                options: options(request)?,
            };
            let id = registry.add_source(actor, new).await?.id;
            Ok(Outcome::Go(format!("/sources/{id}"), Some(text!("The source has been added, and is being fetched."))))
        }),
        Page::new("/sources/{id}", "source.html", async |registry, actor, request| {
            let id = request.segment(0)?;
            let source = registry.source(actor, id).await?;
            show!(source: source, untaken: registry.untaken(actor, id, request.query()?).await?)
        })
        .action("fetch", async |registry, actor, request| {
            registry.fetch_source(actor, request.segment(0)?).await?;
            show!()
        })
        .action("options", async |registry, actor, request| {
            done!(registry.set_source_options(actor, request.segment(0)?, options(request)?).await, "Saved.")
        })
        .action("accept", async |registry, actor, request| {
            done!(registry.accept_removal(actor, request.segment(0)?).await, "The source is being fetched again.")
        })
        .action("remove", async |registry, actor, request| {
            registry.remove_source(actor, request.segment(0)?).await?;
            Ok(Outcome::Go("/sources".to_owned(), Some(text!("Removed."))))
        }),
        Page::new("/authorities", "authorities.html", async |registry, actor, request| {
            let authorities = registry.authorities(actor, request.query()?).await?;
            show!(authorities: authorities)
        })
        .action("trust", async |registry, actor, request| {
            let new = NewAuthority {
                entity_id: request.field("entity_id").to_owned(),
                certificates: request.field("certificates").to_owned(),
                attributes: request.lines("attributes"),
                replaces_review: request.field("replaces_review") == "true",
            };
            done!(registry.trust_authority(actor, new).await, "Saved.")
        })
        .action("remove", async |registry, actor, request| {
            done!(registry.distrust_authority(actor, request.number("id")?).await, "Removed.")
        }),
    ]
}

fn options(request: &PageRequest) -> Result<Options> {
    let is_given = |name: &str| !request.field(name).is_empty();
    Ok(Options {
        certificates: request.field("certificates").trim().to_owned(),
        schedule: request.field("schedule").trim().to_owned(),
        max_age_hours: is_given("max_age_hours").then(|| request.number("max_age_hours")).transpose()?,
        policy: request.field("policy").trim().to_owned(),
        allow_sha1: is_given("allow_sha1"),
        rank: is_given("rank").then(|| request.number("rank")).transpose()?.unwrap_or(0),
        registration_authorities: request.lines("registration_authorities"),
        except_registration_authorities: request.lines("except_registration_authorities"),
        entity_ids: request.lines("entity_ids"),
        except_entity_ids: request.lines("except_entity_ids"),
        attributes: request.pairs("attributes")?,
        kept_values: request.pairs("kept_values")?,
        keep_refeds: is_given("keep_refeds") && !matches!(request.field("kind"), "dynamic" | "keys-only"),
        kept_attributes: request.lines("kept_attributes"),
    })
}
