//! Runs `metaseal feed`.

use metaseal_policies::Policy;
use metaseal_registry::publishing::feeds::{AsOf, FeedDefinition, FeedStatus, Preview};
use metaseal_registry::{Error, FeedName, Selection};
use metaseal_saml::{EntityId, time};
use metaseal_schema::placements::{Excluded, FeedEntry};

use super::{CommandContext, print_all};
use crate::cli::{Feed, SetFeed};
use crate::report;

pub async fn run(context: &CommandContext, command: Feed) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    match command {
        Feed::List => list(context).await,
        Feed::Excluded { name } => {
            print_all(async |paging| registry.exclusions(actor, name.clone(), paging).await, reasons).await
        }
        Feed::History { name, at } => history(context, name, AsOf { at: at.or(Some(registry.clock.now())) }).await,
        Feed::Set(SetFeed { name, policy, role, organisations, sources, attributes, entities, preview }) => {
            let selection = Selection {
                role,
                organisations: organisations.into_iter().collect(),
                sources: sources.into_iter().collect(),
                attributes: attributes.into_iter().collect(),
                entity_ids: entities.into_iter().map(EntityId::new).collect(),
            };
            let policy = Policy::load(&policy)?;
            let definition = FeedDefinition { policy: policy.definition().to_owned(), selection };
            if preview {
                return show(registry.preview_feed(actor, name, definition).await?);
            }
            registry.set_feed(actor, name.clone(), definition).await?;
            report::result_line(format_args!("set the feed `{name}`, with the policy `{}`", policy.name))
        }
        Feed::Remove { name } => {
            registry.remove_feed(actor, name.clone()).await?;
            report::result_line(format_args!("removed the feed `{name}`"))
        }
    }
}

async fn history(
    CommandContext { registry, actor, .. }: &CommandContext,
    name: FeedName,
    at: AsOf,
) -> anyhow::Result<()> {
    let page = async |paging| registry.feed_history(actor, name.clone(), at.clone(), paging).await;
    let Some(signature) = page(Default::default()).await?.signature else {
        return Err(Error::NotFound(format!("no feed `{name}` had been signed by then").into()).into());
    };
    report::result_line(format_args!("{} {} {}", time::show(signature.at), signature.action, signature.details))?;
    let line = |entry: FeedEntry| {
        let id = EntityId::new(entry.entity_id);
        let at = time::show(entry.approved_at);
        vec![format!(
            "{id}  revision {}, by {}, approved by {} at {at}",
            entry.revision, entry.created_by, entry.approved_by
        )]
    };
    print_all(async |paging| Ok(page(paging).await?.entities), line).await
}

pub async fn list(context: &CommandContext) -> anyhow::Result<()> {
    let heading = format!(
        "{:<14} {:<14} {:>8} {:>8}  {:<20}  selection",
        "feed", "policy", "entities", "excluded", "valid until"
    );
    let line = |feed: FeedStatus| {
        let state = match (feed.signed_at, feed.valid_until) {
            _ if feed.failed_verification => "FAILED VERIFICATION".to_owned(),
            (None, _) => "not signed yet".to_owned(),
            (_, None) => "empty".to_owned(),
            (_, Some(end)) => time::show(end),
        };
        let FeedStatus { name, policy, entities, excluded, selection, .. } = feed;
        let selection = if selection == Selection::default() {
            "everything".to_owned()
        } else {
            serde_json::json!(selection).to_string()
        };
        format!("{name:<14} {policy:<14} {entities:>8} {excluded:>8}  {state:<20}  {selection}")
    };
    report::lines(
        [heading].into_iter().chain(context.registry.federation(&context.actor).await?.feeds.into_iter().map(line)),
    )
}

fn show(Preview { leaving, entering, staying, .. }: Preview) -> anyhow::Result<()> {
    let summary = format!(
        "{} would leave, {} would enter, {staying} would stay; nothing has changed",
        leaving.len(),
        entering.len()
    );
    let leaving = leaving.into_iter().flat_map(reasons).map(|line| format!("- {line}"));
    report::lines(leaving.chain(entering.into_iter().map(|id| format!("+ {id}"))).chain([summary]))
}

fn reasons(Excluded { entity_id, errors, .. }: Excluded) -> Vec<String> {
    let unselected = errors.is_empty().then(|| format!("{entity_id}: no longer selected"));
    errors
        .iter()
        .map(|error| format!("{entity_id}: error[{}]: {}", error.rule, error.message))
        .chain(unselected)
        .collect()
}
