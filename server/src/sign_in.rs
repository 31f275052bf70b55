//! Answers the programs that talk to the portal as a SAML SP, an OAuth server or a FastFed application.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use bytes::Bytes;
use metaseal_registry::accounts::sso::oauth::Denial;
use metaseal_registry::{Actor, Registry, Result};
use metaseal_saml::names::METADATA_TYPE;
use serde_json::{Value, json};

use crate::State;
use crate::api::{anonymous, refusal};

const MAX_BYTES: usize = 1 << 20;

fn as_json(outcome: Result<Value>) -> HttpResponse {
    outcome.map_or_else(|error| refusal(&error), |value| HttpResponse::Ok().json(value))
}

async fn read(registry: &Registry, actor: &Actor, body: web::Payload) -> Result<Bytes> {
    registry.allow_upload(actor)?;
    metaseal_registry::read_body(body, None, MAX_BYTES).await
}

pub async fn metadata(request: HttpRequest, state: web::Data<State>) -> HttpResponse {
    match state.registry.portal_metadata(&anonymous(&state.registry, &request)).await {
        Ok(xml) => HttpResponse::Ok()
            .content_type(METADATA_TYPE)
            .insert_header((header::CACHE_CONTROL, "max-age=3600"))
            .body(xml),
        Err(error) => refusal(&error),
    }
}

pub async fn oauth_metadata(state: web::Data<State>) -> HttpResponse {
    as_json(state.registry.oauth_metadata().await)
}

pub async fn token(request: HttpRequest, body: web::Payload, state: web::Data<State>) -> HttpResponse {
    let registry = &state.registry;
    let mut answer = HttpResponse::Ok();
    answer.insert_header((header::CACHE_CONTROL, "no-store")).insert_header((header::PRAGMA, "no-cache"));
    let has_authorization = request.headers().contains_key(header::AUTHORIZATION);
    let grant = async {
        let actor = anonymous(registry, &request);
        let form = serde_html_form::from_bytes(&read(registry, &actor, body).await?);
        match form {
            _ if has_authorization => {
                Err(Denial::Refused("invalid_client", "a client authenticates with a `client_assertion`".to_owned()))
            }
            Ok(form) => registry.grant_token(&actor, form).await,
            Err(_) => {
                Err(Denial::Refused("invalid_request", "the body must be a form with each parameter once".to_owned()))
            }
        }
    };
    let (status, code, why) = match grant.await {
        Ok(token) => return answer.json(token),
        Err(Denial::Refused(code, why)) if has_authorization => {
            answer.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
            (401, code, why)
        }
        Err(Denial::Refused(code, why)) => (400, code, why),
        Err(Denial::Failed(error)) => match error.answer() {
            (status @ (429 | 500..), why) => (status, "temporarily_unavailable", why.to_string()),
            (status, why) => (status, "invalid_request", why.to_string()),
        },
    };
    // RFC 6749 allows only these characters.
    let why = why.replace(|c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\'), "?");
    answer
        .status(StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST))
        .json(json!({"error": code, "error_description": why}))
}

pub async fn fastfed_metadata(state: web::Data<State>) -> HttpResponse {
    as_json(state.registry.fastfed_metadata().await)
}

pub async fn register(request: HttpRequest, body: web::Payload, state: web::Data<State>) -> HttpResponse {
    let registry = &state.registry;
    let actor = anonymous(&state.registry, &request);
    let registered = async {
        registry.register_provider(&actor, &String::from_utf8_lossy(&read(registry, &actor, body).await?)).await
    };
    as_json(registered.await)
}

pub async fn finalise(request: HttpRequest, body: web::Payload, state: web::Data<State>) -> HttpResponse {
    let registry = &state.registry;
    let actor = anonymous(&state.registry, &request);
    let finalised = async {
        registry.finalise_handshake(&actor, &String::from_utf8_lossy(&read(registry, &actor, body).await?)).await
    };
    as_json(finalised.await.map(|()| json!({})))
}
