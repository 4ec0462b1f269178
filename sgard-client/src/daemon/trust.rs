//! Decides whether a daemon's certificate is the right one. One that no authority vouches for is
//! pinned at first use, as SSH does with a host's key.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{CryptoProvider, ring, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use sgard_core::{Code, Context, Error, Result, meaningful_lines, read_text, write_private};
use sgard_proto::DaemonName;

use crate::address::Address;

/// Stands in the place of a pin for a daemon that an authority vouched for, so that a later
/// self-signed certificate is a change and not a first use.
const VOUCHED: &str = "authority";

fn pin_file(context: &Context, address: &Address) -> PathBuf {
    context.state_dir.join("daemons").join(format!(
        "{}_{}",
        address.host.replace(':', "-"),
        address.port
    ))
}

pub(super) fn pinned(context: &Context, address: &Address) -> Result<Option<String>> {
    let text = read_text(&pin_file(context, address))?.unwrap_or_default();
    Ok(meaningful_lines(&text).last().map(|(_, line)| line.to_owned()))
}

pub(super) fn pin(context: &Context, address: &Address, what: &str) -> Result<()> {
    write_private(&pin_file(context, address), format!("sgard pin 1\n{what}\n").as_bytes())
}

pub(super) fn unpin(context: &Context, address: &Address) {
    // Usually there is no such file.
    let _ = std::fs::remove_file(pin_file(context, address));
}

/// Decides whether to trust the certificate chain of a finished handshake, before anything is sent.
/// With `tls_ca`, only that file can vouch for it. Otherwise the pin can, or the system's
/// authorities, and at first contact any certificate is accepted and pinned.
///
/// `target` is where the connection went: the address, or its `HostName`. A certificate may name
/// either. The pin is the address's, so a changed `HostName` is no new first contact.
pub(super) fn check(
    context: &Context,
    address: &Address,
    target: &Address,
    tls_ca: Option<&Path>,
    chain: &[CertificateDer],
) -> Result<DaemonName> {
    let refusal =
        |message: String, hint: String| Error::new(Code::UntrustedCertificate, message, hint);
    let leaf = chain.first().ok_or_else(|| {
        refusal("the daemon sent no certificate".into(), "check the address".into())
    })?;
    let name = DaemonName::of_certificate(leaf);
    let own_pin = pinned(context, address)?;
    // Nor is a new alias for a daemon that is known by its real name.
    let known = match &own_pin {
        Some(pin) => Some(pin.clone()),
        None => pinned(context, target)?,
    };
    let verify = |authorities: Vec<CertificateDer>| {
        verify_chain(&authorities, target, chain)
            .or_else(|why| verify_chain(&authorities, address, chain).map_err(|_| why))
    };
    if let Some(path) = tls_ca {
        let roots =
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let roots = roots.map_err(|cause| {
            Error::new(
                Code::Invalid,
                format!("cannot read {}: {cause}", path.display()),
                "--tls-ca takes a PEM file",
            )
        })?;
        // The file may hold the daemon's own certificate, which then needs no authority.
        if !roots.contains(leaf)
            && let Err(why) = verify(roots)
        {
            let message = format!(
                "{} does not vouch for the certificate of {}: {why}",
                path.display(),
                address.authority()
            );
            return Err(refusal(
                message,
                "check --tls-ca, and that the certificate names this host".into(),
            ));
        }
    } else if known.as_deref() == Some(name.as_str()) {
        if own_pin.is_none() {
            pin(context, address, name.as_str())?;
        }
        return Ok(name);
    } else if verify(rustls_native_certs::load_native_certs().certs).is_err() {
        if let Some(known) = known {
            let place = address.authority();
            return Err(refusal(
                format!(
                    "THE CERTIFICATE OF {place} HAS CHANGED, so someone may be intercepting the connection; nothing was sent. It was {known}, and is now {name}"
                ),
                format!(
                    "if the daemon logs that same fingerprint at its start, accept it with `sg remote trust {name} -r {place}`"
                ),
            ));
        }
        pin(context, address, name.as_str())?;
        context.frontend.notice(&format!(
            "first contact with {}: pinned its certificate, {name}",
            address.authority()
        ));
        return Ok(name);
    }
    if own_pin.is_none() {
        pin(context, address, VOUCHED)?;
    }
    Ok(name)
}

fn verify_chain(
    authorities: &[CertificateDer],
    address: &Address,
    chain: &[CertificateDer],
) -> Result<(), Box<dyn std::error::Error>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities.iter().cloned());
    let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build()?;
    verifier.verify_server_cert(
        &chain[0],
        &chain[1..],
        &ServerName::try_from(address.host.as_str())?,
        &[],
        UnixTime::now(),
    )?;
    Ok(())
}

// The alternative, aws-lc, would need more than a C compiler to build.
#[allow(deprecated, reason = "ring has no post-quantum key exchange")]
pub(super) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// Proves in the handshake that the daemon holds its certificate's key, and leaves the question
/// of whose certificate it is to [`check`]. So a certificate is pinned only after that proof.
#[derive(Debug)]
pub(super) struct KeyOwnershipVerifier(pub(super) Arc<CryptoProvider>);

impl ServerCertVerifier for KeyOwnershipVerifier {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
