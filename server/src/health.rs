//! Routes for load balancers and monitoring.

use std::fmt::Write;

use actix_web::{HttpResponse, web};
use metaseal_registry::published::{Aggregate, FeedState};

use crate::{State, answer};

pub async fn alive() -> HttpResponse {
    answer::text(&mut HttpResponse::Ok(), "ok")
}

/// Ready means that consumers get their feeds, which does not need the database.
pub async fn ready(state: web::Data<State>) -> HttpResponse {
    let (published, now) = (state.published.load(), state.registry.clock.now());
    let mut signed = published.feeds.iter().filter_map(|(name, feed)| Some((name, feed.signed()?))).peekable();
    // A feed that was added a moment ago must not take a working server out of service.
    if signed.peek().is_none() && published.feeds.values().any(|feed| matches!(feed, FeedState::Pending)) {
        return answer::unavailable("No feed has been signed yet.");
    }
    match signed.find(|(_, aggregate)| aggregate.edition.valid_until <= now) {
        Some((name, _)) => answer::unavailable(format!("The feed `{name}` has expired.")),
        None => answer::text(&mut HttpResponse::Ok(), "ready"),
    }
}

pub async fn metrics(state: web::Data<State>) -> HttpResponse {
    let (published, now) = (state.published.load(), state.registry.clock.now());
    let mut page = String::new();
    let mut gauge = |name: &str, help: &str, value: &dyn Fn(&Aggregate) -> i64| {
        _ = write!(page, "# HELP metaseal_{name} {help}\n# TYPE metaseal_{name} gauge\n");
        for (feed, aggregate) in published.feeds.iter().filter_map(|(name, feed)| Some((name, feed.signed()?))) {
            _ = writeln!(page, "metaseal_{name}{{feed=\"{feed}\"}} {}", value(aggregate));
        }
    };
    gauge("feed_validity_seconds", "Seconds until the served feed expires.", &|feed| {
        (feed.edition.valid_until - now).num_seconds()
    });
    gauge("feed_entities", "Entities in the served feed.", &|feed| feed.entities as i64);
    HttpResponse::Ok().content_type("text/plain; version=0.0.4; charset=utf-8").body(page)
}
