//! Serves feeds at the further paths that the operator has given them.

use actix_web::guard::GuardContext;
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, Uri};
use actix_web::{HttpRequest, HttpResponse, web};
use metaseal_registry::publishing::published::Published;

use crate::{State, answer, feeds, mdq};

enum Target<'a> {
    Aggregate { feed: &'a str },
    Mdq { feed: &'a str, below_base: &'a str },
}

/// Returns whether a request is for a further path. It is asked before any other route.
pub fn is_meant(request: &GuardContext<'_>) -> bool {
    let head = request.head();
    let has_target = |state: &web::Data<State>| target(&state.published.load(), &head.uri, &head.headers).is_some();
    matches!(head.method, Method::GET | Method::HEAD) && request.app_data().is_some_and(has_target)
}

pub async fn serve(request: HttpRequest, state: web::Data<State>) -> HttpResponse {
    let published = state.published.load_full();
    match target(&published, request.uri(), request.headers()) {
        Some(Target::Aggregate { feed }) => match feeds::signed(&published, feed) {
            Ok(aggregate) => feeds::whole(&request, &state, aggregate),
            Err(refusal) => refusal,
        },
        Some(Target::Mdq { feed, below_base }) => mdq::query_feed(&request, &state, feed, below_base).await,
        None => answer::not_found("No feed has this path any more."),
    }
}

fn target<'a>(published: &'a Published, uri: &'a Uri, headers: &HeaderMap) -> Option<Target<'a>> {
    if published.paths.is_empty() {
        return None;
    }
    let decoded = percent_encoding::percent_decode_str(uri.path()).decode_utf8_lossy();
    if let Some((_, feed)) = published.paths.iter().find(|(path, _)| !path.is_mdq_base() && path.as_str() == decoded) {
        return Some(Target::Aggregate { feed });
    }
    published.paths.iter().filter(|(path, _)| path.is_mdq_base()).find_map(|(base, feed)| {
        let below_base = uri.path().strip_prefix(base.as_str())?;
        let rest = below_base.trim_start_matches('/').strip_prefix("entities")?;
        let is_query = matches!(rest, "" | ".json") || rest.starts_with('/');
        let is_taken = base.as_str() == "/" && is_of_portal(rest, headers);
        (is_query && !is_taken).then_some(Target::Mdq { feed, below_base })
    })
}

/// Returns whether `/entities` followed by `rest` is a page of the portal. The portal names an entity by its bare
/// SHA-1, which MDQ never does, and only a browser asks for the directory as XHTML. Java asks for HTML by default.
fn is_of_portal(rest: &str, headers: &HeaderMap) -> bool {
    let Some(rest) = rest.strip_prefix('/') else {
        let mut accepted = headers.get_all(header::ACCEPT).filter_map(|line| line.to_str().ok());
        return rest.is_empty() && accepted.any(|line| line.contains("application/xhtml+xml"));
    };
    rest.contains('/') || rest.len() == 40 && rest.bytes().all(|byte| byte.is_ascii_hexdigit())
}
