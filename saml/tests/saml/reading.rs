use std::io::Read;

use metaseal_saml::sample::{Identity, Sample, aggregate};
use metaseal_saml::{Limits, Splitter};

use crate::{one, read, read_within, refusal, served};

fn accented() -> String {
    Sample::sp("sp.example.org").replace("Help desk", "Équipe d'aide, à l'écoute").0
}

/// The line of the clean file on which `text` first stands.
fn line_of(text: &str) -> u64 {
    accented().lines().position(|line| line.contains(text)).unwrap() as u64 + 1
}

fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16().flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() }).collect()
}

fn declared(encoding: &str, xml: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\n{xml}")
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

#[test]
fn files_as_members_send_them_give_the_clean_result() {
    let clean = accented();
    let certificate = Identity::shared().base64();
    let wrapped = |width: usize| {
        certificate
            .as_bytes()
            .chunks(width)
            .map(|line| std::str::from_utf8(line).unwrap())
            .collect::<Vec<_>>()
            .join("\r\n\t ")
    };
    let variants: Vec<(&str, Vec<u8>)> = vec![
        ("BOM", format!("\u{feff}{clean}").into()),
        ("two BOMs", format!("\u{feff}\u{feff}{}", declared("UTF-8", &clean)).into()),
        ("UTF-16LE", utf16(&format!("\u{feff}{}", declared("UTF-16", &clean)), false)),
        ("UTF-16BE", utf16(&format!("\u{feff}{}", declared("UTF-16", &clean)), true)),
        ("UTF-16, two BOMs", utf16(&format!("\u{feff}\u{feff}{clean}"), false)),
        ("UTF-16, no BOM", utf16(&declared("UTF-16", &clean), true)),
        ("UTF-16 declared as UTF-8", utf16(&format!("\u{feff}{}", declared("UTF-8", &clean)), false)),
        ("UTF-8 declared as UTF-16", declared("utf-16", &clean).into()),
        ("Latin-1", latin1(&declared("ISO-8859-1", &clean))),
        ("Windows-1252 after blank lines", latin1(&format!("\n\n{}", declared("windows-1252", &clean)))),
        ("CRLF", clean.replace('\n', "\r\n").into()),
        ("CR", clean.replace('\n', "\r").into()),
        ("blank lines", format!("\r\n \n{}\n\n", declared("UTF-8", &clean)).into()),
        ("comments around it", format!("<!-- a --><?b c?>{clean}<!-- d -->").into()),
        ("odd line breaks", clean.replace(&certificate, &wrapped(7)).into()),
        ("spaces for line breaks", clean.replace(&certificate, &wrapped(64).replace('\n', " ")).into()),
        ("tabs for line breaks", clean.replace(&certificate, &wrapped(64).replace('\n', "\t")).into()),
        (
            "PEM armour",
            clean
                .replace(
                    &certificate,
                    &format!("\n-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", wrapped(64)),
                )
                .into(),
        ),
        ("an aggregate of one", aggregate([&Sample(clean.clone())]).into()),
    ];
    let expected = served(&one(&clean));
    for (name, bytes) in variants {
        let curated = one(&bytes);
        assert_eq!(served(&curated), expected, "{name}");
        assert_eq!(curated.changes().count(), 0, "{name}");
        assert!(name.contains("aggregate") || curated.original() == bytes, "{name} is kept as it came");
    }
}

#[test]
fn windows_1252_has_its_own_punctuation() {
    let bytes = latin1(&declared("windows-1252", &accented().replace("aide", "\u{80}\u{93}")));
    assert!(served(&one(bytes)).contains("€“"));
}

#[test]
fn a_line_end_split_between_two_reads_counts_once() {
    for padding in 65_520..65_540 {
        let text = format!("<!--{}-->\r\n\r\n{}", "x".repeat(padding), accented().replace("index=\"1\"/>", "/>"));
        assert_eq!(one(text).problems()[0].place.line, 2 + line_of("/acs"), "{padding}");
    }
}

#[test]
fn what_is_not_metadata_is_named() {
    let clean = accented();
    let cases: Vec<(Vec<u8>, &str, u64)> = vec![
        (latin1(&clean), "not UTF-8", line_of("aide")),
        ("".into(), "empty", 1),
        ("<!DOCTYPE html>\n<html><body>Sign in<br></body></html>".into(), "login page", 1),
        (format!("This XML file does not appear to have any style information.\n{clean}").into(), "tree view", 1),
        (format!("<?xml version=\"1.0\"?>\n- {clean}").into(), "tree view", 1),
        (clean[..clean.find("Location").unwrap()].into(), "cut off", line_of("/acs")),
        (clean[..clean.find("</md:SPSSO").unwrap()].into(), "cut off", line_of("</md:SPSSO")),
        (clean.as_bytes()[..=clean.find('É').unwrap()].into(), "cut off", line_of("aide")),
        (vec![0x1f, 0x8b, 8, 0], "gzip", 1),
        (Identity::shared().certificate_pem(), "PEM certificate", 1),
        ("entityID: x".into(), "not XML", 1),
        (declared("EBCDIC-X", &clean).into(), "declared encoding", 1),
        (format!("\n<!DOCTYPE a [<!ENTITY b SYSTEM \"file:///etc/passwd\">]>{clean}").into(), "DTD", 2),
        (format!("{clean}{clean}").into(), "more XML follows", line_of("</md:EntityDescriptor") + 1),
        (clean.replace("</md:GivenName>", "</md:SurName>").into(), "`md:GivenName` is still open", line_of("aide")),
        (clean.replace("/about", "/about?a=1&b=2").into(), "bare `&`", line_of("/about")),
        (clean.replace("aide", "&eacute;").into(), "`&eacute;` is an HTML name", line_of("aide")),
        (clean.replace("aide", "\u{1}").into(), "control character", line_of("aide")),
        (
            clean.replace("xmlns:mdui", "xmlns:ui").into(),
            "prefix `mdui` is used but not declared",
            line_of("<mdui:UIInfo"),
        ),
        (clean.replace("SAML:2.0:metadata\"", "SAML:2.0:Metadata\"").into(), "not in the SAML metadata namespace", 1),
        ("<Response/>".into(), "root element is `Response`", 1),
        (aggregate([]).into(), "holds no entity", 2),
    ];
    for (bytes, cause, line) in cases {
        let unreadable = refusal(bytes);
        assert!(unreadable.problem.message.contains(cause), "{cause}: {}", unreadable.problem);
        assert_eq!((unreadable.problem.place.line, unreadable.entity_id), (line, None), "{cause}");
    }
}

#[test]
fn a_bad_member_leaves_the_rest_of_an_aggregate_readable() {
    let broken = Sample::sp("b.example.org").replace("Help desk", "a & b");
    let huge = Sample::sp("c.example.org").replace("Help desk", &"x".repeat(3 << 20));
    let deep = Sample::sp("d.example.org").replace("Help desk", &("<a>".repeat(200) + &"</a>".repeat(200)));
    let all = read(aggregate([
        &Sample::sp("a.example.org"),
        &broken,
        &huge,
        &deep,
        &Sample("<md:Entity/>".into()),
        &Sample::sp("e.example.org"),
    ]));
    assert_eq!(all.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, false, false, false, true]);
    for (outcome, host, cause) in [(&all[1], "b.", "bare `&`"), (&all[2], "c.", "2 MB"), (&all[3], "d.", "100 levels")]
    {
        let unreadable = outcome.as_ref().err().unwrap();
        assert!(unreadable.entity_id.as_ref().unwrap().as_str().contains(host) && !unreadable.rest_lost);
        assert!(unreadable.problem.message.contains(cause), "{}", unreadable.problem);
    }
}

