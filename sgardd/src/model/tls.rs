//! The cryptography of every TLS connection, and the settings for those that the daemon opens.

use std::sync::Arc;

use sgard_core::Result;

use super::errors::internal;

/// Ring, since the alternative, aws-lc, would need more than a C compiler to build.
#[allow(deprecated, reason = "ring has no post-quantum key exchange")]
pub(crate) fn cryptography() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// For the requests that the daemon itself makes.
pub(crate) fn install_cryptography() {
    // It fails only if a provider is installed already.
    let _ = cryptography().install_default();
}

pub(crate) fn client_tls(roots: rustls::RootCertStore) -> Result<rustls::ClientConfig> {
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(cryptography()))
        .with_safe_default_protocol_versions();
    Ok(builder.map_err(internal)?.with_root_certificates(roots).with_no_client_auth())
}
