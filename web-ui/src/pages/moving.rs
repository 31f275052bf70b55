//! Defines the page for moving a federation in: held mail, and a proposal of organisations.

use super::{done, show};
use crate::page::{Outcome, Page, download};

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/moving", "moving.html", async |registry, actor, _| show!(mail: registry.holds(actor).await?))
            .action("hold", async |registry, actor, request| {
                done!(registry.hold_mail(actor, request.form()?).await, "Saved.")
            })
            .action("release", async |registry, actor, request| {
                done!(registry.release_mail(actor, request.form()?).await, "The mail is on its way.")
            }),
        Page::new("/moving/proposal", "", async |registry, actor, _| {
            let proposal = registry.propose_organisations(actor).await?.to_toml();
            Ok(Outcome::Download(download("organisations.toml", "application/toml").body(proposal)))
        }),
    ]
}
