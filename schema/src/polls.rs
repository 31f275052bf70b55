//! Schedules polls: recurring work that waits on other people's servers.

use crate::{Channel, Instant, Result, Tx, variant_name};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[derive(Hash)]
pub enum Kind {
    /// The poll fetches a source.
    Source,
    /// The poll resolves an entity's references to external authorities.
    Authorities,
    /// The poll tries an entity's endpoints and links.
    Live,
}

#[derive(Clone, Copy, Debug, serde::Deserialize)]
pub struct Poll {
    pub kind: Kind,
    pub subject: i64,
    pub asked: i64,
}

const LEASE: &str = "clock_timestamp() + interval '15 seconds'";

/// Makes the poll due at once, and creates it if necessary.
pub async fn ask(tx: &Tx, kind: Kind, subject: i64) -> Result<()> {
    let sql = "INSERT INTO polls (kind, subject) VALUES ($1, $2)
               ON CONFLICT (kind, subject) DO UPDATE SET asked = polls.asked + 1";
    tx.execute(sql, &[&variant_name(kind), &subject]).await?;
    Channel::Jobs.notify(tx).await
}

pub async fn ask_all(tx: &Tx, kind: Kind) -> Result<()> {
    let sql = "UPDATE polls SET asked = asked + 1, unfinished = 0
               WHERE (kind, subject) IN (SELECT kind, subject FROM polls WHERE kind = $1 ORDER BY subject FOR UPDATE)";
    tx.execute(sql, &[&variant_name(kind)]).await?;
    Channel::Jobs.notify(tx).await
}

/// Makes the authority polls and live checks of these entities due, because each has a new revision.
pub(crate) async fn follow_revisions(tx: &Tx, entities: &[i64]) -> Result<()> {
    let sql = "INSERT INTO polls (kind, subject)
               SELECT 'authorities', id FROM entities WHERE id = ANY($1) AND has_references AND NOT is_upstream
               UNION SELECT kind, subject FROM polls WHERE kind IN ('authorities', 'live') AND subject = ANY($1)
               ORDER BY 1, 2
               ON CONFLICT (kind, subject) DO UPDATE SET asked = polls.asked + 1";
    tx.execute(sql, &[&entities]).await.map(drop)
}

/// Leases the polls that are due and that nobody is working on. No pause is longer than a day, so a poll planned
/// further ahead is due too: the clock must have been put back.
///
/// A poll that a worker did not finish is claimed again when its lease ends. Each further time, the pause doubles, up
/// to about an hour. This way a poll that crashes workers cannot keep them all down.
pub async fn claim(tx: &Tx, kind: Kind, now: Instant, most: usize) -> Result<Vec<Poll>> {
    let sql = format!(
        "UPDATE polls SET leased_until = {LEASE}, unfinished = unfinished + 1 WHERE (kind, subject) IN (
             SELECT kind, subject FROM polls
             WHERE kind = $1 AND (asked > answered OR due_at <= $2 OR due_at > $2 + interval '25 hours')
                 AND leased_until < now() - interval '15 seconds' * ((1 << least(greatest(unfinished - 1, 0), 8)) - 1)
             ORDER BY due_at NULLS FIRST LIMIT $3 FOR UPDATE SKIP LOCKED) RETURNING kind, subject, asked"
    );
    tx.all(&sql, &[&variant_name(kind), &now, &(most as i64)]).await
}

pub async fn renew(tx: &Tx, kind: Kind, subjects: &[i64]) -> Result<()> {
    let sql = format!(
        "UPDATE polls SET leased_until = {LEASE} WHERE (kind, subject) IN (
             SELECT kind, subject FROM polls WHERE kind = $1 AND subject = ANY($2) AND leased_until > now()
                 FOR UPDATE SKIP LOCKED)"
    );
    tx.execute(&sql, &[&variant_name(kind), &subjects]).await.map(drop)
}

/// Finishes a poll and plans its next run. If `next` is `None` the poll is removed, unless it was requested again in
/// the meantime.
pub async fn finish(tx: &Tx, poll: Poll, next: Option<Instant>) -> Result<()> {
    let kind = variant_name(poll.kind);
    let sql = "UPDATE polls SET answered = $3, due_at = $4, leased_until = '-infinity', unfinished = 0
               WHERE kind = $1 AND subject = $2";
    tx.execute(sql, &[&kind, &poll.subject, &poll.asked, &next]).await?;
    let sql = "DELETE FROM polls WHERE kind = $1 AND subject = $2 AND due_at IS NULL AND asked = answered";
    tx.execute(sql, &[&kind, &poll.subject]).await.map(drop)
}

/// Returns whether a requested poll has not finished yet. `only` limits the question to one poll.
pub async fn is_unanswered(tx: &Tx, only: Option<(Kind, i64)>) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT FROM polls
                   WHERE asked > answered AND ($1::text IS NULL OR (kind, subject) = ($1, $2))) AS is_unanswered";
    let kind = only.map(|(kind, _)| variant_name(kind));
    let subject = only.map(|(_, subject)| subject);
    Ok(tx.row(sql, &[&kind, &subject]).await?.get("is_unanswered"))
}
