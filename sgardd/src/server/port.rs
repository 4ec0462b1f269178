//! The one port. A connection's first byte tells TLS from plaintext, and either carries both
//! gRPC and plain HTTP.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    time::Duration,
};

use axum::{Extension, Router, extract::Request};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::{
        conn::auto::Builder,
        graceful::{GracefulShutdown, Watcher},
    },
    service::TowerToHyperService,
};
use reqwest::Url;
use sgard_core::{Code, Error, Result};
use sgard_proto::{DaemonName, WINDOW_BYTES};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::watch,
    time::timeout,
};
use tower::Layer;

use super::tls::Tls;
use crate::{api::refuse, auth::Peer, config::Config, metrics::METRICS, model::errors::internal};

const TLS_HANDSHAKE: u8 = 0x16;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// How long calls under way get to finish when the daemon stops.
const GRACE: Duration = Duration::from_secs(3);

pub(super) fn listen(address: &str) -> Result<std::net::TcpListener> {
    let bind = |address: &str| std::net::TcpListener::bind(address);
    let bound = match address.strip_prefix(':') {
        // IPv4 alone is for a machine without IPv6.
        Some(port) => bind(&format!("[::]:{port}")).or_else(|_| bind(&format!("0.0.0.0:{port}"))),
        None => bind(address),
    };
    bound.map_err(|cause| {
        Error::new(
            Code::Io,
            format!("cannot listen on {address}: {cause}"),
            "give a free HOST:PORT or :PORT with --listen",
        )
    })
}

/// The names under which clients see a proxy that stands in front of the daemon.
pub(super) fn other_names(config: &Config) -> Result<Vec<DaemonName>> {
    let public = config
        .public_url
        .as_deref()
        .and_then(|url| Url::parse(url).ok())
        .filter(|url| url.scheme() == "https");
    let mut names =
        Vec::from_iter(public.and_then(|url| {
            Some(DaemonName::of_host(url.host_str()?, url.port_or_known_default()?))
        }));
    for name in &config.known_as {
        if name.starts_with("sha256:") {
            names.push(DaemonName::of_fingerprint(name)?);
            continue;
        }
        let unknown = |cause| {
            Error::new(
                Code::Usage,
                format!("--known-as {name}: {cause}"),
                "give HOST:PORT or sha256:FINGERPRINT",
            )
        };
        if name.contains('/') {
            return Err(unknown("it is a URL"));
        }
        let (host, port) = name.rsplit_once(':').ok_or_else(|| unknown("it has no port"))?;
        names.push(DaemonName::of_host(
            host,
            port.parse().map_err(|_| unknown("its port is no number"))?,
        ));
        // Only a client without TLS signs an address, and the daemon's network may not know the name.
        match name.to_socket_addrs() {
            Ok(addresses) => names.extend(addresses.map(DaemonName::of_socket)),
            Err(cause) => tracing::warn!("--known-as {name} counts only with TLS: {cause}"),
        }
    }
    Ok(names)
}

pub(super) async fn serve(
    listener: std::net::TcpListener,
    tls: watch::Receiver<Tls>,
    router: Router,
    allow_plaintext: bool,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    listener.set_nonblocking(true).map_err(internal)?;
    let listener = TcpListener::from_std(listener).map_err(internal)?;
    let connections = GracefulShutdown::new();
    let mut stop = std::pin::pin!(stop);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut stop => break,
        };
        match accepted {
            Ok((socket, remote)) => {
                let connection = serve_connection(
                    socket,
                    remote,
                    tls.borrow().clone(),
                    router.clone(),
                    allow_plaintext,
                    connections.watcher(),
                );
                tokio::spawn(async move {
                    if let Err(cause) = connection.await {
                        tracing::debug!(peer = %remote, "connection ended: {cause}");
                    }
                });
            }
            // Out of descriptors, most likely; connections that end will free some.
            Err(cause) => {
                tracing::warn!("cannot accept a connection: {cause}");
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        }
    }
    drop(listener);
    // Connections that are still open after this end with the runtime.
    let _ = timeout(GRACE, connections.shutdown()).await;
    Ok(())
}

fn takes_plaintext(peer: Peer, allow_plaintext: bool) -> bool {
    allow_plaintext || peer.ip().is_loopback()
}

async fn serve_connection(
    socket: TcpStream,
    remote: SocketAddr,
    tls: Tls,
    router: Router,
    allow_plaintext: bool,
    watcher: Watcher,
) -> Result<(), axum::BoxError> {
    let _open = METRICS.open("connections");
    socket.set_nodelay(true)?;
    let mut first = [0];
    timeout(HANDSHAKE_TIME, socket.peek(&mut first)).await??;
    let peer = Peer {
        remote,
        local: socket.local_addr()?,
        is_tls: first == [TLS_HANDSHAKE],
        forwarded_for: None,
    };
    if peer.is_tls {
        let stream = timeout(HANDSHAKE_TIME, tls.acceptor.accept(socket)).await??;
        serve_http(stream, peer, router, watcher).await
    } else if takes_plaintext(peer, allow_plaintext) {
        serve_http(socket, peer, router, watcher).await
    } else {
        serve_http(socket, peer, Router::new().fallback(demand_tls), watcher).await
    }
}

async fn demand_tls(request: Request) -> axum::response::Response {
    let hint = "use https:// (the Go client: --tls), or start sgardd with --allow-plaintext";
    refuse(
        request.headers(),
        Error::new(Code::Forbidden, "this daemon needs TLS from other machines", hint),
    )
}

async fn serve_http(
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    router: Router,
    watcher: Watcher,
) -> Result<(), axum::BoxError> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(HANDSHAKE_TIME);
    builder
        .http2()
        .timer(TokioTimer::new())
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(256 << 10)
        .max_concurrent_streams(32)
        .keep_alive_interval(Duration::from_secs(60))
        .keep_alive_timeout(Duration::from_secs(60));
    let service = TowerToHyperService::new(Extension(peer).layer(router));
    watcher.watch(builder.serve_connection_with_upgrades(TokioIo::new(io), service)).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plaintext_is_for_loopback_unless_allowed() {
        let peer = |remote: &str| Peer {
            remote: remote.parse().unwrap(),
            local: "127.0.0.1:9473".parse().unwrap(),
            is_tls: false,
            forwarded_for: None,
        };
        for loopback in ["127.0.0.1:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(takes_plaintext(peer(loopback), false), "{loopback}");
        }
        assert!(!takes_plaintext(peer("192.0.2.1:1"), false));
        assert!(takes_plaintext(peer("192.0.2.1:1"), true));
    }
}
