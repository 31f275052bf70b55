//! The text that was parsed, for pointing into the member's own file.

use std::ops::Range;

use crate::problem::{Excerpt, Place, Problem, quote};
use crate::xml::{Document, Element, SyntaxError, is_space};

/// One element's text, cut out of a file.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub text: String,
    pub first_line: u64,
    /// Namespace declarations carried down into the start tag. They are not in the file.
    pub inserted: Range<usize>,
}

impl Source {
    pub fn new(text: String, first_line: u64) -> Self {
        Self { text, first_line, inserted: 0..0 }
    }

    pub fn parse(&self) -> Result<Document, Problem> {
        Document::parse(&self.text).map_err(|error| self.explain(&error))
    }

    /// Where an element's start tag is, or one attribute in it.
    pub fn place(&self, element: Element<'_>, attribute: Option<&str>) -> Place {
        self.place_of_tag(element.offset(), attribute)
    }

    pub fn place_of_tag(&self, tag_end: usize, attribute: Option<&str>) -> Place {
        let end = self.text.floor_char_boundary(tag_end);
        // `<` cannot stand inside a tag.
        let start = self.text[..end].rfind('<').unwrap_or(0);
        let tag = &self.text[start..end];
        let span = attribute
            .and_then(|name| attribute_span(tag, name))
            .unwrap_or_else(|| 0..tag.find(is_space).unwrap_or(tag.len()));
        self.place_of(start + span.start..start + span.end)
    }

    pub fn place_of(&self, span: Range<usize>) -> Place {
        let start = span.start.min(self.text.len());
        let line = self.first_line + count_lines(&self.text.as_bytes()[..start]);
        if self.inserted.is_empty() || start > self.inserted.end + 256 {
            return Place { line, excerpt: Some(Excerpt::around(&self.text, span)) };
        }
        let end = self.text.floor_char_boundary(self.inserted.end + 1024);
        let own = [&self.text[..self.inserted.start], &self.text[self.inserted.end..end]].concat();
        let shift = |at: usize| at - (at.clamp(self.inserted.start, self.inserted.end) - self.inserted.start);
        Place { line, excerpt: Some(Excerpt::around(&own, shift(start)..shift(span.end))) }
    }

    /// Puts libxml2's commonest objections in plain words.
    fn explain(&self, error: &SyntaxError) -> Problem {
        use libxml::bindings as code;
        let at = self.text.floor_char_boundary(error.offset);
        let word = |n: usize| error.message.split([' ', '\'']).filter(|w| !w.is_empty()).nth(n).unwrap_or_default();
        let mut span = at..at + 1;
        let (message, fix) = match error.code {
            code::xmlParserErrors_XML_ERR_UNDECLARED_ENTITY => {
                span = self.text[..at].rfind('&').unwrap_or(at)..at;
                (
                    format!("{} is an HTML name that XML does not know", quote(&format!("&{};", word(1)))),
                    "Write the character itself, or its number, such as `&#233;`.".to_owned(),
                )
            }
            code::xmlParserErrors_XML_ERR_ENTITYREF_SEMICOL_MISSING => return self.bare_ampersand(at),
            code::xmlParserErrors_XML_ERR_NAME_REQUIRED if self.text[..at].ends_with('&') => {
                return self.bare_ampersand(at);
            }
            code::xmlParserErrors_XML_NS_ERR_UNDEFINED_NAMESPACE => {
                let prefix = word(2);
                let known = crate::names::PREFIXES.iter().find(|(known, _)| *known == prefix);
                let start = self.text[..at].rfind('<').unwrap_or(at);
                span = start..at;
                (
                    format!("the prefix {} is used but not declared", quote(prefix)),
                    format!("Add xmlns:{prefix}=\"{}\" to the `EntityDescriptor`.", known.map_or("…", |known| known.1)),
                )
            }
            _ if self.text[at..].starts_with(['“', '”', '„', '‘', '’', '«']) => (
                "a value has typographic quotation marks, as a word processor makes them".to_owned(),
                "Type a plain \" on both sides of it, in a text editor.".to_owned(),
            ),
            code::xmlParserErrors_XML_ERR_INVALID_CHAR => (
                "there is a control character, which XML does not allow".to_owned(),
                "Delete it. It is invisible in most editors, so type the text again.".to_owned(),
            ),
            _ => (
                format!("the XML is not well-formed: {}", quote(error.message.lines().next().unwrap_or_default())),
                "Mend the markup at this place, or export the metadata again from your software.".to_owned(),
            ),
        };
        Problem::xml(self.place_of(span), message, fix)
    }

    fn bare_ampersand(&self, before: usize) -> Problem {
        let at = self.text[..before].rfind('&').unwrap_or(before);
        Problem::xml(self.place_of(at..at + 1), "a bare `&` is not allowed in XML", "Write `&amp;`, in URLs too.")
    }
}

pub(crate) fn count_lines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}

/// The bytes of `name="value"` in a start tag that libxml2 has accepted. The name may have a prefix.
fn attribute_span(tag: &str, name: &str) -> Option<Range<usize>> {
    let mut at = tag.find(is_space)?;
    loop {
        let open = at + tag[at..].find(['"', '\''])?;
        let close = open + 1 + tag[open + 1..].find(&tag[open..=open])?;
        let written = tag[at..open].trim_start_matches(is_space);
        let key = written.trim_end_matches(|c| is_space(c) || c == '=');
        if key == name || key.split_once(':').is_some_and(|(prefix, local)| prefix != "xmlns" && local == name) {
            return Some(open - written.len()..close + 1);
        }
        at = close + 1;
    }
}
