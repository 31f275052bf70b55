//! Makes sure that when a credential ends, so do the credentials that were made with it.
//!
//! A request is authenticated before its transaction begins. So whatever makes a further credential
//! first calls [`hold_credential`], and whatever ends a person's credentials locks the person.

use metaseal_schema::{Tx, links, people, sessions, tokens};

use crate::{Actor, Error, Result, text};

/// Keeps the actor's session or token from ending until the transaction does, and fails if it has ended. Returns the
/// IdP through which the actor signed in, if any.
pub(crate) async fn hold_credential(tx: &Tx, actor: &Actor) -> Result<Option<i64>> {
    if let Some(person) = actor.person() {
        people::lock(tx, person.id).await?;
    }
    match (actor.session(), actor.token()) {
        (Some(session), _) => sessions::hold(tx, session.id).await?.ok_or_else(has_ended),
        (None, Some(token)) => tokens::hold(tx, token).await?.then_some(None).ok_or_else(has_ended),
        (None, None) => Ok(None),
    }
}

/// Ends a person's sessions and tokens, and the invitations that they have sent.
pub(super) async fn end_credentials(tx: &Tx, person: i64) -> Result<()> {
    people::lock(tx, person).await?;
    sessions::end_all(tx, person, None).await?;
    tokens::remove_all(tx, person).await?;
    Ok(links::remove_sent_by(tx, person).await?)
}

pub(super) fn has_ended() -> Error {
    Error::Unauthenticated(text!("the session or token is unknown or has ended"))
}
