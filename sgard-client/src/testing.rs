//! A way in for the fuzz target. It is built only with the feature `testing`, and is no part of the
//! API that stays compatible.

use crate::keys::{LIST, SIGN, keys_in, read_reply, signature_in};

/// Reads bytes as an ssh-agent's reply to either request, and says whether they are one.
pub fn decode_agent_reply(bytes: &[u8]) -> bool {
    let keys = read_reply(&mut &*bytes, LIST).and_then(|reply| keys_in(&reply));
    let signature = read_reply(&mut &*bytes, SIGN).and_then(|reply| signature_in(&reply));
    keys.is_ok() || signature.is_ok()
}
