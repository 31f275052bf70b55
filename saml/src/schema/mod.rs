//! Finds what would make a validating consumer refuse an entity, and with it the whole feed.

mod bulk;
mod plain;
mod strict;

pub(crate) use strict::decode_base64;

use crate::Problem;
use crate::source::Source;
use crate::xml::{self, Document};

pub(crate) fn check(document: &mut Document, source: &Source) -> Vec<Problem> {
    let mut problems: Vec<Problem> =
        xml::validate(document, bulk::is_valid).iter().map(|violation| plain::explain(violation, source)).collect();
    // libxml2 often objects to one value twice, once for a facet and once for the type.
    problems.dedup_by(|later, earlier| later.place == earlier.place && later.fix == earlier.fix);
    for problem in strict::check(document.root(), source) {
        if !problems.iter().any(|known| known.place == problem.place) {
            problems.push(problem);
        }
    }
    problems
}
