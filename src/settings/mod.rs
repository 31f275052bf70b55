//! `metaseal.toml` and the `METASEAL_*` variables, checked before anything starts.

mod known;
mod raw;

pub use known::template;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, ensure};
use metaseal_policies::Policy;
use metaseal_registry::Terms;
use metaseal_registry::alerts::AlertSettings;
use metaseal_registry::sso::SsoTerms;
use metaseal_saml::{Limits, parse_size};
use metaseal_schema::Address;
use metaseal_worker::fetch::FetchSettings;
use metaseal_worker::token::{KeyType, Uri};
use metaseal_worker::{Post, Webhook};
use openssl::x509::X509;
use raw::Raw;

use crate::values;

pub const FILE: &str = "metaseal.toml";

/// It holds secrets, and so has no `Debug`.
pub struct Settings {
    pub listen: String,
    pub log: tracing::Level,
    pub logs_json: bool,
    /// The files of the server's certificate and key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// Without one, the data folder's cluster is used.
    pub database: Option<Address>,
    pub signing: Signing,
    pub terms: Terms,
    pub work: metaseal_worker::Settings,
}

#[derive(Clone)]
pub enum Signing {
    /// The data folder's SoftHSM token, and the key to make in it at the first start.
    OwnToken(KeyType),
    Hsm {
        key: Uri,
        certificate: Option<PathBuf>,
    },
}

impl Settings {
    pub fn load(folder: &Path) -> anyhow::Result<Self> {
        Self::read(Raw::read(&folder.join(FILE))?, folder)
    }

    /// For a process that only serves, and so need not be able to read the worker's secrets.
    pub fn load_for_server(folder: &Path) -> anyhow::Result<Self> {
        let mut raw = Raw::read(&folder.join(FILE))?;
        raw.forget(&["signing.", "mail.", "alerts.webhook"]);
        Self::read(raw, folder)
    }

    fn read(raw: Raw, folder: &Path) -> anyhow::Result<Self> {
        let certificate = raw.path("tls.certificate");
        let key = raw.path("tls.key");
        ensure!(certificate.is_some() == key.is_some(), "the settings `tls.certificate` and `tls.key` go together");
        Ok(Self {
            listen: raw.get("listen", String::from_str)?,
            log: raw.get("log", |text| text.parse().map_err(|_| "write error, warn, info or debug"))?,
            logs_json: raw.get("log_format", |text| {
                ["text", "json"].contains(&text).then_some(text == "json").ok_or("write text or json")
            })?,
            tls: certificate.zip(key),
            database: database(&raw)?,
            signing: signing(&raw)?,
            terms: terms(&raw)?,
            work: work(&raw, folder)?,
        })
    }
}

fn database(raw: &Raw) -> anyhow::Result<Option<Address>> {
    let Some(url) = raw.text("database.url") else { return Ok(None) };
    Ok(Some(Address::from_url(&url, raw.secret("database.password")?.as_deref())?))
}

fn signing(raw: &Raw) -> anyhow::Result<Signing> {
    let new_key = raw.get("signing.new_key", KeyType::from_str)?;
    let certificate = raw.path("signing.certificate");
    let Some(key) = raw.optional("signing.key", Uri::from_str)? else {
        ensure!(certificate.is_none(), "the setting `signing.certificate` needs `signing.key` beside it");
        return Ok(Signing::OwnToken(new_key));
    };
    let pin_file = raw.path("signing.pin_file").map(|file| file.into_os_string().into_encoded_bytes());
    Ok(Signing::Hsm {
        key: key.with_default("pin-value", raw.text("signing.pin")).with_default("pin-source", pin_file),
        certificate,
    })
}

fn terms(raw: &Raw) -> anyhow::Result<Terms> {
    let in_folder = raw.path("registration.policy").unwrap_or_default();
    let sso = SsoTerms {
        logo: raw.optional("sso.logo_url", web_url)?,
        privacy: raw.optional("sso.privacy_url", web_url)?,
        contact: raw.optional("sso.contact", metaseal_registry::email)?,
        phone: raw.text("sso.phone"),
        contexts: raw.get("sso.contexts", |text| list(text, values::uri))?,
        operator_contexts: raw.get("sso.operator_contexts", |text| list(text, values::uri))?,
    };
    Ok(Terms {
        sso,
        name: raw.get("name", String::from_str)?,
        reserved_attributes: raw.get("registration.reserved_attributes", |text| list(text, values::uri))?,
        max_validity: raw.get("fetch.max_validity", values::duration)?,
        self_approval: raw.get("review.self_approval", bool::from_str)?,
        harmless_changes: raw.get("review.harmless_changes", bool::from_str)?,
        uploads_per_minute: raw.get("limits.uploads_per_minute", str::parse)?,
        trusted_proxies: raw.get("trusted_proxies", networks)?,
        public_url: raw.optional("public_url", public_url)?,
        authority: raw.optional("registration.authority", values::uri)?,
        practice_statement: raw.optional("registration.practice_statement", web_url)?,
        admission: raw.get("registration.policy", |name| {
            Policy::built_in(name).map_or_else(|| Policy::load(&in_folder.to_string_lossy()), Ok)
        })?,
        limits: Limits {
            entity_size: raw.get("limits.entity_size", parse_size)?,
            aggregate_size: raw.get("limits.aggregate_size", parse_size)?,
            depth: raw.get("limits.depth", values::depth)?,
        },
        skew: raw.get("limits.clock_skew", values::skew)?,
    })
}

