//! Entry points for the fuzz targets. Each says whether the bytes were accepted. They are built
//! only with the feature `testing`, and are no part of the API that stays compatible.

use automerge::sync::Message;
use sgard_core::{Timestamp, meaningful_lines};

use crate::{
    api::Frame,
    auth::authorized_keys::parse_line,
    hub::{Incoming, check_changes, check_counts, check_filters},
    views::git_export::protocol::Round,
};

/// Reads an authorized_keys file, and asks each of its keys about a caller.
pub fn decode_authorized_keys(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let keys: Vec<_> =
        meaningful_lines(&text).filter_map(|(_, line)| parse_line(line).ok()).collect();
    for key in &keys {
        key.options.admit([192, 0, 2, 7].into(), Timestamp::default());
    }
    !keys.is_empty()
}

/// Reads a WebSocket frame as text and as binary, and vets any sync message in it.
pub fn decode_live_frame(bytes: &[u8]) -> bool {
    let frames = [true, false].map(|is_text| Frame::parse(bytes, is_text));
    for frame in &frames {
        if let Ok(Frame::Message(Incoming::Sync { data, .. })) = frame {
            vet(data);
        }
    }
    // Also without its frame, whose lengths would make most changes to the message invalid.
    vet(bytes) || frames.iter().any(Result::is_ok)
}

fn vet(data: &[u8]) -> bool {
    check_counts(data).is_ok()
        && Message::decode(data).is_ok_and(|message| {
            check_filters(&message).is_ok() && check_changes(&message, Some(1 << 20)).is_ok()
        })
}

/// Reads one round of a `git fetch`.
pub fn decode_git_request(bytes: &[u8]) -> bool {
    let Ok(round) = Round::parse(bytes) else { return false };
    round.acknowledgements(&round.haves);
    true
}
