//! `metaseal feed`.

use metaseal_policies::Policy;
use metaseal_registry::{FeedStatus, Selection};
use metaseal_saml::{EntityId, time};

use super::running::Running;
use crate::cli::{Feed, SetFeed};
use crate::{Verdict, report};

pub async fn run(running: &Running, command: Feed) -> anyhow::Result<Verdict> {
    let Running { registry, actor, .. } = running;
    match command {
        Feed::List => return list(running).await,
        Feed::Excluded { name } => {
            let excluded = registry.exclusions(&name).await?;
            let mut errors = excluded.iter().flat_map(|(id, errors)| errors.iter().map(move |error| (id, error)));
            report::result(|out| {
                errors.try_for_each(|(id, error)| writeln!(out, "{id}: error[{}]: {}", error.rule, error.message))
            })?;
        }
        Feed::Set(SetFeed { name, policy, role, organisations, attributes, entities }) => {
            let selection = Selection {
                role,
                organisations: organisations.into_iter().collect(),
                attributes: attributes.into_iter().collect(),
                entity_ids: entities.into_iter().map(EntityId::new).collect(),
            };
            let feed = metaseal_registry::Feed { name, selection, policy: Policy::load(&policy)? };
            registry.set_feed(actor, &feed).await?;
            report::result_line(format_args!("set the feed `{}`, with the policy `{}`", feed.name, feed.policy.name))?;
        }
        Feed::Remove { name } => {
            registry.remove_feed(actor, &name).await?;
            report::result_line(format_args!("removed the feed `{name}`"))?;
        }
    }
    Ok(Verdict::Passed)
}

pub async fn list(running: &Running) -> anyhow::Result<Verdict> {
    let statuses = running.registry.feed_statuses().await?;
    report::result(|out| {
        writeln!(
            out,
            "{:<14} {:<14} {:>8} {:>8}  {:<20}  selection",
            "feed", "policy", "entities", "excluded", "valid until"
        )?;
        for FeedStatus { feed, current, excluded } in &statuses {
            let (entities, state) = match current {
                None => (0, "not signed yet".to_owned()),
                Some(stored) if stored.publication.entities == 0 => (0, "empty".to_owned()),
                Some(stored) if stored.verify_error.is_some() => {
                    (stored.publication.entities, "FAILED VERIFICATION".to_owned())
                }
                Some(stored) => (stored.publication.entities, time::show(stored.publication.valid_until)),
            };
            let selection = if feed.selection == Selection::default() {
                "everything".to_owned()
            } else {
                serde_json::to_string(&feed.selection)?
            };
            writeln!(
                out,
                "{:<14} {:<14} {entities:>8} {excluded:>8}  {state:<20}  {selection}",
                feed.name, feed.policy.name
            )?;
        }
        Ok(())
    })?;
    Ok(Verdict::Passed)
}
