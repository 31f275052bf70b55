//! Decides which addresses may be fetched from. Members choose the URLs, so none may lead inside our network.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;

use ipnet::IpNet;

/// The networks in IANA's special-purpose address registries, plus multicast and the reserved rest of IPv4.
const NOT_PUBLIC: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
    192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
    ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20";

/// Checks whether the address may be fetched from. `is_protected` says that TLS or a pinned key protects the answer.
/// The error says why not.
pub fn judge(address: IpAddr, is_protected: bool, allowed: &[IpNet]) -> Result<(), String> {
    if allowed.iter().any(|network| network.contains(&address.to_canonical())) {
        Ok(())
    } else if !is_public(address) {
        Err(format!("{address} is not a public address, and `fetch.allow` does not list it"))
    } else if !is_protected {
        Err("only https is fetched, unless it is an upstream with a pinned key or `fetch.allow` lists the address"
            .to_owned())
    } else {
        Ok(())
    }
}

fn is_public(address: IpAddr) -> bool {
    static NETWORKS: LazyLock<Vec<IpNet>> =
        LazyLock::new(|| NOT_PUBLIC.split_whitespace().map(|network| network.parse().expect("a network")).collect());
    let address = match address.to_canonical() {
        // NAT64 leads to the IPv4 address in its last bits.
        IpAddr::V6(address) if address.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            Ipv4Addr::from_bits(address.to_bits() as u32).into()
        }
        address => address,
    };
    !NETWORKS.iter().any(|network| network.contains(&address))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(address: &str, is_protected: bool, allowed: &[&str]) -> bool {
        let allowed: Vec<IpNet> = allowed.iter().map(|network| network.parse().unwrap()).collect();
        judge(address.parse().unwrap(), is_protected, &allowed).is_ok()
    }

    #[test]
    fn only_public_addresses_over_https_pass() {
        let inside = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.2 169.254.1.1 172.31.255.255 192.168.0.1 \
            224.0.0.1 255.255.255.255 \
            :: ::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1 fc00::1 fe80::1 ff02::1";
        for address in inside.split_whitespace() {
            assert!(!verdict(address, true, &[]), "{address}");
        }
        for address in ["11.0.0.1", "172.32.0.0", "100.128.0.0", "::ffff:11.0.0.1", "64:ff9b::b00:1", "2a00::1"] {
            assert!(verdict(address, true, &[]) && !verdict(address, false, &[]), "{address}");
        }
    }

    #[test]
    fn an_allowed_network_needs_neither() {
        assert!(verdict("127.0.0.1", false, &["127.0.0.1/32"]) && verdict("::ffff:127.0.0.1", true, &["127.0.0.1/32"]));
        assert!(!verdict("127.0.0.2", true, &["127.0.0.1/32"]));
    }
}
