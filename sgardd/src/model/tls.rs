//! The cryptography of every TLS connection.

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
