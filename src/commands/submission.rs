//! Runs `metaseal submission`.

use metaseal_registry::review::{Approval, Reason, State, SubmissionFilter};
use metaseal_saml::time;
use metaseal_schema::{submissions, variant_name};
use serde_json::json;

use super::{CommandContext, print_all};
use crate::cli::Submission;
use crate::report::{self, assessment};

pub async fn run(CommandContext { registry, actor, .. }: &CommandContext, command: Submission) -> anyhow::Result<()> {
    match command {
        Submission::List => {
            let pending = SubmissionFilter { state: Some(State::Pending), ..SubmissionFilter::default() };
            print_all(
                async |paging| registry.submissions(actor, pending.clone(), paging).await,
                |submission| vec![line(&submission)],
            )
            .await
        }
        Submission::Show { id } => {
            let review = registry.review(actor, id).await?;
            let note =
                Some(&review.submission.note).filter(|note| !note.is_empty()).map(|note| format!("note: {note}"));
            let consequences = review.consequences.iter().map(|consequence| format!("! {}", consequence.message));
            let head = [line(&review.submission)].into_iter().chain(note).chain(consequences);
            report::lines(head.chain(assessment::lines(&json!(review))))
        }
        Submission::Approve { id, grant } => {
            report::lines([line(&registry.approve(actor, id, Approval { grant }).await?)])
        }
        Submission::Reject { id, reason } => {
            report::lines([line(&registry.reject(actor, id, Reason { reason }).await?)])
        }
    }
}

fn line(submission: &submissions::Submission) -> String {
    let state = if submission.is_stale { "stale".to_owned() } else { variant_name(submission.state) };
    let changes = if submission.is_new { "new".to_owned() } else { submission.areas.join(", ") };
    format!(
        "{:<6} {state:<9} {}  {}  by {}  ({changes})",
        submission.id,
        time::show(submission.submitted_at),
        submission.entity_id,
        submission.submitted_by
    )
}
