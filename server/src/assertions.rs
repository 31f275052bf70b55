//! Serves this federation's assertions as a Dynamic SAML authority, using the SAML URI binding.

use actix_web::http::header;
use actix_web::{HttpResponse, web};
use metaseal_registry::Error;
use metaseal_saml::dynamic::ASSERTION_TYPE;

use crate::{State, answer};

pub async fn assertion(entity: web::Path<String>, state: web::Data<State>) -> HttpResponse {
    match state.registry.attestation(entity.into_inner().into()).await {
        Ok(Some(xml)) => HttpResponse::Ok()
            .content_type(ASSERTION_TYPE)
            .insert_header((header::CACHE_CONTROL, "no-cache, no-store"))
            .body(xml),
        Ok(None) => answer::unavailable("The assertion is still being signed."),
        Err(Error::NotFound(_)) => answer::not_found("This federation asserts nothing about that entity."),
        Err(error) => answer::unavailable(error.answer().1.to_string()),
    }
}
