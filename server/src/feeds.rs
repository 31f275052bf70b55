//! Serves the feeds' aggregates, their discovery JSON and the signing certificates.

use std::sync::Arc;

use actix_web::{HttpRequest, HttpResponse, web};
use metaseal_registry::publishing::published::{Aggregate, CacheInfo, FeedState, JsonArray, Published};
use metaseal_saml::names::METADATA_TYPE;

use crate::answer::{self, JSON};
use crate::{State, negotiate};

const PEM: &str = "application/x-pem-file";

pub async fn feed(request: HttpRequest, state: web::Data<State>) -> HttpResponse {
    let (name, extension) = request.match_info().query("file").rsplit_once('.').unwrap_or_default();
    if !matches!(extension, "xml" | "json") {
        return answer::not_found("A feed is at /feeds/NAME.xml, and its IdPs are at /feeds/NAME.json.");
    }
    let aggregate = match signed(&state.published.load(), name) {
        Ok(aggregate) => aggregate.clone(),
        Err(refusal) => return refusal,
    };
    if extension == "xml" {
        return whole(&request, &state, &aggregate);
    }
    json_list(&request, &state, aggregate, "json", |aggregate| &aggregate.discovery).await
}

/// Serves one of a feed's lists for discovery services. `form` tells its ETag from those of the feed's other forms.
pub async fn json_list(
    request: &HttpRequest,
    state: &State,
    aggregate: Arc<Aggregate>,
    form: &str,
    list: fn(&Aggregate) -> &JsonArray,
) -> HttpResponse {
    // Indexing and compressing must not hold up the other requests of this thread.
    let shared = aggregate.clone();
    let wants_gzip = negotiate::wants_gzip(request);
    _ = web::block(move || Some(list(&shared)).filter(|_| wants_gzip).map(JsonArray::gzipped)).await;
    let cache_info = CacheInfo { tag: format!("{}-{form}", aggregate.cache_info.tag), ..aggregate.cache_info };
    answer::document(request, state.registry.clock.now(), &cache_info, JSON, |gzip| match gzip {
        true => Arc::new([list(&aggregate).gzipped()]),
        false => list(&aggregate).plain.clone(),
    })
}

pub fn whole(request: &HttpRequest, state: &State, aggregate: &Aggregate) -> HttpResponse {
    let body = |gzip| if gzip { aggregate.gzipped.clone() } else { aggregate.plain.clone() };
    answer::document(request, state.registry.clock.now(), &aggregate.cache_info, METADATA_TYPE, body)
}

/// Returns the feed's publication, or an error response that says why it has none.
pub fn signed<'p>(published: &'p Published, name: &str) -> Result<&'p Arc<Aggregate>, HttpResponse> {
    match published.feeds.get(name) {
        Some(FeedState::Signed(aggregate)) => Ok(aggregate),
        Some(FeedState::Empty) => Err(answer::not_found(format!(
            "The feed `{name}` is empty: it has no entity, \
             because none that it selects passes its policy or none is approved yet."
        ))),
        Some(FeedState::Pending) => Err(answer::unavailable(format!("The feed `{name}` has not been signed yet."))),
        None => {
            let names: Vec<&str> = published.feeds.keys().map(String::as_str).collect();
            Err(answer::not_found(format!("There is no such feed. There are: {}.", names.join(", "))))
        }
    }
}

/// Serves a feed signed with the announced next key. After the switch to that key it serves the ordinary feed, so that
/// consumers who still use this URL keep working.
pub async fn next(request: HttpRequest, state: web::Data<State>) -> HttpResponse {
    let published = state.published.load();
    match signed(&published, request.match_info().query("feed")).map(|feed| (feed, &feed.next)) {
        Err(refusal) => refusal,
        Ok((feed, _)) if published.next_certificate.is_none() => whole(&request, &state, feed),
        Ok((_, Some(next))) => whole(&request, &state, next),
        Ok((_, None)) => answer::unavailable("The feed has not been signed with the next key yet."),
    }
}

pub async fn next_certificate(state: web::Data<State>) -> HttpResponse {
    match &state.published.load().next_certificate {
        Some(pem) => HttpResponse::Ok().content_type(PEM).body(pem.clone()),
        None => answer::not_found("No other key has been announced. The certificate in use is at /signing-cert.pem."),
    }
}

pub async fn certificate(state: web::Data<State>) -> HttpResponse {
    match &state.published.load().certificate {
        Some(pem) => HttpResponse::Ok().content_type(PEM).body(pem.clone()),
        None => answer::unavailable("There is no signing key yet: no worker has run."),
    }
}
