//! Runs `metaseal diff`, which compares the entities in two places by meaning.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::anyhow;
use metaseal_saml::meaning::{Difference, differences};
use metaseal_saml::{Curated, EntityId, Limits, Piece, Unreadable, quote};
use rayon::prelude::*;
use serde::Serialize;

use crate::cli::{Diff, DiffFormat};
use crate::report::{self, assessment};
use crate::{Verdict, inputs};

/// The entities in one file or folder.
#[derive(Default)]
struct Side {
    /// The `Name` of the aggregate, if the entities are in one. It is empty if the aggregate has no name.
    name: Option<String>,
    /// Each entity, with its file. An entityID that stands twice has two.
    entities: BTreeMap<EntityId, Vec<(String, Piece)>>,
}

#[derive(Default, Serialize)]
struct Comparison {
    /// The old and the new `Name`, if the new aggregate does not have that of the old.
    name: Option<[String; 2]>,
    removed: Vec<EntityId>,
    added: Vec<EntityId>,
    changed: Vec<Changed>,
    /// The entities that mean the same, but of which curation changes something on one side only.
    curated: Vec<Changed>,
    /// How many entities mean the same, those in `curated` included.
    same: usize,
}

#[derive(Serialize)]
struct Changed {
    entity_id: EntityId,
    changes: Vec<Difference>,
    /// What only one side has, and what is not published from it.
    unpublished: Vec<String>,
    /// What curation mends or removes on one side only.
    curation: Vec<String>,
}

pub fn run(Diff { old, new, format, judging }: &Diff) -> anyhow::Result<Verdict> {
    anyhow::ensure!(
        !(inputs::is_standard(old) && inputs::is_standard(new)),
        "standard input (`-`) can be read only once"
    );
    let comparison = compare(&read(old, judging.limits())?, &read(new, judging.limits())?)?;
    match format {
        DiffFormat::Text => report::lines(comparison.lines())?,
        DiffFormat::Json => report::result_line(serde_json::to_string_pretty(&comparison)?)?,
    }
    let Comparison { name, removed, added, changed, .. } = comparison;
    let is_same = name.is_none() && removed.is_empty() && added.is_empty() && changed.is_empty();
    Ok(if is_same { Verdict::Passed } else { Verdict::Failed })
}

fn read(path: &Path, limits: Limits) -> anyhow::Result<Side> {
    let mut side = Side::default();
    for (file, piece) in inputs::open(&[path.to_owned()], limits, None)? {
        let piece = piece.map_err(|fault| unreadable(&file, &fault))?;
        let id = match piece.member_id() {
            Some(id) => Some(id.clone()),
            None => curate(&file, &piece)?.entity_id(),
        };
        let id = id.ok_or_else(|| anyhow!("{file:?} cannot be compared: an entity has no entityID"))?;
        if side.name.is_none() {
            side.name = piece.group_name().map(str::to_owned);
        }
        side.entities.entry(id).or_default().push((file.to_string(), piece));
    }
    Ok(side)
}

fn compare(old: &Side, new: &Side) -> anyhow::Result<Comparison> {
    let only_in = |one: &Side, other: &Side| {
        one.entities.keys().filter(|id| !other.entities.contains_key(*id)).cloned().collect()
    };
    let names = old.name.clone().zip(new.name.clone()).filter(|(old, new)| !old.is_empty() && old != new);
    let mut comparison = Comparison {
        name: names.map(Into::into),
        removed: only_in(old, new),
        added: only_in(new, old),
        ..Comparison::default()
    };
    let pairs = old.entities.par_iter().filter_map(|(id, old)| Some(compare_entity(id, old, new.entities.get(id)?)));
    for entity in pairs.collect::<anyhow::Result<Vec<_>>>()? {
        if !entity.changes.is_empty() || !entity.unpublished.is_empty() {
            comparison.changed.push(entity);
            continue;
        }
        comparison.same += 1;
        comparison.curated.extend(Some(entity).filter(|entity| !entity.curation.is_empty()));
    }
    Ok(comparison)
}

/// Compares the first entity with this entityID on each side. Both are brought into the normal form first.
fn compare_entity(id: &EntityId, old: &[(String, Piece)], new: &[(String, Piece)]) -> anyhow::Result<Changed> {
    let first = |all: &[(String, Piece)]| curate(&all[0].0, &all[0].1);
    let before = first(old)?;
    let after = first(new)?;
    let unpublished = |curated: &Curated, copies: usize| {
        let repeated = (copies > 1).then(|| format!("the entityID stands {copies} times"));
        let problems = curated.problems().iter().map(|problem| problem.message.clone());
        curated.omissions().map(|omission| omission.message).chain(problems).chain(repeated).collect()
    };
    let curation = |curated: &Curated| curated.changes().map(|change| change.message).collect();
    Ok(Changed {
        entity_id: id.clone(),
        changes: differences(Some(&before.entity()), &after.entity()),
        unpublished: on_one_side(&unpublished(&before, old.len()), &unpublished(&after, new.len())),
        curation: on_one_side(&curation(&before), &curation(&after)),
    })
}

fn on_one_side(old: &BTreeSet<String>, new: &BTreeSet<String>) -> Vec<String> {
    let in_old = old.difference(new).map(|message| format!("in OLD: {message}"));
    in_old.chain(new.difference(old).map(|message| format!("in NEW: {message}"))).collect()
}

fn curate(file: &str, piece: &Piece) -> anyhow::Result<Curated> {
    piece.clone().curate().map_err(|fault| unreadable(file, &fault))
}

fn unreadable(file: &str, Unreadable { problem, .. }: &Unreadable) -> anyhow::Error {
    anyhow!("{file:?} cannot be compared: line {}: {}", problem.place.line, problem.message)
}

impl Comparison {
    fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        lines.extend(
            self.name
                .iter()
                .map(|[old, new]| format!("the aggregate's Name was {}, and is {}", quote(old), quote(new))),
        );
        lines.extend(self.removed.iter().map(|id| format!("removed {id}")));
        lines.extend(self.added.iter().map(|id| format!("added {id}")));
        for (verb, entities) in [("changed", &self.changed), ("same after curation", &self.curated)] {
            for Changed { entity_id, changes, unpublished, curation } in entities {
                lines.push(format!("{verb} {entity_id}"));
                for change in changes.iter().map(|change| serde_json::json!(change)) {
                    lines.extend(assessment::change_lines(&change).map(|line| format!("  {line}")));
                }
                lines.extend(unpublished.iter().map(|message| format!("  not published {message}")));
                lines.extend(curation.iter().map(|message| format!("  curation {message}")));
            }
        }
        let Self { removed, added, changed, same, .. } = self;
        lines.push(format!(
            "{} removed, {} added, {} changed, {same} the same",
            removed.len(),
            added.len(),
            changed.len()
        ));
        lines
    }
}
