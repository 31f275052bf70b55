//! Proves quickly that a certificate or an embedded image is a valid value. These values make up two fifths of a
//! federation's bytes. A value that is not proved here goes through full validation, and may still be valid.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::names::{DS, MDUI};
use crate::xml::Element;

pub(super) fn is_valid(element: Element<'_>) -> bool {
    let is_proved = if element.is(DS, "X509Certificate") {
        is_bare_base64(&element.text())
    } else {
        element.is(MDUI, "Logo") && is_embedded_image(&element.text())
    };
    is_proved && element.xsi_type().is_none()
}

/// Returns whether the text is base64 in whole groups of four, without white space, and padded only at the end.
pub(crate) fn is_bare_base64(text: &str) -> bool {
    let Some((start, last)) = text.as_bytes().split_last_chunk::<4>() else { return false };
    start.len().is_multiple_of(4) && has_only(start, b"+/") && STANDARD.decode_slice(last, &mut [0; 3]).is_ok()
}

pub(crate) fn is_embedded_image(text: &str) -> bool {
    text.strip_prefix("data:image/").is_some_and(|rest| has_only(rest.as_bytes(), b"+/=;,-."))
}

/// Returns whether every byte is a letter, a digit or one of `others`. It has no early exit, so that the
/// compiler looks at many bytes at once.
fn has_only<const N: usize>(bytes: &[u8], others: &[u8; N]) -> bool {
    let is_allowed = |byte: u8| others.iter().fold(byte.is_ascii_alphanumeric(), |is, other| is | (byte == *other));
    bytes.iter().fold(true, |all, byte| all & is_allowed(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::{Document, escape, validate};

    #[test]
    fn whatever_is_proved_here_libxml2_accepts_too() {
        let certificate = format!("<X509Data xmlns='{DS}'><X509Certificate>?</X509Certificate></X509Data>");
        let logo = format!("<UIInfo xmlns='{MDUI}'><Logo width='1' height='1'>?</Logo></UIInfo>");
        let is_proved = |document: &Document| document.root().children().all(is_valid);
        let cases = [(&certificate, "QUJDQQ=="), (&certificate, "QUJDQUI="), (&logo, "data:image/svg+xml;base64,QQ==")];
        for (xml, good) in cases {
            let parse = |text: &str| Document::parse_own(&xml.replace('?', &escape(text))).unwrap();
            assert!(is_proved(&parse(good)), "{good}");
            let edits = (0..good.len()).flat_map(|at| (' '..='¡').flat_map(move |c| [(at..at, c), (at..at + 1, c)]));
            for (range, c) in edits {
                let text = [&good[..range.start], &c.to_string(), &good[range.end..]].concat();
                let mut document = parse(&text);
                assert!(!is_proved(&document) || validate(&mut document, |_| false).is_empty(), "{text}");
                assert!(!is_bare_base64(&text) || STANDARD.decode(&text).is_ok(), "{text}");
            }
        }
    }
}
