//! Provides the HTTP client that the worker uses for every fetch.

mod guard;
mod handshake;
mod names;

pub(crate) use handshake::Offer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use metaseal_saml::{quote, show_size};
use names::{Guarded, Names};
use reqwest::header::{self, HeaderName};
use reqwest::{Certificate, Client, Proxy, Response, StatusCode};
use tokio::sync::Semaphore;
use url::Url;

const SILENT: &str = "the server did not answer in time";
const MAX_REDIRECTS: usize = 5;
/// The most requests that go to one host at once.
const PER_HOST: usize = 4;
/// The timeout for connecting, and for the wait between two parts of a response.
const SILENCE: Duration = Duration::from_secs(30);

pub struct Fetcher {
    /// One client for answers that nothing protects and one for the others, since the guard is stricter with the first.
    clients: [Client; 2],
    names: Names,
    has_proxy: bool,
    hosts: Mutex<HashMap<String, Weak<Semaphore>>>,
}

/// The headers of an earlier response, which let a server answer that nothing has changed.
#[derive(Clone, Debug, Default)]
pub struct Validators {
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

pub struct Fetched {
    /// The body, or `None` if the document has not changed.
    pub body: Option<Bytes>,
    pub content_type: Option<String>,
    pub validators: Validators,
    /// The URL that answered, after all redirects.
    pub url: Url,
    /// The URL to use from now on. It follows redirects up to the first that is not permanent.
    pub permanent_url: Url,
}

/// The error for an HTTP status that is not a success.
#[derive(Debug, thiserror::Error)]
#[error("the server answered {0}")]
pub struct Answered(pub StatusCode);

impl Answered {
    /// Returns whether the status means that the server is down, and so says nothing about the document.
    pub fn is_outage(&self) -> bool {
        self.0.is_server_error() || matches!(self.0, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS)
    }
}

impl Fetcher {
    pub fn new(settings: &metaseal_registry::config::Fetch) -> anyhow::Result<Self> {
        let names = Names { server: settings.dns_server, allowed: settings.allow.clone().into() };
        let client = |is_protected: bool| -> anyhow::Result<Client> {
            let builder = Client::builder()
                .user_agent(concat!("metaseal/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(SILENCE)
                .read_timeout(SILENCE)
                .timeout(settings.timeout.to_std()?)
                .pool_max_idle_per_host(0)
                .tls_version_min(reqwest::tls::Version::TLS_1_2)
                .tls_info(true)
                .tls_certs_merge(Certificate::from_pem_bundle(&settings.ca_bundle)?);
            Ok(match &settings.proxy {
                Some(proxy) => builder.proxy(Proxy::all(proxy.clone())?),
                None => builder.no_proxy().dns_resolver(Guarded { names: names.clone(), is_protected }),
            }
            .build()?)
        };
        Ok(Self {
            clients: [client(false)?, client(true)?],
            names,
            has_proxy: settings.proxy.is_some(),
            hosts: Mutex::default(),
        })
    }

    /// Returns the texts of the TXT records at a name.
    pub async fn texts(&self, name: &str) -> anyhow::Result<Vec<String>> {
        self.names.texts(name).await
    }

    /// Fetches a URL, following redirects. `limit` counts bytes after decompression. Any final status other than 200 or
    /// 304 is an error.
    pub async fn get(&self, url: &str, accept: &str, known: &Validators, limit: u64) -> anyhow::Result<Fetched> {
        self.follow(url, accept, known, limit, false).await
    }

    /// Does the same as [`Self::get`] for a document that will be verified under a pinned key, so plain http is enough.
    pub async fn get_signed(&self, url: &str, accept: &str, known: &Validators, limit: u64) -> anyhow::Result<Fetched> {
        self.follow(url, accept, known, limit, true).await
    }

    async fn follow(
        &self,
        url: &str,
        accept: &str,
        known: &Validators,
        limit: u64,
        is_signed: bool,
    ) -> anyhow::Result<Fetched> {
        let mut url = Url::parse(url).with_context(|| format!("{} is not a URL", quote(url)))?;
        let mut permanent_url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let _permit = self.gate(url.host_str().unwrap_or_default()).acquire_owned().await?;
            let response = self.request(&url, accept, known, is_signed).await?;
            let text = |name: HeaderName| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
            let validators = Validators { etag: text(header::ETAG), last_modified: text(header::LAST_MODIFIED) };
            let content_type = text(header::CONTENT_TYPE);
            let status = response.status();
            let body = match (status.as_u16(), text(header::LOCATION)) {
                (200, _) => Some(read(response, limit).await?),
                (304, _) if known.etag.is_some() || known.last_modified.is_some() => None,
                (301 | 302 | 303 | 307 | 308, Some(location)) => {
                    let next = url.join(&location).with_context(|| format!("it redirects to {}", quote(&location)))?;
                    if permanent_url == url
                        && matches!(status, StatusCode::MOVED_PERMANENTLY | StatusCode::PERMANENT_REDIRECT)
                    {
                        permanent_url = next.clone();
                    }
                    url = next;
                    continue;
                }
                _ => return Err(Answered(status).into()),
            };
            return Ok(Fetched { body, content_type, validators, url, permanent_url });
        }
        bail!("it redirects more than {MAX_REDIRECTS} times")
    }

    /// Connects to a server and returns its verified TLS certificate as DER. The response's body is not read.
    pub async fn certificate(&self, origin: &Url) -> anyhow::Result<Option<Vec<u8>>> {
        let _permit = self.gate(origin.host_str().unwrap_or_default()).acquire_owned().await?;
        let response = self.request(origin, "*/*", &Validators::default(), false).await?;
        Ok(response
            .extensions()
            .get::<reqwest::tls::TlsInfo>()
            .and_then(|tls| tls.peer_certificate())
            .map(<[u8]>::to_vec))
    }

    /// Posts JSON to a URL. It follows no redirect, and does not read the response's body.
    pub async fn post_json(&self, url: &Url, headers: &[(&str, String)], body: String) -> anyhow::Result<()> {
        let request =
            self.client_for(url, false).await?.post(url.clone()).header(header::CONTENT_TYPE, "application/json");
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        let status = request.body(body).send().await.map_err(|error| failure("the request failed", &error))?.status();
        if status.is_success() { Ok(()) } else { Err(Answered(status).into()) }
    }

    async fn client_for(&self, url: &Url, is_signed: bool) -> anyhow::Result<&Client> {
        ensure!(matches!(url.scheme(), "https" | "http"), "only https is fetched, not {}", quote(url.scheme()));
        let is_protected = is_signed || url.scheme() == "https";
        // An address in the URL, or a name that a proxy resolves, never reaches the guarded resolver.
        self.names.permitted(url.host_str().unwrap_or_default(), is_protected).await?;
        Ok(&self.clients[usize::from(is_protected)])
    }

    async fn request(&self, url: &Url, accept: &str, known: &Validators, is_signed: bool) -> anyhow::Result<Response> {
        let mut request = self.client_for(url, is_signed).await?.get(url.clone()).header(header::ACCEPT, accept);
        for (name, value) in [(header::IF_NONE_MATCH, &known.etag), (header::IF_MODIFIED_SINCE, &known.last_modified)] {
            if let Some(value) = value {
                request = request.header(name, value);
            }
        }
        request.send().await.map_err(|error| failure("the request failed", &error))
    }

    fn gate(&self, host: &str) -> Arc<Semaphore> {
        let mut hosts = self.hosts.lock().unwrap_or_else(PoisonError::into_inner);
        hosts.retain(|_, gate| gate.strong_count() > 0);
        let gate = hosts.get(host).and_then(Weak::upgrade).unwrap_or_else(|| Arc::new(Semaphore::new(PER_HOST)));
        hosts.insert(host.to_owned(), Arc::downgrade(&gate));
        gate
    }
}

async fn read(mut response: Response, limit: u64) -> anyhow::Result<Bytes> {
    let too_large = || format!("the answer is larger than the limit of {}", show_size(limit));
    ensure!(response.content_length().is_none_or(|length| length <= limit), too_large());
    // A buffer that grows is moved, and is then in memory twice. The stated length costs nothing until it is filled.
    let mut body = Vec::new();
    _ = body.try_reserve_exact(response.content_length().unwrap_or(0) as usize);
    while let Some(part) = response.chunk().await.map_err(|error| failure("the answer is cut off", &error))? {
        ensure!((body.len() + part.len()) as u64 <= limit, too_large());
        body.extend_from_slice(&part);
    }
    Ok(body.into())
}

/// Describes a failed request by its deepest cause, which is the only one that a member can act on.
fn failure(what: &str, error: &reqwest::Error) -> anyhow::Error {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    match causes.last() {
        Some(cause) if !error.is_timeout() => anyhow!("{what}: {cause}"),
        _ => anyhow!(SILENT),
    }
}

/// Runs `work` with a timeout, for requests that get less time than a download.
pub(crate) async fn in_time<T>(limit: Duration, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::time::timeout(limit, work).await.ok().context(SILENT)?
}
