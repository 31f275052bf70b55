//! Runs `metaseal serve` and `metaseal worker`.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use anyhow::Context;
use metaseal_registry::KeyState;
use metaseal_schema::installation;
use metaseal_schema::jobs::Kind;
use metaseal_server::Server;
use openssl::ssl::{SslAcceptor, SslAcceptorBuilder, SslFiletype, SslMethod};
use tokio::task::JoinSet;

use super::context::{self, CommandContext, OpensKey};
use crate::cli::Serve;
use crate::settings::Settings;
use crate::{Verdict, demo, report};

pub fn server(folder: &Path, serve: &Serve) -> anyhow::Result<Verdict> {
    let mut settings =
        if serve.no_worker { Settings::load_for_server(folder)? } else { context::settings(folder, OpensKey::Yes)? };
    settings.config.lab.enabled |= serve.demo;
    let address = serve.listen.as_ref().unwrap_or(&settings.config.listen);
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; choose another address with --listen"))?;
    let tls_files = settings.config.tls.certificate.as_ref().zip(settings.config.tls.key.as_ref());
    let tls = tls_files.map(|(certificate, key)| acceptor(certificate, key)).transpose()?;
    let scheme = if tls.is_some() { "https" } else { "http" };
    context::run(folder, settings, async |context| {
        let worker = if serve.no_worker { None } else { Some(context.lasting_worker().await?) };
        let local = local_url(scheme, listener.local_addr()?);
        let links = prepare(context, &local, serve.demo).await?;
        if let (true, Some(worker)) = (serve.demo, &worker) {
            worker.drain(&[Kind::Place, Kind::Publish, Kind::SignMdq]).await?;
        }
        let server = Server::load(context.registry.clone()).await?;
        let mut working = JoinSet::new();
        worker.map(|worker| working.spawn(worker.run()));
        announce(context, &format!("{scheme}://{}", listener.local_addr()?), links, folder).await?;
        server.run(listener, tls, metaseal_web_ui::configure, context.stopped()).await?;
        Ok(Verdict::Passed)
    })
}

pub fn worker(folder: &Path) -> anyhow::Result<Verdict> {
    context::run(folder, context::settings(folder, OpensKey::Yes)?, async |context| {
        let worker = context.lasting_worker().await?;
        report::result_line(format_args!(
            "metaseal's worker is running\n  SHA-256 fingerprint  {}",
            fingerprint(context).await?
        ))?;
        tokio::select! { () = worker.run() => {}, () = context.stopped() => {} }
        Ok(Verdict::Passed)
    })
}

/// Builds an acceptor for TLS 1.2 and 1.3.
fn acceptor(certificate: &Path, key: &Path) -> anyhow::Result<SslAcceptorBuilder> {
    let unusable =
        |setting: &str, file: &Path| format!("{}, which `{setting}` names, cannot be read as PEM", file.display());
    let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
    tls.set_private_key_file(key, SslFiletype::PEM).ok().with_context(|| unusable("tls.key", key))?;
    tls.set_certificate_chain_file(certificate).ok().with_context(|| unusable("tls.certificate", certificate))?;
    tls.check_private_key().ok().context("`tls.key` is not the key of `tls.certificate`")?;
    Ok(tls)
}

/// Returns the URL of a listening address. A wildcard address such as 0.0.0.0 becomes `localhost`.
fn local_url(scheme: &str, address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        format!("{scheme}://localhost:{}", address.port())
    } else {
        format!("{scheme}://{address}")
    }
}

/// Stores the local URL, and returns the labelled links for signing in for the first time. On a replica it does
/// neither.
async fn prepare(
    CommandContext { registry, actor, .. }: &CommandContext,
    local: &str,
    is_demo: bool,
) -> anyhow::Result<Vec<(String, String)>> {
    let tx = registry.database.begin().await?;
    if installation::is_read_only(&tx).await? {
        return Ok(Vec::new());
    }
    installation::set_local_url(&tx, local).await?;
    tx.commit().await?;
    let mut links = if is_demo { demo::prepare(registry, actor).await? } else { Vec::new() };
    links.extend(registry.setup_link(actor).await?.map(|link| ("first operator".to_owned(), link)));
    Ok(links)
}

async fn announce(
    context: &CommandContext,
    local: &str,
    links: Vec<(String, String)>,
    folder: &Path,
) -> anyhow::Result<()> {
    let federation = context.registry.federation(&context.actor).await?;
    let mut names = federation.feeds.iter().map(|feed| feed.name.as_str());
    let feed = names.clone().find(|name| *name == "all").or_else(|| names.next()).unwrap_or("FEED");
    let base = &federation.url;
    let facts = [
        ("feed", format!("{base}/feeds/{feed}.xml")),
        ("MDQ", format!("{base}/mdq/{feed}/")),
        ("certificate", format!("{base}/signing-cert.pem")),
        ("SHA-256 fingerprint", fingerprint(context).await?),
    ];
    let links = links.iter().map(|(label, link)| (label.as_str(), link.clone()));
    let lines = facts.into_iter().chain(links).chain([("data folder", folder.display().to_string())]);
    report::lines(
        [format!("metaseal is listening on {local}")]
            .into_iter()
            .chain(lines.map(|(label, value)| format!("  {label:<20} {value}"))),
    )
}

async fn fingerprint(context: &CommandContext) -> anyhow::Result<String> {
    let key = context.registry.signing_key(&context.registry.database.snapshot().await?, KeyState::Active).await?;
    Ok(key.map_or("none until a worker has run".to_owned(), |key| key.fingerprint()))
}
