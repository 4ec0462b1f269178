//! The daemon's certificate: the one that it is given, or else one that it makes and keeps.

use std::{path::Path, sync::Arc};

use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sgard_core::{Code, Error, Result, Timestamp};
use sgard_proto::DaemonName;
use sha2::{Digest, Sha256};
use tokio_rustls::TlsAcceptor;
use x509_cert::{Certificate, der::Decode};

use crate::{
    config::Config,
    model::{cryptography, errors::internal},
    storage::{Key, Storage},
};

#[derive(Clone)]
pub(super) struct Tls {
    pub(super) acceptor: TlsAcceptor,
    pub(super) name: DaemonName,
    /// Of the whole chain, which may be renewed while the first certificate stays.
    pub(super) digest: [u8; 32],
    pub(super) expires_at: Option<Timestamp>,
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
        let digest = Sha256::digest(chain).into();
        let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>()?;
        let name = DaemonName::of_certificate(chain.first().ok_or("there is no certificate")?);
        let expires_at = Certificate::from_der(&chain[0]).ok().and_then(|parsed| {
            let end = parsed.tbs_certificate.validity.not_after.to_unix_duration();
            Timestamp::from_unix(end.as_secs().try_into().ok()?, 0).ok()
        });
        let mut config = ServerConfig::builder_with_provider(Arc::new(cryptography()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(key)?)?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Self { acceptor: Arc::new(config).into(), name, digest, expires_at })
    }
}
