//! Models one request of the browser, with only what the checks need of it.

use percent_encoding::percent_decode_str;

use super::encoding;

#[derive(Default)]
pub struct HttpRequest {
    /// The URL as it was sent, because a signature covers the parameters as they were encoded.
    pub url: String,
    /// The body of a form, as it was sent.
    pub form: String,
    /// Whether it was a POST without a form. The capturing tool may have left that out.
    pub lacks_form: bool,
    /// The header `Sec-Fetch-Dest`.
    pub destination: Option<String>,
    /// The status of the answer.
    pub status: Option<u16>,
    /// The message, as the capturing tool decoded it.
    pub decoded: Option<String>,
}

/// The signature of the HTTP-Redirect binding.
pub struct QuerySignature {
    /// What it covers.
    pub signed: String,
    pub algorithm: String,
    pub value: Vec<u8>,
}

impl HttpRequest {
    /// Reads a URL, its query alone, or the body of a form, as somebody has copied it.
    pub fn pasted(text: &str) -> Option<Self> {
        let text: String = text.trim_matches(['"', '\'']).split_ascii_whitespace().collect();
        // A URL that was copied from the source of a page still has its entities.
        let text = text.replace("&amp;", "&");
        if text.contains('?') || text.contains("://") {
            return Some(Self { url: text, ..Self::default() });
        }
        let value = ["SAMLRequest", "SAMLResponse"].into_iter().find_map(|name| raw_value(&text, name))?;
        Some(match encoding::decode(value, &mut 0) {
            Ok((_, true)) => Self { url: format!("?{text}"), ..Self::default() },
            _ => Self { form: text, ..Self::default() },
        })
    }

    /// Returns the URL without its query.
    pub fn endpoint(&self) -> &str {
        self.url.split(['?', '#']).next().unwrap_or_default()
    }

    pub fn query(&self) -> &str {
        let without_fragment = self.url.split('#').next().unwrap_or_default();
        without_fragment.split_once('?').map_or("", |(_, query)| query)
    }

    /// Returns the decoded value of a parameter of the query. A `+` stays, as base64 needs.
    pub fn parameter(&self, name: &str) -> Option<String> {
        raw_value(self.query(), name).map(|value| percent_decode_str(value).decode_utf8_lossy().into_owned())
    }

    /// Returns a field of the form, still encoded.
    pub fn field(&self, name: &str) -> Option<&str> {
        raw_value(&self.form, name)
    }

    /// Returns the decoded values of the query and the form.
    pub fn values(&self) -> impl Iterator<Item = String> {
        let pairs =
            [self.query(), &self.form].into_iter().flat_map(|text| url::form_urlencoded::parse(text.as_bytes()));
        pairs.map(|(_, value)| value.into_owned())
    }

    /// Returns whether the browser asked for a whole page, as far as the capture tells.
    pub fn is_page(&self) -> bool {
        self.destination.as_deref().is_none_or(|destination| destination == "document")
    }

    /// Returns whether the answer was a redirect, or is not known.
    pub fn may_redirect(&self) -> bool {
        self.status.is_none_or(|status| (300..400).contains(&status))
    }

    pub fn query_signature(&self) -> Option<QuerySignature> {
        let value = encoding::base64(raw_value(self.query(), "Signature")?).unwrap_or_default();
        let pair = |name: &str| Some(format!("{name}={}", raw_value(self.query(), name)?));
        let message = pair("SAMLRequest").or_else(|| pair("SAMLResponse"));
        let covered: Vec<String> = [message, pair("RelayState"), pair("SigAlg")].into_iter().flatten().collect();
        Some(QuerySignature {
            signed: covered.join("&"),
            algorithm: self.parameter("SigAlg").unwrap_or_default(),
            value,
        })
    }
}

fn raw_value<'t>(pairs: &'t str, name: &str) -> Option<&'t str> {
    pairs.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}
