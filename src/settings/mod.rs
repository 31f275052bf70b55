//! `metaseal.toml` and the `METASEAL_*` variables, checked before anything starts.

mod known;
mod raw;

pub use known::template;

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, ensure};
use metaseal_policies::Policy;
use metaseal_registry::Terms;
use metaseal_saml::{Limits, parse_size};
use metaseal_schema::Address;
use metaseal_worker::token::{KeyType, Uri};
use raw::Raw;

use crate::values;

pub const FILE: &str = "metaseal.toml";

/// It holds secrets, and so has no `Debug`.
pub struct Settings {
    pub listen: String,
    pub log: tracing::Level,
    /// Without one, the data folder's cluster is used.
    pub database: Option<Address>,
    pub signing: Signing,
    pub terms: Terms,
    pub publishing: metaseal_worker::Settings,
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
        let raw = Raw::read(&folder.join(FILE))?;
        raw.optional("fetch.allow", networks)?;
        Ok(Self {
            listen: raw.get("listen", String::from_str)?,
            log: raw.get("log", |text| text.parse().map_err(|_| "write error, warn, info or debug"))?,
            database: database(&raw)?,
            signing: signing(&raw)?,
            terms: terms(&raw)?,
            publishing: publishing(&raw)?,
        })
    }
}

fn database(raw: &Raw) -> anyhow::Result<Option<Address>> {
    let Some(url) = raw.text("database.url") else { return Ok(None) };
    let from_file = |file: PathBuf| {
        let password = std::fs::read_to_string(&file)
            .with_context(|| format!("cannot read {}, which `database.password_file` names", file.display()));
        password.map(|password| password.trim_end_matches(['\r', '\n']).to_owned())
    };
    let password = raw.text("database.password").map(Ok).or_else(|| raw.path("database.password_file").map(from_file));
    Ok(Some(Address::from_url(&url, password.transpose()?.as_deref())?))
}

fn signing(raw: &Raw) -> anyhow::Result<Signing> {
    let (new_key, certificate) = (raw.get("signing.new_key", KeyType::from_str)?, raw.path("signing.certificate"));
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
    Ok(Terms {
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

fn publishing(raw: &Raw) -> anyhow::Result<metaseal_worker::Settings> {
    Ok(metaseal_worker::Settings {
        valid_for: raw.get("publishing.valid_for", values::duration)?,
        cache_duration: raw.get("publishing.cache_duration", values::duration)?,
        schedule: raw.get("publishing.schedule", str::parse)?,
    })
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
    if url.contains(['?', '#', '@']) { Err("it must have no query, fragment or user".to_owned()) } else { Ok(url) }
}

fn networks(text: &str) -> Result<Vec<ipnet::IpNet>, String> {
    let items = text.split([',', ' ']).filter(|item| !item.is_empty());
    items.map(|item| item.parse().map_err(|_| format!("`{item}` is not a network, such as 10.0.0.0/8"))).collect()
}
