//! What people do in a federation, and what it has published.
//!
//! The command line and the HTTP server are thin: they call the functions of [`Registry`]. Each one
//! writes its change, its audit entry and the jobs that follow from it in one transaction.

mod actor;
mod clock;
mod error;
mod feed;
mod import;
mod placing;
pub mod published;
mod signing_key;
mod withdraw;

pub use actor::Actor;
pub use clock::Clock;
pub use error::{Error, Result};
pub use feed::{Feed, FeedName, FeedStatus, RoleFilter, Selection};
pub use import::{Admitted, Imported};
pub use placing::{Exclusion, Placed, Placer};

use std::sync::Arc;

use chrono::TimeDelta;
use metaseal_policies::{Context, Policy};
use metaseal_saml::Limits;
use metaseal_schema::jobs::{self, Kind};
use metaseal_schema::{Database, Tx, audit, installation};

#[derive(Clone)]
pub struct Registry {
    pub database: Database,
    pub clock: Clock,
    pub terms: Arc<Terms>,
    /// The URI under which this federation registers and publishes.
    pub authority: Arc<str>,
}

/// What the operator has set.
pub struct Terms {
    /// Where users and consumers reach the server, without a final `/`.
    pub public_url: Option<String>,
    pub authority: Option<String>,
    pub practice_statement: Option<String>,
    pub admission: Policy,
    pub limits: Limits,
    pub skew: TimeDelta,
}

impl Registry {
    pub async fn open(database: Database, clock: Clock, terms: Terms) -> Result<Self> {
        let authority = match terms.authority.as_ref().or(terms.public_url.as_ref()) {
            Some(authority) => authority.clone(),
            None => format!("urn:uuid:{}", installation::id(&database.snapshot().await?).await?),
        };
        Ok(Self { database, clock, terms: Arc::new(terms), authority: authority.into() })
    }

    /// The `Name` of a feed's aggregate.
    pub fn name_of(&self, feed: &FeedName) -> String {
        match &self.terms.public_url {
            Some(url) => format!("{url}/feeds/{feed}.xml"),
            None => format!("{}#{feed}", self.authority.split('#').next().unwrap_or_default()),
        }
    }

    /// What the rules need to know, as of now.
    pub async fn context(&self, tx: &Tx) -> Result<Context> {
        let key = signing_key::active(tx).await?.map(|(_, certificate)| certificate.details().key.clone());
        Ok(Context {
            skew: self.terms.skew,
            federation_keys: key.into_iter().collect(),
            ..Context::at(self.clock.now())
        })
    }

    pub async fn record(&self, tx: &Tx, actor: &Actor, events: &[audit::Event]) -> Result<()> {
        Ok(audit::record(tx, self.clock.now(), &actor.to_string(), events).await?)
    }

    /// Ends a transaction that changed what is published: servers reload, and the worker signs.
    async fn commit_and_publish(&self, tx: Tx, actor: &Actor, events: &[audit::Event]) -> Result<()> {
        self.record(&tx, actor, events).await?;
        jobs::enqueue(&tx, Kind::Publish, serde_json::Value::Null).await?;
        installation::advance(&tx).await?;
        Ok(tx.commit().await?)
    }
}

/// Refuses text that a person gave and that could not be stored or shown on one line.
fn one_line<'t>(what: &str, text: &'t str, longest: usize) -> Result<&'t str> {
    let text = text.trim();
    if text.is_empty() || text.chars().count() > longest || text.contains(char::is_control) {
        return Err(Error::Invalid(format!("{what} must be one line of 1 to {longest} characters")));
    }
    Ok(text)
}
