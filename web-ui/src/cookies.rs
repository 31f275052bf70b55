//! Reads and sets the portal's cookies. All are `HttpOnly`, so no script can read them.

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

#[derive(Clone, Copy)]
pub enum Cookie {
    /// The session's secret, or a random value before sign-in. The CSRF token is derived from it.
    Session,
    Language,
    /// The message from the last action, which the next page shows once.
    Notice,
    /// The path to go to after signing in.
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

    /// Sets a cookie, or removes it if `value` is empty.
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

    /// Returns the cookie's name. Over https it has the `__Host-` prefix, so that no neighbouring host can set it.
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
