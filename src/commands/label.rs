//! Runs `metaseal label`.

use std::collections::HashSet;

use metaseal_registry::entities::EntityFilter;
use metaseal_registry::entities::labels::{LabelChange, LabelDefinition};
use metaseal_registry::review::Reason;
use metaseal_saml::time;
use metaseal_schema::labels::{self, LabelRequest};

use super::{CommandContext, print_all};
use crate::cli::Label;
use crate::report::{self, count, note};

pub async fn run(context: &CommandContext, command: Label) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    let change = async |entity_id: String, change: LabelChange| {
        let labels =
            noting_new_labels(context, registry.change_labels(actor, entity_id.clone().into(), change)).await?;
        report::lines([match labels.is_empty() {
            true => format!("{entity_id} has no label"),
            false => format!("{entity_id} has these labels: {}", labels.join(", ")),
        }])
    };
    match command {
        Label::List { label: None } => report::lines(registry.labels(actor).await?.into_iter().map(label_line)),
        Label::List { label: Some(label) } => {
            let filter = EntityFilter { label: Some(label.to_string()), ..EntityFilter::default() };
            print_all(
                async |paging| registry.entities(actor, filter.clone(), paging).await,
                |entity| vec![entity.entity_id],
            )
            .await
        }
        Label::Add { entity_id, label, instead_of } => {
            change(entity_id, LabelChange { add: [label].into(), remove: instead_of.into_iter().collect() }).await
        }
        Label::Remove { entity_id, label } => {
            change(entity_id, LabelChange { remove: [label].into(), ..LabelChange::default() }).await
        }
        Label::Define { label, description, on_request, default_for } => {
            registry
                .define_label(actor, label.clone(), LabelDefinition { description, on_request, default_for })
                .await?;
            report::result_line(format_args!("defined the label `{label}`"))?;
            let all = registry.labels(actor).await?.into_iter();
            report::lines(all.filter(|defined| defined.name == label.as_str()).map(label_line))
        }
        Label::Delete { label } => {
            registry.delete_label(actor, label.clone()).await?;
            report::result_line(format_args!("deleted the label `{label}`"))
        }
        Label::Requests => {
            print_all(async |paging| registry.label_requests(actor, Default::default(), paging).await, request_lines)
                .await
        }
        Label::Approve { id } => {
            registry.approve_label_request(actor, id).await?;
            report::result_line(format_args!("approved request {id}"))
        }
        Label::Reject { id, reason } => {
            registry.reject_label_request(actor, id, Reason { reason }).await?;
            report::result_line(format_args!("rejected request {id}"))
        }
    }
}

/// Makes a change, and names each label that it has defined, since that may be a typing mistake.
pub async fn noting_new_labels<T>(
    CommandContext { registry, actor, .. }: &CommandContext,
    change: impl Future<Output = metaseal_registry::Result<T>>,
) -> anyhow::Result<T> {
    let before: HashSet<String> = registry.labels(actor).await?.into_iter().map(|label| label.name).collect();
    let outcome = change.await?;
    for new in registry.labels(actor).await?.iter().filter(|label| !before.contains(&label.name)) {
        note(format_args!("note: the label `{}` is new", new.name));
    }
    Ok(outcome)
}

fn label_line(label: labels::Label) -> String {
    let facts = [
        label.on_request.then(|| "on request".to_owned()),
        (!label.default_for.is_empty()).then(|| format!("default for {}", label.default_for.join(" and "))),
        Some(label.description).filter(|description| !description.is_empty()),
    ];
    let facts: Vec<String> = facts.into_iter().flatten().collect();
    let line = format!("{:<20} {:>14}  {}", label.name, count(label.entities as usize, "entity"), facts.join("; "));
    line.trim_end().to_owned()
}

fn request_lines(request: LabelRequest) -> Vec<String> {
    let LabelRequest { id, entity_id, label, wanted, note, requested_by, requested_at, .. } = request;
    let verb = if wanted { "get" } else { "lose" };
    let head = format!("{id:<6} {}  {entity_id}  to {verb} `{label}`  by {requested_by}", time::show(requested_at));
    [head].into_iter().chain((!note.is_empty()).then(|| format!("       note: {note}"))).collect()
}
