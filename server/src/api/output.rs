//! Turns the registry's results and errors into HTTP responses.

use std::any::TypeId;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use metaseal_policies::Results;
use metaseal_registry::review::check::Checked;
use metaseal_registry::review::{Assessment, Submitted};
use metaseal_registry::{Error, Result};
use metaseal_saml::names::METADATA_TYPE;
use schemars::JsonSchema;
use serde::Serialize;

use super::description::Description;
use crate::answer::JSON;

pub const PROBLEM: &str = "application/problem+json";

pub trait Output {
    fn describe(description: &mut Description<'_>);
    fn answer(self, status: StatusCode) -> HttpResponse;
}

/// An error response in the format of RFC 9457.
#[derive(Serialize, JsonSchema)]
pub struct Problem<'a> {
    r#type: &'a str,
    title: &'a str,
    status: u16,
    detail: &'a str,
    /// Why the metadata was refused. This is present only with the status 422.
    #[serde(flatten)]
    assessment: Option<&'a Assessment>,
}

pub struct Document(pub Bytes);
pub struct Csv(pub BoxStream<'static, Result<Bytes>>);
pub struct Findings(pub Checked);
/// The result of submitting metadata. The status is 201 if a submission was created, and 200 otherwise.
pub struct Filed(pub Submitted);

impl<T: Serialize + JsonSchema + 'static> Output for T {
    fn describe(description: &mut Description<'_>) {
        if TypeId::of::<T>() != TypeId::of::<()>() {
            description.result::<T>(description.status, JSON);
        }
    }

    fn answer(self, status: StatusCode) -> HttpResponse {
        match TypeId::of::<T>() == TypeId::of::<()>() {
            true => HttpResponse::NoContent().finish(),
            false => HttpResponse::build(status).json(self),
        }
    }
}

impl Output for Document {
    fn describe(description: &mut Description<'_>) {
        description.result::<String>(StatusCode::OK, METADATA_TYPE);
    }

    fn answer(self, _: StatusCode) -> HttpResponse {
        HttpResponse::Ok()
            .content_type(METADATA_TYPE)
            .insert_header((header::CONTENT_SECURITY_POLICY, "sandbox"))
            .body(self.0)
    }
}

impl Output for Csv {
    fn describe(description: &mut Description<'_>) {
        description.result::<String>(StatusCode::OK, "text/csv");
    }

    fn answer(self, _: StatusCode) -> HttpResponse {
        HttpResponse::Ok().content_type("text/csv; charset=utf-8").streaming(self.0)
    }
}

impl Output for Findings {
    fn describe(description: &mut Description<'_>) {
        description.result::<Results<'_>>(StatusCode::OK, JSON);
    }

    fn answer(self, _: StatusCode) -> HttpResponse {
        HttpResponse::Ok().json(Results::new(&self.0.entities))
    }
}

impl Output for Filed {
    fn describe(description: &mut Description<'_>) {
        description.result::<Submitted>(StatusCode::OK, JSON);
        description.result::<Submitted>(StatusCode::CREATED, JSON);
    }

    fn answer(self, _: StatusCode) -> HttpResponse {
        let Some(submission) = &self.0.submission else { return HttpResponse::Ok().json(self.0) };
        let location = format!("{}/submissions/{}", super::ROOT, submission.id);
        HttpResponse::Created().insert_header((header::LOCATION, location)).json(self.0)
    }
}

pub fn refusal(error: &Error) -> HttpResponse {
    let (status, detail) = error.answer();
    let assessment = if let Error::Refused(assessment) = error { Some(&**assessment) } else { None };
    problem(StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), &detail.to_string(), assessment)
}

pub fn problem(status: StatusCode, detail: &str, assessment: Option<&Assessment>) -> HttpResponse {
    let mut answer = HttpResponse::build(status);
    match status {
        StatusCode::UNAUTHORIZED => answer.insert_header((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::TOO_MANY_REQUESTS => answer.insert_header((header::RETRY_AFTER, "60")),
        StatusCode::SERVICE_UNAVAILABLE => answer.insert_header((header::RETRY_AFTER, "5")),
        _ => &mut answer,
    };
    let title = status.canonical_reason().unwrap_or_default();
    answer.content_type(PROBLEM).json(Problem {
        r#type: "about:blank",
        title,
        status: status.as_u16(),
        detail,
        assessment,
    })
}
