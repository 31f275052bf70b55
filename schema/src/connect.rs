//! Works out where the database is and how to secure the connection to it.

use std::path::Path;
use std::time::Duration;

use openssl::ssl::{SslConnector, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::store::X509StoreBuilder;
use percent_encoding::percent_decode_str;
use postgres_openssl::MakeTlsConnector;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;

use crate::{Error, Result};

/// The settings for connecting to the database. They include the password, so this type has no `Debug`.
#[derive(Clone)]
pub struct Address {
    pub(crate) config: Config,
    pub(crate) tls: MakeTlsConnector,
}

/// The TLS parameters of a URL, which libpq understands but `tokio-postgres` does not.
#[derive(Default)]
struct Tls {
    mode: Option<String>,
    root: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
}

impl Address {
    /// Parses a `postgresql://` URL. `sslmode`, `sslrootcert`, `sslcert` and `sslkey` mean the same as in libpq. Errors
    /// never include the URL.
    pub fn from_url(url: &str, password: Option<&str>) -> Result<Self> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(Error::Address("it must start with postgresql://".to_owned()));
        }
        let (start, query) = url.split_once('?').unwrap_or((url, ""));
        let mut tls = Tls::default();
        let mut others = Vec::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let slot = match name {
                "sslmode" => &mut tls.mode,
                "sslrootcert" => &mut tls.root,
                "sslcert" => &mut tls.certificate,
                "sslkey" => &mut tls.key,
                _ => {
                    others.push(pair);
                    continue;
                }
            };
            *slot = Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
        }
        let mut config: Config = format!("{start}?{}", others.join("&")).parse().map_err(|_| {
            Error::Address("it is not valid; percent-encode special characters in the password".to_owned())
        })?;
        if let Some(password) = password {
            config.password(password);
        }
        Self::new(config, tls)
    }

    /// Returns the address of the local cluster whose Unix socket is in this folder.
    pub fn local(socket_folder: &Path, user: &str, database: &str) -> Result<Self> {
        let mut config = Config::new();
        config.host_path(socket_folder).user(user).dbname(database);
        Self::new(config, Tls { mode: Some("disable".to_owned()), ..Tls::default() })
    }

    fn new(mut config: Config, tls: Tls) -> Result<Self> {
        let mode = tls.mode.as_deref().unwrap_or("prefer");
        config.ssl_mode(match mode {
            "disable" => SslMode::Disable,
            "allow" | "prefer" => SslMode::Prefer,
            "require" | "verify-ca" | "verify-full" => SslMode::Require,
            _ => {
                return Err(Error::Address(
                    "`sslmode` must be disable, prefer, require, verify-ca or verify-full".to_owned(),
                ));
            }
        });
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(10));
        }
        config
            .keepalives_idle(Duration::from_secs(30))
            .keepalives_interval(Duration::from_secs(10))
            .keepalives_retries(3)
            .application_name("metaseal");

        let unreadable =
            |name: &'static str| move |_| Error::Address(format!("the file that `{name}` names cannot be read as PEM"));
        let mut connector = SslConnector::builder(SslMethod::tls_client())?;
        match tls.root.as_deref() {
            None if !mode.starts_with("verify") => connector.set_verify(SslVerifyMode::NONE),
            None | Some("system") => {}
            Some(file) => {
                connector.set_cert_store(X509StoreBuilder::new()?.build());
                connector.set_ca_file(file).map_err(unreadable("sslrootcert"))?;
            }
        }
        if let Some(file) = &tls.certificate {
            connector.set_certificate_chain_file(file).map_err(unreadable("sslcert"))?;
        }
        if let Some(file) = &tls.key {
            connector.set_private_key_file(file, SslFiletype::PEM).map_err(unreadable("sslkey"))?;
        }
        // Anybody can get a certificate from the system's authorities, so with those the host name must be checked.
        let checks_name =
            mode == "verify-full" || tls.root.as_deref().map_or(mode == "verify-ca", |root| root == "system");
        let mut connector = MakeTlsConnector::new(connector.build());
        connector.set_callback(move |connection, _| {
            connection.set_verify_hostname(checks_name);
            Ok(())
        });
        Ok(Self { config, tls: connector })
    }
}
