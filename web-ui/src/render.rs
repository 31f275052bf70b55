//! Renders templates to HTML. Every value is escaped.

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use include_dir::{Dir, include_dir};
use metaseal_registry::{Catalogue, Language, Text, TokenScope, in_french};
use metaseal_saml::xml::escape;
use minijinja::value::{Kwargs, Serde};
use minijinja::{Environment, State, Value};
use serde_json::json;

use crate::cookies::Cookie;
use crate::request::PageRequest;

pub const STYLE: &str = include_str!("../static/style.css");
pub const SCRIPT: &str = include_str!("../static/portal.js");
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; base-uri 'none'; \
    frame-ancestors 'none'; form-action 'self'";

static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates");
static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| Catalogue::read(include_str!("../translations/fr.toml")));

static ENVIRONMENT: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment
        .set_loader(|name| Ok(TEMPLATES.get_file(name).and_then(|file| file.contents_utf8()).map(str::to_owned)));
    environment
        .add_global("asset_version", hex::encode(&openssl::sha::sha256([STYLE, SCRIPT].concat().as_bytes())[..6]));
    environment.add_function("t", |state: &State, sentence: &str, values: Kwargs| {
        let value = |name: &str| values.get::<Value>(name).ok().map(|value| value.to_string());
        CATALOGUE.say(language_of(state), sentence, value)
    });
    environment
        .add_filter("day", |instant: Option<&str>| instant.and_then(|at| at.get(..10)).unwrap_or("–").to_owned());
    environment.add_filter("moment", |instant: Option<&str>| {
        let instant = instant.and_then(metaseal_saml::time::parse);
        instant.map_or("–".to_owned(), |at| at.format("%Y-%m-%d %H:%M\u{a0}UTC").to_string())
    });
    environment.add_filter("attribute_name", |name: &str| {
        metaseal_saml::attributes::find(name).map(|known| known.name).filter(|usual| *usual != name)
    });
    environment.add_filter("finding", |state: &State, text: &str| {
        let french = (language_of(state) == Language::Fr).then(|| in_french(text)).flatten();
        let language = if french.is_some() { "fr" } else { "en" };
        Value::from_safe_string(format!(
            r#"<span lang="{language}">{}</span>"#,
            prose(french.as_deref().unwrap_or(text))
        ))
    });
    environment
        .add_filter("phrase", |state: &State, text: &str| say(language_of(state), &Text::Finding(text.to_owned())));
    environment.add_filter("prose", |text: &str| Value::from_safe_string(prose(text)));
    environment
        .add_filter("labelled", |rows: &str, headings: Vec<String>| Value::from_safe_string(labelled(rows, &headings)));
    environment
});

fn language_of(state: &State<'_, '_>) -> Language {
    if state.lookup("lang").is_some_and(|language| language.as_str() == Some("fr")) {
        Language::Fr
    } else {
        Language::En
    }
}

pub fn say(language: Language, text: &Text) -> String {
    CATALOGUE.text(language, text)
}

/// Renders a template with `values` and the variables that every page has. `here` is the page's path, which its forms
/// post to.
pub fn page(
    request: &mut PageRequest,
    template: &str,
    here: &str,
    status: StatusCode,
    mut values: serde_json::Value,
) -> HttpResponse {
    let actor = &request.actor;
    let token = request.form_token();
    let me = actor.authorized_organisations(TokenScope::Read).ok().map(|authorized_organisations| {
        let managed = actor.authorized_organisations(TokenScope::Write).ok();
        json!({
            "person": actor.person(),
            "oversees": authorized_organisations.is_none(),
            "operates": managed == Some(None),
            "manages": managed.flatten().unwrap_or_default(),
        })
    });
    values["me"] = json!(me);
    values["lang"] = json!(request.language);
    // To a browser, a path that starts with `//` or `/\` names another host.
    values["here"] = json!(format!("/{}", here.trim_start_matches(['/', '\\'])));
    values["csrf"] = json!(token);
    values["now"] = json!(request.registry.clock.now());
    values["soon"] = json!(request.registry.clock.now() + metaseal_registry::entities::HORIZON);
    values["brand"] = brand(request);
    values["has_laboratory"] = json!(request.registry.config.lab.enabled);
    values["notice"] = json!(request.cookies.take(Cookie::Notice));
    values["query"] =
        serde_json::Value::Object(request.query.iter().map(|(name, value)| (name.clone(), json!(value))).collect());

    match ENVIRONMENT.get_template(template).and_then(|template| template.render(Serde(&values))) {
        Ok(html) => {
            // Only a page with a form needs the cookie.
            if request.cookies.get(Cookie::Session).is_none() && html.contains(&token) {
                request.cookies.set(Cookie::Session, &request.cookie);
            }
            HttpResponse::build(status).content_type("text/html; charset=utf-8").body(html)
        }
        Err(error) => {
            tracing::error!("the page {template} cannot be rendered: {error}");
            HttpResponse::InternalServerError().body("This page cannot be shown. The operator's log says why.\n")
        }
    }
}

/// Returns the federation's name, look and links, in the page's language.
fn brand(request: &PageRequest) -> serde_json::Value {
    let branding = &request.appearance.branding;
    json!({
        "name": request.registry.name_in(branding, request.language),
        "has_logo": request.appearance.logo.is_some(),
        "has_colour": !branding.colour.is_empty(),
        "support_email": branding.support_email,
        "joining_url": branding.joining_url.in_language(request.language),
        "terms_url": branding.terms_url.in_language(request.language),
        "privacy_url": branding.privacy_url.in_language(request.language),
    })
}

/// Adds the security headers. A page that `leads_away` gets no `form-action`, because browsers also apply that to the
/// redirects that follow a form.
pub fn protect(answer: &mut HttpResponse, leads_away: bool) {
    for (name, value) in [
        (
            header::CONTENT_SECURITY_POLICY,
            if leads_away { POLICY.split("; form-action").next().unwrap_or(POLICY) } else { POLICY },
        ),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // Paths hold secret links.
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        answer.headers_mut().insert(name, HeaderValue::from_static(value));
    }
}

/// Turns a message into HTML: capitalises its first word, and marks text in backticks as code.
fn prose(text: &str) -> String {
    let mut letters = text.chars();
    let is_word = text.split(' ').next().is_some_and(|word| !word.contains(['@', '.', '/']));
    let text: String = match letters.next().filter(|_| is_word) {
        Some(first) => first.to_uppercase().chain(letters).collect(),
        None => text.to_owned(),
    };
    let parts = text.split('`').map(escape).enumerate();
    parts.map(|(index, part)| if index % 2 == 1 { format!("<code>{part}</code>") } else { part }).collect()
}

/// Labels each cell in the rendered rows with its column's heading, which a narrow screen shows beside the cell.
fn labelled(rows: &str, headings: &[String]) -> String {
    let mut html = String::new();
    let mut column = 0;
    for tag in rows.split('<').skip(1) {
        let name = tag.split([' ', '>']).next().unwrap_or_default();
        html.extend(["<", name]);
        if let ("td", Some(heading)) = (name, headings.get(column).filter(|heading| !heading.is_empty())) {
            html.extend([" data-label=\"", &escape(heading), "\""]);
        }
        column = if name == "tr" { 0 } else { column + usize::from(matches!(name, "td" | "th")) };
        html += &tag[name.len()..];
    }
    html
}
