//! Checks an SSH signature in its wire form.

use signature::Verifier;
use ssh_key::{Algorithm, Signature};

use super::authorized_keys::AuthorizedKey;

const USER_PRESENT: u8 = 1;
const USER_VERIFIED: u8 = 4;

pub(crate) fn verify_signature(line: &AuthorizedKey, payload: &[u8], signature: &[u8]) -> bool {
    let Ok(signature) = Signature::try_from(signature) else { return false };
    if Verifier::verify(&line.key, payload, &signature).is_err() {
        return false;
    }
    if !matches!(line.key.algorithm(), Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256) {
        return true;
    }
    // A security key's signature ends in a byte of flags and a counter of four bytes. The check
    // above proves that the flags were signed, but does not ask what they say.
    let flags = signature.as_bytes().iter().rev().nth(4).copied().unwrap_or(0);
    (flags & USER_PRESENT != 0 || line.options.no_touch_required)
        && (flags & USER_VERIFIED != 0 || !line.options.verify_required)
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};
    use signature::Signer;
    use ssh_key::{
        private::Ed25519Keypair,
        public::{KeyData, SkEd25519},
        sha2,
    };

    use super::*;
    use crate::auth::key_options::KeyOptions;

    /// Signs as a security key does, with software standing in for the device.
    fn accepted(options: &[&str], flags: u8) -> bool {
        let pair = Ed25519Keypair::from_seed(&[7; 32]);
        let signed =
            [&Sha256::digest("ssh:")[..], &[flags, 0, 0, 0, 1], &Sha256::digest("payload")[..]]
                .concat();
        let string = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
        let raw: Signature = pair.sign(&signed);
        let wire = [
            string(b"sk-ssh-ed25519@openssh.com"),
            string(raw.as_bytes()),
            vec![flags, 0, 0, 0, 1],
        ]
        .concat();
        let options =
            KeyOptions::parse(&options.iter().map(|option| option.to_string()).collect::<Vec<_>>())
                .unwrap();
        let key = KeyData::SkEd25519(SkEd25519::new(pair.public, "ssh:")).into();
        verify_signature(
            &AuthorizedKey { key, fingerprint: String::new(), comment: String::new(), options },
            b"payload",
            &wire,
        )
    }

    #[test]
    fn a_security_key_must_be_touched_unless_its_line_says_otherwise() {
        assert!(accepted(&[], USER_PRESENT) && !accepted(&[], 0));
        assert!(accepted(&["no-touch-required"], 0));
        assert!(!accepted(&["verify-required"], USER_PRESENT));
        assert!(accepted(&["verify-required"], USER_PRESENT | USER_VERIFIED));
    }
}
