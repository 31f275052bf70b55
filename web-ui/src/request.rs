//! Reads a request for a page: who makes it, in which language, and what they sent.

use std::net::Ipv4Addr;
use std::sync::Arc;

use actix_web::http::header::{self, HeaderName};
use actix_web::{HttpRequest, web};
use bytes::Bytes;
use metaseal_registry::branding::Appearance;
use metaseal_registry::{Actor, Error, Language, Registry, Result, Secret, Text, text};
use metaseal_saml::details::read_certificate;
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::cookies::{Cookie, CookieJar};
use crate::page::Body;

const FORM_LIMIT: usize = 1 << 20;
/// The prefix of a session cookie whose holder has not signed in.
const VISITOR: &str = "visitor";

pub type Fields = Vec<(String, String)>;

pub struct PageRequest {
    pub registry: Registry,
    pub appearance: Arc<Appearance>,
    pub actor: Actor,
    pub language: Language,
    pub http: HttpRequest,
    pub cookies: CookieJar,
    /// The value of the session cookie, which the browser may not have yet.
    pub cookie: String,
    /// The query parameters that have a value.
    pub query: Fields,
    pub fields: Fields,
    file: Option<Bytes>,
}

impl PageRequest {
    pub fn new(registry: Registry, appearance: Arc<Appearance>, http: HttpRequest) -> Self {
        let peer = http.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
        let forwarded = http.headers().get_all(header::X_FORWARDED_FOR).filter_map(|line| line.to_str().ok());
        let actor = Actor::Anonymous(registry.config.client_address(peer, forwarded));
        let cookies =
            CookieJar::new(&http, registry.config.public_url.as_ref().is_some_and(|url| url.starts_with("https:")));
        let cookie = cookies.get(Cookie::Session).unwrap_or_else(|| Secret::new(VISITOR).reveal().to_owned());
        let mut query: Fields = serde_html_form::from_str(http.query_string()).unwrap_or_default();
        query.retain(|(_, value)| !value.is_empty());
        Self {
            registry,
            appearance,
            actor,
            language: Language::En,
            http,
            cookies,
            cookie,
            query,
            fields: Vec::new(),
            file: None,
        }
    }

    /// Finds who is signed in, and chooses the page's language.
    pub async fn identify(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        if let (Actor::Anonymous(address), false) = (&self.actor, self.cookie.starts_with(VISITOR)) {
            match self.registry.identify(&self.cookie.as_str().into(), *address).await {
                Ok(actor) if actor.session().is_some() => self.actor = actor,
                Ok(_) | Err(Error::Unauthenticated(_)) => {}
                Err(error) => outcome = Err(error),
            }
        }
        let read = |word: &str| serde_json::from_value::<Language>(word.into()).ok();
        let chosen = self.query.iter().find(|(name, _)| name == "lang").and_then(|(_, word)| Some((read(word)?, word)));
        chosen.inspect(|(_, word)| self.cookies.set(Cookie::Language, word));
        let offered =
            self.header(header::ACCEPT_LANGUAGE).split(',').find_map(|tag| read(&tag.trim().get(..2)?.to_lowercase()));
        let remembered = self.cookies.get(Cookie::Language).and_then(|word| read(&word));
        let of_account = self.actor.person().map(|person| person.language);
        self.language =
            chosen.map(|(language, _)| language).or(remembered).or(of_account).or(offered).unwrap_or_default();
        self.query.retain(|(name, _)| name != "lang");
        outcome
    }

    /// Returns the CSRF token that each form carries. Another site cannot compute it, because it cannot read the
    /// cookie.
    pub fn form_token(&self) -> String {
        hex::encode(openssl::sha::sha256(format!("form {}", self.cookie).as_bytes()))
    }

    pub async fn read_form(&mut self, body: web::Payload, kind: Body) -> Result<()> {
        let limit = match kind {
            Body::Fields => FORM_LIMIT,
            Body::Metadata => self.registry.allow_upload(&self.actor)?,
            Body::Capture => self.registry.allow_capture(&self.actor)?,
        };
        let body =
            metaseal_registry::read_body(body, Some(self.header(header::CONTENT_LENGTH).as_bytes()), limit).await?;
        match multer::parse_boundary(self.header(header::CONTENT_TYPE)) {
            Ok(boundary) => self.read_parts(body, boundary).await.map_err(unreadable)?,
            Err(_) => self.fields = serde_html_form::from_bytes(&body).map_err(unreadable)?,
        }
        Ok(())
    }

    /// Refuses a form that did not come from our own page.
    pub fn check_origin(&mut self) -> Result<()> {
        let given = self.field("csrf").as_bytes();
        let wanted = self.form_token();
        let is_ours = given.len() == wanted.len() && openssl::memcmp::eq(given, wanted.as_bytes());
        let is_foreign = matches!(self.header(HeaderName::from_static("sec-fetch-site")), "cross-site" | "same-site");
        if !is_ours || is_foreign {
            return Err(Error::Forbidden(text!(
                "the form was out of date or came from another site, so nothing was done; try again"
            )));
        }
        self.fields.retain(|(name, _)| name != "csrf");
        Ok(())
    }

    async fn read_parts(&mut self, body: Bytes, boundary: String) -> multer::Result<()> {
        let mut parts = multer::Multipart::new(futures_util::stream::iter([Ok::<_, multer::Error>(body)]), boundary);
        while let Some(part) = parts.next_field().await? {
            match (part.name().unwrap_or_default().to_owned(), part.file_name()) {
                (_, Some("")) => {}
                (_, Some(_)) => self.file = Some(part.bytes().await?),
                (name, None) => self.fields.push((name, part.text().await?)),
            }
        }
        Ok(())
    }

