//! What every API needs for a request: who sent it, with what credential, and a thread to block on.

use std::net::IpAddr;

use axum::http::{HeaderMap, Uri, header, uri::Authority};
use base64::{Engine, engine::general_purpose::STANDARD};
use sgard_core::{Code, Error, Result};

use crate::{
    auth::{Peer, Presented, RequestSource},
    config::Config,
};

pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    header_text(headers, header::CONTENT_TYPE)
        .is_some_and(|kind| kind.starts_with("application/grpc"))
}

pub(super) fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The token in a Bearer header, or in either half of a Basic one, which is all that git and
/// some WebSocket clients can send. A header that has none counts as a bad token.
pub(super) fn authorization(headers: &HeaderMap) -> Option<String> {
    let value = headers.get(header::AUTHORIZATION)?.to_str().unwrap_or_default();
    let token = match value.trim().split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Some(token.trim().into()),
        Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") => {
            STANDARD.decode(pair.trim()).ok().and_then(|pair| {
                let (name, password) = std::str::from_utf8(&pair).ok()?.split_once(':')?;
                Some(if password.is_empty() { name } else { password }.into())
            })
        }
        _ => None,
    };
    Some(token.unwrap_or_default())
}

/// Works out the caller's address and the site's URL. X-Forwarded headers count only from a trusted
/// proxy.
pub(super) fn request_origin(
    config: &Config,
    mut peer: Peer,
    uri: &Uri,
    headers: &HeaderMap,
    presented: Presented,
) -> RequestSource {
    let is_proxy = |address: IpAddr| {
        config.trusted_proxy.iter().any(|network| network.contains(&address.to_canonical()))
    };
    let mut is_tls = peer.is_tls;
    if is_proxy(peer.remote.ip()) {
        peer.forwarded_for = forwarded_for(headers, is_proxy);
        is_tls =
            header_text(headers, "x-forwarded-proto").map_or(is_tls, |scheme| scheme == "https");
    }
    let site = config.public_url.clone().unwrap_or_else(|| {
        let host = uri
            .authority()
            .cloned()
            .or_else(|| header_text(headers, header::HOST)?.parse::<Authority>().ok());
        // The host comes from the caller and ends up in links, so it may not carry a user name.
        let host = host
            .map(|host| host.to_string().to_lowercase())
            .filter(|host| host.len() < 300 && !host.contains('@'));
        let (scheme, usual_port) = if is_tls { ("https", ":443") } else { ("http", ":80") };
        let host = host.unwrap_or_else(|| peer.local.to_string());
        format!("{scheme}://{}", host.trim_end_matches(usual_port))
    });
    RequestSource { peer, site, presented }
}

/// Each proxy appends its own caller, so the list is read from its end, up to the first address
/// that is not a trusted proxy. Anything before that one could be forged.
fn forwarded_for(headers: &HeaderMap, is_proxy: impl Fn(IpAddr) -> bool) -> Option<IpAddr> {
    let lines = headers
        .get_all("x-forwarded-for")
        .iter()
        .rev()
        .map(|line| line.to_str().unwrap_or_default());
    let mut nearest = None;
    let addresses =
        lines.flat_map(|line| line.rsplit(',')).map_while(|word| word.trim().parse().ok());
    for address in addresses {
        nearest = Some(address);
        if !is_proxy(address) {
            break;
        }
    }
    nearest
}

/// Runs blocking work off the async threads.
pub(crate) async fn blocking<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    tokio::task::spawn_blocking(work).await.map_err(|_| {
        Error::new(Code::Internal, "the operation broke off", "see the daemon's log")
    })?
}
