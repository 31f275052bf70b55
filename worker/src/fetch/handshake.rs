//! Makes single TLS handshakes, to learn which versions and suites a server accepts and which chain it sends.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, ensure};
use openssl::ssl::{Ssl, SslContext, SslMethod, SslVerifyMode, SslVersion};
use openssl::x509::X509;
use url::Url;

use super::Fetcher;

const TIMEOUT: Duration = Duration::from_secs(5);

/// What the client offers.
pub enum Offer {
    /// The usual suites of TLS 1.2 and 1.3.
    Usual,
    /// TLS 1.0 and 1.1, with any suite.
    OldVersions,
    /// TLS 1.2, with the suites of this list in OpenSSL's notation.
    Tls12(String),
    /// TLS 1.3, with this one suite.
    Tls13(&'static str),
}

pub struct Handshake {
    pub version: &'static str,
    pub suite: &'static str,
    /// The server's certificate, and those that it sent with it. Nothing about them has been checked.
    pub chain: Vec<X509>,
}

impl Fetcher {
    /// Returns `None` if the server refuses the offer. No data is sent or read after the handshake.
    pub async fn handshake(&self, origin: &Url, offer: Offer) -> anyhow::Result<Option<Handshake>> {
        ensure!(!self.has_proxy, "handshakes are not made through a proxy");
        let host = origin.host_str().unwrap_or_default();
        let _permit = self.gate(host).acquire_owned().await?;
        let port = origin.port_or_known_default().context("the URL has no port")?;
        let addresses = self.names.permitted(host, true).await?;
        let name = origin.domain().map(str::to_owned);
        crate::blocking(move || {
            let connect = |address| TcpStream::connect_timeout(&SocketAddr::new(address, port), TIMEOUT).ok();
            let stream = addresses.into_iter().take(2).find_map(connect).context("the server cannot be reached")?;
            shake_hands(stream, name.as_deref(), &offer)
        })
        .await?
    }
}

fn shake_hands(stream: TcpStream, name: Option<&str>, offer: &Offer) -> anyhow::Result<Option<Handshake>> {
    let mut context = SslContext::builder(SslMethod::tls_client())?;
    context.set_verify(SslVerifyMode::NONE);
    context.set_security_level(0);
    let (oldest, newest) = match offer {
        Offer::Usual => (SslVersion::TLS1_2, SslVersion::TLS1_3),
        Offer::OldVersions => (SslVersion::TLS1, SslVersion::TLS1_1),
        Offer::Tls12(_) => (SslVersion::TLS1_2, SslVersion::TLS1_2),
        Offer::Tls13(_) => (SslVersion::TLS1_3, SslVersion::TLS1_3),
    };
    context.set_min_proto_version(Some(oldest))?;
    context.set_max_proto_version(Some(newest))?;
    match offer {
        Offer::Usual | Offer::OldVersions => context.set_cipher_list("ALL:@SECLEVEL=0")?,
        Offer::Tls12(suites) => context.set_cipher_list(&format!("{suites}:@SECLEVEL=0"))?,
        Offer::Tls13(suite) => context.set_ciphersuites(suite)?,
    }
    let mut client = Ssl::new(&context.build())?;
    name.map(|name| client.set_hostname(name)).transpose()?;

    // The thread must end in time even if the server sends one byte now and then.
    stream.set_nonblocking(true)?;
    let deadline = std::time::Instant::now() + TIMEOUT;
    let mut attempt = client.connect(stream);
    while let Err(openssl::ssl::HandshakeError::WouldBlock(unfinished)) = attempt {
        ensure!(std::time::Instant::now() < deadline, super::SILENT);
        std::thread::sleep(Duration::from_millis(5));
        attempt = unfinished.handshake();
    }
    Ok(attempt.ok().map(|connection| {
        let session = connection.ssl();
        Handshake {
            version: session.version_str(),
            suite: session.current_cipher().map_or("", |suite| suite.name()),
            chain: session.peer_cert_chain().into_iter().flatten().map(ToOwned::to_owned).collect(),
        }
    }))
}
