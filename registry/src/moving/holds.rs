//! Holds back mail to members during a move, and releases it later.

use metaseal_schema::audit::Event;
use metaseal_schema::holds::{self, HeldMail, Hold};
use metaseal_schema::{jobs, links, variant_name};
use serde_json::json;

use crate::{Actor, Paging, Registry, Result, TokenScope};

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MailKinds {
    /// One kind of mail. If this is left out, both kinds are meant.
    pub only: Option<HeldMail>,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Holds {
    pub holds: Vec<Hold>,
    /// How many invitations wait to be released.
    pub invitations: usize,
}

impl MailKinds {
    fn kinds(&self) -> Vec<HeldMail> {
        self.only.map_or(vec![HeldMail::Invitations, HeldMail::Alerts], |kind| vec![kind])
    }
}

impl Registry {
    pub async fn holds(&self, actor: &Actor) -> Result<Holds> {
        actor.authorize(TokenScope::Read, None)?;
        let tx = self.database.snapshot().await?;
        let open = links::invitations(&tx, None, self.clock.now(), Paging::WHOLE).await?.items;
        Ok(Holds { holds: holds::all(&tx).await?, invitations: open.iter().filter(|link| link.is_held).count() })
    }

    pub async fn hold_mail(&self, actor: &Actor, mail: MailKinds) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        let mut events = Vec::new();
        for kind in mail.kinds() {
            if holds::add(&tx, kind, &actor.to_string(), self.clock.now()).await? {
                events.push(Event::new("mail.held", variant_name(kind), json!({})));
            }
        }
        self.commit(tx, actor, &events).await
    }

    /// Ends holds. The held invitations are mailed, and members get the alerts that are still true.
    pub async fn release_mail(&self, actor: &Actor, mail: MailKinds) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        let mut events = Vec::new();
        for kind in mail.kinds() {
            if !holds::remove(&tx, kind).await? {
                continue;
            }
            let details = match kind {
                HeldMail::Invitations => json!({"invitations": self.release_invitations(&tx).await?}),
                HeldMail::Alerts => jobs::enqueue(&tx, jobs::Alerts { full: true }).await.map(|_| json!({}))?,
            };
            events.push(Event::new("mail.released", variant_name(kind), details));
        }
        self.commit(tx, actor, &events).await
    }
}
