//! Serves the API under `/api/v1`. One table of routes drives both the API and its OpenAPI description.

mod description;
mod input;
mod openapi;
mod output;
mod route;
mod table;

pub(crate) use output::{problem, refusal};
pub(crate) use route::anonymous;
pub(crate) use table::table;

use std::rc::Rc;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use route::Route;

use crate::State;

pub const ROOT: &str = "/api/v1";

pub fn configure(config: &mut web::ServiceConfig) {
    let routes: Vec<Rc<Route>> = table().into_iter().map(Rc::new).collect();
    let mut paths: Vec<&str> = Vec::new();
    for route in &routes {
        paths.extend((!paths.contains(&route.path)).then_some(route.path));
    }
    for path in paths {
        let here: Vec<_> = routes.iter().filter(|route| route.path == path).cloned().collect();
        let dispatch = move |request: HttpRequest, body: web::Payload, state: web::Data<State>| {
            let route = here.iter().find(|route| route.method == request.method()).cloned();
            let allowed = here.iter().map(|route| route.method.as_str()).collect::<Vec<_>>().join(", ");
            async move {
                match route {
                    Some(route) => route.answer(&state.registry, request, body).await,
                    None => {
                        let mut answer = problem(StatusCode::METHOD_NOT_ALLOWED, &format!("use {allowed}"), None);
                        _ = allowed.parse().map(|allowed| answer.headers_mut().insert(header::ALLOW, allowed));
                        answer
                    }
                }
            }
        };
        config.service(web::resource(format!("{ROOT}{path}")).to(dispatch));
    }
    let unknown = async || problem(StatusCode::NOT_FOUND, "there is no such route; see /api/openapi.json", None);
    config.service(web::scope("/api").default_service(web::to(unknown)));
}

pub async fn description() -> HttpResponse {
    static TEXT: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| openapi::document(&table()).to_string());
    HttpResponse::Ok().content_type(crate::answer::JSON).body(TEXT.as_str())
}
