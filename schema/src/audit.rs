//! The audit log, which can only grow.

use chrono::NaiveDate;
use serde_json::Value;

use crate::views::patterns;
use crate::{Instant, Page, Paging, Result, Tx, column};

/// What was done to what.
pub struct Event {
    pub action: &'static str,
    pub subject: String,
    pub details: Value,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct AuditEntry {
    pub id: i64,
    pub at: Instant,
    pub actor: String,
    pub action: String,
    pub subject: String,
    pub details: Value,
}

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct AuditFilter {
    /// Words that must all stand somewhere in the entry.
    pub q: String,
    /// The start of the action, such as `submission.`.
    pub action: String,
    /// The first day, in UTC.
    pub from: Option<NaiveDate>,
    /// The last day, in UTC.
    pub to: Option<NaiveDate>,
}

impl Event {
    pub fn new(action: &'static str, subject: impl Into<String>, details: Value) -> Self {
        Self { action, subject: subject.into(), details }
    }
}

const MATCHING: &str = "SELECT * FROM audit_log
    WHERE (cardinality($1::text[]) = 0 OR concat_ws(' ', actor, action, subject, details) ILIKE ALL($1))
        AND starts_with(action, $2) AND ($3::date IS NULL OR at >= $3::timestamp AT TIME ZONE 'UTC')
        AND ($4::date IS NULL OR at < ($4 + 1)::timestamp AT TIME ZONE 'UTC')";

/// The newest first.
pub async fn search(tx: &Tx, filter: &AuditFilter, paging: Paging) -> Result<Page<AuditEntry>> {
    tx.page(MATCHING, "id DESC", &[&patterns(&filter.q), &filter.action, &filter.from, &filter.to], paging).await
}

/// The next thousand after the entry `last`, the oldest first.
pub async fn after(tx: &Tx, filter: &AuditFilter, last: i64) -> Result<Vec<AuditEntry>> {
    let sql = format!("{MATCHING} AND id > $5 ORDER BY id LIMIT 1000");
    tx.all(&sql, &[&patterns(&filter.q), &filter.action, &filter.from, &filter.to, &last]).await
}

pub async fn record(tx: &Tx, at: Instant, actor: &str, events: &[Event]) -> Result<()> {
    let sql = "INSERT INTO audit_log (at, actor, action, subject, details)
               SELECT $1, $2, * FROM unnest($3::text[], $4::text[], $5::jsonb[])";
    let (actions, subjects) = (column(events, |event| event.action), column(events, |event| &event.subject));
    tx.execute(sql, &[&at, &actor, &actions, &subjects, &column(events, |event| &event.details)]).await.map(drop)
}
