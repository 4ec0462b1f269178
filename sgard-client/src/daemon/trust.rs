//! Decides whether a daemon's certificate is the right one. One that no authority vouches for is
//! pinned at first use, as SSH does with a host's key.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{CryptoProvider, ring, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use sgard_core::{
    Code, Context, Error, Result, Timestamp, meaningful_lines, read_text, write_private,
};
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

/// The names under which a trusted daemon may be addressed.
pub(super) struct Trusted {
    pub(super) certificate: DaemonName,
    /// Only if an authority vouches for it.
    pub(super) host: Option<DaemonName>,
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
) -> Result<Trusted> {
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
    let verify = |authorities: &[CertificateDer]| {
        vouched_host(authorities, [target, address], chain, UnixTime::now())
    };
    let refuse_if_out_of_date = |authorities: &[CertificateDer], why: &rustls::Error| {
        let Some((state, edge)) = out_of_date(why) else { return Ok(()) };
        // One that nobody would vouch for at any time is pinned, or has changed, like any other.
        if vouched_host(authorities, [target, address], chain, edge).is_err() {
            return Ok(());
        }
        let edge = Timestamp::from_unix(edge.as_secs() as i64, 0)?;
        Err(refusal(
            format!("the certificate of {} {state} {edge}; nothing was sent", address.authority()),
            "have the daemon's operator renew it; or, if this machine's clock is wrong, set that"
                .into(),
        ))
    };
    let host;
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
        host = verify(&roots);
        // The file may hold the daemon's own certificate, which then needs no authority.
        if !roots.contains(leaf)
            && let Err(why) = &host
        {
            refuse_if_out_of_date(&roots, why)?;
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
        return Ok(Trusted { certificate: name, host: None });
    } else {
        let authorities = rustls_native_certs::load_native_certs().certs;
        host = verify(&authorities);
        if let Err(why) = &host {
            refuse_if_out_of_date(&authorities, why)?;
            let age = out_of_date(why).map_or("", |_| " (which has expired, or is not valid yet)");
            if let Some(known) = known {
                let place = address.authority();
                let by_file = if known == VOUCHED {
                    "if a private authority vouches for it, give --tls-ca FILE; otherwise, "
                } else {
                    ""
                };
                return Err(refusal(
                    format!(
                        "THE CERTIFICATE OF {place} HAS CHANGED, so someone may be intercepting the connection; nothing was sent. It was {known}, and is now {name}{age}"
                    ),
                    format!(
                        "{by_file}if the daemon's log last gave that same fingerprint, accept it with `sg remote trust {name} -r {place}`"
                    ),
                ));
            }
            pin(context, address, name.as_str())?;
            context.frontend.notice(&format!(
                "first contact with {}: pinned its certificate, {name}",
                address.authority()
            ));
            return Ok(Trusted { certificate: name, host: None });
        }
    }
    if own_pin.is_none() {
        pin(context, address, VOUCHED)?;
    }
    Ok(Trusted { certificate: name, host: host.ok() })
}

/// The first of the places whose host the authorities vouch for. The error is the first one's.
fn vouched_host(
    authorities: &[CertificateDer],
    [first, second]: [&Address; 2],
    chain: &[CertificateDer],
    now: UnixTime,
) -> Result<DaemonName, rustls::Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities.iter().cloned());
    let general = |cause: &dyn std::fmt::Display| rustls::Error::General(cause.to_string());
    let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
        .build()
        .map_err(|cause| general(&cause))?;
    let verify = |place: &Address| {
        let host = ServerName::try_from(place.host.as_str()).map_err(|cause| general(&cause))?;
        verifier.verify_server_cert(&chain[0], &chain[1..], &host, &[], now)?;
        Ok(DaemonName::of_host(&place.host, place.port))
    };
    verify(first).or_else(|why| verify(second).map_err(|_: rustls::Error| why))
}

/// If a certificate was refused for its dates: in what way, and the nearest time that it was good at.
fn out_of_date(why: &rustls::Error) -> Option<(&'static str, UnixTime)> {
    match why {
        rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
            not_after, ..
        }) => Some(("expired at", *not_after)),
        rustls::Error::InvalidCertificate(CertificateError::NotValidYetContext {
            not_before,
            ..
        }) => Some(("is not valid until", *not_before)),
        _ => None,
    }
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
