//! Stores the results of live checks, which try an entity's endpoints and links.

use crate::changes::EntitySet;
use crate::{Instant, Result, Tx};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct LiveCheck {
    pub warnings: Vec<String>,
    pub checked_at: Instant,
}

/// Schedules a live check for each of these entities that is registered here. If the checks are off, removes all
/// scheduled checks and their results instead.
pub async fn arrange(tx: &Tx, among: &EntitySet, are_on: bool) -> Result<()> {
    if !are_on {
        let sql = "WITH ended AS (DELETE FROM polls WHERE kind = 'live') DELETE FROM live_checks";
        return tx.execute(sql, &[]).await.map(drop);
    }
    // `EXCEPT` reads the table once. A subquery, planned for a small table, could scan the new rows for each entity.
    let sql = format!(
        "INSERT INTO polls (kind, subject) SELECT 'live', e.id FROM entities e
         WHERE {} AND e.revision IS NOT NULL AND NOT e.is_upstream
         EXCEPT SELECT kind, subject FROM polls WHERE kind = 'live' AND {}
         ON CONFLICT DO NOTHING",
        among.condition("e.id"),
        among.condition("subject")
    );
    tx.execute(&sql, &[&among.ids()]).await.map(drop)
}

pub async fn set(tx: &Tx, entity: i64, check: &LiveCheck) -> Result<()> {
    let sql =
        "INSERT INTO live_checks VALUES ($1, $2, $3) ON CONFLICT (entity) DO UPDATE SET warnings = $2, checked_at = $3";
    tx.execute(sql, &[&entity, &check.warnings, &check.checked_at]).await.map(drop)
}

pub async fn find(tx: &Tx, entity: i64) -> Result<Option<LiveCheck>> {
    tx.first("SELECT warnings, checked_at FROM live_checks WHERE entity = $1", &[&entity]).await
}
