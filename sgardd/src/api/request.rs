//! What every API needs for a request: who sent it, with what credential, and a thread to block on.

use std::net::{IpAddr, SocketAddr};

use axum::http::{HeaderMap, Uri, header, uri::Authority};
use base64::{Engine, engine::general_purpose::STANDARD};
use sgard_core::{Code, Error, Result};
use tokio::task::JoinHandle;

use crate::{
    auth::{Peer, Presented, RequestSource},
    budget::Claim,
    config::Config,
    model::Trace,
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
    let mut is_tls = peer.is_tls;
    if config.trusts(peer.remote.ip()) {
        peer.forwarded_for = forwarded_for(headers, |address| config.trusts(address));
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
    let addresses = lines.flat_map(|line| line.rsplit(',')).map_while(forwarded_address);
    for address in addresses {
        nearest = Some(address);
        if !is_proxy(address) {
            break;
        }
    }
    nearest
}

/// Some proxies, such as Azure's, add the caller's port.
fn forwarded_address(word: &str) -> Option<IpAddr> {
    let word = word.trim();
    let with_port = word.parse().ok().map(|socket: SocketAddr| socket.ip());
    with_port.or_else(|| word.trim_matches(['[', ']']).parse().ok())
}

/// Runs blocking work off the async threads, as part of the current request.
pub(super) fn spawn_blocking<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + 'static,
) -> JoinHandle<R> {
    let trace = Trace::current();
    let claim = Claim::current_or_new();
    tokio::task::spawn_blocking(|| Trace::around_blocking(trace, || claim.around_blocking(work)))
}

/// Waits for blocking work.
pub(crate) async fn blocking<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    spawn_blocking(work).await.map_err(|_| {
        Error::new(Code::Internal, "the operation broke off", "see the daemon's log")
    })?
}

/// Runs a stream beside the request that began it. It keeps the request's trace, but none of its
/// memory budget.
pub(super) fn spawn(work: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(Trace::around(Trace::current(), work));
}
