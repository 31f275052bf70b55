//! Checks a feed's definition before it is stored.

use metaseal_policies::Policy;
use metaseal_saml::quote;
use metaseal_schema::{Tx, organisations, sources};

use super::{FeedDefinition, FeedOptions, LOCAL};
use crate::{Error, Feed, FeedName, KeyState, Registry, Result, Selection, text};

impl Registry {
    pub(crate) async fn checked_feed(&self, tx: &Tx, name: FeedName, definition: FeedDefinition) -> Result<Feed> {
        let FeedDefinition { policy, selection, options } = definition;
        check_selection(tx, &selection).await?;
        let options = match options {
            Some(options) => options,
            None => self.stored_options(tx, &name).await?,
        };
        options.check()?;
        let policy =
            Policy::from_definition(policy.trim_end()).map_err(|error| Error::Invalid(error.to_string().into()))?;
        metaseal_lab::report::check_demands(&policy).map_err(|why| Error::Invalid(why.into()))?;
        let feed = Feed { name, selection, policy, options };
        self.check_validity(&feed)?;
        self.check_signing_keys(tx, &feed).await?;
        Ok(feed)
    }

    async fn stored_options(&self, tx: &Tx, name: &FeedName) -> Result<FeedOptions> {
        let rows = metaseal_schema::feeds::all(tx).await?;
        let row = rows.into_iter().find(|row| row.name == name.as_str());
        Ok(row.and_then(|row| serde_json::from_value(row.options).ok()).unwrap_or_default())
    }

    fn check_validity(&self, feed: &Feed) -> Result<()> {
        let valid_for = feed.options.valid_for();
        if let Some(fault) =
            feed.policy.feed_demands().zip(valid_for).and_then(|(demands, time)| demands.validity_fault(time))
        {
            return Err(Error::Invalid(format!("under the policy `{}`, {fault}", feed.policy.name).into()));
        }
        let has_own_times = valid_for.or(feed.options.cache_duration()).is_some();
        if has_own_times && feed.cache_duration(&self.config) > feed.validity(&self.config) {
            return Err(Error::Invalid(text!("a feed cannot be cached for longer than it is valid")));
        }
        Ok(())
    }

    /// Refuses a feed whose policy the present or the next signing key cannot meet.
    async fn check_signing_keys(&self, tx: &Tx, feed: &Feed) -> Result<()> {
        let keys = [self.signing_key(tx, KeyState::Active).await?, self.next_key(tx).await?];
        match keys.iter().flatten().find_map(|key| feed.key_fault(&key.certificate)) {
            Some(fault) => Err(Error::Conflict(text!("{fault}; roll the signing key over first", fault = fault))),
            None => Ok(()),
        }
    }
}

async fn check_selection(tx: &Tx, selection: &Selection) -> Result<()> {
    for wanted in &selection.organisations {
        if organisations::by_name(tx, wanted).await?.is_none() {
            return Err(Error::Invalid(text!("no organisation is called {name}", name = quote(wanted))));
        }
    }
    for wanted in selection.sources.iter().filter(|source| *source != LOCAL) {
        let source = sources::find(tx, wanted.parse().unwrap_or(0)).await?;
        if source.is_none_or(|source| source.kind != sources::Kind::Upstream || source.id.to_string() != *wanted) {
            return Err(Error::Invalid(text!(
                "{name} is neither `local` nor the number of an upstream",
                name = quote(wanted)
            )));
        }
    }
    match selection.labels.intersection(&selection.without_labels).next() {
        Some(both) => {
            Err(Error::Invalid(text!("no entity is both with and without the label `{label}`", label = both.as_str())))
        }
        None => Ok(()),
    }
}

/// Fails if a further path of one of these feeds is one of metaseal's own, or clashes with another.
pub(crate) fn check_paths(feeds: &[Feed]) -> Result<()> {
    let all: Vec<_> = feeds.iter().flat_map(|feed| feed.options.paths.iter().map(move |path| (feed, path))).collect();
    for (index, (_, path)) in all.iter().enumerate() {
        if path.is_taken() {
            return Err(Error::Invalid(text!("metaseal needs the path {path} for itself", path = path.as_str())));
        }
        if let Some((feed, other)) = all[..index].iter().find(|(_, other)| path.clashes_with(other)) {
            return Err(Error::Conflict(text!(
                "the path {path} clashes with {other}, which the feed `{feed}` has",
                path = path.as_str(),
                other = other.as_str(),
                feed = feed.name.as_str()
            )));
        }
    }
    Ok(())
}
