//! The IdPs through which people may sign in, and people's identities at them.

use metaseal_schema::audit::Event;
use metaseal_schema::directory;
use metaseal_schema::identities::{self, Identity, Provider};
use serde_json::json;

use crate::entities::EntityKey;
use crate::members::organisations::Search;
use crate::plumbing::fields::folded;
use crate::{Actor, Error, Page, Paging, Registry, Result, TokenScope, text};

#[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SignInAllowed {
    pub allowed: bool,
}

impl Registry {
    /// Lists the IdPs through which people may sign in. Anybody may call this.
    pub async fn identity_providers(&self, _: &Actor, search: Search, paging: Paging) -> Result<Page<Provider>> {
        Ok(identities::providers(&self.database.snapshot().await?, &folded(&search.q), paging).await?)
    }

    /// Allows or disallows sign-in through an IdP. Disallowing ends the sessions and tokens that came through it, but
    /// identities stay linked.
    pub async fn allow_sign_in(
        &self,
        actor: &Actor,
        key: EntityKey,
        SignInAllowed { allowed }: SignInAllowed,
    ) -> Result<()> {
        actor.authorize(TokenScope::Write, None)?;
        let tx = self.database.begin().await?;
        let record = key.accessible(&tx, actor, TokenScope::Write).await?;
        if allowed
            && directory::find(&tx, key.sha1())
                .await?
                .is_none_or(|listing| !listing.roles.iter().any(|role| role == "idp"))
        {
            return Err(Error::Conflict(text!("the entity is not an IdP")));
        }
        identities::allow(&tx, record.id, allowed).await?;
        let action = if allowed { "sign-in.allowed" } else { "sign-in.disallowed" };
        self.commit(tx, actor, &[Event::new(action, record.entity_id, json!({}))]).await
    }

    pub async fn identities(&self, actor: &Actor, paging: Paging) -> Result<Page<Identity>> {
        let (person, _) = actor.signed_in()?;
        Ok(identities::of_person(&self.database.snapshot().await?, person.id, paging).await?)
    }

    pub async fn unlink_identity(&self, actor: &Actor, id: i64) -> Result<()> {
        let (person, _) = actor.signed_in()?;
        let tx = self.database.begin().await?;
        let gone = identities::unlink(&tx, person.id, Some(id))
            .await?
            .pop()
            .ok_or_else(|| Error::no_such(text!("identity")))?;
        let details = json!({"issuer": gone.issuer, "subject": gone.subject});
        self.commit(tx, actor, &[Event::new("person.identity-unlinked", &person.email, details)]).await
    }
}
