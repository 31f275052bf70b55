//! Defines the pages for signing in through an IdP, and for connecting an IdP by FastFed.

use metaseal_registry::accounts::sso::{Finished, Intent, SsoStart};
use metaseal_registry::text;

use super::show;
use crate::page::{Outcome, Page};

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/sign-in/organisation", "discovery.html", async |registry, actor, request| {
            let providers = registry.identity_providers(actor, request.query()?, request.query()?).await?;
            show!(providers: providers)
        })
        .public()
        .leading_away()
        .action("start", async |registry, actor, request| {
            let intent = match (request.field("invitation"), request.field("linking")) {
                ("", "") => Intent::SignIn,
                ("", _) => Intent::Link,
                (secret, _) => Intent::Accept(secret.into()),
            };
            let provider = request.field("provider").to_owned();
            let hint = request.field("hint").to_owned();
            let start = SsoStart { provider, intent, hint, language: request.language };
            Ok(Outcome::Go(registry.start_sso(actor, &request.cookie.as_str().into(), start).await?, None))
        }),
        Page::new("/saml", "", async |registry, actor, request| {
            let ticket = request.query.iter().find(|(name, _)| name == "ticket").map_or("", |(_, ticket)| ticket);
            Ok(match registry.finish_sso(actor, &request.cookie.as_str().into(), &ticket.into()).await? {
                Ok(Finished::SignedIn(session)) => Outcome::SignedIn(Some(session)),
                Ok(Finished::Linked) => Outcome::Go("/account".to_owned(), Some(text!("The identity is linked."))),
                Ok(Finished::Again(url)) => Outcome::Go(url, None),
                Err(failure) => Outcome::NotSignedIn(failure),
            })
        })
        .public()
        .action("acs", async |registry, actor, request| {
            Ok(match registry.answer_sso(actor, request.field("SAMLResponse")).await? {
                Ok(ticket) => Outcome::Go(format!("/saml?ticket={}", ticket.reveal()), None),
                Err(failure) => Outcome::NotSignedIn(failure),
            })
        })
        .sent_by_others(),
        Page::new("/handshakes", "handshakes.html", async |registry, actor, request| {
            show!(
                handshakes: registry.handshakes(actor, request.query()?, request.query()?).await?,
                organisations: registry.organisation_names(actor).await?,
            )
        })
        .leading_away()
        .action("start", async |registry, actor, request| {
            let started = registry.start_handshake(actor, request.form()?).await?;
            let target = started.provider.map_or("/handshakes".to_owned(), |provider| provider.start_url);
            Ok(Outcome::Go(target, None))
        }),
    ]
}
