//! The checks of logout messages. Only Kantara 2.0 and CATS 3.0 have them.

use metaseal_saml::names::SAML;

use super::LATER;
use super::browsing::check_not_framed;
use super::requests::{check_redirect, check_signed};
use crate::check::{Method, must};
use crate::message::Kind;
use crate::trace::Case;
use crate::verdict::{PASS, fail, not_shown, warn};
use crate::{Check, Finding, Party, Profile};

const USE_REDIRECT: &str = "Set the software to send logout messages with the HTTP-Redirect binding.";
const SIGN: &str = "Turn the signing of logout messages on, with a key that the metadata lists for signing.";
const SEND_NAME_ID: &str = "Turn the encryption of the `NameID` off. Under CATS 3.0, turn it on.";

pub const CHECKS: &[Check] = &[
    Check {
        name: "sp-logout-request-binding",
        party: Party::Sp,
        holds_when: "the SP's `LogoutRequest` is sent by HTTP-Redirect",
        fix: USE_REDIRECT,
        citations: &[must(LATER, "SDP-SP25")],
        method: Method::Messages(&[Kind::LogoutRequest], check_redirect),
    },
    Check {
        name: "sp-logout-not-framed",
        party: Party::Sp,
        holds_when: "the SP's `LogoutRequest` is sent from the top window",
        fix: "Send the whole window to the IdP.",
        citations: &[must(LATER, "SDP-SP27")],
        method: Method::Messages(&[Kind::LogoutRequest], check_not_framed),
    },
    Check {
        name: "sp-logout-request-signed",
        party: Party::Sp,
        holds_when: "the SP's `LogoutRequest` is signed by a key in its metadata",
        fix: SIGN,
        citations: &[must(LATER, "SDP-SP28")],
        method: Method::Messages(&[Kind::LogoutRequest], check_signed),
    },
    Check {
        name: "sp-logout-name-id",
        party: Party::Sp,
        holds_when: "the SP's `LogoutRequest` has a plain `NameID` (CATS 3.0: an `EncryptedID`)",
        fix: SEND_NAME_ID,
        citations: &[must(LATER, "SDP-SP30")],
        method: Method::Messages(&[Kind::LogoutRequest], |case| check_name_id(case, warn)),
    },
    Check {
        name: "sp-logout-response-binding",
        party: Party::Sp,
        holds_when: "the SP's `LogoutResponse` is sent by HTTP-Redirect",
        fix: USE_REDIRECT,
        citations: &[must(LATER, "SDP-SP31")],
        method: Method::Messages(&[Kind::LogoutResponse], check_redirect_unless_soap),
    },
    Check {
        name: "sp-logout-response-signed",
        party: Party::Sp,
        holds_when: "the SP's `LogoutResponse` is signed by a key in its metadata",
        fix: SIGN,
        citations: &[must(LATER, "SDP-SP33")],
        method: Method::Messages(&[Kind::LogoutResponse], check_signed),
    },
    Check {
        name: "idp-logout-request-binding",
        party: Party::Idp,
        holds_when: "the IdP's `LogoutRequest` is sent by HTTP-Redirect",
        fix: USE_REDIRECT,
        citations: &[must(LATER, "SDP-IDP24")],
        method: Method::Messages(&[Kind::LogoutRequest], check_redirect_unless_soap),
    },
    Check {
        name: "idp-logout-request-signed",
        party: Party::Idp,
        holds_when: "the IdP's `LogoutRequest` is signed by a key in its metadata",
        fix: SIGN,
        citations: &[must(LATER, "SDP-IDP26")],
        method: Method::Messages(&[Kind::LogoutRequest], check_signed),
    },
    Check {
        name: "idp-logout-name-id",
        party: Party::Idp,
        holds_when: "the IdP's `LogoutRequest` has a plain `NameID` (CATS 3.0: an `EncryptedID`)",
        fix: SEND_NAME_ID,
        citations: &[must(LATER, "SDP-IDP27")],
        method: Method::Messages(&[Kind::LogoutRequest], |case| check_name_id(case, fail)),
    },
    Check {
        name: "idp-logout-response-binding",
        party: Party::Idp,
        holds_when: "the IdP's `LogoutResponse` is sent by HTTP-Redirect",
        fix: USE_REDIRECT,
        citations: &[must(LATER, "SDP-IDP28")],
        method: Method::Messages(&[Kind::LogoutResponse], check_redirect),
    },
    Check {
        name: "idp-logout-response-signed",
        party: Party::Idp,
        holds_when: "the IdP's `LogoutResponse` is signed by a key in its metadata",
        fix: SIGN,
        citations: &[must(LATER, "SDP-IDP30")],
        method: Method::Messages(&[Kind::LogoutResponse], check_signed),
    },
];

fn check_redirect_unless_soap(case: &Case<'_>) -> Finding {
    if case.profile == Profile::Cats3 {
        return not_shown("CATS 3.0 prefers SOAP for this message, and a browser never sees that");
    }
    check_redirect(case)
}

/// `if_plain` gives the verdict that a plain `NameID` gets under CATS 3.0.
fn check_name_id(case: &Case<'_>, if_plain: fn(&'static str) -> Finding) -> Finding {
    let is_plain = case.root.child(SAML, "NameID").is_some();
    let is_encrypted = case.root.child(SAML, "EncryptedID").is_some();
    match case.profile {
        _ if !is_plain && !is_encrypted => fail("the logout request has no `NameID`"),
        Profile::Cats3 if is_plain => if_plain("the `NameID` in the logout request is not encrypted"),
        Profile::Kantara2 if is_encrypted => fail("the `NameID` in the logout request is encrypted"),
        _ => PASS,
    }
}
