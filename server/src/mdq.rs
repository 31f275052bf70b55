//! Serves the Metadata Query Protocol (draft-young-md-query and draft-young-md-query-saml).

use std::sync::Arc;

use actix_web::http::{Method, Version};
use actix_web::{HttpRequest, HttpResponse, web};
use metaseal_registry::publishing::published::Lookup;
use metaseal_saml::EntityId;
use metaseal_saml::names::METADATA_TYPE;

use crate::answer::{self, text};
use crate::{State, feeds, negotiate};

pub async fn query(request: HttpRequest, state: web::Data<State>) -> HttpResponse {
    if request.version() < Version::HTTP_11 {
        let message =
            "MDQ needs HTTP/1.1 or later. If nginx is the proxy, add `proxy_http_version 1.1;` to its location.";
        return text(&mut HttpResponse::VersionNotSupported(), message);
    }
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return answer::method_not_allowed();
    }
    // The path as it was sent: the router's form has some escapes undone. A base URL that ends in
    // `/` makes some clients send two.
    let path = request.uri().path().strip_prefix("/mdq/").and_then(|rest| rest.split_once('/'));
    let Some((feed, rest)) =
        path.and_then(|(feed, rest)| Some((feed, rest.trim_start_matches('/').strip_prefix("entities")?)))
    else {
        return answer::not_found("Ask for /mdq/FEED/entities or /mdq/FEED/entities/ID.");
    };
    let identifier = match rest.strip_prefix('/').map(Identifier::read) {
        None if rest.is_empty() => None,
        None => return answer::not_found("Ask for /mdq/FEED/entities or /mdq/FEED/entities/ID."),
        Some(Ok(identifier)) => Some(identifier),
        Some(Err(why)) => return text(&mut HttpResponse::BadRequest(), why),
    };
    if !negotiate::accepts_metadata(&request) {
        return text(&mut HttpResponse::NotAcceptable(), format!("The only form is {METADATA_TYPE} in UTF-8."));
    }

    let published = state.published.load();
    let aggregate = match feeds::signed(&published, feed) {
        Ok(aggregate) => aggregate,
        Err(refusal) => return refusal,
    };
    let Some(identifier) = identifier else { return feeds::whole(&request, &state, aggregate) };
    match published.lookup(feed, &identifier.sha1) {
        Lookup::Found(document) if identifier.entity_id.is_none_or(|id| id == document.entity_id) => {
            answer::document(&request, state.registry.clock.now(), &document.cache_info, METADATA_TYPE, |gzip| {
                match gzip {
                    true => Arc::new([document.gzipped()]),
                    false => Arc::new(document.parts.clone()),
                }
            })
        }
        Lookup::Pending => {
            answer::unavailable("The entity is in this feed, but its own document is still being signed.")
        }
        Lookup::Found(_) | Lookup::Absent => answer::not_found("This feed has no such entity."),
    }
}

struct Identifier {
    sha1: [u8; 20],
    entity_id: Option<EntityId>,
}

impl Identifier {
    /// Parses the identifier in a request's path. An entityID is opaque: `+` is a plus sign, and a final `.xml` or `/`
    /// is part of the entityID.
    fn read(segment: &str) -> Result<Self, &'static str> {
        if segment.is_empty() || segment.contains('/') {
            return Err("The identifier must be one path segment: write `/` as %2F.");
        }
        let has_two_digits =
            |rest: &str| rest.as_bytes().get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit));
        let decoded = percent_encoding::percent_decode_str(segment).decode_utf8().ok();
        let Some(decoded) = decoded.filter(|_| segment.split('%').skip(1).all(has_two_digits)) else {
            return Err("The identifier is not percent-encoded UTF-8.");
        };
        let Some(digits) = decoded.strip_prefix("{sha1}") else {
            let entity_id = EntityId::new(decoded);
            return Ok(Self { sha1: entity_id.sha1(), entity_id: Some(entity_id) });
        };
        let mut sha1 = [0; 20];
        if digits.contains(char::is_uppercase) || hex::decode_to_slice(digits, &mut sha1).is_err() {
            return Err("{sha1} must be followed by 40 lower-case hexadecimal digits.");
        }
        Ok(Self { sha1, entity_id: None })
    }
}
