//! Takes the encodings off a message: percent-encoding, base64 and DEFLATE.

use std::borrow::Cow;
use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use flate2::read::DeflateDecoder;
pub use metaseal_saml::assertion::MAX_BYTES;
use metaseal_saml::show_size;
use percent_encoding::percent_decode_str;

use super::CaptureError;

pub const UNREADABLE: &str = "it is not base64 of XML, plain or deflated; it may be cut off";
pub const HAS_HEADER: &str =
    "it is compressed with a header of zlib or gzip, and the binding allows only plain DEFLATE";

pub enum Fault {
    Unreadable,
    HasHeader,
    TooLarge,
}

pub fn too_large() -> CaptureError {
    let size = show_size(MAX_BYTES as u64);
    CaptureError::TooLarge(format!("a message is larger than the limit of {size}"))
}

/// Decodes a file. It may be UTF-16, as Windows saves it. A byte that is not UTF-8 in the body of a page does no harm.
pub fn as_text(file: &[u8]) -> Option<Cow<'_, str>> {
    let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
    match file.trim_ascii_start() {
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes).map(Cow::Owned),
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes).map(Cow::Owned),
        xml @ [b'<', ..] => metaseal_saml::as_text(xml).map(Cow::Owned),
        _ => Some(String::from_utf8_lossy(file)),
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).map(Result::ok).collect()
}

/// Returns the XML in the value of a parameter, and whether it was deflated. What it inflates, in vain or not, is added
/// to `inflated_bytes`.
pub fn decode(value: &str, inflated_bytes: &mut usize) -> Result<(String, bool), Fault> {
    let bytes = base64(value).ok_or(Fault::Unreadable)?;
    let mut inflated = Vec::new();
    // One byte past the limit is enough to refuse it, however far it would inflate.
    let is_deflated = DeflateDecoder::new(&bytes[..]).take(MAX_BYTES as u64 + 1).read_to_end(&mut inflated).is_ok();
    *inflated_bytes += inflated.len();
    if inflated.len() > MAX_BYTES {
        return Err(Fault::TooLarge);
    }
    let as_xml = |bytes: &[u8]| as_text(bytes).filter(|text| text.trim_start().starts_with('<')).map(Cow::into_owned);
    let deflated = as_xml(&inflated).filter(|_| is_deflated).map(|xml| (xml, true));
    deflated.or_else(|| Some((as_xml(&bytes)?, false))).ok_or(match bytes[..] {
        [0x1f, 0x8b, 8, ..] | [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..] => Fault::HasHeader,
        _ => Fault::Unreadable,
    })
}

/// Decodes base64 as people and browsers hand it over: perhaps still percent-encoded, wrapped, or without padding.
pub fn base64(value: &str) -> Option<Vec<u8>> {
    let plain: Vec<u8> =
        percent_decode_str(value).filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=').collect();
    STANDARD_NO_PAD.decode(plain).ok()
}

/// Returns the source ID of an artifact of type 4, the only type that SAML 2.0 defines.
pub fn artifact_source(value: &str) -> Option<[u8; 20]> {
    base64(value)?.strip_prefix(&[0, 4])?.get(2..22)?.try_into().ok()
}
