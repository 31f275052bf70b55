//! The federation in figures.

use metaseal_schema::statistics::{self, Conformance, Count, Totals};

use crate::{Actor, Error, Registry, Result, Scope};

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Dashboard {
    pub totals: Totals,
    pub conformance: Vec<Conformance>,
    /// The rules that keep the most entities out of some feed.
    pub broken_rules: Vec<Count>,
    /// Entities that run out in this month and each of the next eleven.
    pub expiries: Vec<Count>,
}

impl Registry {
    pub async fn dashboard(&self, actor: &Actor) -> Result<Dashboard> {
        actor.may(Scope::Read, None)?;
        let (tx, now) = (self.database.snapshot().await?, self.clock.now());
        Ok(Dashboard {
            totals: statistics::totals(&tx, now).await?.ok_or_else(|| Error::Damaged("no totals".to_owned()))?,
            conformance: statistics::conformance(&tx).await?,
            broken_rules: statistics::broken_rules(&tx).await?,
            expiries: statistics::expiries(&tx, now).await?,
        })
    }
}
