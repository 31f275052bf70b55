//! The few cookies that the pages use. No script can read one.

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

#[derive(Clone, Copy)]
pub enum Cookie {
    /// A session's secret, or before that a random value. Forms are tied to it.
    Session,
    Language,
    /// What the last action has to say, shown once.
    Notice,
    /// Where to go after signing in.
    Next,
}

/// The cookies of one request, and the changes to them.
pub struct CookieJar {
    header: String,
    is_secure: bool,
    pub changes: Vec<HeaderValue>,
}

impl CookieJar {
    pub fn new(request: &HttpRequest, is_secure: bool) -> Self {
        let lines = request.headers().get_all(header::COOKIE).map(|line| String::from_utf8_lossy(line.as_bytes()));
        Self { header: lines.collect::<Vec<_>>().join(";"), is_secure, changes: Vec::new() }
    }

    pub fn get(&self, cookie: Cookie) -> Option<String> {
        let start = self.name(cookie) + "=";
        let value = self.header.split(';').find_map(|pair| pair.trim().strip_prefix(&start))?;
        Some(percent_decode_str(value).decode_utf8_lossy().into_owned()).filter(|value| !value.is_empty())
    }

    pub fn take(&mut self, cookie: Cookie) -> Option<String> {
        self.get(cookie).inspect(|_| self.set(cookie, ""))
    }

    /// An empty value removes it.
    pub fn set(&mut self, cookie: Cookie, value: &str) {
        let lifetime = match cookie {
            _ if value.is_empty() => "; Max-Age=0",
            Cookie::Session => "",
            Cookie::Language => "; Max-Age=31536000",
            Cookie::Notice | Cookie::Next => "; Max-Age=900",
        };
        let name = self.name(cookie);
        let value = utf8_percent_encode(value, NON_ALPHANUMERIC);
        let secure = if self.is_secure { "; Secure" } else { "" };
        self.changes.extend(format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{lifetime}{secure}").parse().ok());
    }

    /// With the prefix, no neighbouring host can set it.
    fn name(&self, cookie: Cookie) -> String {
        let name = match cookie {
            Cookie::Session => "session",
            Cookie::Language => "language",
            Cookie::Notice => "notice",
            Cookie::Next => "next",
        };
        format!("{}metaseal-{name}", if self.is_secure { "__Host-" } else { "" })
    }
}
