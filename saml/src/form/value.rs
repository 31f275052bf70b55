//! Defines the types of values, and the one spelling that each value has in the normal form.

use std::borrow::Cow;

use chrono::{Datelike, NaiveDate, Timelike};

use super::link::{image, mail_link, web_link};
use super::uri::is_uri;
use crate::certificate::has_costly_point;
use crate::schema::{decode_base64, is_bare_base64};
use crate::time;
use crate::xml::is_space;

pub(crate) const URI_FIX: &str = "Write a full URI on one line: something must follow the scheme, a port needs \
    digits, only one `#` is allowed, and `%`, `[` and `]` are written `%25`, `%5B` and `%5D`.";
pub(crate) const BASE64_FIX: &str = "Paste all of it again: the text between the BEGIN and END lines of one PEM block.";

/// The type of a value, which decides its normal form. No value keeps a carriage return, and no attribute a
/// tab: some consumers would digest them in another way, and find the feed's signature bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueType {
    /// Free text in an element.
    Text,
    /// Free text in an attribute.
    Line,
    /// Text in which leading and trailing space has no meaning.
    Word,
    /// A name that consumers match exactly. It is trimmed, but never changed in any other way.
    Identifier,
    /// An identifier that is a URI.
    Uri,
    /// A URI that names an entity.
    EntityId,
    UriList,
    /// A URL for people to follow.
    Link,
    /// A link, or an embedded image.
    Image,
    EmailAddress,
    Boolean,
    Number {
        least: u32,
        most: u32,
    },
    /// A whole number of any size.
    SerialNumber,
    Time,
    Language,
    Base64,
    Certificate,
    /// A `SubjectPublicKeyInfo` in base64.
    PublicKey,
}

/// The reason why a value has no normal form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flaw {
    /// The end of a sentence about the value, such as "is not a URI".
    pub fault: &'static str,
    pub fix: &'static str,
}

impl ValueType {
    /// Returns the value as it is published. A blank one is only trimmed: whether it may be blank depends on
    /// its place.
    pub fn normalise(self, value: &str) -> Result<Cow<'_, str>, Flaw> {
        let trimmed = value.trim_matches(is_space);
        let normal = match self {
            Self::Text => Some(without_carriage_returns(value)),
            Self::Line => Some(without_tabs(value)),
            Self::Certificate => return certificate(trimmed),
            _ if trimmed.is_empty() => Some(trimmed.into()),
            Self::Word => Some(without_tabs(trimmed)),
            Self::Identifier => is_identifier(trimmed).then_some(trimmed.into()),
            Self::Uri => (is_identifier(trimmed) && is_uri(trimmed)).then_some(trimmed.into()),
            Self::EntityId => return entity_id(trimmed),
            Self::UriList => uri_list(trimmed).map(Cow::Owned),
            Self::Link => web_link(&without_carriage_returns(trimmed.trim())).map(Cow::Owned),
            Self::Image => image(trimmed.trim()),
            Self::EmailAddress if trimmed.eq_ignore_ascii_case("mailto:") => Some("".into()),
            Self::EmailAddress => mail_link(trimmed.trim()).map(Cow::Owned),
            Self::Boolean => boolean(trimmed).map(Cow::Borrowed),
            Self::Number { least, most } => {
                let number = whole_number(trimmed);
                number.filter(|number| number.parse().is_ok_and(|number: u32| (least..=most).contains(&number)))
            }
            Self::SerialNumber => whole_number(trimmed),
            Self::Time => utc_time(trimmed).map(Cow::Owned),
            Self::Language => language(trimmed),
            Self::Base64 => Some(without_space(trimmed)).filter(|bare| is_bare_base64(bare)),
            // A key that we cannot read could not be compared with the revoked keys.
            Self::PublicKey => Some(without_space(trimmed))
                .filter(|bare| decode_base64(bare).is_some_and(|der| !has_costly_point(&der))),
        };
        normal.ok_or_else(|| self.flaw())
    }

    fn flaw(self) -> Flaw {
        const LINK_FIX: &str = "Write a full URL on one line, such as https://example.org/page.";
        let (fault, fix) = match self {
            Self::Text | Self::Line | Self::Word | Self::Identifier => {
                ("is not a name that all consumers read alike", "Write it on one line, without a tab, and not as `0`.")
            }
            Self::Uri | Self::EntityId | Self::UriList => ("is not a URI", URI_FIX),
            Self::Link => ("is not a web address with a valid host", LINK_FIX),
            Self::Image => ("is neither a web address with a valid host nor an embedded image", LINK_FIX),
            Self::EmailAddress => ("is not an e-mail address", "Write one address, like mailto:help@example.org."),
            Self::Boolean => ("is not a truth value", "Write `true` or `false`, in lower case."),
            Self::Number { .. } | Self::SerialNumber => {
                ("is not a number that fits here", "Write digits only, without a unit.")
            }
            Self::Time => ("is not a date and time that consumers read", "Write it like 2030-01-31T12:00:00Z."),
            Self::Language => ("is not a language tag", "Write one like `en` or `fr-CA`."),
            Self::Base64 | Self::Certificate => ("is not base64", BASE64_FIX),
            Self::PublicKey => {
                ("is not a key that consumers read", "Give it as base64, and an EC key uncompressed on a named curve.")
            }
        };
        Flaw { fault, fix }
    }
}

