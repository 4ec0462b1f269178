//! The two requests of the ssh-agent protocol that signing in needs.

use std::{
    io::{self, Read, Write},
    path::Path,
    time::Duration,
};

use ssh_key::{Algorithm, PublicKey};

use crate::platform;

/// `SSH_AGENTC_REQUEST_IDENTITIES`
pub(crate) const LIST: u8 = 11;
/// `SSH_AGENTC_SIGN_REQUEST`
pub(crate) const SIGN: u8 = 13;
/// The flag that asks an RSA key to sign with SHA-512, and not SHA-1.
const RSA_SHA2_512: u32 = 4;
const LARGEST_REPLY: u32 = 1 << 20;

/// The agent's keys. A certificate or a key of an unknown type is skipped.
pub(super) fn list(socket: &Path) -> io::Result<Vec<PublicKey>> {
    keys_in(&ask(socket, LIST, &[], Duration::from_secs(10))?)
}

pub(crate) fn keys_in(mut rest: &[u8]) -> io::Result<Vec<PublicKey>> {
    let mut keys = Vec::new();
    for _ in 0..take_number(&mut rest)? {
        let blob = take_string(&mut rest)?;
        let _comment = take_string(&mut rest)?;
        let is_plain = |key: &PublicKey| {
            !matches!(key.algorithm(), Algorithm::Other(_))
                && key.key_data().certificate().is_none()
        };
        if let Ok(key) = PublicKey::from_bytes(blob)
            && is_plain(&key)
        {
            keys.push(key);
        }
    }
    Ok(keys)
}

/// The signature in SSH's wire form. The wait is long, since the key may need a touch.
pub(super) fn sign(socket: &Path, key: &PublicKey, payload: &[u8]) -> io::Result<Vec<u8>> {
    let flags = if key.algorithm().is_rsa() { RSA_SHA2_512 } else { 0 };
    let body = [
        length_prefixed(&key.to_bytes().map_err(io::Error::other)?),
        length_prefixed(payload),
        flags.to_be_bytes().into(),
    ]
    .concat();
    signature_in(&ask(socket, SIGN, &body, Duration::from_secs(120))?)
}

pub(crate) fn signature_in(mut reply: &[u8]) -> io::Result<Vec<u8>> {
    take_string(&mut reply).map(Vec::from)
}

fn ask(socket: &Path, kind: u8, body: &[u8], timeout: Duration) -> io::Result<Vec<u8>> {
    let mut stream = platform::connect_to_agent(socket, timeout)?;
    stream.write_all(&length_prefixed(&[&[kind], body].concat()))?;
    read_reply(&mut stream, kind)
}

/// Reads the reply to a request of this `kind`. On success, the reply's kind is that plus one.
pub(crate) fn read_reply(stream: &mut impl Read, kind: u8) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut reply = vec![0; u32::from_be_bytes(length).min(LARGEST_REPLY) as usize];
    stream.read_exact(&mut reply)?;
    match reply.split_first() {
        Some((&answer, rest)) if answer == kind + 1 => Ok(rest.to_vec()),
        _ => Err(io::Error::other("the agent refused")),
    }
}

fn length_prefixed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn take_number(from: &mut &[u8]) -> io::Result<u32> {
    let mut bytes = [0; 4];
    from.read_exact(&mut bytes).map(|()| u32::from_be_bytes(bytes))
}

fn take_string<'a>(from: &mut &'a [u8]) -> io::Result<&'a [u8]> {
    let length = take_number(from)? as usize;
    from.split_off(..length).ok_or(io::ErrorKind::UnexpectedEof.into())
}
