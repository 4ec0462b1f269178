//! Ways in for the fuzz targets. They are built only with the feature `testing`, and are no part of the
//! API that stays compatible.

use crate::{
    daemon::status_in,
    keys::{LIST, SIGN, keys_in, read_reply, signature_in},
    ssh_config::names_host,
};

/// Reads bytes as ~/.ssh/config, and says whether they give the host `nas` a `HostName`.
pub fn decode_ssh_config(bytes: &[u8]) -> bool {
    names_host(&String::from_utf8_lossy(bytes), "nas")
}

/// Reads bytes as a proxy's reply to CONNECT, and says whether they have a status.
pub fn decode_proxy_reply(bytes: &[u8]) -> bool {
    status_in(bytes).is_some()
}

/// Reads bytes as an ssh-agent's reply to either request, and says whether they are one.
pub fn decode_agent_reply(bytes: &[u8]) -> bool {
    let keys = read_reply(&mut &*bytes, LIST).and_then(|reply| keys_in(&reply));
    let signature = read_reply(&mut &*bytes, SIGN).and_then(|reply| signature_in(&reply));
    keys.is_ok() || signature.is_ok()
}
