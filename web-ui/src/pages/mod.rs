//! Collects the portal's pages. Each module defines the pages of one subject.

mod access;
mod account;
mod branding;
mod campaigns;
mod directory;
mod drafts;
mod entities;
mod federated;
mod feeds;
mod labels;
mod laboratory;
mod moving;
mod organisations;
mod oversight;
mod sources;
mod submissions;
mod test_peers;
mod upkeep;

use crate::page::Page;
use crate::request::nothing_here;

pub fn all() -> Vec<Page> {
    let subjects = [
        feeds::pages(),
        directory::pages(),
        entities::pages(),
        upkeep::pages(),
        drafts::pages(),
        campaigns::pages(),
        branding::pages(),
        submissions::pages(),
        sources::pages(),
        labels::pages(),
        laboratory::pages(),
        test_peers::pages(),
        moving::pages(),
        organisations::pages(),
        oversight::pages(),
        access::pages(),
        federated::pages(),
        account::pages(),
    ];
    subjects.into_iter().flatten().collect()
}

pub fn missing() -> Page {
    Page::new("", "", async |_, _, _| Err(nothing_here())).public()
}

/// `show!(name: value, …)` renders the page with these template variables.
macro_rules! show {
    ($($name:ident: $value:expr),* $(,)?) => {
        Ok($crate::page::Outcome::Show(serde_json::json!({$(stringify!($name): $value),*})))
    };
}

/// `done!(result, "notice")` redirects back to the page with a notice, unless the result is an error.
macro_rules! done {
    ($result:expr, $notice:literal) => {
        $result.map(|_| $crate::page::Outcome::Done(metaseal_registry::text!($notice)))
    };
}

use {done, show};
