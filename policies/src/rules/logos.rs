//! The URLs, sizes and formats of logos.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use metaseal_saml::entity::Logo;
use metaseal_saml::{Entity, quote};

use super::{has_scheme, is_https};
use crate::Slot::Element;
use crate::image::starts_an_image;
use crate::read_png;
use crate::rule::Report;
use crate::{Example, Param, Rule};

macro_rules! logo {
    ($width:literal, $height:literal, $url:literal) => {
        concat!("<mdui:Logo width=\"", $width, "\" height=\"", $height, "\">", $url, "</mdui:Logo>")
    };
}

const fn example(passes: &'static str, fails: &'static str) -> Example {
    Example::sp(Element("mdui:Logo"), passes, fails)
}

const SERVE_OVER_HTTPS: &str = "Serve the logo over https, and give its full URL.";

pub const RULES: &[Rule] = &[
    Rule {
        name: "logo-url",
        holds_when: "each logo is an https URL or a `data:` image (`deployment-wg`: is not an http URL)",
        params: &[Param::new("refuse_only_http", "false", "whether anything but an http URL passes")],
        example: example(logo!(80, 60, "https://example.org/logo.png"), logo!(80, 60, "http://example.org/logo.png")),
        check: logo_url,
    },
    Rule {
        name: "logo-image",
        holds_when: "each embedded logo begins as a PNG, GIF, JPEG, SVG, WebP, AVIF, BMP or ICO image does",
        params: &[],
        example: example(
            logo!(80, 60, "data:image/png;base64,{an opaque PNG}"),
            logo!(80, 60, "data:image/png;base64,bm90IGFuIGltYWdl"),
        ),
        check: |entity, report| {
            for logo in all_logos(entity).filter(|logo| has_scheme(&logo.url, "data") && !holds_an_image(&logo.url)) {
                let fix = "Embed the image again, or give its https URL.";
                report.at(logo.element, "the embedded logo is not an image that a browser can show", fix);
            }
        },
    },
    Rule {
        name: "logo-https",
        holds_when: "each logo is an https URL, rather than embedded",
        params: &[],
        example: example(
            logo!(80, 60, "https://example.org/logo.png"),
            logo!(80, 60, "data:image/png;base64,{a transparent PNG}"),
        ),
        check: |entity, report| {
            // `logo-url` has the http ones.
            for logo in all_logos(entity).filter(|logo| !is_https(&logo.url) && !has_scheme(&logo.url, "http")) {
                report.at(logo.element, "the logo is not an https URL", SERVE_OVER_HTTPS);
            }
        },
    },
    Rule {
        name: "logo-size",
        holds_when: "a role with logos has one that is 80 wide and 60 high",
        params: &[Param::new("width", "80", "in pixels"), Param::new("height", "60", "in pixels")],
        example: example(logo!(80, 60, "https://example.org/logo.png"), logo!(60, 80, "https://example.org/logo.png")),
        check: check_size,
    },
    Rule {
        name: "logo-icon",
        holds_when: "a role with logos has one that is 16 by 16",
        params: &[Param::new("width", "16", "in pixels"), Param::new("height", "16", "in pixels")],
        example: example(logo!(16, 16, "https://example.org/icon.png"), logo!(16, 17, "https://example.org/icon.png")),
        check: check_size,
    },
    Rule {
        name: "logo-png",
        holds_when: "each embedded logo is a PNG with transparency; one at a URL is left to the registry's live checks",
        params: &[],
        example: example(
            logo!(80, 60, "data:image/png;base64,{a transparent PNG}"),
            logo!(80, 60, "data:image/png;base64,{an opaque PNG}"),
        ),
        check: |entity, report| {
            for logo in all_logos(entity).filter(|logo| has_scheme(&logo.url, "data")) {
                let fault =
                    match decode_data_uri(&logo.url).and_then(|image| read_png(&image)).map(|png| png.is_transparent) {
                        Some(true) => continue,
                        Some(false) => "has no transparent background",
                        None => "is not a PNG that can be read",
                    };
                report.at(
                    logo.element,
                    format!("the embedded logo {fault}"),
                    "Export it as a PNG with a transparent background.",
                );
            }
        },
    },
];

fn all_logos<'a, 'd>(entity: &'a Entity<'d>) -> impl Iterator<Item = &'a Logo<'d>> {
    entity.roles.iter().flat_map(|role| role.logos())
}

/// Checks the URL of each logo. The profiles speak of what the member hands in, so a logo that curation left
/// out counts too.
fn logo_url(entity: &Entity<'_>, report: &mut Report<'_>) {
    let refuses_only_http = report.flag("refuse_only_http");
    let fault = |url: &str| {
        let is_image = url.get(..11).is_some_and(|start| start.eq_ignore_ascii_case("data:image/"));
        let passes = if refuses_only_http { !has_scheme(url, "http") } else { is_https(url) || is_image };
        (!passes).then(|| format!("the logo {} is neither an https URL nor an embedded image", quote(url)))
    };
    for logo in all_logos(entity) {
        if let Some(message) = fault(&logo.url) {
            report.at(logo.element, message, SERVE_OVER_HTTPS);
        }
    }
    for omission in report.curated.omissions().filter(|omission| omission.name == "Logo") {
        if let Some(message) = omission.link.as_deref().and_then(fault) {
            report.add(|_| omission.place, message, SERVE_OVER_HTTPS.to_owned());
        }
    }
}

fn check_size(entity: &Entity<'_>, report: &mut Report<'_>) {
    let width = report.number("width");
    let height = report.number("height");
    for role in &entity.roles {
        let fits = |logo: &Logo<'_>| (i64::from(logo.width), i64::from(logo.height)) == (width, height);
        if let Some(first) = role.logos().first().filter(|_| !role.logos().iter().any(fits)) {
            let message = format!("none of the {}'s logos is {width} wide and {height} high", role.kind.label());
            let fix = format!(
                "Add one of that size: <mdui:Logo width=\"{width}\" height=\"{height}\">https://…/logo.png</mdui:Logo>"
            );
            // A stored entity no longer shows that it had a logo which the normal form left out.
            report.stricter(|report| report.at(first.element, message, fix));
        }
    }
}

/// Most images show what they are in their first bytes, so only an SVG image or a fault is decoded whole.
fn holds_an_image(uri: &str) -> bool {
    const START_LENGTH: usize = 32;
    let start = uri.find(',').and_then(|comma| uri.get(..=comma + START_LENGTH));
    [start, Some(uri)]
        .into_iter()
        .flatten()
        .any(|text| decode_data_uri(text).is_some_and(|bytes| starts_an_image(&bytes)))
}

/// Decodes the bytes of a `data:` URI.
fn decode_data_uri(uri: &str) -> Option<Vec<u8>> {
    let (header, data) = uri.split_once(',')?;
    let mut bytes: Vec<u8> = percent_encoding::percent_decode_str(data).collect();
    if !header.to_ascii_lowercase().ends_with(";base64") {
        return Some(bytes);
    }
    bytes.retain(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
    STANDARD_NO_PAD.decode(bytes).ok()
}
