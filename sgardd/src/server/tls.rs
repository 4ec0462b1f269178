//! The daemon's certificate: the one that it is given, or else one that it makes and keeps.

use std::{path::Path, sync::Arc};

use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sgard_core::{Code, Error, Result};
use sgard_proto::DaemonName;
use tokio_rustls::TlsAcceptor;

use crate::{
    config::Config,
    model::{cryptography, errors::internal},
    storage::{Key, Storage},
};

#[derive(Clone)]
pub(super) struct Tls {
    pub(super) acceptor: TlsAcceptor,
    pub(super) name: DaemonName,
}

impl Tls {
    pub(super) fn given(config: &Config) -> Result<Option<Self>> {
        let Some((chain, key)) = config.tls_cert.as_deref().zip(config.tls_key.as_deref()) else {
            return Ok(None);
        };
        let read =
            |path: &Path| std::fs::read(path).map_err(|cause| Error::io("read", path, cause));
        let unusable = |why| {
            let message =
                format!("{} and {} cannot serve TLS: {why}", chain.display(), key.display());
            Error::new(
                Code::Invalid,
                message,
                "give a certificate and its own key, both in PEM; or leave out both flags",
            )
        };
        Self::from_pem(&read(chain)?, &read(key)?).map(Some).map_err(unusable)
    }

    pub(super) fn own(storage: &Storage) -> Result<Self> {
        let pem = storage.key(Key::Certificate, &|| {
            let made = rcgen::generate_simple_self_signed(
                ["localhost", "127.0.0.1", "::1"].map(String::from),
            )
            .map_err(internal)?;
            Ok((made.cert.pem() + &made.signing_key.serialize_pem()).into())
        })?;
        let hint = "put it back from a backup; or delete it, and have each client accept the new certificate";
        // The one file holds both the certificate and its key.
        Self::from_pem(&pem, &pem).map_err(|why| {
            Error::new(Code::Damaged, format!("{}: {why}", Key::Certificate.name()), hint)
        })
    }

    fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, axum::BoxError> {
        let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>()?;
        let name = DaemonName::of_certificate(chain.first().ok_or("there is no certificate")?);
        let mut config = ServerConfig::builder_with_provider(Arc::new(cryptography()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(key)?)?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Self { acceptor: Arc::new(config).into(), name })
    }
}
