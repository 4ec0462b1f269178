//! What each of libpq's `sslmode`s checks of the database's certificate.
//!
//! PostgreSQL's manual has people make certificates that the web's rules refuse: of version 1, with
//! the host only in the common name, or their own authority. They pass here as they do in `psql`, if
//! `sslrootcert` has them or their issuer.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        ResolvesClientCert,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{
        CertificateDer, PrivateKeyDer, ServerName, SignatureVerificationAlgorithm, UnixTime,
        pem::PemObject,
    },
    server::ParsedCertificate,
    sign::CertifiedKey,
};
use sgard_core::{Code, Error, Result};
use x509_cert::{
    Certificate,
    der::{
        Decode, Encode,
        oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_CE_SUBJECT_ALT_NAME},
    },
    spki::AlgorithmIdentifierOwned,
};

use crate::model::{cryptography, errors::internal, names::words};

pub(super) const WAYS_TO_TRUST: &str = "in --database, name the database's certificate or its authority with sslrootcert=FILE, and a host that it is for; or give sslmode=prefer, which encrypts without checking";

words! {
    SslMode "an sslmode" {
        Disable = "disable",
        Allow = "allow",
        Prefer = "prefer",
        Require = "require",
        VerifyCa = "verify-ca",
        VerifyFull = "verify-full",
    }
}

/// The files are read at each connection, so that renewed ones take effect by themselves.
#[derive(Debug)]
pub(super) struct TlsSettings {
    pub(super) mode: SslMode,
    /// Without a file, the system's authorities.
    roots: Option<PathBuf>,
    /// The daemon's own certificate and its key.
    own: Option<(PathBuf, PathBuf)>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl TlsSettings {
    pub(super) fn new(
        mode: Option<String>,
        roots: Option<String>,
        own: Option<(String, String)>,
        home: Option<String>,
    ) -> Result<Self> {
        let unusable =
            |why: String, hint: &str| Error::new(Code::Usage, format!("--database: {why}"), hint);
        let wants_system = roots.as_deref() == Some("system");
        let mode = match mode {
            Some(word) => word
                .parse()
                .map_err(|error: Error| unusable(error.message().into(), error.hint()))?,
            None if wants_system => SslMode::VerifyFull,
            None => SslMode::Prefer,
        };
        let usual = home.map(|home| Path::new(&home).join(".postgresql/root.crt"));
        let usual = usual.filter(|file| mode >= SslMode::VerifyCa && file.exists());
        let settings = Self {
            mode,
            roots: roots.map(PathBuf::from).or(usual).filter(|_| !wants_system),
            own: own.map(|(certificate, key)| (certificate.into(), key.into())),
            algorithms: cryptography().signature_verification_algorithms,
        };
        let hint = "give a file in PEM that the daemon's user may read";
        if let Some(file) = settings.roots.as_deref().filter(|_| mode >= SslMode::Require) {
            read_certificates(file).map_err(|why| unusable(why, hint))?;
        }
        settings.own_key().map_err(|why| unusable(why, hint))?;
        Ok(settings)
    }

    pub(super) fn client_config(self) -> Result<ClientConfig> {
        let settings = Arc::new(self);
        let builder = ClientConfig::builder_with_provider(Arc::new(cryptography()))
            .with_safe_default_protocol_versions()
            .map_err(internal)?;
        let builder = builder.dangerous().with_custom_certificate_verifier(settings.clone());
        let mut config = builder.with_client_cert_resolver(settings);
        config.alpn_protocols = vec![b"postgresql".into()];
        Ok(config)
    }

    fn own_key(&self) -> Result<Option<Arc<CertifiedKey>>, String> {
        let Some((certificate, key)) = &self.own else { return Ok(None) };
        let unreadable =
            |cause: &dyn std::fmt::Display| format!("cannot use {}: {cause}", key.display());
        let key = PrivateKeyDer::from_pem_file(key).map_err(|cause| unreadable(&cause))?;
        let key = cryptography()
            .key_provider
            .load_private_key(key)
            .map_err(|cause| unreadable(&cause))?;
        Ok(Some(CertifiedKey::new(read_certificates(certificate)?, key).into()))
    }

    fn check_chain(
        &self,
        leaf: &CertificateDer,
        chain: &[CertificateDer],
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let roots = match &self.roots {
            Some(file) => read_certificates(file).map_err(rustls::Error::General)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let by_the_webs_rules = ParsedCertificate::try_from(leaf).and_then(|parsed| {
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &store,
                chain,
                now,
                self.algorithms.all,
            )
        });
        let is_vouched_for = || {
            self.roots.is_some()
                && parse(leaf).is_ok_and(|parsed| {
                    is_current(&parsed, now)
                        && roots
                            .iter()
                            .any(|root| root == leaf || self.has_issued(root, &parsed, now))
                })
        };
        by_the_webs_rules.or_else(|refusal| if is_vouched_for() { Ok(()) } else { Err(refusal) })
    }

    /// Only for version 1, which has no extensions that the web's rules could rightly object to.
    fn has_issued(&self, root: &CertificateDer, leaf: &Certificate, now: UnixTime) -> bool {
        let (Ok(root), Ok(signed)) = (parse(root), leaf.tbs_certificate.to_der()) else {
            return false;
        };
        let fitting = self.algorithms.all.iter().copied();
        let fitting =
            fitting.filter(|it| is_algorithm(&leaf.signature_algorithm, &it.signature_alg_id()));
        leaf.tbs_certificate.extensions.is_none()
            && leaf.tbs_certificate.issuer == root.tbs_certificate.subject
            && is_current(&root, now)
            && has_signed(&root, fitting, &signed, leaf.signature.raw_bytes())
    }

    fn check_handshake(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let of_scheme =
            self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let fitting = of_scheme.flat_map(|(_, algorithms)| algorithms.iter().copied());
        if has_signed(&parse(leaf)?, fitting, message, signed.signature()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }
}

fn read_certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match read {
        Ok(found) if found.is_empty() => Err(format!("{} has no certificate", file.display())),
        read => read
            .map_err(|cause| format!("cannot read a certificate from {}: {cause}", file.display())),
    }
}

fn parse(der: &CertificateDer) -> Result<Certificate, rustls::Error> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding.into())
}

