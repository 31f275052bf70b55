//! Reads the arguments of a route from its request.

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, web};
use bytes::Bytes;
use metaseal_registry::{Actor, Error, Registry, Result, read_body};
use metaseal_saml::names::METADATA_TYPE;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::description::Description;

/// The size limit of a JSON body. It leaves room for a policy with a CA bundle, or a feed with thousands of entityIDs.
const JSON_LIMIT: usize = 1 << 20;

pub struct Call {
    pub registry: Registry,
    pub actor: Actor,
    request: HttpRequest,
    segments: std::vec::IntoIter<String>,
    /// The request's body, until an argument takes it.
    body: Option<web::Payload>,
}

pub trait Input: Sized {
    fn describe(description: &mut Description<'_>);
    async fn take(call: &mut Call) -> Result<Self>;
}

/// A request body that is read as metadata, whatever its `Content-Type`.
pub struct Xml(pub Bytes);

/// A request body that is read as a capture, whatever its `Content-Type`.
pub struct Captured(pub Bytes);

/// A JSON body that may be left out.
pub struct Optional<T>(pub T);

pub fn has_body(method: &Method) -> bool {
    matches!(*method, Method::POST | Method::PUT)
}

impl Call {
    pub fn new(registry: Registry, actor: Actor, request: HttpRequest, body: web::Payload) -> Self {
        let decoded = |(_, segment)| percent_decode_str(segment).decode_utf8_lossy().into_owned();
        let segments = request.match_info().iter().map(decoded).collect::<Vec<_>>().into_iter();
        Self { registry, actor, segments, body: has_body(request.method()).then_some(body), request }
    }

    async fn read(&mut self, limit: usize) -> Result<Bytes> {
        let Some(body) = self.body.take() else { return Ok(Bytes::new()) };
        read_body(body, self.request.headers().get(header::CONTENT_LENGTH).map(AsRef::as_ref), limit).await
    }
}

impl<T: DeserializeOwned + JsonSchema> Input for T {
    fn describe(description: &mut Description<'_>) {
        description.argument::<T>();
    }

    async fn take(call: &mut Call) -> Result<Self> {
        if let Some(segment) = call.segments.next() {
            let as_number = segment.parse::<i64>().ok().and_then(|number| T::deserialize(Value::from(number)).ok());
            return as_number
                .map_or_else(|| T::deserialize(Value::from(segment)).map_err(|error| invalid("the path", error)), Ok);
        }
        if call.body.is_some() {
            return serde_json::from_slice(&call.read(JSON_LIMIT).await?).map_err(|error| invalid("the JSON", error));
        }
        serde_html_form::from_str(call.request.query_string()).map_err(|error| invalid("the query", error))
    }
}

impl<T: DeserializeOwned + JsonSchema + Default> Input for Optional<T> {
    fn describe(description: &mut Description<'_>) {
        description.argument::<T>();
        description.body.iter_mut().for_each(|body| body["required"] = false.into());
    }

    async fn take(call: &mut Call) -> Result<Self> {
        let body = call.read(JSON_LIMIT).await?;
        if body.trim_ascii().is_empty() {
            return Ok(Self(T::default()));
        }
        let given: Option<T> = serde_json::from_slice(&body).map_err(|error| invalid("the JSON", error))?;
        Ok(Self(given.unwrap_or_default()))
    }
}

impl Input for Xml {
    fn describe(description: &mut Description<'_>) {
        description.text_body(&[METADATA_TYPE, "text/plain"]);
    }

    async fn take(call: &mut Call) -> Result<Self> {
        call.read(call.registry.allow_upload(&call.actor)?).await.map(Self)
    }
}

impl Input for Captured {
    fn describe(description: &mut Description<'_>) {
        description.text_body(&["text/plain"]);
    }

    async fn take(call: &mut Call) -> Result<Self> {
        call.read(call.registry.allow_capture(&call.actor)?).await.map(Self)
    }
}

fn invalid(part: &str, cause: impl std::fmt::Display) -> Error {
    let cause: String = cause.to_string().chars().take(500).collect();
    Error::Invalid(format!("{part} cannot be used: {cause}").into())
}
