//! Decides whether every consumer accepts a text as a URI.
//!
//! libxml2, Xerces for C++, Xerces for Java and Python each refuse something that the others accept. This module
//! accepts only what all four do. Spaces and non-ASCII letters are allowed, as XML Schema says.

use std::net::Ipv6Addr;

use unicode_normalization::UnicodeNormalization;

use crate::names::scheme;

pub(super) fn is_uri(text: &str) -> bool {
    let (text, fragment) = text.split_once('#').unwrap_or((text, ""));
    if fragment.contains('#') || !has_sound_characters(fragment) || !has_sound_characters(text) {
        return false;
    }
    let rest = match scheme(text) {
        Some(scheme) if scheme.len() + 1 == text.len() => return false,
        Some(scheme) => &text[scheme.len() + 1..],
        // The text before the colon would be read as a scheme, but is not a valid one.
        None if text.split(['/', '?']).next().is_some_and(|first| first.contains(':')) => return false,
        None => text,
    };
    let Some(rest) = rest.strip_prefix("//") else { return !has_brackets(rest) };
    let (authority, path) =
        rest.split_at(rest.bytes().position(|byte| matches!(byte, b'/' | b'?')).unwrap_or(rest.len()));
    !has_brackets(path) && if authority.is_empty() { path.starts_with('/') } else { is_authority(authority) }
}

/// Returns whether there is no control character, and each `%` begins an escape.
fn has_sound_characters(text: &str) -> bool {
    // This has no early exit, so that the compiler can test many bytes at once.
    let has_control = text.bytes().fold(false, |found, byte| found | byte.is_ascii_control());
    !has_control && memchr::memchr_iter(b'%', text.as_bytes()).all(|at| starts_with_escape(&text[at..]))
}

pub(super) fn starts_with_escape(text: &str) -> bool {
    matches!(text.as_bytes(), [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit())
}

fn has_brackets(text: &str) -> bool {
    memchr::memchr2(b'[', b']', text.as_bytes()).is_some()
}

fn is_authority(authority: &str) -> bool {
    let Some(Authority { user, host, port }) = Authority::split(authority) else { return false };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && !has_brackets(host) && !host.contains([':', ' ']),
    };
    // Python refuses a character such as U+2100, which normalises to `a/c`.
    let hides_delimiter = || authority.chars().filter(|c| !c.is_ascii()).nfkc().any(|c| "/?#@:".contains(c));
    is_host && !has_brackets(user) && port.is_none_or(is_port) && (authority.is_ascii() || !hides_delimiter())
}

pub(super) fn is_port(port: &str) -> bool {
    port.len() <= 5 && !port.starts_with('+') && port.parse::<u16>().is_ok()
}

/// The part of a URI between `//` and the path.
pub(super) struct Authority<'a> {
    /// The user information with its `@`, or an empty string.
    pub user: &'a str,
    pub host: &'a str,
    pub port: Option<&'a str>,
}

impl<'a> Authority<'a> {
    /// Splits an authority, or returns `None` if it has more than one `@`, which leaves the host in doubt.
    pub fn split(authority: &'a str) -> Option<Self> {
        let (user, rest) = authority.split_at(authority.find('@').map_or(0, |at| at + 1));
        let (host, port) = match rest.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, Some(port)),
            _ => (rest, None),
        };
        (!rest.contains('@')).then_some(Self { user, host, port })
    }
}
