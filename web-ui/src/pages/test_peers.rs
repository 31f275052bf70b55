//! Defines the URLs of a run's test peers: their feed, the test IdP's endpoints and the test SP's consumers.

use actix_web::HttpResponse;
use actix_web::http::header::HeaderName;
use metaseal_registry::{Actor, Registry, Result};
use metaseal_saml::names::METADATA_TYPE;
use serde_json::json;

use super::show;
use crate::page::{Outcome, Page, download};
use crate::request::PageRequest;

pub fn pages() -> Vec<Page> {
    vec![
        Page::new("/lab/{run}/feed.xml", "", async |registry, actor, request| {
            let feed = registry.lab_feed(actor, &token(request)?).await?;
            Ok(Outcome::Download(download("laboratory.xml", METADATA_TYPE).body(feed)))
        })
        .public(),
        Page::new("/lab/{run}/certificate.pem", "", async |registry, actor, request| {
            let certificate = registry.lab_certificate(actor, &token(request)?).await?;
            Ok(Outcome::Download(download("laboratory.pem", "application/x-pem-file").body(certificate)))
        })
        .public(),
        Page::new("/lab/{run}/help", "laboratory/idp-help.html", async |registry, actor, request| {
            show!(entity_page: registry.visit_lab_error_page(actor, &token(request)?).await?)
        })
        .public(),
        // A certificate names the page as its list of revocations, and the action as its OCSP responder.
        Page::new("/lab/{run}/revocation", "", note_revocation_check)
            .public()
            .action("ask", note_revocation_check)
            .sent_by_others(),
        Page::new("/lab/{run}/sign-on/{endpoint}", "laboratory/post.html", async |registry, actor, request| {
            let query = request.http.query_string().to_owned();
            let destination = request.header(HeaderName::from_static("sec-fetch-dest"));
            let destination = (!destination.is_empty()).then(|| destination.to_owned());
            show!(message: registry.sign_on_at_test_idp(actor, &token(request)?, request.segment(1)?, query, destination).await?)
        })
        .leading_away(),
        Page::new("/lab/{run}/consumers/{consumer}", "", async |_, _, _| Ok(Outcome::Go("/home".to_owned(), None)))
            .public()
            .action("post", async |registry, actor, request| {
                let fields = request.fields.clone();
                let reception = registry.receive_at_test_sp(actor, &token(request)?, request.segment(1)?, fields).await?;
                Ok(Outcome::InLanguage(reception.language, "laboratory/received.html", json!({"reception": reception})))
            })
            .sent_by_others(),
    ]
}

fn token(request: &PageRequest) -> Result<String> {
    request.segment(0)
}

async fn note_revocation_check(registry: &Registry, actor: &Actor, request: &PageRequest) -> Result<Outcome> {
    registry.ask_lab_about_revocation(actor, &token(request)?).await?;
    Ok(Outcome::Download(HttpResponse::NoContent().finish()))
}
