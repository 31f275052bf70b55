//! Runs `metaseal feed`.

use std::collections::BTreeSet;

use metaseal_policies::Policy;
use metaseal_registry::publishing::feeds::{AsOf, FeedDefinition, FeedMembership, FeedOptions, FeedStatus, Preview};
use metaseal_registry::{Error, FeedName, Selection};
use metaseal_saml::{EntityId, time};
use metaseal_schema::placements::{Excluded, FeedEntry};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::label::noting_new_labels;
use super::{CommandContext, print_all};
use crate::cli::{Feed, FeedFlags, SetFeed};
use crate::report::{self, note};
use crate::values;

pub async fn run(context: &CommandContext, command: Feed) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    match command {
        Feed::List => list(context).await,
        Feed::Excluded { name } => {
            print_all(async |paging| registry.exclusions(actor, name.clone(), paging).await, reasons).await
        }
        Feed::History { name, at } => history(context, name, AsOf { at: at.or(Some(registry.clock.now())) }).await,
        Feed::Why { entity_id } => {
            let line = |membership: FeedMembership| {
                let reasons: Vec<String> = membership.reasons.iter().map(ToString::to_string).collect();
                format!(
                    "{:<14} {:<4} {}",
                    membership.feed,
                    if membership.is_in { "in" } else { "out" },
                    reasons.join(" ")
                )
            };
            report::lines(registry.entity_status(actor, entity_id.into()).await?.memberships.into_iter().map(line))
        }
        Feed::Set(flags) => set(context, *flags).await,
        Feed::Remove { name } => {
            registry.remove_feed(actor, name.clone()).await?;
            report::result_line(format_args!("removed the feed `{name}`"))
        }
    }
}

async fn set(context: &CommandContext, flags: SetFeed) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    let name = flags.feed;
    let mut selection = Selection {
        role: flags.role,
        organisations: flags.organisations.into_iter().collect(),
        sources: flags.sources.into_iter().collect(),
        attributes: flags.attributes.into_iter().collect(),
        entity_ids: flags.entities.into_iter().map(EntityId::new).collect(),
        labels: flags.labels.into_iter().collect(),
        any_labels: flags.any_labels.into_iter().collect(),
        without_labels: flags.without_labels.into_iter().collect(),
        registration_authorities: flags.registrar.into_iter().collect(),
        except_registration_authorities: flags.except_registrar.into_iter().collect(),
    };
    let mut options = options(flags.options);
    options.valid_for().and_then(values::validity_warning).inspect(|warning| note(warning));
    let mut policy = Policy::load(flags.policy.as_deref().unwrap_or("base"))?;
    let stored = match registry.feed(actor, name.clone()).await {
        Err(Error::NotFound(_)) if !flags.amend => None,
        found => Some(found?),
    };
    if let Some(stored) = stored.as_ref().filter(|_| flags.amend) {
        selection = amended(&stored.selection, &selection)?;
        options = amended(&stored.options, &options)?;
        if flags.policy.is_none() {
            policy = Policy::from_definition(&stored.definition)?;
        }
    }
    let before = stored.map(|feed| definition_lines(&feed.policy, &feed.selection, &feed.options)).unwrap_or_default();
    let after = definition_lines(&policy.name, &selection, &options);
    let definition = FeedDefinition { policy: policy.definition().to_owned(), selection, options: Some(options) };
    if flags.preview {
        show(registry.preview_feed(actor, name, definition).await?)?;
    } else {
        noting_new_labels(context, registry.set_feed(actor, name.clone(), definition)).await?;
        report::result_line(format_args!("set the feed `{name}`, with the policy `{}`", policy.name))?;
    }
    // Consumers depend on a filter, a Name or a path, and it is easy to forget a flag.
    for line in before.difference(&after) {
        note(format_args!("warning: this definition no longer has {line}"));
    }
    Ok(())
}

/// Returns `stored` with each field that is set in `given`. Both types leave a field that is not set out of their JSON.
fn amended<T: Serialize + DeserializeOwned>(stored: &T, given: &T) -> serde_json::Result<T> {
    let fields = [stored, given].into_iter().flat_map(fields_of);
    serde_json::from_value(fields.collect())
}

fn fields_of(value: &impl Serialize) -> serde_json::Map<String, serde_json::Value> {
    serde_json::json!(value).as_object().cloned().unwrap_or_default()
}

/// Returns a line for each part of a definition that is not the default.
fn definition_lines(policy: &str, selection: &Selection, options: &FeedOptions) -> BTreeSet<String> {
    let policy = (policy != "base").then(|| format!("policy = {policy:?}"));
    policy.into_iter().chain(field_lines(selection)).chain(field_lines(options)).collect()
}

fn options(flags: FeedFlags) -> FeedOptions {
    FeedOptions {
        name: flags.name,
        description: flags.description,
        valid_for: flags.valid_for,
        cache_duration: flags.cache_duration,
        paths: flags.paths.into_iter().collect(),
        drop_roles: flags.drop_roles.into_iter().collect(),
        max_logo_size: flags.max_logo_size,
    }
}

/// Returns a line for each field that is set, and for each item of a list.
fn field_lines(value: &impl Serialize) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, value) in &fields_of(value) {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        lines.extend(items.iter().map(|item| format!("{name} = {item}")));
    }
    lines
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
        let refusal = if feed.update_refused { "; UPDATE REFUSED: run `metaseal doctor`" } else { "" };
        let FeedStatus { name, policy, entities, excluded, selection, options, .. } = feed;
        let selection = if selection == Selection::default() {
            "everything".to_owned()
        } else {
            serde_json::json!(selection).to_string()
        };
        let options: String = field_lines(&options).iter().map(|line| format!("; {line}")).collect();
        format!("{name:<14} {policy:<14} {entities:>8} {excluded:>8}  {state:<20}  {selection}{options}{refusal}")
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
