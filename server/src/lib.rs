//! The HTTP server: feeds, MDQ and health.
//!
//! Consumers are answered from memory, so they are served while the database is down. This crate
//! cannot open the HSM: it does not depend on the code that does.

mod answer;
mod feeds;
mod follow;
mod health;
mod mdq;
mod negotiate;

use std::net::TcpListener;
use std::sync::Arc;

use actix_web::{App, HttpServer, web};
use arc_swap::ArcSwap;
use metaseal_registry::Registry;
use metaseal_registry::published::Published;

/// Seconds that downloads under way get to finish when the server stops.
const GRACE: u64 = 3;

struct State {
    registry: Registry,
    published: ArcSwap<Published>,
}

pub struct Server {
    state: Arc<State>,
    follower: follow::Follower,
}

impl Server {
    /// Loads what has been published.
    pub async fn load(registry: Registry) -> metaseal_registry::Result<Self> {
        let state = Arc::new(State { registry, published: ArcSwap::default() });
        Ok(Self { follower: follow::Follower::start(state.clone()).await?, state })
    }

    /// Serves until `stop` completes.
    pub async fn run(
        self,
        listener: TcpListener,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> std::io::Result<()> {
        let state = web::Data::from(self.state);
        let server = HttpServer::new(move || App::new().app_data(state.clone()).configure(routes))
            .shutdown_signal(stop)
            .shutdown_timeout(GRACE)
            .tcp_nodelay(true)
            .listen(listener)?
            .run();
        let mut following = tokio::task::JoinSet::new();
        following.spawn(self.follower.run());
        server.await
    }
}

fn routes(config: &mut web::ServiceConfig) {
    config
        .service(web::scope("/mdq").default_service(web::to(mdq::query)))
        .service(readable("/feeds/{file}", feeds::feed))
        .service(readable("/signing-cert.pem", feeds::certificate))
        .service(readable("/healthz", health::alive))
        .service(readable("/readyz", health::ready))
        .service(readable("/metrics", health::metrics))
        .service(readable("/", feeds::index))
        .default_service(web::to(async || answer::not_found("There is nothing at this address.")));
}

/// A route for GET and HEAD.
fn readable<F, Args>(path: &str, handler: F) -> actix_web::Resource
where
    F: actix_web::Handler<Args, Output: actix_web::Responder + 'static>,
    Args: actix_web::FromRequest + 'static,
{
    web::resource(path)
        .route(web::get().to(handler.clone()))
        .route(web::head().to(handler))
        .default_service(web::to(async || answer::method_not_allowed()))
}
