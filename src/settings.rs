//! Loads the settings, and builds from them the connections that a process needs. So a wrong setting
//! is found before anything starts. The settings themselves are listed in `registry/src/config/settings.rs`.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use metaseal_registry::config::{self, Config};
use metaseal_schema::Address;
use metaseal_worker::token::{KeyType, Uri};
use metaseal_worker::{Mailer, Outbox, Webhook};

pub const FILE: &str = "metaseal.toml";

/// The loaded settings. They hold secrets, so the type has no `Debug`.
pub struct Settings {
    pub config: Config,
    /// Without an address, the data folder's cluster is used.
    pub database: Option<Address>,
    pub signing: Signing,
    pub outbox: Outbox,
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
        Self::new(Config::read(&Config::given(&folder.join(FILE))?)?, folder)
    }

    /// Loads them for a process that only serves, which need not be able to read the worker's secrets.
    pub fn load_for_server(folder: &Path) -> anyhow::Result<Self> {
        let mut given = Config::given(&folder.join(FILE))?;
        given.forget(&["signing.", "mail.", "alerts.webhook"]);
        Self::new(Config::read(&given)?, folder)
    }

    fn new(config: Config, folder: &Path) -> anyhow::Result<Self> {
        let has_both_or_neither = config.tls.certificate.is_some() == config.tls.key.is_some();
        ensure!(has_both_or_neither, "the settings `tls.certificate` and `tls.key` go together");
        Ok(Self {
            database: database(&config)?,
            signing: signing(&config.signing)?,
            outbox: Outbox { mailer: mailer(&config, folder)?, webhook: webhook(&config)? },
            config,
        })
    }
}

fn database(config: &Config) -> anyhow::Result<Option<Address>> {
    let Some(url) = &config.database.url else { return Ok(None) };
    Ok(Some(Address::from_url(url, config.database.password_file.read()?.as_deref())?))
}

fn signing(signing: &config::Signing) -> anyhow::Result<Signing> {
    let new_key = signing.new_key.parse()?;
    let Some(key) = &signing.key else {
        ensure!(signing.certificate.is_none(), "the setting `signing.certificate` needs `signing.key` beside it");
        return Ok(Signing::OwnToken(new_key));
    };
    let pin = &signing.pin_file;
    let pin_file = pin.file.clone().map(|file| file.into_os_string().into_encoded_bytes());
    let key = key.parse::<Uri>()?.with_default("pin-value", pin.value.clone()).with_default("pin-source", pin_file);
    Ok(Signing::Hsm { key, certificate: signing.certificate.clone() })
}

fn mailer(config: &Config, folder: &Path) -> anyhow::Result<Mailer> {
    let mail = &config.mail;
    let Some(url) = &mail.url else { return Mailer::maildir(&mail.from, folder.join("mail")) };
    Mailer::smtp(&mail.from, url, mail.password_file.read()?, &mail.ca_bundle)
        .context("the setting `mail.url` cannot be used")
}

/// Builds the webhook, if one is set. No error quotes the URL, since it could hold a secret.
fn webhook(config: &Config) -> anyhow::Result<Option<Webhook>> {
    let Some(url) = &config.alerts.webhook_url else { return Ok(None) };
    let url = url::Url::parse(url).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
    let url = url.context("the setting `alerts.webhook_url` is not an https URL")?;
    let secret = config.alerts.webhook_secret_file.read()?;
    let secret = secret.context("`alerts.webhook_url` needs `alerts.webhook_secret_file` beside it")?;
    Webhook::new(url, &secret).map(Some).context("the webhook's secret cannot be used")
}
