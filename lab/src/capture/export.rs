//! Reads the browser's requests from a HAR file or a SAML-tracer export. Cookies and the bodies of pages are skipped.

use std::collections::HashSet;

use serde::Deserialize;
use url::form_urlencoded::Serializer;

use super::first_items::FirstItems;
use super::{CaptureError, HttpRequest};

/// The most requests in one capture.
const MAX_HTTP_REQUESTS: usize = 10_000;
/// How many of a request's headers, and of its form's fields, are read.
const MAX_PAIRS: usize = 500;

type Requests<T> = FirstItems<T, MAX_HTTP_REQUESTS>;
type Pairs = FirstItems<Pair, MAX_PAIRS>;

#[derive(Deserialize)]
struct Export {
    log: Option<HarLog>,
    requests: Option<Requests<TracedHop>>,
}

#[derive(Deserialize)]
struct HarLog {
    entries: Requests<HarHop>,
}

#[derive(Deserialize)]
struct HarEntry {
    request: HarRequest,
    response: Option<HarResponse>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct HarRequest {
    method: Option<String>,
    url: String,
    headers: Option<Pairs>,
    post_data: Option<HarBody>,
}

#[derive(Deserialize)]
struct HarBody {
    text: Option<String>,
    params: Option<Pairs>,
}

#[derive(Default, Deserialize)]
struct HarResponse {
    /// Browsers write 0 or -1 for a request that got no answer.
    status: Option<i32>,
    #[serde(rename = "redirectURL")]
    redirect_url: Option<String>,
    headers: Option<Pairs>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TracedRequest {
    method: Option<String>,
    url: String,
    request_headers: Option<Pairs>,
    post: Option<Pairs>,
    saml: Option<String>,
    response_status: Option<i32>,
    response_headers: Option<Pairs>,
}

/// A header or a field. It is read from an object, or from a list of its name and value.
#[derive(Deserialize)]
struct Pair {
    name: String,
    #[serde(default)]
    value: Option<String>,
}

/// A request, with the URL that its answer redirects to.
type Hop = (HttpRequest, Option<String>);

// Each entry is reduced to a hop as soon as it is read, so that the headers of all are never in memory together.
#[derive(Deserialize)]
#[serde(from = "HarEntry")]
struct HarHop(Hop);

#[derive(Deserialize)]
#[serde(from = "TracedRequest")]
struct TracedHop(Hop);

pub fn http_requests(json: &str) -> Result<Vec<HttpRequest>, CaptureError> {
    let (hops, has_more): (Vec<Hop>, bool) = match parse(json)? {
        Export { log: Some(HarLog { entries }), .. } => {
            (entries.items.into_iter().map(|hop| hop.0).collect(), entries.has_more)
        }
        Export { requests: Some(requests), .. } => {
            (requests.items.into_iter().map(|hop| hop.0).collect(), requests.has_more)
        }
        _ => return Err(CaptureError::Unreadable(OTHER_JSON.to_owned())),
    };
    if has_more {
        let most = MAX_HTTP_REQUESTS;
        return Err(CaptureError::TooLarge(format!("it has more than the limit of {most} requests")));
    }
    let urls: HashSet<String> = hops.iter().map(|(http_request, _)| http_request.url.clone()).collect();
    let mut http_requests = Vec::new();
    let mut unfollowed = Vec::new();
    for (http_request, location) in hops {
        http_requests.push(http_request);
        let location = location.filter(|url| url.contains("SAML") && !urls.contains(url));
        unfollowed.extend(location.map(|url| HttpRequest { url, ..HttpRequest::default() }));
    }
    // The recording may have ended before the browser followed a redirect that holds a message.
    http_requests.append(&mut unfollowed);
    Ok(http_requests)
}

const OTHER_JSON: &str = "it is JSON, but neither a HAR file nor a SAML-tracer export";

fn parse(json: &str) -> Result<Export, CaptureError> {
    let parsed = match json.starts_with('[') {
        true => serde_json::from_str(json).map(|requests| Export { log: None, requests: Some(requests) }),
        false => serde_json::from_str(json),
    };
    // The parser's own message can quote the file.
    parsed.map_err(|error| {
        let line = error.line();
        CaptureError::Unreadable(match error.classify() {
            serde_json::error::Category::Eof => format!("its JSON is cut off at line {line}"),
            serde_json::error::Category::Data => OTHER_JSON.to_owned(),
            _ => format!("its JSON has a mistake at line {line}"),
        })
    })
}

impl From<HarEntry> for HarHop {
    fn from(entry: HarEntry) -> Self {
        let HarRequest { method, url, headers, post_data } = entry.request;
        let response = entry.response.unwrap_or_default();
        let form = match post_data {
            Some(HarBody { text: Some(text), .. }) if !text.is_empty() && !text.starts_with("--") => text,
            Some(HarBody { params, .. }) => encoded(params),
            None => String::new(),
        };
        let location = response.redirect_url.filter(|url| !url.is_empty()).or(header(response.headers, "location"));
        let http_request = HttpRequest {
            url,
            lacks_form: is_post(method) && form.is_empty(),
            form,
            destination: header(headers, "sec-fetch-dest"),
            status: status_of(response.status),
            decoded: None,
        };
        Self((http_request, location))
    }
}

impl From<TracedRequest> for TracedHop {
    fn from(traced: TracedRequest) -> Self {
        let form = encoded(traced.post);
        let decoded = traced.saml.filter(|xml| !xml.is_empty());
        let http_request = HttpRequest {
            url: traced.url,
            lacks_form: is_post(traced.method) && form.is_empty() && decoded.is_none(),
            form,
            destination: header(traced.request_headers, "sec-fetch-dest"),
            status: status_of(traced.response_status),
            decoded,
        };
        Self((http_request, header(traced.response_headers, "location")))
    }
}

fn is_post(method: Option<String>) -> bool {
    method.is_some_and(|method| method.eq_ignore_ascii_case("POST"))
}

fn status_of(written: Option<i32>) -> Option<u16> {
    written.and_then(|status| u16::try_from(status).ok()).filter(|status| *status != 0)
}

fn header(headers: Option<Pairs>, name: &str) -> Option<String> {
    headers?.items.into_iter().find(|header| header.name.eq_ignore_ascii_case(name))?.value
}

/// Writes fields as the body of a form. Chromium leaves their values encoded, and Firefox does not.
fn encoded(fields: Option<Pairs>) -> String {
    let mut form = Serializer::new(String::new());
    for Pair { name, value } in fields.into_iter().flat_map(|fields| fields.items) {
        let value = value.unwrap_or_default();
        form.append_pair(&name, &percent_encoding::percent_decode_str(&value).decode_utf8_lossy());
    }
    form.finish()
}
