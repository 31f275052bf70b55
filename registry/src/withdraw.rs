//! Taking an entity out of all feeds. Its revisions stay.

use metaseal_saml::{EntityId, quote};
use metaseal_schema::audit::Event;
use metaseal_schema::entities;
use serde_json::json;

use crate::{Actor, Error, Registry, Result, one_line};

impl Registry {
    pub async fn withdraw(&self, actor: &Actor, id: &EntityId, reason: &str) -> Result<()> {
        let reason = one_line("the reason", reason, 1000)?;
        let tx = self.database.begin().await?;
        let found =
            entities::lock(&tx, &[&id.sha1()]).await?.into_iter().find(|entity| entity.entity_id == id.as_str());
        let entity =
            found.ok_or_else(|| Error::NotFound(format!("no entity has the entityID {}", quote(id.as_str()))))?;
        if entity.approved.is_none() {
            return Err(Error::Conflict(format!("{} is already withdrawn", quote(id.as_str()))));
        }
        entities::withdraw(&tx, entity.id).await?;
        let event = Event { action: "entity.withdrawn", subject: entity.entity_id, details: json!({"reason": reason}) };
        self.commit_and_publish(tx, actor, &[event]).await
    }
}
