//! Lays XML out for comparison: one element on each line, with the customary prefixes and sorted attributes.

use std::fmt::Write;

use crate::names::{DS, PREFIXES, XML, XSI};
use crate::xml::{Element, escape, is_space};

/// The number of characters on one line of a certificate.
const BASE64_WIDTH: usize = 64;
/// This limit and the next keep an outline in proportion to its XML, where a namespace is written only once.
const DEEPEST_INDENT: usize = 16;
const LONGEST_NAMESPACE: usize = 80;

/// Returns the element as indented text, in a layout that does not depend on how the XML was formatted.
pub fn outline(element: Element<'_>) -> String {
    let mut text = String::new();
    write(element, 0, &mut text);
    text
}

fn write(element: Element<'_>, depth: usize, out: &mut String) {
    let indent = "  ".repeat(depth.min(DEEPEST_INDENT));
    let name = name_of(element);
    _ = write!(out, "{indent}<{name}");
    attributes(element, &[]).iter().for_each(|attribute| _ = write!(out, " {attribute}"));
    let text = element.text();
    if element.children().next().is_some() {
        out.push_str(">\n");
        for part in element.text_parts().map(|part| part.trim_matches(is_space)).filter(|part| !part.is_empty()) {
            _ = writeln!(out, "{indent}  {}", escape(part));
        }
        element.children().for_each(|child| write(child, depth + 1, out));
        _ = writeln!(out, "{indent}</{name}>");
    } else if element.is(DS, "X509Certificate") && text.is_ascii() {
        out.push_str(">\n");
        for line in text.as_bytes().chunks(BASE64_WIDTH) {
            _ = writeln!(out, "{indent}  {}", escape(&String::from_utf8_lossy(line)));
        }
        _ = writeln!(out, "{indent}</{name}>");
    } else if element.is_blank() {
        out.push_str("/>\n");
    } else {
        _ = writeln!(out, ">{}</{name}>", escape(&text));
    }
}

pub(super) fn name_of(element: Element<'_>) -> String {
    qualified(element.namespace(), element.name())
}

/// Returns the attributes as sorted `name="value"` strings, without those that are named in `except`.
pub(super) fn attributes(element: Element<'_>, except: &[&str]) -> Vec<String> {
    let wanted =
        element.attributes().filter(|attribute| !(attribute.namespace.is_empty() && except.contains(&attribute.name)));
    let mut all: Vec<String> = wanted
        .map(|attribute| {
            let is_type = (attribute.namespace, attribute.name) == (XSI, "type");
            let value = match is_type.then(|| element.xsi_type()).flatten() {
                Some((namespace, name)) => qualified(namespace, name),
                None => attribute.value.to_owned(),
            };
            format!("{}=\"{}\"", qualified(attribute.namespace, attribute.name), escape(&value))
        })
        .collect();
    all.sort();
    all
}

fn qualified(namespace: &str, name: &str) -> String {
    match PREFIXES.iter().chain(&[("xml", XML)]).find(|(_, known)| *known == namespace) {
        Some((prefix, _)) => format!("{prefix}:{name}"),
        None if namespace.is_empty() => name.to_owned(),
        None if namespace.len() > LONGEST_NAMESPACE => {
            let start = &namespace[..namespace.floor_char_boundary(LONGEST_NAMESPACE / 2)];
            format!("{{{start}…{}}}{name}", hex::encode(&openssl::sha::sha256(namespace.as_bytes())[..16]))
        }
        None => format!("{{{namespace}}}{name}"),
    }
}
