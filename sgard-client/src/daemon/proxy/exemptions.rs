//! Which hosts `NO_PROXY` keeps from the proxy.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::address::Address;

/// Names are not looked up, so a network covers only a host that is written as an IP address.
pub(in crate::daemon) fn is_exempt(no_proxy: &str, address: &Address) -> bool {
    no_proxy
        .split(|c: char| c == ',' || c.is_whitespace())
        .any(|entry| covers(&entry.to_ascii_lowercase(), address))
}

fn covers(entry: &str, address: &Address) -> bool {
    let ip = address.host.parse::<IpAddr>().ok().map(|ip| ip.to_canonical());
    if let Ok(network) = entry.replace(['[', ']'], "").parse::<IpNet>() {
        return ip.is_some_and(|ip| network.contains(&ip));
    }
    let host = match entry.rsplit_once(':') {
        // In an IPv6 address without brackets, no colon starts a port.
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
            if port.parse() != Ok(address.port) {
                return false;
            }
            host
        }
        _ => entry,
    };
    if host == "*" {
        return true;
    }
    if let Some(ip) = ip {
        let listed = host.trim_matches(['[', ']']).parse::<IpAddr>();
        return listed.is_ok_and(|listed| listed.to_canonical() == ip);
    }
    let domain = host.strip_prefix("*.").unwrap_or(host).trim_matches('.');
    let before = address.host.trim_end_matches('.').strip_suffix(domain);
    !domain.is_empty() && before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cover_their_subdomains_and_networks_their_addresses() {
        for (no_proxy, address, expected) in [
            ("", "example.org", false),
            (" , .,", "example.org.", false),
            ("a, *", "example.org", true),
            ("*", "[2001:db8::1]", true),
            ("a Example.ORG", "example.org.", true),
            ("example.org", "a.b.example.org", true),
            (".example.org", "example.org", true),
            ("*.example.org", "a.example.org", true),
            ("example.org", "badexample.org", false),
            ("a.example.org", "example.org", false),
            ("example.org:9473", "example.org", true),
            ("example.org:443,example.org:x", "example.org", false),
            ("192.0.2.1:7", "192.0.2.1:7", true),
            ("2.1", "192.0.2.1", false),
            ("192.0.2.0/24", "192.0.2.9", true),
            ("192.0.2.0/24", "::ffff:192.0.2.9", true),
            ("192.0.2.0/29,192.0.2.0/99", "192.0.2.9", false),
            ("0.0.0.0/0", "example.org", false),
            ("2001:db8::/32", "[2001:db8::1]:7", true),
            ("2001:DB8:0::1", "[2001:db8::1]:7", true),
            ("[2001:db8::1]", "[2001:db8::1]:7", true),
            ("[2001:db8::1]:7", "[2001:db8::1]:7", true),
            ("[2001:db8::1]:8", "[2001:db8::1]:7", false),
        ] {
            let found = is_exempt(no_proxy, &address.parse().unwrap());
            assert_eq!(found, expected, "{no_proxy} for {address}");
        }
    }
}
