//! Registered entities: finding them, their history, and what an operator can do to one.

mod directory;
pub mod exceptions;
pub mod history;
mod key_search;
mod ownership;
pub mod revoke;
mod upkeep;

pub use directory::{EntityDetail, EntityFilter, EntityStatus, HORIZON};
pub use ownership::Transfer;
pub use upkeep::Trimmed;

use metaseal_saml::{EntityId, quote};
use metaseal_schema::Tx;
use metaseal_schema::entities::{self, Standing};

use crate::{Actor, Error, Result, Scope, text};

/// An entityID, or its SHA-1 in hexadecimal.
#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(from = "String")]
pub struct EntityKey {
    written: String,
    sha1: [u8; 20],
}

impl From<String> for EntityKey {
    fn from(written: String) -> Self {
        Self { sha1: hex::FromHex::from_hex(&written).unwrap_or_else(|_| EntityId::new(&written).sha1()), written }
    }
}

impl EntityKey {
    pub(crate) fn sha1(&self) -> &[u8] {
        &self.sha1
    }

    fn unknown(&self) -> Error {
        Error::NotFound(text!("no entity has the entityID {id}", id = quote(&self.written)))
    }

    /// The entity, if the actor may do this much to it. For a change it is locked.
    pub(crate) async fn accessible(&self, tx: &Tx, actor: &Actor, needed: Scope) -> Result<Standing> {
        actor.reach(needed)?;
        let found = match needed {
            Scope::Read => entities::find(tx, &self.sha1).await?,
            _ => entities::lock(tx, &[&self.sha1]).await?.pop(),
        };
        let standing = found.ok_or_else(|| self.unknown())?;
        actor.may_for(needed, &standing.entity_id, owner_of(&standing)).map(|()| standing)
    }
}

pub(crate) fn owner_of(standing: &Standing) -> Option<i64> {
    standing.organisation.as_ref().map(|(id, _)| *id)
}

impl crate::Registry {
    pub(crate) fn withdrawal(&self, by: impl ToString, reason: &str, for_key: bool) -> entities::Withdrawal {
        entities::Withdrawal { by: by.to_string(), at: self.clock.now(), reason: reason.to_owned(), for_key }
    }
}

fn registered_here(standing: &Standing) -> Result<()> {
    match standing.is_upstream {
        true => Err(Error::Conflict(text!("the entity comes from an upstream; submit it to register it here"))),
        false => Ok(()),
    }
}

pub(crate) fn page_of(standing: &Standing) -> String {
    format!("/entities/{}", hex::encode(&standing.sha1))
}
