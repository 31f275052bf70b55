//! Words the problems that the splitter reports for input that it cannot read.

use std::io::Read;

use quick_xml::errors::{Error, IllFormedError};

use super::group::{Inherited, Tag};
use super::read_error::ReadError;
use super::recorder::{Halt, Recorder};
use super::wrong_file;
use crate::names::MD;
use crate::xml::Excess;
use crate::{Limits, Place, Problem, quote, show_size};

pub(super) const SEND_METADATA: &str =
    "Send SAML metadata: an `EntityDescriptor`, or an `EntitiesDescriptor` that holds some.";

pub(super) fn stopped(place: Place, error: ReadError) -> Problem {
    Problem::xml(place, error.message, error.fix)
}

pub(super) fn explain<R: Read>(error: Error, recorder: &mut Recorder<R>, limits: &Limits) -> Problem {
    match recorder.halt.take() {
        Some(Halt::Decoding(error)) => return stopped(recorder.end(), error),
        Some(Halt::Full) => return too_large(recorder, limits),
        None => {}
    }
    let place = recorder.place(recorder.tag_start());
    match error {
        Error::IllFormed(IllFormedError::MismatchedEndTag { expected, found }) => Problem::xml(
            place,
            format!("the end tag of {} stands where {} is still open", quote(&found), quote(&expected)),
            format!("Close {} first, or correct the spelling of one of the two tags.", quote(&expected)),
        ),
        Error::Syntax(_) if recorder.is_at_end() && !recorder.recording().trim_end().ends_with('>') => {
            stopped(recorder.end(), wrong_file::cut_off())
        }
        error => Problem::xml(
            place,
            format!("the XML is not well-formed: {}", quote(&error.to_string())),
            "Look for a missing quotation mark, `>` or `-->` at or before this place.",
        ),
    }
}

pub(super) fn not_metadata(place: Place, tag: &Tag, outer: &Inherited, in_aggregate: bool) -> Problem {
    let name = quote(tag.name());
    match (tag.name(), tag.namespace(outer)) {
        ("EntityDescriptor" | "EntitiesDescriptor", namespace) => {
            let actual = if namespace.is_empty() { "no namespace".to_owned() } else { quote(namespace) };
            let prefix = tag.qualified_name.split_once(':').map_or(String::new(), |(prefix, _)| format!(":{prefix}"));
            let fix = format!("Declare {} on it.", quote(&format!("xmlns{prefix}=\"{MD}\"")));
            Problem::xml(place, format!("{name} is in {actual}, not in the SAML metadata namespace"), fix)
        }
        _ if in_aggregate => Problem::schema(
            place,
            format!("{name} cannot stand here in an aggregate"),
            "An `EntitiesDescriptor` holds a `Signature`, then `Extensions`, then only entities and aggregates.",
        ),
        _ => Problem::xml(place, format!("the root element is {name}, so this is not SAML metadata"), SEND_METADATA),
    }
}

pub(super) fn has_dtd<R: Read>(recorder: &Recorder<R>) -> Problem {
    let start = recorder.recording().find("<!DOCTYPE").unwrap_or_else(|| recorder.tag_start());
    Problem::xml(
        recorder.place(start),
        "the file has a DTD (`<!DOCTYPE`), which SAML does not allow",
        "Remove the `<!DOCTYPE …>` declaration.",
    )
}

pub(super) fn too_large<R: Read>(recorder: &Recorder<R>, limits: &Limits) -> Problem {
    Problem::xml(
        Place::line(recorder.line()),
        format!("this is larger than the limit of {} for an entity", show_size(limits.entity_size)),
        "Replace embedded logos with https URLs, or raise the limit (`--max-entity-size`, or the setting \
         `limits.entity_size`).",
    )
}

pub(super) fn too_many_keys<R: Read>(recorder: &Recorder<R>) -> Problem {
    let message = format!("the entity has more than the limit of {} certificates and keys", Limits::KEYS);
    Problem::xml(recorder.place(recorder.tag_start()), message, "Remove those that are not in use.")
}

pub(super) fn keys_cost_too_much(place: Place) -> Problem {
    let message = "the entity passes its aggregate's limit on work: it has too many keys for its size";
    Problem::xml(place, message, "Remove the keys that are not in use, or hand the entity in on its own.")
}

pub(super) fn past_limit(place: Place, excess: Excess) -> Problem {
    Problem::xml(place, excess.message(), excess.fix())
}

pub(super) fn inherits_too_much(place: Place) -> Problem {
    Problem::xml(
        place,
        "the aggregate passes the limit on work: its members are too many and too small for what they inherit",
        "Give each entity its own attributes and namespaces, and remove empty members.",
    )
}
