//! Reports the state and the history of the feeds.

use metaseal_schema::audit::{self, AuditEntry};
use metaseal_schema::placements::{self, Excluded, FeedEntry};
use metaseal_schema::publications::{self, PublicationSummary};
use metaseal_schema::{Instant, Tx, feeds};

use super::{FeedOptions, no_such_feed};
use crate::{Actor, FeedName, KeyState, Language, Page, Paging, Registry, Result, Selection, TokenScope};

/// What a consumer of the federation's metadata needs to know.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Federation {
    pub name: String,
    pub url: String,
    pub registration_authority: String,
    /// The SHA-256 fingerprint of the signing certificate, once a worker has run.
    pub fingerprint: Option<String>,
    pub certificate_expires_at: Option<Instant>,
    /// The fingerprint of the announced next certificate, during a key rollover.
    pub next_fingerprint: Option<String>,
    pub feeds: Vec<FeedStatus>,
}

#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct AsOf {
    /// The time to look at. The default is now.
    pub at: Option<Instant>,
}

/// A feed as it was at a given time.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct FeedHistory {
    /// The audit entry of the feed's signature, with its digest. It is absent if the feed had not been signed yet.
    pub signature: Option<AuditEntry>,
    pub entities: Page<FeedEntry>,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct FeedStatus {
    pub name: FeedName,
    pub policy: String,
    /// The policy's built-in name, or its TOML.
    pub definition: String,
    pub selection: Selection,
    pub options: FeedOptions,
    pub entities: i32,
    /// How many entities the feed selects but does not admit.
    pub excluded: i64,
    /// When a worker last found a change in the feed or signed it again.
    pub signed_at: Option<Instant>,
    /// When the signed feed expires. It is absent if the feed has no entities.
    pub valid_until: Option<Instant>,
    /// Whether the publication that is served has failed its check from scratch.
    pub failed_verification: bool,
    /// Whether a newer publication failed its check and was never served. The other fields describe the last good one.
    pub update_refused: bool,
}

impl Registry {
    /// Describes the federation and its feeds. Anybody may call this.
    pub async fn federation(&self, actor: &Actor) -> Result<Federation> {
        let sees_labels = actor.authorize(TokenScope::Read, None).is_ok();
        let tx = self.database.snapshot().await?;
        let current = publications::current(&tx).await?;
        let refused = publications::refused(&tx).await?;
        let excluded = self.tally(&tx).await?.excluded;
        let feeds = self.all_feeds(&tx).await?.into_iter().map(|feed| {
            let stored = current.iter().find(|stored| stored.publication.feed == feed.name.as_str());
            let publication = stored.map(|stored| &stored.publication);
            FeedStatus {
                policy: feed.policy.name.to_string(),
                definition: feed.policy.definition().to_owned(),
                selection: if sees_labels { feed.selection } else { feed.selection.without_label_names() },
                options: feed.options,
                entities: publication.map_or(0, |publication| publication.entities),
                excluded: excluded.get(feed.name.as_str()).copied().unwrap_or(0),
                signed_at: publication.map(|publication| publication.signed_at),
                valid_until: publication
                    .filter(|publication| publication.entities > 0)
                    .map(|publication| publication.valid_until),
                failed_verification: stored.is_some_and(|stored| stored.verify_error.is_some()),
                update_refused: refused.iter().any(|refused| refused.feed == feed.name.as_str()),
                name: feed.name,
            }
        });
        let certificate = self.signing_key(&tx, KeyState::Active).await?.map(|key| key.certificate.details().clone());
        Ok(Federation {
            name: self.name_in(&self.stored_branding(&tx).await?, Language::En).to_owned(),
            url: self.site(&tx).await?,
            registration_authority: self.authority.to_string(),
            fingerprint: certificate.as_ref().map(|certificate| certificate.fingerprint()),
            certificate_expires_at: certificate.map(|certificate| certificate.not_after),
            next_fingerprint: self.signing_key(&tx, KeyState::Announced).await?.map(|key| key.fingerprint()),
            feeds: feeds.collect(),
        })
    }

    /// Returns the status of one feed. Anybody may call this.
    pub async fn feed(&self, actor: &Actor, name: FeedName) -> Result<FeedStatus> {
        let mut feeds = self.federation(actor).await?.feeds.into_iter();
        feeds.find(|feed| feed.name == name).ok_or_else(|| no_such_feed(&name))
    }

    /// Lists the entities that a feed selects but does not admit, each with its errors.
    pub async fn exclusions(&self, actor: &Actor, name: FeedName, paging: Paging) -> Result<Page<Excluded>> {
        Ok(placements::excluded_from(&self.overseeing(actor, &name).await?, name.as_str(), paging).await?)
    }

    pub async fn publications(
        &self,
        actor: &Actor,
        name: FeedName,
        paging: Paging,
    ) -> Result<Page<PublicationSummary>> {
        Ok(publications::of_feed(&self.overseeing(actor, &name).await?, name.as_str(), paging).await?)
    }

    /// Returns a feed as it was at a given time, even if the feed has since been removed.
    pub async fn feed_history(
        &self,
        actor: &Actor,
        name: FeedName,
        AsOf { at }: AsOf,
        paging: Paging,
    ) -> Result<FeedHistory> {
        actor.authorize(TokenScope::Read, None)?;
        let tx = self.database.snapshot().await?;
        let at = at.unwrap_or_else(|| self.clock.now());
        let signature = audit::last(&tx, &["feed.signed", "feed.emptied", "feed.removed"], name.as_str(), at).await?;
        // The worker takes entities out of a removed feed a moment later.
        let then = signature.as_ref().filter(|entry| entry.action != "feed.removed").map_or(at, |entry| entry.at);
        let mark =
            signature.as_ref().and_then(|entry| serde_json::from_value(entry.details["placements"].clone()).ok());
        let entities = placements::feed_entries(&tx, name.as_str(), then, mark, paging).await?;
        Ok(FeedHistory { signature, entities })
    }

    /// Opens a snapshot, after checking that the actor may read the whole federation and that the feed exists.
    async fn overseeing(&self, actor: &Actor, name: &FeedName) -> Result<Tx> {
        actor.authorize(TokenScope::Read, None)?;
        let tx = self.database.snapshot().await?;
        let is_known = feeds::all(&tx).await?.iter().any(|feed| feed.name == name.as_str());
        if is_known { Ok(tx) } else { Err(no_such_feed(name)) }
    }
}