    /// Returns the uploaded file, or the pasted text if no file was chosen.
    pub fn metadata(&self) -> Result<Bytes> {
        match (&self.file, self.field("xml")) {
            (Some(file), _) => Ok(file.clone()),
            (None, pasted) if pasted.trim().is_empty() => Err(Error::Invalid(text!("choose a file, or paste the XML"))),
            (None, pasted) => Ok(metaseal_saml::as_pasted(pasted).into()),
        }
    }

    /// Returns the submitted metadata as text, so that the form can show it again for correction.
    pub fn metadata_text(&self) -> Option<String> {
        let text = self.metadata().ok().and_then(|file| metaseal_saml::as_text(&file));
        text.filter(|text| text.len() <= FORM_LIMIT)
    }

    /// Returns the pasted text if it is the URL of metadata instead of the metadata itself.
    pub fn pasted_url(&self) -> Option<&str> {
        let pasted = self.field("xml").trim();
        let is_url =
            (pasted.starts_with("https://") || pasted.starts_with("http://")) && !pasted.contains(char::is_whitespace);
        (is_url && self.file.is_none()).then_some(pasted)
    }

    /// Returns the uploaded capture, or the pasted one if no file was chosen.
    pub fn capture(&self) -> Bytes {
        self.file.clone().unwrap_or_else(|| metaseal_saml::as_pasted(self.field("capture")).into())
    }

    pub fn image(&self) -> Result<Bytes> {
        self.file.clone().ok_or_else(|| Error::field("image", text!("choose an image")))
    }

    /// Returns the uploaded certificate as PEM, or else the text of the field. That may be empty.
    pub fn certificate(&self, name: &str) -> Result<String> {
        let Some(file) = &self.file else { return Ok(self.field(name).trim().to_owned()) };
        read_certificate(file)
            .map(|certificate| certificate.pem())
            .map_err(|why| Error::field(name, Text::Finding(why)))
    }

    /// Returns a digest of what the form says. A preview puts it into the form, as the field `previewed`.
    pub fn preview_digest(&self) -> String {
        let fields: Vec<_> = self.fields.iter().filter(|(name, _)| name != "previewed").collect();
        hex::encode(openssl::sha::sha256(serde_json::json!(fields).to_string().as_bytes()))
    }

    /// Returns whether the form was changed after its preview, so that it must be previewed again.
    pub fn differs_from_preview(&self) -> bool {
        self.optional("previewed").is_some_and(|digest| digest != self.preview_digest())
    }

    pub fn has_field(&self, name: &str) -> bool {
        self.fields.iter().any(|(known, _)| known == name)
    }

    pub fn field(&self, name: &str) -> &str {
        self.fields.iter().find(|(known, _)| known == name).map_or("", |(_, value)| value)
    }

    pub fn number<T: std::str::FromStr>(&self, name: &str) -> Result<T> {
        self.field(name).parse().map_err(|_| unreadable(name))
    }

    /// Parses a field as the name of an enum's variant.
    pub fn word<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        T::deserialize(Value::from(self.field(name))).map_err(unreadable)
    }

    /// Parses a field as a list with one item on each line.
    pub fn lines<T: FromIterator<String>>(&self, name: &str) -> T {
        self.field(name).lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    /// Parses each line of a field, such as a path.
    pub fn parsed_lines<T: std::str::FromStr<Err = Error>, C: FromIterator<T>>(&self, name: &str) -> Result<C> {
        self.lines::<Vec<_>>(name).iter().map(|line| line.parse()).collect()
    }

    /// Returns a field without the space around it, or `None` if it is empty.
    pub fn optional(&self, name: &str) -> Option<String> {
        Some(self.field(name).trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// Parses a field as lines of the form NAME=VALUE.
    pub fn pairs<T: FromIterator<(String, String)>>(&self, name: &str) -> Result<T> {
        let pair = |line: String| match line.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.trim().to_owned())),
            None => Err(Error::Invalid(text!("write {line} as NAME=VALUE", line = metaseal_saml::quote(&line)))),
        };
        self.lines::<Vec<_>>(name).into_iter().map(pair).collect()
    }

    pub fn form<T: DeserializeOwned>(&self) -> Result<T> {
        deserialize_fields(&self.fields)
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T> {
        deserialize_fields(&self.query)
    }

    /// Parses a variable part of the path, such as `{id}`. The first has the index 0.
    pub fn segment<T: DeserializeOwned>(&self, index: usize) -> Result<T> {
        let (_, segment) = self.http.match_info().iter().nth(index).unwrap_or_default();
        let as_number = segment.parse::<i64>().ok().and_then(|number| T::deserialize(Value::from(number)).ok());
        let as_text = || T::deserialize(Value::from(percent_decode_str(segment).decode_utf8_lossy())).ok();
        as_number.or_else(as_text).ok_or_else(nothing_here)
    }

    pub fn header(&self, name: HeaderName) -> &str {
        self.http.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }
}

pub fn nothing_here() -> Error {
    Error::NotFound(text!("there is nothing at this address"))
}

pub fn deserialize_fields<T: DeserializeOwned>(fields: &Fields) -> Result<T> {
    serde_html_form::from_str(&serde_html_form::to_string(fields).map_err(unreadable)?).map_err(unreadable)
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    let cause: String = cause.to_string().chars().take(300).collect();
    Error::Invalid(text!("a field is missing or cannot be read: {cause}", cause = cause))
}
