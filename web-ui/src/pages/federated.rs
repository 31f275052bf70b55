//! Signing in through an IdP, and bringing one in by FastFed.

use metaseal_registry::sso::{Finished, Intent, SsoStart};
use metaseal_registry::text;

use super::show;
use crate::page::{Outcome, Page};

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/sign-in/organisation", "discovery.html", async |registry, actor, visit| {
            show!(providers: registry.identity_providers(actor, visit.query()?, visit.query()?).await?)
        })
        .public()
        .leading_away()
        .action("start", async |registry, actor, visit| {
            let intent = match (visit.field("invitation"), visit.field("linking")) {
                ("", "") => Intent::SignIn,
                ("", _) => Intent::Link,
                (secret, _) => Intent::Accept(secret.into()),
            };
            let provider = visit.field("provider").to_owned();
let hint = visit.field("hint").to_owned();
            let start = SsoStart { provider, intent, hint, language: visit.language };
            Ok(Outcome::Go(registry.start_sso(actor, &visit.cookie.as_str().into(), start).await?, None))
        }),
        Page::new("/saml", "", async |registry, actor, visit| {
            let ticket = visit.query.iter().find(|(name, _)| name == "ticket").map_or("", |(_, ticket)| ticket);
            Ok(match registry.finish_sso(actor, &visit.cookie.as_str().into(), &ticket.into()).await? {
                Ok(Finished::SignedIn(session)) => Outcome::SignedIn(Some(session)),
                Ok(Finished::Linked) => Outcome::Go("/account".to_owned(), Some(text!("The identity is linked."))),
                Ok(Finished::Again(url)) => Outcome::Go(url, None),
                Err(trouble) => Outcome::NotSignedIn(trouble),
            })
        })
        .public()
        .action("acs", async |registry, actor, visit| {
            Ok(match registry.answer_sso(actor, visit.field("SAMLResponse")).await? {
                Ok(ticket) => Outcome::Go(format!("/saml?ticket={}", ticket.reveal()), None),
                Err(trouble) => Outcome::NotSignedIn(trouble),
            })
        })
        .sent_by_others(),
        Page::new("/handshakes", "handshakes.html", async |registry, actor, visit| {
            show!(
                handshakes: registry.handshakes(actor, visit.query()?, visit.query()?).await?,
                organisations: registry.organisation_names(actor).await?,
            )
        })
        .leading_away()
        .action("start", async |registry, actor, visit| {
            let started = registry.start_handshake(actor, visit.form()?).await?;
            Ok(Outcome::Go(started.provider.map_or("/handshakes".to_owned(), |provider| provider.start_url), None))
        }),
    ]
}
