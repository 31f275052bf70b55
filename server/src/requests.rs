//! Logs requests. Each logged request gets an ID, which appears in its response and in every log line about it.

use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use actix_web::Error;
use actix_web::dev::{Service, ServiceRequest, ServiceResponse};
use actix_web::http::header::{HeaderName, HeaderValue};
use futures_util::future::Either;
use tracing::{Instrument, Level};

const ID: HeaderName = HeaderName::from_static("x-request-id");
/// Programs request these paths all the time, so they are logged only at the level `debug`.
const ROUTINE: [&str; 7] = ["/mdq/", "/feeds/", "/next/", "/healthz", "/readyz", "/metrics", "/static/"];

pub fn log<S, B>(
    request: ServiceRequest,
    service: &S,
) -> impl Future<Output = Result<ServiceResponse<B>, Error>> + use<S, B>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error>,
{
    if ROUTINE.iter().any(|start| request.path().starts_with(start)) && !tracing::enabled!(Level::DEBUG) {
        return Either::Left(service.call(request));
    }
    let is_plain =
        |id: &&str| (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    let given = request.headers().get(ID).and_then(|id| id.to_str().ok()).filter(is_plain);
    let id = given.map_or_else(|| format!("{:016x}", RandomState::new().hash_one(0)), str::to_owned);
    let span = tracing::error_span!("request", request_id = %id);
    let started = Instant::now();
    let answering = span.in_scope(|| service.call(request));
    let logged = async move {
        let mut response = answering.await?;
        // Log the route's pattern, because the actual path or query can hold a secret.
        let method = response.request().method();
        let route = response.request().match_pattern().unwrap_or_default();
        let status = response.status().as_u16();
        let ms = started.elapsed().as_millis() as u64;
        tracing::info!(%method, route, status, ms, "answered");
        _ = HeaderValue::from_str(&id).map(|id| response.headers_mut().insert(ID, id));
        Ok(response)
    };
    Either::Right(Box::pin(logged.instrument(span)))
}
