//! The first half of publishing: renders and judges the entities that changed.

use std::sync::Arc;

use metaseal_registry::published::{Library, Stored};
use metaseal_registry::{Actor, Placed, Placer};
use metaseal_saml::EntityId;
use metaseal_schema::audit::Event;
use metaseal_schema::placements::{self, Placement, Unplaced};
use metaseal_schema::{Tx, fragments};
use rayon::prelude::*;
use serde_json::json;

use crate::{Worker, blocking};

const BATCH: usize = 250;

struct Outcome {
    placement: Placement,
    stored: Option<Stored>,
    /// One for each feed that it has dropped out of, so that no feed shrinks unexplained.
    departures: Vec<Event>,
}

/// Whether any entity was placed anew.
pub async fn run(worker: &Worker, tx: &Tx, placer: &Arc<Placer>, library: &mut Library) -> anyhow::Result<bool> {
    placements::remove_withdrawn(tx).await?;
    let outdated = placements::outdated(tx, &placer.basis, placer.now()).await?;
    let mut unsaved = Vec::new();
    // The database stores one batch while the next is judged.
    for batch in outdated.chunks(BATCH) {
        let (unplaced, judge) = (placements::unplaced(tx, batch).await?, placer.clone());
        let judging = blocking(move || unplaced.into_par_iter().map(|entity| place(&judge, entity)).collect());
        (unsaved, ()) = tokio::try_join!(judging, save(worker, tx, placer, unsaved, library))?;
    }
    save(worker, tx, placer, unsaved, library).await?;
    Ok(!outdated.is_empty())
}

fn place(placer: &Placer, entity: Unplaced) -> Outcome {
    let Placed { fragment, discovery, verdicts } = placer.place(&entity);
    let id = EntityId::new(entity.entity_id);
    let departures = entity.feeds.iter().filter_map(|feed| {
        let errors = verdicts.exclusions.get(feed)?;
        tracing::warn!("{id} leaves the feed `{feed}`: {}", errors.first()?.message);
        Some(Event {
            action: "entity.left-feed",
            subject: id.as_str().to_owned(),
            details: json!({"feed": feed, "errors": errors}),
        })
    });
    let departures = departures.collect();
    let stored = fragment.map(|fragment| Stored::new(id, fragment, discovery));
    let placement = Placement {
        entity: entity.entity,
        version: entity.version,
        fragment: stored.as_ref().map(|stored| stored.digest),
        verdicts,
    };
    Outcome { placement, stored, departures }
}

async fn save(
    worker: &Worker,
    tx: &Tx,
    placer: &Placer,
    outcomes: Vec<Outcome>,
    library: &mut Library,
) -> anyhow::Result<()> {
    if outcomes.is_empty() {
        return Ok(());
    }
    let (mut rows, mut placed, mut events) = (Vec::new(), Vec::new(), Vec::new());
    for Outcome { placement, stored, departures } in outcomes {
        placed.push(placement);
        events.extend(departures);
        if let Some(stored) = stored {
            rows.push(stored.to_row());
            library.add(stored);
        }
    }
    fragments::store(tx, &rows).await?;
    placements::store(tx, &placer.basis, &placed).await?;
    Ok(worker.registry.record(tx, &Actor::Worker, &events).await?)
}
