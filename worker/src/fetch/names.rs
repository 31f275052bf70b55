//! Resolves DNS names, and applies the address guard to the answers.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;
use hickory_resolver::{Resolver, TokioResolver};
use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::guard;

#[derive(Clone)]
pub struct Names {
    /// The DNS server to use instead of the system's.
    pub server: Option<SocketAddr>,
    pub allowed: Arc<[IpNet]>,
}

/// A resolver that checks the very addresses that the client connects to, so that a second DNS answer cannot bypass the
/// guard.
pub struct Guarded {
    pub names: Names,
    pub is_protected: bool,
}

impl Names {
    /// Returns the host's addresses that may be used, and fails if there is none.
    pub async fn permitted(&self, host: &str, is_protected: bool) -> anyhow::Result<Vec<IpAddr>> {
        let found = self.addresses(host).await.with_context(|| format!("the name {host} cannot be resolved"))?;
        let judge = |address: &IpAddr| guard::judge(*address, is_protected, &self.allowed);
        let permitted: Vec<IpAddr> = found.iter().copied().filter(|address| judge(address).is_ok()).collect();
        let refusal =
            || found.iter().find_map(|address| judge(address).err()).unwrap_or(format!("{host} has no address"));
        if permitted.is_empty() { Err(anyhow!(refusal())) } else { Ok(permitted) }
    }

    pub async fn texts(&self, name: &str) -> anyhow::Result<Vec<String>> {
        let lookup = match self.resolver()?.txt_lookup(format!("{name}.")).await {
            Err(error) if error.is_no_records_found() => return Ok(Vec::new()),
            lookup => lookup?,
        };
        let texts = lookup.answers().iter().filter_map(|record| match &record.data {
            RData::TXT(text) => Some(String::from_utf8_lossy(&text.txt_data.concat()).into_owned()),
            _ => None,
        });
        Ok(texts.collect())
    }

    async fn addresses(&self, host: &str) -> anyhow::Result<Vec<IpAddr>> {
        Ok(match (host.trim_matches(['[', ']']).parse(), self.server) {
            (Ok(address), _) => vec![address],
            (_, Some(_)) => {
                self.resolver()?.lookup_ip(format!("{}.", host.trim_end_matches('.'))).await?.iter().collect()
            }
            (_, None) => tokio::net::lookup_host((host, 0)).await?.map(|address| address.ip()).collect(),
        })
    }

    /// Builds a new resolver each time, so that no cache hides a record that was just created.
    fn resolver(&self) -> anyhow::Result<TokioResolver> {
        let Some(server) = self.server else { return Ok(Resolver::builder_tokio()?.build()?) };
        let mut config = NameServerConfig::udp_and_tcp(server.ip());
        config.connections.iter_mut().for_each(|connection| connection.port = server.port());
        let config = ResolverConfig::from_name_servers(vec![config]);
        Ok(Resolver::builder_with_config(config, TokioRuntimeProvider::default()).build()?)
    }
}

impl Resolve for Guarded {
    fn resolve(&self, name: Name) -> Resolving {
        let names = self.names.clone();
        let is_protected = self.is_protected;
        Box::pin(async move {
            let addresses = names.permitted(name.as_str(), is_protected).await?;
            Ok(Box::new(addresses.into_iter().map(|address| SocketAddr::new(address, 0))) as Addrs)
        })
    }
}
