//! Works out which content types and encodings a request accepts (RFC 9110).

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderName};
use metaseal_saml::names::METADATA_TYPE;

/// Returns the items of a comma-separated header, from all of its lines.
pub fn items(request: &HttpRequest, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = request.headers().get_all(name).filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim).filter(|item| !item.is_empty())
}

/// Finds the first of `names` that the header mentions, and returns whether the header accepts it. List the most
/// specific name first.
fn accepts(request: &HttpRequest, name: &HeaderName, names: &[&str]) -> bool {
    let verdict = |wanted: &&str| {
        items(request, name.clone()).find_map(|item| {
            let mut parts = item.split(';').map(str::trim);
            let is_zero = |parameter: &str| {
                parameter.split_once('=').is_some_and(|(key, q)| key.eq_ignore_ascii_case("q") && q.parse() == Ok(0.0))
            };
            parts.next()?.eq_ignore_ascii_case(wanted).then(|| !parts.any(is_zero))
        })
    };
    names.iter().find_map(verdict).unwrap_or(false)
}

pub fn wants_gzip(request: &HttpRequest) -> bool {
    accepts(request, &header::ACCEPT_ENCODING, &["gzip", "x-gzip", "*"])
}

pub fn accepts_metadata(request: &HttpRequest) -> bool {
    accepts_type(request, &[METADATA_TYPE, "application/xml", "text/xml", "application/*", "*/*"])
}

pub fn accepts_json(request: &HttpRequest) -> bool {
    accepts_type(request, &["application/json", "application/*", "*/*"])
}

fn accepts_type(request: &HttpRequest, types: &[&str]) -> bool {
    let allows = |name: HeaderName, names: &[&str]| {
        items(request, name.clone()).next().is_none() || accepts(request, &name, names)
    };
    allows(header::ACCEPT, types) && allows(header::ACCEPT_CHARSET, &["utf-8", "*"])
}
