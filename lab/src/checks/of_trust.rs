//! The checks that tests in the browser decide for both roles: how software treats metadata, keys and algorithms.

use super::{CATS, KANTARA, OF_2018, WORKING_GROUP};
use crate::check::{Method, must, should};
use crate::{Check, Party};

pub const CHECKS: &[Check] = &[
    Check {
        name: "follows-metadata",
        party: Party::Both,
        holds_when: "the software follows each change in a peer's metadata, with no change to its own settings",
        fix: "Take endpoints, keys and flags from the metadata alone, and refresh it automatically.",
        citations: &[must(KANTARA, "SDP-MD01"), must(WORKING_GROUP, "Metadata and Metadata Refresh")],
        method: Method::Tests,
    },
    Check {
        name: "verifies-metadata",
        party: Party::Both,
        holds_when: "the software trusts no feed that is unsigned, altered or signed with another key",
        fix: "Make the software verify the feed's signature with the pinned certificate.",
        citations: &[must(KANTARA, "SDP-MD02"), must(WORKING_GROUP, "Metadata and Metadata Refresh")],
        method: Method::Tests,
    },
    Check {
        name: "limits-metadata-validity",
        party: Party::Both,
        holds_when: "the software trusts no feed whose `validUntil` is missing, past or too far ahead",
        fix: "Make the software require `validUntil`, and limit how far ahead it may be.",
        citations: &[must(KANTARA, "SDP-MD03")],
        method: Method::Tests,
    },
    Check {
        name: "listed-features-work",
        party: Party::Both,
        holds_when: "each binding and cipher that the metadata lists, and that the laboratory speaks, works",
        fix: "Remove from the metadata what the software cannot do.",
        citations: &[must(KANTARA, "SDP-MD04"), must(WORKING_GROUP, "Endpoints in Metadata")],
        method: Method::Tests,
    },
    Check {
        name: "refuses-expired-certificate",
        party: Party::Both,
        holds_when: "the software refuses a message from a peer whose only certificate has expired",
        fix: "Turn the check of certificates' dates on.",
        citations: &[must(CATS, "SDP-MD05")],
        method: Method::Tests,
    },
    Check {
        name: "no-path-validation",
        party: Party::Both,
        holds_when: "the software accepts a published certificate from an unknown authority, and asks nobody whether it is revoked",
        fix: "Turn path validation and revocation checks off for the keys in metadata.",
        citations: &[should(CATS, "SDP-MD05")],
        method: Method::Tests,
    },
    Check {
        name: "algorithms-supported",
        party: Party::Both,
        holds_when: "at least one of the profile's algorithms of each kind works",
        fix: "Upgrade the software, or turn AES-GCM, RSA-OAEP and SHA-256 on.",
        citations: &[must(KANTARA, "SDP-ALG01"), must(WORKING_GROUP, "XML Encryption")],
        method: Method::Tests,
    },
    Check {
        name: "refuses-doctype",
        party: Party::Both,
        holds_when: "the software refuses a message with a document type declaration",
        fix: "Set the XML parser to refuse `DOCTYPE`.",
        citations: &[should(OF_2018, "SDP-G03")],
        method: Method::Tests,
    },
];
