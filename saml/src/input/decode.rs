//! Turns a stream in any encoding that members use into UTF-8 with `\n` line ends.

use std::io::{self, Read};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::read_error::{ReadError, SAVE_AS_UTF8};
use super::wrong_file;
use crate::{Limits, quote};

const CHUNK: usize = 64 << 10;

pub struct Decoder<R> {
    input: R,
    limits: Limits,
    decoder: Option<encoding_rs::Decoder>,
    read: u64,
    after_carriage_return: bool,
    /// An error that is reported once the good text before it has been handed over.
    pending: Option<ReadError>,
    finished: bool,
    /// The bytes as they arrived. They are collected until [`Self::take_raw`] is called.
    raw: Option<Vec<u8>>,
}

impl<R: Read> Decoder<R> {
    pub fn new(input: R, limits: Limits) -> Self {
        let raw = Some(Vec::new());
        Self {
            input,
            limits,
            decoder: None,
            read: 0,
            after_carriage_return: false,
            pending: None,
            finished: false,
            raw,
        }
    }

    pub fn take_raw(&mut self) -> Option<Vec<u8>> {
        self.raw.take()
    }

    /// Returns the next run of text, which is empty only at the end.
    pub fn next_text(&mut self) -> Result<String, ReadError> {
        loop {
            if let Some(error) = &self.pending {
                return Err(error.clone());
            }
            if self.finished {
                return Ok(String::new());
            }
            let text = self.decode_chunk().inspect_err(|error| self.pending = Some(error.clone()))?;
            if !text.is_empty() {
                return Ok(text);
            }
        }
    }

    fn decode_chunk(&mut self) -> Result<String, ReadError> {
        let mut chunk = Vec::with_capacity(CHUNK);
        (&mut self.input).take(CHUNK as u64).read_to_end(&mut chunk).map_err(unreadable)?;
        self.finished = chunk.len() < CHUNK;
        self.read += chunk.len() as u64;
        if self.read > self.limits.aggregate_size {
            return Err(ReadError::file_too_large(&self.limits));
        }
        if let Some(raw) = &mut self.raw {
            raw.extend_from_slice(&chunk);
        }

        let is_first = self.decoder.is_none();
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None => self.decoder.insert(detect(&chunk)?.new_decoder_without_bom_handling()),
        };
        let room = decoder.max_utf8_buffer_length_without_replacement(chunk.len()).unwrap_or(4 * CHUNK);
        let mut text = String::with_capacity(room);
        let (result, used) = decoder.decode_to_string_without_replacement(&chunk, &mut text, self.finished);
        if let DecoderResult::Malformed(..) = result {
            let is_cut = self.finished && used == chunk.len() && !chunk.trim_ascii_end().ends_with(b">");
            self.pending = Some(if is_cut { wrong_file::cut_off() } else { malformed(decoder.encoding()) });
        }
        if is_first {
            // Some exporters write the byte-order mark twice.
            text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
            if let Some(error) = wrong_file::text(&text) {
                return Err(error);
            }
        }
        Ok(self.with_plain_line_ends(text))
    }

    /// Turns every line end into `\n`. Every XML parser does so too, so this changes nothing that a signature covers.
    fn with_plain_line_ends(&mut self, mut text: String) -> String {
        if text.is_empty() {
            return text;
        }
        if std::mem::replace(&mut self.after_carriage_return, text.ends_with('\r')) && text.starts_with('\n') {
            text.remove(0);
        }
        if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
    }
}

/// Detects a file's encoding. The bytes decide between UTF-16 and the rest, since declarations are so often
/// wrong about that.
fn detect(start: &[u8]) -> Result<&'static Encoding, ReadError> {
    if let Some(error) = wrong_file::bytes(start) {
        return Err(error);
    }
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return Ok(encoding);
    }
    match start {
        [0, 1..=0x7f, 0, _, ..] => return Ok(UTF_16BE),
        [1..=0x7f, 0, _, 0, ..] => return Ok(UTF_16LE),
        _ => {}
    }
    let Some(label) = declared_encoding(start) else { return Ok(UTF_8) };
    let label = label.to_ascii_lowercase();
    if label.starts_with("utf-16") || label.contains("ascii") || matches!(label.as_str(), "utf16" | "unicode") {
        return Ok(UTF_8);
    }
    let name = if label == "latin-1" { "latin1" } else { &label };
    Encoding::for_label_no_replacement(name.as_bytes()).filter(|encoding| encoding.is_ascii_compatible()).ok_or_else(
        || ReadError::new(format!("the declared encoding {} is not a known one", quote(&label)), SAVE_AS_UTF8),
    )
}

fn declared_encoding(start: &[u8]) -> Option<String> {
    match quick_xml::Reader::from_reader(start.trim_ascii_start()).read_event() {
        Ok(quick_xml::events::Event::Decl(declaration)) => Some(declaration.encoding()?.ok()?.into_owned()),
        _ => None,
    }
}

fn malformed(encoding: &'static Encoding) -> ReadError {
    if encoding != UTF_8 {
        return ReadError::new(
            format!("the file has bytes that are not valid in its encoding, {}", encoding.name()),
            SAVE_AS_UTF8,
        );
    }
    ReadError::new(
        "the file has bytes that are not UTF-8, and declares no other encoding; it may be Latin-1 or Windows-1252",
        "Save the file as UTF-8, or name its encoding in the first line: \
         <?xml version=\"1.0\" encoding=\"windows-1252\"?>",
    )
}

fn unreadable(error: io::Error) -> ReadError {
    ReadError::new(format!("reading failed: {error}"), "Make sure that the file can be read, and try again.")
}

/// Decodes a file, or returns `None` if any of it cannot be decoded.
pub fn as_text(file: &[u8]) -> Option<String> {
    let mut decoder = Decoder::new(file, Limits::NONE);
    std::iter::from_fn(|| Some(decoder.next_text().ok()).filter(|text| text.as_deref() != Some(""))).collect()
}

/// Turns text that is already decoded into a UTF-8 file. If the text declares another encoding, a byte-order
/// mark is added to overrule that.
pub fn as_pasted(text: &str) -> Vec<u8> {
    let is_misdeclared = declared_encoding(text.as_bytes()).is_some_and(|label| !label.eq_ignore_ascii_case("utf-8"));
    [if is_misdeclared { "\u{feff}" } else { "" }, text].concat().into_bytes()
}
