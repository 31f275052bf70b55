//! Checks many entities on all cores, then applies the rules that compare entities with each other.

use std::collections::HashMap;
use std::sync::Arc;

use metaseal_saml::{Curated, Entity, EntityId, Piece, Place, Unreadable, quote};
use rayon::iter::{ParallelBridge, ParallelIterator};

use crate::{Checker, Finding};

/// One result of the splitter, with the name of the file that it came from.
pub type Input = (Arc<str>, Result<Piece, Unreadable>);

/// The outcome for one entity, or for one file that could not be read.
#[derive(Debug)]
pub struct Judged<T> {
    pub file: Arc<str>,
    pub entity_id: Option<EntityId>,
    pub findings: Vec<Finding>,
    /// The value that the caller's `keep` returned. It is `None` if the entity has errors.
    pub passed: Option<T>,
    /// Whether an aggregate broke off here, so that an unknown number of entities is missing.
    pub rest_lost: bool,
}

impl<T> Judged<T> {
    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.is_error())
    }
}

/// The facts that the rules which compare entities need after an entity's tree is dropped.
struct ComparisonFacts {
    id_place: Place,
    idp_names: Vec<IdpName>,
}

struct IdpName {
    words: String,
    lower_case: String,
    place: Place,
}

impl Checker<'_> {
    /// Checks the inputs on all cores, and returns the outcomes in input order. `keep` turns an entity that
    /// passed into whatever the caller needs, on the thread that parsed it.
    pub fn check_all<T: Send>(
        &self,
        inputs: impl Iterator<Item = Input> + Send,
        keep: impl Fn(&Curated, &Entity<'_>) -> Option<T> + Sync,
    ) -> Vec<Judged<T>> {
        self.check_all_prepared(inputs, |_| {}, keep)
    }

    /// Does the same as [`Self::check_all`], but lets `prepare` change each entity before it is checked.
    pub fn check_all_prepared<T: Send>(
        &self,
        inputs: impl Iterator<Item = Input> + Send,
        prepare: impl Fn(&mut Curated) + Sync,
        keep: impl Fn(&Curated, &Entity<'_>) -> Option<T> + Sync,
    ) -> Vec<Judged<T>> {
        let mut all: Vec<_> = inputs
            .enumerate()
            .par_bridge()
            .map(|(index, input)| (index, self.check_one(index, input, &prepare, &keep)))
            .collect();
        all.sort_unstable_by_key(|(index, _)| *index);
        self.compare(all.into_iter().map(|(_, outcome)| outcome))
    }

    /// Does the same as [`Self::check_all`], on the current thread only.
    pub fn check_in_turn<T>(
        &self,
        inputs: impl Iterator<Item = Input>,
        keep: impl Fn(&Curated, &Entity<'_>) -> Option<T>,
    ) -> Vec<Judged<T>> {
        self.compare(inputs.enumerate().map(|(index, input)| self.check_one(index, input, |_| {}, &keep)))
    }

    fn compare<T>(&self, outcomes: impl Iterator<Item = (Judged<T>, ComparisonFacts)>) -> Vec<Judged<T>> {
        let (mut judged, facts): (Vec<_>, Vec<_>) = outcomes.unzip();

        self.find_repeated_ids(&mut judged, &facts);
        self.find_shared_names(&mut judged, &facts);
        for outcome in &mut judged {
            outcome.findings.sort_by_key(|finding| finding.place.line);
            if outcome.errors().next().is_some() {
                outcome.passed = None;
            }
        }
        judged
    }

    fn check_one<T>(
        &self,
        index: usize,
        (file, piece): Input,
        prepare: impl Fn(&mut Curated),
        keep: impl Fn(&Curated, &Entity<'_>) -> Option<T>,
    ) -> (Judged<T>, ComparisonFacts) {
        let mut curated = match piece.and_then(Piece::curate) {
            Ok(curated) => curated,
            Err(Unreadable { problem, entity_id, rest_lost }) => {
                let findings = self.refuse(&problem);
                let facts = ComparisonFacts { id_place: problem.place, idp_names: Vec::new() };
                return (
                    Judged { file, entity_id: entity_id.map(shortened), findings, passed: None, rest_lost },
                    facts,
                );
            }
        };
        prepare(&mut curated);
        let entity = curated.entity();
        let findings = self.check_within(&curated, &entity, room_for_findings(index, &curated));
        let has_errors = findings.iter().any(Finding::is_error);
        let passed = if has_errors { None } else { keep(&curated, &entity) };

        let mut facts =
            ComparisonFacts { id_place: curated.place(entity.element, Some("entityID")), idp_names: Vec::new() };
        for name in entity.idps().filter_map(|idp| idp.ui.as_ref()).flat_map(|ui| &ui.display_names).take(100) {
            let words = name.value.split_whitespace().collect::<Vec<_>>().join(" ");
            let lower_case = words.to_lowercase();
            if !facts.idp_names.iter().any(|known| known.lower_case == lower_case) {
                facts.idp_names.push(IdpName { words, lower_case, place: curated.place(name.element, None) });
            }
        }
        (Judged { file, entity_id: curated.entity_id().map(shortened), findings, passed, rest_lost: false }, facts)
    }

    fn find_repeated_ids<T>(&self, judged: &mut [Judged<T>], facts: &[ComparisonFacts]) {
        let mut first_uses: HashMap<EntityId, (Arc<str>, u64)> = HashMap::new();
        for (outcome, facts) in judged.iter_mut().zip(facts) {
            let Some(id) = &outcome.entity_id else { continue };
            let place = &facts.id_place;
            let Some((file, line)) = first_uses.get(id) else {
                first_uses.insert(id.clone(), (outcome.file.clone(), place.line));
                continue;
            };
            let message =
                format!("the entityID {} is already used at line {line} of {}", quote(id.as_str()), quote(file));
            let fix = "Remove one of the two, or give each its own entityID.";
            outcome.findings.extend(self.findings_of("entity-id-unique", place, &message, fix));
        }
    }

    fn find_shared_names<T>(&self, judged: &mut [Judged<T>], facts: &[ComparisonFacts]) {
        // Two holders of a name are enough to show each holder another.
        let mut holders: HashMap<&str, Vec<EntityId>> = HashMap::new();
        for (outcome, facts) in judged.iter().zip(facts) {
            let Some(id) = &outcome.entity_id else { continue };
            for name in &facts.idp_names {
                let ids = holders.entry(&name.lower_case).or_default();
                if ids.len() < 2 && !ids.contains(id) {
                    ids.push(id.clone());
                }
            }
        }
        for (outcome, facts) in judged.iter_mut().zip(facts) {
            for IdpName { words, lower_case, place } in &facts.idp_names {
                let mut ids = holders.get(lower_case.as_str()).into_iter().flatten();
                if let Some(other) = ids.find(|other| Some(*other) != outcome.entity_id.as_ref()) {
                    let message = format!("the IdP {} is also called {}", quote(other.as_str()), quote(words));
                    let fix = "Choose a `DisplayName` by which users can tell the two apart.";
                    outcome.findings.extend(self.findings_of("idp-name-unique", place, &message, fix));
                }
            }
        }
    }
}

/// Returns how many findings an entity may list, which keeps a report in proportion to its input. A real
/// entity reaches this only when many policies share it. The first few get more, so that a small file is reported
/// in full.
fn room_for_findings(index: usize, curated: &Curated) -> usize {
    const BYTES_PER_FINDING: usize = 16;
    const EXTRA_FOR_THE_FIRST: usize = 10_000;
    curated.size() / BYTES_PER_FINDING + EXTRA_FOR_THE_FIRST / (index + 1)
}

/// Cuts a very long entityID, because reports repeat it with each finding. One that is cut here is too long
/// for the schema anyway.
fn shortened(id: EntityId) -> EntityId {
    const LONGEST: usize = 2048;
    match id.as_str().char_indices().nth(LONGEST) {
        Some((end, _)) => EntityId::new(format!("{}…", &id.as_str()[..end])),
        None => id,
    }
}

/// The results of a check, in the JSON form that the command line and the API share.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub struct Results<'j> {
    entities: Vec<Entry<'j>>,
}

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Entry<'j> {
    file: &'j str,
    entity_id: Option<&'j EntityId>,
    findings: &'j [Finding],
}

impl<'j> Results<'j> {
    pub fn new<T>(judged: &'j [Judged<T>]) -> Self {
        let entry = |outcome: &'j Judged<T>| Entry {
            file: &outcome.file,
            entity_id: outcome.entity_id.as_ref(),
            findings: &outcome.findings,
        };
        Self { entities: judged.iter().map(entry).collect() }
    }
}