fn without_carriage_returns(text: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\r', text.as_bytes()).is_some() { text.replace('\r', "").into() } else { text.into() }
}

fn without_tabs(text: &str) -> Cow<'_, str> {
    match memchr::memchr2(b'\r', b'\t', text.as_bytes()) {
        Some(_) => text.replace('\r', "").replace('\t', " ").into(),
        None => text.into(),
    }
}

fn without_space(text: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\n', text.as_bytes()).is_none()
        && memchr::memchr3(b' ', b'\t', b'\r', text.as_bytes()).is_none()
    {
        return text.into();
    }
    let mut bare = String::with_capacity(text.len());
    text.split('\n').for_each(|line| bare.push_str(line.trim_ascii()));
    if memchr::memchr3(b' ', b'\t', b'\r', bare.as_bytes()).is_some() {
        bare.retain(|c| !is_space(c));
    }
    bare.into()
}

/// Returns whether the text is one line without a tab, and is not `0`, which PHP takes for no value at all.
fn is_identifier(text: &str) -> bool {
    text != "0" && memchr::memchr3(b'\t', b'\n', b'\r', text.as_bytes()).is_none()
}

/// Normalises an entityID. The schema allows 1,024 characters. Xerces and Java count one outside the Basic
/// Multilingual Plane as two.
fn entity_id(text: &str) -> Result<Cow<'_, str>, Flaw> {
    const TOO_LONG: Flaw =
        Flaw { fault: "is not short enough", fix: "Keep it to 1024 characters at most. An emoji counts as two." };
    if text.len() > 1024 && text.encode_utf16().count() > 1024 {
        return Err(TOO_LONG);
    }
    ValueType::Uri.normalise(text)
}

fn uri_list(text: &str) -> Option<String> {
    let uris: Vec<&str> = text.split_ascii_whitespace().collect();
    // pysaml2 also splits the list at a no-break space.
    uris.iter().all(|uri| is_uri(uri) && !uri.contains(char::is_whitespace)).then(|| uris.join(" "))
}

fn boolean(text: &str) -> Option<&'static str> {
    match text {
        "true" | "1" => Some("true"),
        "false" | "0" => Some("false"),
        _ => None,
    }
}

/// Returns the number without a plus sign or leading zeros.
fn whole_number(text: &str) -> Option<Cow<'_, str>> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(match digits.trim_start_matches('0') {
        "" => "0".into(),
        digits if text.starts_with('-') => format!("-{digits}").into(),
        digits => digits.into(),
    })
}

/// Writes a time in UTC with a year of four digits. It is cut to the second, since consumers differ on how
/// many decimals they read.
fn utc_time(text: &str) -> Option<String> {
    let instant = time::parse(text)?.with_nanosecond(0)?;
    (1..=9999).contains(&instant.year()).then(|| time::show(instant))
}

