//! The feeds: how to consume them, and how an operator changes them.

use metaseal_registry::feeds::FeedDefinition;
use metaseal_registry::{Error, FeedName, Paging, Result, Scope, Selection, text};
use metaseal_saml::EntityId;

use super::{done, show};
use crate::page::{Outcome, Page};
use crate::visit::Visit;

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/", "index.html", async |registry, actor, _| show!(federation: registry.federation(actor).await?))
            .public(),
        Page::new("/feed/{feed}", "feed.html", async |registry, actor, visit| {
            let name: FeedName = visit.segment(0)?;
            let mut excluded = None;
            let mut publications = None;
            if actor.may(Scope::Read, None).is_ok() {
                excluded = Some(registry.exclusions(actor, name.clone(), visit.query()?).await?);
                publications = Some(registry.publications(actor, name.clone(), Paging::default()).await?.items);
            }
            show!(
                feed: registry.feed(actor, name).await?,
                federation: registry.federation(actor).await?,
                excluded: excluded,
                publications: publications,
            )
        })
        .public(),
        Page::new("/publishing", "publishing.html", async |registry, actor, _| {
            actor.may(Scope::Read, None)?;
            show!(federation: registry.federation(actor).await?)
        })
        .action("sign", async |registry, actor, _| {
            done!(registry.sign_again(actor).await, "The feeds are being signed again.")
        }),
        Page::new("/publishing/feed", "feed-form.html", async |registry, actor, visit| {
            actor.may(Scope::Write, None)?;
            let name =
                visit.query.iter().find(|(field, _)| field == "name").map(|(_, name)| name.parse()).transpose()?;
            let feed = match name {
                Some(name) => Some(registry.feed(actor, name).await?),
                None => None,
            };
            show!(feed: feed, policies: metaseal_registry::BUILT_IN.map(|(name, _)| name))
        })
        .action("preview", async |registry, actor, visit| {
            let name = visit.field("name").parse()?;
            let definition = definition(visit)?;
            show!(preview: registry.preview_feed(actor, name, definition).await?)
        })
        .action("apply", async |registry, actor, visit| {
            let name: FeedName = visit.field("name").parse()?;
            registry.set_feed(actor, name.clone(), definition(visit)?).await?;
            Ok(Outcome::Go(format!("/feed/{name}"), Some(text!("The feed is being published."))))
        })
        .action("remove", async |registry, actor, visit| {
            let name = visit.field("feed");
            if visit.field("confirmation").trim() != name {
                return Err(Error::Invalid(text!("that is not the name of this feed")));
            }
            registry.remove_feed(actor, name.parse()?).await?;
            Ok(Outcome::Go("/publishing".to_owned(), Some(text!("The feed has been removed."))))
        }),
    ]
}

/// The form has each list as lines of text.
fn definition(visit: &Visit) -> Result<FeedDefinition> {
    let selection = Selection {
        role: visit.word("role").ok(),
        organisations: visit.lines("organisations"),
        sources: visit.lines("sources"),
        attributes: visit.pairs("attributes")?,
        entity_ids: visit.lines::<Vec<_>>("entity_ids").into_iter().map(EntityId::new).collect(),
    };
    let own = visit.field("own_policy");
    Ok(FeedDefinition { policy: if own.trim().is_empty() { visit.field("policy") } else { own }.to_owned(), selection })
}
