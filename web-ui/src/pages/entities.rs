//! The directory, and each entity with its history.

use metaseal_registry::entities::history::Span;
use metaseal_registry::entities::{EntityFilter, EntityKey};
use metaseal_registry::review::SubmissionFilter;
use metaseal_registry::{Paging, Scope};
use metaseal_saml::names::METADATA_TYPE;

use super::submissions::after_submitting;
use super::{done, show};
use crate::page::{Outcome, Page, download};

const FEW: Paging = Paging::first(5);

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/home", "home.html", async |registry, actor, visit| {
            if actor.may(Scope::Read, None).is_ok() {
                return Ok(Outcome::Go("/dashboard".to_owned(), None));
            }
            let troubled = EntityFilter { attention: true, ..EntityFilter::default() };
            show!(
                entities: registry.entities(actor, EntityFilter { mine: true, ..EntityFilter::default() }, visit.query()?).await?,
                troubled: registry.entities(actor, troubled, Paging::default()).await?,
                submissions: registry.submissions(actor, SubmissionFilter::default(), FEW).await?,
                organisations: registry.organisations(actor, Default::default(), Paging::LARGEST).await?.items,
            )
        }),
        Page::new("/entities", "directory.html", async |registry, actor, visit| {
            show!(
                entities: registry.entities(actor, visit.query()?, visit.query()?).await?,
                feeds: registry.feed_names().await?,
            )
        })
        .public(),
        Page::new("/entities/{entity}", "entity.html", async |registry, actor, visit| {
            let key: EntityKey = visit.segment(0)?;
            let entity = registry.entity(actor, key.clone()).await?;
            if actor.may(Scope::Read, entity.listing.organisation).is_err() {
                return show!(entity: entity);
            }
            let submitted = SubmissionFilter { entity: Some(key.clone()), ..SubmissionFilter::default() };
            show!(
                entity: entity,
                status: registry.entity_status(actor, key).await?,
                submissions: registry.submissions(actor, submitted, FEW).await?,
                organisations: registry.organisation_names(actor).await?,
            )
        })
        .public()
        .action("withdraw", async |registry, actor, visit| {
            done!(registry.withdraw(actor, visit.segment(0)?, visit.form()?).await, "The entity has been withdrawn.")
        })
        .action("confirm", async |registry, actor, visit| {
            done!(registry.confirm_entity(actor, visit.segment(0)?).await, "Confirmed for another year.")
        })
        .action("sign-in", async |registry, actor, visit| {
            done!(registry.allow_sign_in(actor, visit.segment(0)?, visit.form()?).await, "Saved.")
        })
        .action("release", async |registry, actor, visit| {
            done!(registry.release(actor, visit.segment(0)?).await, "Saved.")
        })
        .action("transfer", async |registry, actor, visit| {
            done!(registry.transfer(actor, visit.segment(0)?, visit.form()?).await, "Saved.")
        }),
        Page::new("/entities/{entity}/metadata", "", async |registry, actor, visit| {
            Ok(Outcome::Download(
                download("metadata.xml", METADATA_TYPE).body(registry.metadata(actor, visit.segment(0)?).await?),
            ))
        })
        .public(),
        Page::new("/entities/{entity}/history", "history.html", async |registry, actor, visit| {
            let key: EntityKey = visit.segment(0)?;
            let revisions = registry.revisions(actor, key.clone(), visit.query()?).await?;
            let latest = revisions.total as i32;
            let number = |name: &str| {
                visit.query.iter().find(|(field, _)| field == name).and_then(|(_, text)| text.parse().ok())
            };
            let span = Span { from: number("from").unwrap_or((latest - 1).max(1)), to: number("to").unwrap_or(latest) };
            show!(
                entity: registry.entity(actor, key.clone()).await?.listing,
                revisions: revisions,
                span: [span.from, span.to],
                comparison: registry.compare(actor, key, span).await?,
            )
        })
        .action("restore", async |registry, actor, visit| {
            Ok(after_submitting(&registry.restore(actor, visit.segment(0)?, visit.number("number")?).await?))
        }),
        Page::new("/entities/{entity}/revisions/{number}", "", async |registry, actor, visit| {
            let number: i32 = visit.segment(1)?;
            let xml = registry.revision(actor, visit.segment(0)?, number, visit.query()?).await?;
            Ok(Outcome::Download(download(&format!("revision-{number}.xml"), METADATA_TYPE).body(xml)))
        }),
    ]
}