fn work(raw: &Raw, folder: &Path) -> anyhow::Result<metaseal_worker::Settings> {
    let from = raw.get("mail.from", String::from_str)?;
    let post = match raw.text("mail.url") {
        None => Post::maildir(&from, folder.join("mail"))?,
        Some(url) => Post::smtp(&from, &url, raw.secret("mail.password")?, &authorities(raw, "mail.ca_bundle")?)
            .context("the setting `mail.url` cannot be used")?,
    };
    let fetch = FetchSettings {
        allow: raw.get("fetch.allow", networks)?,
        proxy: raw.optional("fetch.proxy", url::Url::parse)?,
        ca_bundle: authorities(raw, "fetch.ca_bundle")?,
        dns_server: raw.optional("fetch.dns_server", |text| {
            text.parse().or_else(|_| text.parse().map(|ip: IpAddr| (ip, 53).into()))
        })?,
        timeout: raw.get("fetch.timeout", values::duration)?.to_std()?,
    };
    let alerts = AlertSettings {
        schedule: raw.get("alerts.schedule", str::parse)?,
        operators: raw.get("alerts.operators", |text| {
            list(text, |one| metaseal_registry::email(one).map_err(|error| error.to_string()))
        })?,
        language: raw
            .get("alerts.language", |text| serde_json::from_value(text.into()).map_err(|_| "write en or fr"))?,
    };
    Ok(metaseal_worker::Settings {
        alerts,
        webhook: webhook(raw)?,
        recheck_schedule: raw.get("publishing.recheck_schedule", str::parse)?,
        export_folder: raw.path("publishing.export_dir"),
        post,
        fetch,
        fetch_schedule: raw.get("fetch.schedule", str::parse)?,
        live_checks: raw.get("fetch.live_checks", bool::from_str)?,
        valid_for: raw.get("publishing.valid_for", values::duration)?,
        cache_duration: raw.get("publishing.cache_duration", values::duration)?,
        schedule: raw.get("publishing.schedule", str::parse)?,
    })
}

/// No error quotes the URL, since it could hold a secret.
fn webhook(raw: &Raw) -> anyhow::Result<Option<Webhook>> {
    let Some(url) = raw.text("alerts.webhook_url") else { return Ok(None) };
    let url = url::Url::parse(&url).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
    let url = url.context("the setting `alerts.webhook_url` is not an https URL")?;
    let secret = raw
        .secret("alerts.webhook_secret")?
        .context("`alerts.webhook_url` needs `alerts.webhook_secret_file` beside it")?;
    Webhook::new(url, &secret).map(Some).context("the webhook's secret cannot be used")
}

fn authorities(raw: &Raw, name: &str) -> anyhow::Result<Vec<u8>> {
    let Some(pem) = raw.file(name)? else { return Ok(Vec::new()) };
    ensure!(
        X509::stack_from_pem(&pem).is_ok_and(|all| !all.is_empty()),
        "the file that `{name}` names holds no PEM certificate"
    );
    Ok(pem)
}

fn web_url(text: &str) -> Result<String, String> {
    let url = values::uri(text)?;
    if url.starts_with("https://") || url.starts_with("http://") {
        Ok(url)
    } else {
        Err(format!("`{text}` is not an https or http URL"))
    }
}

fn public_url(text: &str) -> Result<String, String> {
    let url = web_url(text.trim_end_matches('/'))?;
    let is_root = !url.contains(['?', '#', '@']) && url.matches('/').count() == 2;
    if is_root {
        Ok(url)
    } else {
        Err("it must be the root of a host, with no path, query, fragment or user".to_owned())
    }
}

fn networks(text: &str) -> Result<Vec<ipnet::IpNet>, String> {
    let network = |item: &str| item.parse().or_else(|_| item.parse::<IpAddr>().map(Into::into));
    list(text, |item| network(item).map_err(|_| format!("`{item}` is not a network, such as 10.0.0.0/8")))
}

fn list<T>(text: &str, item: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
    text.split([',', ' ']).filter(|item| !item.is_empty()).map(item).collect()
}