fn is_current(certificate: &Certificate, now: UnixTime) -> bool {
    let validity = certificate.tbs_certificate.validity;
    let [from, to] =
        [validity.not_before, validity.not_after].map(|time| time.to_unix_duration().as_secs());
    (from..=to).contains(&now.as_secs())
}

/// `id` is an algorithm's identifier in DER, without the two bytes that open its sequence.
fn is_algorithm(algorithm: &AlgorithmIdentifierOwned, id: &[u8]) -> bool {
    algorithm.to_der().is_ok_and(|der| der.get(2..) == Some(id))
}

fn has_signed<'a>(
    signer: &Certificate,
    mut algorithms: impl Iterator<Item = &'a dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    algorithms.any(|it| {
        is_algorithm(&key.algorithm, &it.public_key_alg_id())
            && it.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
    })
}

/// The common name counts only where there is no list of names.
fn has_common_name(leaf: &CertificateDer, host: &str) -> bool {
    let Ok(Certificate { tbs_certificate: leaf, .. }) = parse(leaf) else { return false };
    let has_list = leaf.extensions.iter().flatten().any(|it| it.extn_id == ID_CE_SUBJECT_ALT_NAME);
    let parts = leaf.subject.0.iter().flat_map(|part| part.0.iter());
    let mut names = parts.filter(|part| part.oid == COMMON_NAME).map(|part| part.value.value());
    let wildcard = host.split_once('.').map(|(_, domain)| format!("*.{domain}"));
    !has_list
        && names.any(|name| {
            wildcard
                .as_deref()
                .into_iter()
                .chain([host])
                .any(|it| name.eq_ignore_ascii_case(it.as_bytes()))
        })
}

impl ServerCertVerifier for TlsSettings {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer,
        chain: &[CertificateDer],
        host: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.mode >= SslMode::Require {
            self.check_chain(leaf, chain, now)?;
        }
        // Anyone can get a certificate from the system's authorities, so with those the name always counts.
        if self.mode == SslMode::VerifyFull || self.mode >= SslMode::Require && self.roots.is_none()
        {
            let by_list =
                ParsedCertificate::try_from(leaf).and_then(|it| verify_server_name(&it, host));
            if !has_common_name(leaf, &host.to_str()) {
                by_list?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_handshake(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_handshake(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl ResolvesClientCert for TlsSettings {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.own_key().inspect_err(|why| tracing::error!("{why}")).ok().flatten()
    }

    fn has_certs(&self) -> bool {
        self.own.is_some()
    }
}
