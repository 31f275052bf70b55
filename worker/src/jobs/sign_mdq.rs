//! Signs entities' own documents ahead of time, a batch at once, changed entities first.

use metaseal_registry::published::Library;
use metaseal_saml::{SignError, SignedEntity};
use metaseal_schema::Tx;
use metaseal_schema::jobs::{self, Kind};
use metaseal_schema::mdq::{self, Document};
use rayon::prelude::*;
use serde_json::Value;

use crate::{Worker, blocking};

/// Under a second's work for an HSM, so that a change does not wait long behind renewals.
const BATCH: usize = 200;

pub async fn run(worker: &Worker, tx: &Tx) -> anyhow::Result<()> {
    let crate::Signing { signer, terms, .. } = worker.signing(tx).await?;
    let terms = openssl::sha::sha256(terms.as_bytes());
    let window = worker.window(worker.registry.clock.now());
    let due = mdq::due(tx, &terms, window.signed_at, worker.registry.terms.skew, BATCH as i64).await?;
    // Assertions wait until no consumer does.
    if !due.is_empty() || super::attest::run(worker, tx, signer.clone(), &terms).await? {
        jobs::enqueue(tx, Kind::SignMdq, Value::Null).await?;
    }
    let mut library = Library::default();
    library.fetch(tx, due.iter().map(|entity| entity.fragment).collect()).await?;
    let due = due
        .into_iter()
        .map(|entity| Ok((library.fragment(&entity.fragment)?, entity)))
        .collect::<anyhow::Result<Vec<_>>>()?;

    let valid_for = worker.settings.valid_for;
    let sign_all = move || {
        let signed = due.into_par_iter().with_max_len(1).map(|(stored, due)| {
            let signed = SignedEntity::sign(&stored.fragment, window, &*signer)?;
            // Between a quarter and half of the window, so that one import's renewals are spread out.
            let renew_at = window.signed_at + valid_for / 4 + valid_for / 1024 * i32::from(stored.entity_id.sha1()[1]);
            let document = Document {
                entity: due.entity,
                fragment: due.fragment,
                head: signed.head,
                body_from: signed.body_from as i32,
                modified_at: window.signed_at,
                valid_until: signed.valid_until,
                cache_seconds: window.cache_duration.num_seconds() as i32,
            };
            Ok((document, due.feeds, renew_at))
        });
        signed.collect::<Result<Vec<_>, SignError>>()
    };
    let signed = blocking(sign_all).await??;

    mdq::store(tx, &terms, window.signed_at, &signed).await?;
    if mdq::remove_unlisted(tx).await? || !signed.is_empty() {
        worker.announce_change(tx).await?;
    }
    Ok(())
}
