//! The checks that probes of an entity's servers decide.

use super::{CATS, KANTARA, KANTARA_2, OF_2018, WORKING_GROUP};
use crate::check::{Method, Probed, must};
use crate::{Check, Party};

const MEND_TLS: &str =
    "Install a valid certificate for the host, with its chain. Turn old versions and suites of TLS off.";

pub const CHECKS: &[Check] = &[
    Check {
        name: "consumer-tls",
        party: Party::Sp,
        holds_when: "each consumer completes a TLS handshake with a valid certificate (CATS: only with the versions and suites of ITSP.40.062)",
        fix: MEND_TLS,
        citations: &[must(KANTARA, "SDP-SP09")],
        method: Method::Probe(Probed::Tls("AssertionConsumerService")),
    },
    Check {
        name: "sign-on-tls",
        party: Party::Idp,
        holds_when: "each sign-on endpoint completes a TLS handshake with a valid certificate (CATS: only with the versions and suites of ITSP.40.062)",
        fix: MEND_TLS,
        citations: &[must(KANTARA, "SDP-IDP03")],
        method: Method::Probe(Probed::Tls("SingleSignOnService")),
    },
    Check {
        name: "tls-issuer",
        party: Party::Both,
        holds_when: "each endpoint's certificate leads to a root that Apple, Java, Microsoft and Mozilla all trust",
        fix: "Get the certificate from an authority that is in all four root programs, and send its chain.",
        citations: &[must(CATS, "SDP-MD05")],
        method: Method::Probe(Probed::Issuer),
    },
    Check {
        name: "linked-logos",
        party: Party::Both,
        holds_when: "each logo at a URL is a transparent PNG of its stated size",
        fix: "Replace the image, or correct its size in the metadata.",
        citations: &[must(OF_2018, "SDP-MD11")],
        method: Method::Probe(Probed::Logos),
    },
    Check {
        name: "error-page",
        party: Party::Idp,
        holds_when: "the `errorURL` answers with an HTML page",
        fix: "Publish a page at that URL that tells people where to get help.",
        citations: &[must(KANTARA_2, "SDP-MD12"), must(WORKING_GROUP, "IdP Error URLs")],
        method: Method::Probe(Probed::ErrorPage),
    },
];
