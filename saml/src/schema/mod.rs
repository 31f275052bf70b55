//! Finds what would make a validating consumer refuse an entity, and with it the whole feed.

mod bulk;
mod plain;
mod strict;

pub(crate) use bulk::{is_bare_base64, is_embedded_image};
pub(crate) use strict::decode_base64;

use std::iter::successors;

use crate::curate::log::{Log, Objection};
use crate::source::Source;
use crate::xml::{self, Document, Element, Violation};
use crate::{Problem, quote};

/// At most this many of curation's refusals are reported.
const MAX_REFUSALS: usize = 20;

/// Returns what curation refused, and what the schemas and Shibboleth would refuse.
pub(crate) fn check(document: &mut Document, source: &Source, log: &Log) -> Vec<Problem> {
    let as_problem = |objection: &Objection| {
        let place = source.place_of_tag(objection.spot.offset, objection.spot.attribute.as_deref());
        Problem::schema(place, &objection.reason, objection.fix)
    };
    // An element that curation refused as a whole has not been mended, and reporting it once is enough.
    let is_judged = |element: Element<'_>| {
        let is_refused = |outer: Element<'_>| log.refusals.entries.iter().any(|refusal| refusal.covers(outer));
        !successors(Some(element), |inner| inner.parent()).any(is_refused)
    };

    let violations = xml::validate(document, bulk::is_valid);
    let violations = violations.iter().filter(|violation| is_judged(violation.element));
    let mut problems: Vec<Problem> = violations.map(|violation| explain(violation, source, log)).collect();
    // libxml2 often objects to one value twice, once for a facet and once for the type.
    problems.dedup_by(|later, earlier| later.place == earlier.place && later.fix == earlier.fix);
    if problems.is_empty() {
        problems.extend(log.strays.entries.iter().take(MAX_REFUSALS).map(as_problem));
    }

    let refusals = log.refusals.entries.iter().take(MAX_REFUSALS).map(as_problem);
    for problem in refusals.chain(strict::check(document.root(), source, is_judged)) {
        if !problems.iter().any(|known| known.place == problem.place) {
            problems.push(problem);
        }
    }
    problems
}

/// Turns a violation into a problem. Where something is missing because curation removed it, the message says so.
fn explain(violation: &Violation<'_>, source: &Source, log: &Log) -> Problem {
    let mut problem = plain::explain(violation, source);
    let removed = log.removed.entries.iter().find(|(parent, _)| *parent == violation.element.offset());
    if let Some((_, child)) =
        removed.filter(|_| violation.message.contains("Missing child") && violation.element.is_blank())
    {
        problem.message += &format!(": it held only {}, which cannot be published", quote(child));
    }
    problem
}
