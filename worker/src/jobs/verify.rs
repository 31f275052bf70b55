//! Verifies each new aggregate with xmlsec as a consumer would: from the stored bytes, with nothing taken from the
//! signer's memory.

use std::io::Read;

use anyhow::{Context, ensure};
use metaseal_registry::Actor;
use metaseal_registry::publishing::published::{Aggregate, FragmentCache};
use metaseal_saml::{Limits, SigningCertificate, Verifier};
use metaseal_schema::Tx;
use metaseal_schema::audit::Event;
use metaseal_schema::publications::{self, StoredPublication};
use serde_json::json;

use crate::Worker;

pub async fn run(worker: &Worker, tx: &Tx) -> anyhow::Result<()> {
    let mut loaded = Vec::new();
    let snapshot = worker.registry.database.snapshot().await?;
    let mut cache = FragmentCache::default();
    for stored in publications::current(&snapshot).await? {
        if stored.verified_at.is_none() && stored.publication.entities > 0 {
            match Aggregate::load(&snapshot, &stored, &mut cache).await {
                Err(metaseal_registry::Error::Database(error)) => return Err(error.into()),
                aggregate => loaded.push((stored, aggregate)),
            }
        }
    }
    drop((snapshot, cache));

    let check_all = move || -> Vec<(StoredPublication, Option<String>)> {
        let check = |(stored, aggregate): (StoredPublication, metaseal_registry::Result<Aggregate>)| {
            let error = aggregate
                .map_err(Into::into)
                .and_then(|aggregate| {
                    verify(&stored, &aggregate, &stored.certificate)?;
                    let next = aggregate.next.as_ref().zip(stored.next_certificate.as_ref());
                    next.map_or(Ok(()), |(next, certificate)| {
                        verify(&stored, next, certificate).context("under the announced key")
                    })
                })
                .err();
            (stored, error.map(|error| format!("{error:#}")))
        };
        loaded.into_iter().map(check).collect()
    };
    for (stored, error) in crate::background::alone(check_all).await? {
        publications::record_verification(tx, stored.id, worker.registry.clock.now(), error.as_deref()).await?;
        if let Some(error) = error {
            let feed = stored.publication.feed;
            tracing::error!("ALARM: the feed `{feed}` as it is served does not verify: {error}");
            let event = Event {
                action: "feed.verification-failed",
                subject: feed,
                details: json!({"publication": stored.id, "error": error}),
            };
            worker.registry.record(tx, &Actor::Worker, &[event]).await?;
        }
    }
    Ok(())
}

fn verify(stored: &StoredPublication, aggregate: &Aggregate, certificate: &str) -> anyhow::Result<()> {
    let gzipped = aggregate.gzipped.concat();
    let mut unpacked = flate2::read::GzDecoder::new(&gzipped[..]);
    for part in aggregate.plain.iter() {
        let mut same = vec![0; part.len()];
        unpacked.read_exact(&mut same).context("its gzip form is damaged")?;
        ensure!(same == *part, "its gzip form differs from its plain form");
    }
    ensure!(unpacked.read(&mut [0]).context("its gzip form is damaged")? == 0, "its gzip form is too long");

    let verifier = Verifier {
        pinned: &[SigningCertificate::read(certificate.as_bytes())?.details().der.clone()],
        at: stored.publication.signed_at,
        skew: chrono::TimeDelta::zero(),
        max_validity: None,
        allow_sha1: false,
        limits: Limits::NONE,
    };
    let verified = verifier.verify(flate2::read::GzDecoder::new(&gzipped[..]))?;
    ensure!(verified.entities == stored.publication.entities as usize, "it holds {} entities", verified.entities);
    Ok(())
}
