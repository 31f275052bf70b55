//! Normalises links, logos and e-mail addresses to the narrow form that PHP's filters accept.
//!
//! SimpleSAMLphp refuses a whole feed if those filters reject one value.

use std::borrow::Cow;
use std::fmt::Write;

use url::Host;

use super::uri::{Authority, is_port, starts_with_escape};
use crate::names::scheme;
use crate::schema::is_embedded_image;

const SCHEMES: [&str; 3] = ["https", "http", "ftp"];

/// Rewrites a link in ASCII so that it leads where a browser would have gone. Returns `None` if it has no
/// valid host or cannot be rewritten.
pub(super) fn web_link(text: &str) -> Option<String> {
    let written = scheme(text)?;
    let scheme = SCHEMES.into_iter().find(|known| known.eq_ignore_ascii_case(written))?;
    let rest = text[written.len()..].strip_prefix("://")?;
    let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let Authority { user, host, port } = Authority::split(authority)?;
    // In `https://https://example.org` the scheme is doubled, and a browser would look for a host called `https`.
    if SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(host)) {
        return None;
    }
    let port = port.filter(|port| !port.is_empty());
    let is_plain_user = user.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~:@".contains(&byte));
    if !is_plain_user || !port.is_none_or(is_port) {
        return None;
    }
    let mut link = String::with_capacity(text.len());
    link.extend([scheme, "://", user, &ascii_host(host)?]);
    link.extend(port.into_iter().flat_map(|port| [":", port]));
    push_encoded(&mut link, path)?;
    Some(link)
}

/// Normalises a logo's value: a link, or an image in a `data:` URI.
pub(super) fn image(text: &str) -> Option<Cow<'_, str>> {
    const START: &str = "data:image/";
    if is_embedded_image(text) {
        return Some(text.into());
    }
    let Some((_, rest)) = text.split_at_checked(START.len()).filter(|(start, _)| start.eq_ignore_ascii_case(START))
    else {
        return web_link(text).map(Cow::Owned);
    };
    let is_base64 = rest.split_once(',').is_some_and(|(header, _)| header.to_ascii_lowercase().ends_with("base64"));
    // Base64 is often wrapped, and a browser drops the line breaks of any URI.
    let rest: String = rest.chars().filter(|c| !(matches!(c, '\n' | '\t') || is_base64 && *c == ' ')).collect();
    let mut image = START.to_owned();
    push_encoded(&mut image, &rest)?;
    Some(image.into())
}

/// Normalises one e-mail address, and adds `mailto:` if it is missing.
pub(super) fn mail_link(text: &str) -> Option<String> {
    const START: &str = "mailto:";
    let address = match text.split_at_checked(START.len()) {
        Some((start, address)) if start.eq_ignore_ascii_case(START) => address.trim_start(),
        _ => text,
    };
    let (mailbox, domain) = address.split_once('@')?;
    let is_atom = |atom: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-/=?^_`{|}~".contains(&byte);
        !atom.is_empty() && atom.bytes().all(is_allowed)
    };
    let domain = ascii_host(domain)?;
    let has_top_level = domain.rsplit_once('.').is_some_and(|(_, top)| top.starts_with(|c: char| c.is_alphabetic()));
    let is_address = mailbox.len() <= 64 && mailbox.len() + domain.len() < 254 && mailbox.split('.').all(is_atom);
    let link = [START, mailbox, "@", &domain].concat();
    (is_address && has_top_level && super::uri::is_uri(&link)).then_some(link)
}

/// Returns a host as a DNS name in ASCII or as an IP address, or `None` if it is neither.
fn ascii_host(host: &str) -> Option<Cow<'_, str>> {
    // The cost of Punycode grows with the square of the length.
    if host.len() > 1024 {
        return None;
    }
    if is_dns_name(host) {
        return Some(host.into());
    }
    match Host::parse(host).ok()? {
        Host::Domain(name) => is_dns_name(&name).then_some(name.into()),
        address => Some(address.to_string().into()),
    }
}

fn is_dns_name(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    name.len() <= 253 && name.strip_suffix('.').unwrap_or(name).split('.').all(is_label)
}

/// Appends `text`, and percent-encodes what may not stand after the host. Returns `None` for a control
/// character, such as a line break, which leaves the link in doubt.
fn push_encoded(link: &mut String, text: &str) -> Option<()> {
    let mut in_fragment = false;
    for (at, c) in text.char_indices() {
        let is_allowed = match c {
            _ if c.is_ascii_control() => return None,
            '%' => starts_with_escape(&text[at..]),
            '#' => !std::mem::replace(&mut in_fragment, true),
            '"' | '<' | '>' | '\\' | '^' | '`' | '{' | '|' | '}' | '[' | ']' => false,
            _ => c.is_ascii_graphic(),
        };
        if is_allowed {
            link.push(c);
        } else {
            c.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| _ = write!(link, "%{byte:02X}"));
        }
    }
    Some(())
}
