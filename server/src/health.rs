//! Answers the health checks of load balancers.

use actix_web::{HttpResponse, web};
use metaseal_registry::publishing::published::FeedState;

use crate::{State, answer};

pub async fn alive() -> HttpResponse {
    answer::text(&mut HttpResponse::Ok(), "ok")
}

/// Reports whether consumers can get their feeds from this server. That does not need the database.
pub async fn ready(state: web::Data<State>) -> HttpResponse {
    let published = state.published.load();
    let now = state.registry.clock.now();
    let mut signed = published.feeds.iter().filter_map(|(name, feed)| Some((name, feed.signed()?))).peekable();
    // A feed that was added a moment ago must not take a working server out of service.
    if signed.peek().is_none() && published.feeds.values().any(|feed| matches!(feed, FeedState::Pending)) {
        return answer::unavailable("No feed has been signed yet.");
    }
    match signed.find(|(_, aggregate)| aggregate.cache_info.valid_until <= now) {
        Some((name, _)) => answer::unavailable(format!("The feed `{name}` has expired.")),
        None => answer::text(&mut HttpResponse::Ok(), "ready"),
    }
}
