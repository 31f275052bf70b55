//! Turns a registry function into a route. The function's arguments come from the path, in order, and then from the
//! body or the query.

use std::net::Ipv4Addr;
use std::rc::Rc;

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use futures_util::future::LocalBoxFuture;
use metaseal_registry::{Actor, Error, Registry, Result};

use super::description::Description;
use super::input::{Call, Input};
use super::output::{self, Output};

pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub summary: &'static str,
    pub is_public: bool,
    pub status: StatusCode,
    pub describe: fn(&mut Description<'_>),
    run: Box<dyn Fn(Call, StatusCode) -> LocalBoxFuture<'static, Result<HttpResponse>>>,
}

pub trait Operation<Signature>: 'static {
    fn describe(description: &mut Description<'_>);
    async fn run(&self, call: Call, status: StatusCode) -> Result<HttpResponse>;
}

macro_rules! operation {
    ($($argument:ident: $kind:ident),*) => {
        impl<F, T: Output, $($kind: Input),*> Operation<(T, $($kind),*)> for F
        where
            F: AsyncFn(&Registry, &Actor, $($kind),*) -> Result<T> + 'static,
        {
            fn describe(description: &mut Description<'_>) {
                $($kind::describe(description);)*
                T::describe(description);
            }

            async fn run(&self, call: Call, status: StatusCode) -> Result<HttpResponse> {
                let call = &mut { call };
                $(let $argument = $kind::take(call).await?;)*
                Ok(self(&call.registry, &call.actor, $($argument),*).await?.answer(status))
            }
        }
    };
}
operation!();
operation!(a: A);
operation!(a: A, b: B);
operation!(a: A, b: B, c: C);

impl Route {
    pub fn new<S, O: Operation<S>>(method: Method, path: &'static str, summary: &'static str, operation: O) -> Self {
        let operation = Rc::new(operation);
        let run = Box::new(move |call, status| -> LocalBoxFuture<'static, _> {
            let operation = operation.clone();
            Box::pin(async move { operation.run(call, status).await })
        });
        Self { method, path, summary, is_public: false, status: StatusCode::OK, describe: O::describe, run }
    }

    /// Lets the route be called without a token.
    pub fn public(self) -> Self {
        Self { is_public: true, ..self }
    }

    pub fn created(self) -> Self {
        Self { status: StatusCode::CREATED, ..self }
    }

    pub async fn answer(&self, registry: &Registry, request: HttpRequest, body: web::Payload) -> HttpResponse {
        let outcome = async {
            let actor = match caller(registry, &request).await? {
                Actor::Anonymous(_) if !self.is_public => {
                    return Err(Error::Unauthenticated("send an API token as `Authorization: Bearer TOKEN`".into()));
                }
                actor => actor,
            };
            (self.run)(Call::new(registry.clone(), actor, request, body), self.status).await
        };
        let mut answer = outcome.await.unwrap_or_else(|error| output::refusal(&error));
        for (name, value) in [(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")] {
            answer.headers_mut().insert(name, header::HeaderValue::from_static(value));
        }
        answer
    }
}

/// Returns the caller as an anonymous actor, known only by their IP address.
pub fn anonymous(registry: &Registry, request: &HttpRequest) -> Actor {
    Actor::Anonymous(address_of(registry, request))
}

fn address_of(registry: &Registry, request: &HttpRequest) -> std::net::IpAddr {
    let peer = request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
    registry.config.client_address(peer, crate::negotiate::items(request, header::X_FORWARDED_FOR))
}

/// Identifies the caller by their bearer token. Cookies are ignored, so that another site cannot make a browser call
/// the API as its user.
async fn caller(registry: &Registry, request: &HttpRequest) -> Result<Actor> {
    let address = address_of(registry, request);

    let Some(given) = request.headers().get(header::AUTHORIZATION) else { return Ok(Actor::Anonymous(address)) };
    let given = given.to_str().ok().and_then(|given| given.split_once(' '));
    match given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, secret)) => registry.identify(&secret.trim().into(), address).await,
        None => Err(Error::Unauthenticated("the only kind of `Authorization` is `Bearer TOKEN`".into())),
    }
}