/// Normalises a language tag. It accepts a locale such as `fr_CA`, which is often pasted in place of a tag.
fn language(text: &str) -> Option<Cow<'_, str>> {
    let tag: Cow<'_, str> = if text.contains('_') { text.replace('_', "-").into() } else { text.into() };
    let is_part = |(index, part): (usize, &str)| {
        let is_allowed = |byte: u8| byte.is_ascii_alphabetic() || index > 0 && byte.is_ascii_digit();
        (1..=8).contains(&part.len()) && part.bytes().all(is_allowed)
    };
    tag.split('-').enumerate().all(is_part).then_some(tag)
}

/// Returns one certificate as base64, without white space or PEM armour.
fn certificate(text: &str) -> Result<Cow<'_, str>, Flaw> {
    const BEGIN: &str = "-----BEGINCERTIFICATE-----";
    const SEVERAL: Flaw = Flaw {
        fault: "holds several certificates run together",
        fix: "Keep only the entity's own certificate, which is usually the first. Another key needs a \
            `KeyDescriptor` of its own.",
    };
    const LEFT_OVER: Flaw = Flaw { fault: "has bytes after the end of its certificate", fix: BASE64_FIX };
    const EMPTY: Flaw = Flaw { fault: "is empty", fix: BASE64_FIX };

    let mut bare = without_space(text);
    if let Some(inside) = bare.strip_prefix(BEGIN).and_then(|rest| rest.strip_suffix("-----ENDCERTIFICATE-----")) {
        bare = inside.to_owned().into();
    }
    if bare.is_empty() {
        return Err(EMPTY);
    }
    if !is_bare_base64(&bare) {
        let has_second = bare.contains("=MI") || bare.rfind(BEGIN).is_some_and(|at| at > 0);
        return Err(if has_second { SEVERAL } else { ValueType::Certificate.flaw() });
    }
    let length = bare.len() / 4 * 3 - (bare.len() - bare.trim_end_matches('=').len());
    match der_length(&bare) {
        Some(first) if first < length => {
            let is_followed_by_another =
                decode_base64(&bare).is_some_and(|der| der[first..].starts_with(&[0x30, 0x82]));
            Err(if is_followed_by_another { SEVERAL } else { LEFT_OVER })
        }
        _ => Ok(bare),
    }
}

/// Returns the length, header included, that a DER sequence states in its first bytes.
fn der_length(base64: &str) -> Option<usize> {
    match decode_base64(base64.get(..8)?)?[..] {
        [0x30, 0x81, length, ..] => Some(3 + usize::from(length)),
        [0x30, 0x82, high, low, ..] => Some(4 + usize::from(u16::from_be_bytes([high, low]))),
        _ => None,
    }
}

/// Returns whether all consumers read this text as the type of XML Schema that its `xsi:type` names. The text
/// is matched exactly, so where they would not, it is the `xsi:type` that goes.
pub(crate) fn fits_stated_type(name: &str, text: &str) -> bool {
    let is_normal = |kind: ValueType| !text.is_empty() && kind.normalise(text).is_ok_and(|normal| normal == text);
    match name {
        "string" | "normalizedString" | "token" | "QName" => true,
        "anyURI" => is_normal(ValueType::Uri),
        "boolean" => is_normal(ValueType::Boolean),
        "dateTime" => is_normal(ValueType::Time),
        "language" => is_normal(ValueType::Language),
        "base64Binary" => is_normal(ValueType::Base64),
        "date" => {
            text.len() == 10 && text.parse::<NaiveDate>().is_ok_and(|date| date.year() > 0 && date.to_string() == text)
        }
        "integer" | "long" => text.parse::<i64>().is_ok() && is_normal(ValueType::SerialNumber),
        "int" => text.parse::<i32>().is_ok() && is_normal(ValueType::SerialNumber),
        "decimal" | "double" | "float" => {
            let is_digits =
                |part: &str| (1..=9).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit());
            text.strip_prefix('-').unwrap_or(text).splitn(2, '.').all(is_digits)
        }
        "positiveInteger" | "nonNegativeInteger" | "unsignedInt" | "unsignedLong" | "unsignedShort" | "short" => {
            is_normal(ValueType::Number { least: u32::from(name == "positiveInteger"), most: i16::MAX as u32 })
        }
        _ => false,
    }
}
