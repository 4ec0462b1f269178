//! One connection to a daemon, and the name of the daemon that it really reaches.

use std::{path::Path, sync::Arc, time::Duration};

use hyper_util::rt::TokioIo;
use rustls::{ClientConfig, pki_types::ServerName};
use sgard_core::{Code, Context, Error, Result};
use sgard_proto::{DaemonName, WINDOW_BYTES};
use tokio_rustls::TlsConnector;
use tonic::transport::{Channel, Endpoint};

use super::{
    proxy::Proxy,
    socket::{self, Transport},
    trust,
};
use crate::address::Address;

const CONNECT_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Security {
    Plain,
    Tls,
}

/// One way to a daemon.
#[derive(Clone, Copy)]
pub(super) struct Route<'a> {
    /// The address as the user wrote it. Pins and errors go by this.
    pub(super) address: &'a Address,
    /// Where to connect: the same, or its `HostName`.
    pub(super) target: &'a Address,
    /// It is used only with TLS.
    pub(super) proxy: Option<&'a Proxy>,
}

impl Route<'_> {
    fn failure(&self, cause: impl std::fmt::Display) -> Error {
        match self.proxy {
            Some(proxy) => proxy.failure(cause),
            None => unreachable(self.address, cause),
        }
    }
}

#[derive(Clone)]
pub(super) struct Connection {
    pub(super) channel: Channel,
    pub(super) daemon: DaemonName,
    /// Its host name, if an authority vouches for that. Behind a proxy that ends TLS, the daemon may
    /// know this name and not the certificate.
    pub(super) host: Option<DaemonName>,
}

impl Connection {
    pub(super) async fn open(
        context: &Context,
        route: Route<'_>,
        security: Security,
        tls_ca: Option<&Path>,
    ) -> Result<Self> {
        let opening = Self::open_untimed(context, route, security, tls_ca);
        tokio::time::timeout(CONNECT_TIME, opening)
            .await
            .map_err(|_| route.failure("it does not answer"))?
    }

    async fn open_untimed(
        context: &Context,
        route: Route<'_>,
        security: Security,
        tls_ca: Option<&Path>,
    ) -> Result<Self> {
        let Route { address, target, proxy } = route;
        let failed = |cause: std::io::Error| unreachable(address, cause);
        let (daemon, host, transport): (_, _, Box<dyn Transport>) = if security == Security::Tls {
            let socket = match proxy {
                Some(proxy) => proxy.tunnel_to(target).await?,
                None => Box::new(socket::connect(target).await.map_err(failed)?),
            };
            let host = ServerName::try_from(target.host.clone())
                .map_err(|cause| unreachable(address, cause))?;
            let connector = tls_connector().map_err(|cause| unreachable(address, cause))?;
            let stream = connector.connect(host, socket).await.map_err(|cause| {
                route.failure(format!("TLS failed: {cause}")).with_hint(
                    "check the address; if that is the Go program's daemon, upgrade it first",
                )
            })?;
            let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
            let trusted = trust::check(context, address, target, tls_ca, chain)?;
            (trusted.certificate, trusted.host, Box::new(stream))
        } else {
            let socket = socket::connect(target).await.map_err(failed)?;
            (DaemonName::of_socket(socket.peer_addr().map_err(failed)?), None, Box::new(socket))
        };
        // The channel gets this one transport and no other: a silent reconnection could reach
        // another daemon than the one that the token is for.
        let mut transport = Some(TokioIo::new(transport));
        let once = tower::service_fn(move |_| {
            std::future::ready(transport.take().ok_or("the connection was lost"))
        });
        let endpoint = Endpoint::from_shared(format!("http://{}", target.authority()))
            .map_err(|cause| unreachable(address, cause))?;
        let endpoint = endpoint
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_frame_size(256 << 10)
            .http2_keep_alive_interval(Duration::from_secs(20))
            .keep_alive_timeout(Duration::from_secs(40));
        let channel = endpoint
            .connect_with_connector(once)
            .await
            .map_err(|cause| unreachable(address, cause))?;
        Ok(Self { channel, daemon, host })
    }

    /// What a sign-in may call the daemon, in the order to try. An older one knows only the first.
    pub(super) fn names(&self) -> impl Iterator<Item = &DaemonName> {
        [&self.daemon].into_iter().chain(&self.host)
    }
}

pub(super) fn unreachable(address: &Address, cause: impl std::fmt::Display) -> Error {
    let message = format!("cannot reach the daemon at {}: {cause}", address.authority());
    Error::new(
        Code::Unreachable,
        message,
        "check the address (`sg remote show`) and that sgardd is running there",
    )
}

fn tls_connector() -> Result<TlsConnector, rustls::Error> {
    let mut config = ClientConfig::builder_with_provider(trust::provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(trust::KeyOwnershipVerifier(trust::provider())))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Arc::new(config).into())
}
