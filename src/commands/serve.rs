//! `metaseal serve` and `metaseal worker`.

use std::net::TcpListener;
use std::path::Path;

use anyhow::Context;
use metaseal_saml::Splitter;
use metaseal_schema::entities;
use metaseal_schema::jobs::Kind;
use metaseal_server::Server;
use tokio::task::JoinSet;

use super::running::{self, Running, Signs};
use crate::cli::Serve;
use crate::{Verdict, report, sample};

const DEMO_ENTITIES: usize = 12;

pub fn server(folder: &Path, serve: &Serve) -> anyhow::Result<Verdict> {
    let settings = running::settings(folder, if serve.no_worker { Signs::No } else { Signs::Yes })?;
    let address = serve.listen.as_ref().unwrap_or(&settings.listen);
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; choose another address with --listen"))?;
    running::run(folder, settings, async |running| {
        let worker = if serve.no_worker { None } else { Some(running.worker().await?) };
        if serve.demo {
            demo(running).await?;
        }
        if let (true, Some(worker)) = (serve.demo, &worker) {
            worker.drain(&[Kind::Publish, Kind::SignMdq]).await?;
        }
        let server = Server::load(running.registry.clone()).await?;
        let mut working = JoinSet::new();
        worker.map(|worker| working.spawn(worker.run()));
        announce(running, &format!("http://{}", listener.local_addr()?)).await?;
        server.run(listener, running.stopped()).await?;
        Ok(Verdict::Passed)
    })
}

pub fn worker(folder: &Path) -> anyhow::Result<Verdict> {
    running::run(folder, running::settings(folder, Signs::Yes)?, async |running| {
        let worker = running.worker().await?;
        report::result_line(format_args!(
            "metaseal's worker is running\n  SHA-256 fingerprint  {}",
            fingerprint(running).await?
        ))?;
        tokio::select! { () = worker.run() => {}, () = running.stopped() => {} }
        Ok(Verdict::Passed)
    })
}

async fn announce(running: &Running, local: &str) -> anyhow::Result<()> {
    let base = running.registry.terms.public_url.as_deref().unwrap_or(local);
    let feeds = running.registry.feeds(&running.registry.database.snapshot().await?).await?;
    let feed = feeds
        .iter()
        .find(|feed| feed.name.as_str() == "all")
        .or(feeds.first())
        .map_or("FEED", |feed| feed.name.as_str());
    report::result_line(format_args!(
        "metaseal is listening on {local}\n  \
         feed                 {base}/feeds/{feed}.xml\n  \
         MDQ                  {base}/mdq/{feed}/\n  \
         certificate          {base}/signing-cert.pem\n  \
         SHA-256 fingerprint  {}",
        fingerprint(running).await?
    ))
}

async fn fingerprint(running: &Running) -> anyhow::Result<String> {
    let key = running.registry.signing_key(&running.registry.database.snapshot().await?).await?;
    Ok(key.map_or("none until a worker has run".to_owned(), |(_, certificate)| certificate.details().fingerprint()))
}

/// Generated entities must never join real ones.
async fn demo(Running { registry, actor, .. }: &Running) -> anyhow::Result<()> {
    if entities::count_approved(&registry.database.snapshot().await?).await? > 0 {
        report::note("the registry already has entities, so --demo adds none");
        return Ok(());
    }
    for (organisation, entity) in sample::federation(true).take(DEMO_ENTITIES) {
        let pieces =
            Splitter::new(std::io::Cursor::new(entity.0), registry.terms.limits).map(|piece| ("demo".into(), piece));
        let admitted: Vec<_> =
            registry.admit(pieces).await?.into_iter().filter_map(|one| Some((one.file, one.passed?))).collect();
        registry.import(actor, Some(&organisation), &admitted, true).await?;
    }
    Ok(())
}