#[test]
fn an_aggregate_that_breaks_off_says_that_entities_are_lost() {
    let whole = aggregate([&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    for end in [whole.len() - 5, whole.rfind("</md:Entities").unwrap(), whole.len() - 500] {
        assert!(refusal(&whole[..end]).rest_lost, "{end}");
    }
    assert!(!refusal(&accented()[..500]).rest_lost);
}

#[test]
fn lines_are_those_of_the_members_file_far_into_an_aggregate() {
    let bad = Sample::sp("b.example.org").replace("index=\"1\"/>", "\n\nindex=\"x\"/>");
    let text = aggregate([&Sample("\n".repeat(70_000)), &bad]);
    let curated = one(text);
    let place = &curated.problems()[0].place;
    let excerpt = place.excerpt.as_ref().unwrap();
    assert_eq!((place.line, &excerpt.text[excerpt.span.clone()]), (70_001 + line_of("/acs") + 2, "index=\"x\""));
}

#[test]
fn limits_hold_to_the_byte_and_the_level() {
    let xml = accented();
    let size = xml.trim_end().len() as u64;
    let passes = |limits: Limits| read_within(&xml, limits)[0].is_ok();
    let default = Limits::default();
    assert!(passes(Limits { entity_size: size, ..default }) && !passes(Limits { entity_size: size - 1, ..default }));
    assert!(
        passes(Limits { aggregate_size: size + 1, ..default }) && !passes(Limits { aggregate_size: size, ..default })
    );
    assert!(passes(Limits { depth: 6, ..default }) && !passes(Limits { depth: 5, ..default }));
}

/// Repeats `filler` for ever, and counts what is taken.
struct Endless<'a>(&'a str, &'a mut usize);

impl Read for Endless<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        buffer.iter_mut().zip(*self.1..).for_each(|(byte, at)| *byte = self.0.as_bytes()[at % self.0.len()]);
        *self.1 += buffer.len();
        Ok(buffer.len())
    }
}

#[test]
fn endless_input_is_refused_after_a_bounded_read() {
    let entity = r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:a">"#;
    let group = r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">"#;
    let member = format!("{group}{entity}");
    for (start, filler, limit) in [
        ("", " ", "2 MB"),
        ("<!--", "x", "2 MB"),
        ("<a b='", "x", "2 MB"),
        (entity, "x", "2 MB"),
        (entity, "<a>", "100 levels"),
        (group, "<EntitiesDescriptor>", "100 levels"),
        (group, "<!-- -->", "2 MB"),
        (&member, "x", "2 MB"),
        (&member, "<a>", "100 levels"),
    ] {
        let mut taken = 0;
        let outcomes: Vec<_> =
            Splitter::new(start.as_bytes().chain(Endless(filler, &mut taken)), Limits::default()).collect();
        let problem = &outcomes[0].as_ref().unwrap_err().problem;
        assert!(problem.message.contains(limit) && taken < 17 << 20, "{start}{filler}: {problem} after {taken}");
    }
}

#[test]
fn a_tag_with_thousands_of_attributes_is_refused() {
    let attributes: String = (0..50_000).map(|n| format!(" a{n}=''")).collect();
    let xml = accented().replace("<md:GivenName", &format!("<md:GivenName{attributes}"));
    assert!(refusal(xml).problem.message.contains("256 attributes"));
}

#[test]
fn typographic_quotation_marks_are_named() {
    let file = Sample::sp("sp.example.org").replace("contactType=\"technical\"", "contactType=“technical”");
    let piece = Splitter::new(file.0.as_bytes(), Limits::default()).next().unwrap();
    let problem = piece.and_then(metaseal_saml::Piece::curate).err().unwrap().problem;
    assert!(problem.message.contains("typographic"), "{problem}");
}
