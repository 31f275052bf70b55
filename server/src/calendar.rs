//! Serves an organisation's deadlines to calendar programs.

use actix_web::http::header;
use actix_web::{HttpResponse, web};
use metaseal_registry::Error;

use crate::{State, answer};

pub async fn calendar(secret: web::Path<String>, state: web::Data<State>) -> HttpResponse {
    match state.registry.calendar(&secret).await {
        Ok(calendar) => HttpResponse::Ok()
            .content_type("text/calendar; charset=utf-8")
            .insert_header((header::CACHE_CONTROL, "private, max-age=3600"))
            .body(calendar),
        Err(Error::NotFound(_) | Error::Invalid(_)) => {
            answer::not_found("There is no such calendar. The organisation's page has its URL.")
        }
        Err(error) => answer::unavailable(error.answer().1.to_string()),
    }
}
