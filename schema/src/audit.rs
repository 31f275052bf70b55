//! The audit log, which can only grow.

use serde_json::Value;

use crate::{Instant, Result, Tx, column};

/// What was done to what.
pub struct Event {
    pub action: &'static str,
    pub subject: String,
    pub details: Value,
}

pub async fn record(tx: &Tx, at: Instant, actor: &str, events: &[Event]) -> Result<()> {
    let sql = "INSERT INTO audit_log (at, actor, action, subject, details)
               SELECT $1, $2, * FROM unnest($3::text[], $4::text[], $5::jsonb[])";
    let (actions, subjects) = (column(events, |event| event.action), column(events, |event| &event.subject));
    tx.execute(sql, &[&at, &actor, &actions, &subjects, &column(events, |event| &event.details)]).await.map(drop)
}
