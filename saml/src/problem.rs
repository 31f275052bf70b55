//! Describes what is wrong with a file, and where in the file it is.

use std::fmt;
use std::ops::Range;

/// The kind of fault that keeps XML from being published under any policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The XML is not well-formed SAML metadata, or it exceeds a limit.
    Xml,
    /// A consumer that validates against the schemas would refuse the XML.
    Schema,
}

/// One reason why XML cannot be published, with its place and advice on how to fix it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub fault: Fault,
    pub place: Place,
    pub message: String,
    pub fix: String,
}

impl Problem {
    pub fn xml(place: Place, message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { fault: Fault::Xml, place, message: message.into(), fix: fix.into() }
    }

    pub(crate) fn schema(place: Place, message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { fault: Fault::Schema, place, message: message.into(), fix: fix.into() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}. {}", self.place.line, self.message, self.fix)
    }
}

impl std::error::Error for Problem {}

/// A line in the member's own file, with an excerpt of it if one is available.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub line: u64,
    pub excerpt: Option<Excerpt>,
}

impl Place {
    pub fn line(line: u64) -> Self {
        Self { line, excerpt: None }
    }
}

/// The text of a line, shortened if it is long, and the range of bytes in it that is at fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Excerpt {
    pub text: String,
    pub span: Range<usize>,
}

impl Excerpt {
    /// Cuts the part of the line around `span` out of `text`. The length is limited, because some products write
    /// a whole file on one line.
    pub(crate) fn around(text: &str, span: Range<usize>) -> Self {
        const BEFORE: usize = 160;
        const WIDTH: usize = 160;
        let start = text.floor_char_boundary(span.start);
        let earliest = text.floor_char_boundary(start.saturating_sub(BEFORE));
        let from = text[earliest..start].rfind('\n').map(|at| earliest + at + 1).or((earliest == 0).then_some(0));
        let from = from.unwrap_or_else(|| text.floor_char_boundary(start.saturating_sub(BEFORE / 4)));
        let latest = text.floor_char_boundary(start + WIDTH);
        let to = text[start..latest].find('\n').map_or(latest, |at| start + at);
        let end = text.floor_char_boundary(span.end).clamp(start, to);

        let cut_before = from > 0 && !text[..from].ends_with('\n');
        let cut_after = to < text.len() && !text[to..].starts_with('\n');
        let mut line = String::with_capacity(to - from + 2 * '…'.len_utf8());
        line.extend(cut_before.then_some('…'));
        push_printable(&mut line, &text[from..start]);
        let span_start = line.len();
        push_printable(&mut line, &text[start..end]);
        let span = span_start..line.len();
        push_printable(&mut line, &text[end..to]);
        line.extend(cut_after.then_some('…'));
        Self { text: line, span }
    }
}

/// Formats a member's value for a message: in backticks, on one line, and not too long.
pub fn quote(value: &str) -> String {
    const SHOWN: usize = 120;
    let mut shown: String = printable(value).take(SHOWN).collect();
    shown.extend(value.chars().nth(SHOWN).map(|_| '…'));
    format!("`{shown}`")
}

fn push_printable(line: &mut String, text: &str) {
    // This has no early exit, so that the compiler can test many bytes at once.
    match text.bytes().fold(true, |is_plain, byte| is_plain & matches!(byte, b' '..=b'~')) {
        true => line.push_str(text),
        false => line.extend(printable(text)),
    }
}

/// Replaces the characters with which a member's text could control a terminal or reorder the text around it.
fn printable(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|c| match c {
        '\t' | '\n' | '\u{2028}' | '\u{2029}' => ' ',
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}' => '\u{fffd}',
        c if c.is_control() => '\u{fffd}',
        c => c,
    })
}
