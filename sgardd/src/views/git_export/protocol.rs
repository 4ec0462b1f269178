//! Git's smart HTTP protocol, in the first version, which every client speaks. There is one branch.

use crate::model::errors::invalid;
use sgard_core::{Result, git_format::ObjectId};

const BRANCH: &str = "refs/heads/main";
const FLUSH: &str = "0000";

/// What a packet holds besides its length and its band.
const PACKET_BYTES: usize = 65_515;

pub(crate) fn advertisement(head: Option<ObjectId>) -> String {
    let abilities = format!(
        "multi_ack_detailed side-band-64k no-progress shallow deepen-relative symref=HEAD:{BRANCH} agent=sgardd"
    );
    let references = match head.map(hex::encode) {
        Some(head) => {
            line(format_args!("{head} HEAD\0{abilities}")) + &line(format_args!("{head} {BRANCH}"))
        }
        None => line(format_args!("{} capabilities^{{}}\0{abilities}", "0".repeat(40))),
    };
    format!("{}{FLUSH}{references}{FLUSH}", line("# service=git-upload-pack"))
}

/// One round of a fetch. The client repeats all that still matters in each.
#[derive(Default)]
pub(crate) struct Round {
    pub(crate) wants: Vec<ObjectId>,
    pub(crate) haves: Vec<ObjectId>,
    /// Whether it now waits for the pack.
    pub(crate) is_done: bool,
    /// The commits that it has without their parents.
    pub(crate) shallow: Vec<ObjectId>,
    /// How many commits deep its history is to go.
    pub(crate) depth: Option<usize>,
    /// Whether `depth` counts from `shallow`, and not from what it wants.
    pub(crate) is_relative: bool,
    /// Whether it wants the pack in packets.
    has_side_band: bool,
}

impl Round {
    pub(crate) fn parse(mut body: &[u8]) -> Result<Self> {
        let mut round = Self::default();
        let unreadable =
            || invalid("that is not a request of git's", "use `git clone` or `git pull`");
        while !body.is_empty() {
            let length = body.get(..4).and_then(|digits| {
                usize::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
            });
            // A flush packet gives its length as 0, but takes four bytes.
            let (packet, rest) = length
                .and_then(|length| body.split_at_checked(length.max(4)))
                .ok_or_else(unreadable)?;
            let text = String::from_utf8_lossy(&packet[4..]);
            let mut words = text.split_ascii_whitespace();
            let (verb, argument) = (words.next(), words.next().unwrap_or_default());
            let id = || {
                hex::decode(argument).ok().and_then(|id| id.try_into().ok()).ok_or_else(unreadable)
            };
            match verb {
                Some("want") => round.wants.push(id()?),
                Some("have") => round.haves.push(id()?),
                Some("shallow") => round.shallow.push(id()?),
                Some("deepen") => {
                    round.depth =
                        Some(argument.parse().map_err(|_| unreadable())?).filter(|&depth| depth > 0)
                }
                Some("done") => round.is_done = true,
                _ => {}
            }
            // The first `want` lists the abilities that the client uses.
            for ability in words {
                round.has_side_band |= ability == "side-band-64k";
                round.is_relative |= ability == "deepen-relative";
            }
            body = rest;
        }
        Ok(round)
    }

    /// What comes before the pack, or in its place.
    pub(crate) fn acknowledgements(&self, common: &[ObjectId]) -> String {
        // The first round of a shallow fetch only asks where history is cut.
        if self.depth.is_some() && self.haves.is_empty() && !self.is_done {
            return String::new();
        }
        let each: String =
            common.iter().map(|id| line(format_args!("ACK {} common", hex::encode(id)))).collect();
        let end = match common.last() {
            Some(last) if self.is_done => line(format_args!("ACK {}", hex::encode(last))),
            _ => line("NAK"),
        };
        each + &end
    }

    /// What comes first, if the client has asked for a depth: the commits whose parents it does not
    /// get, and those whose parents it now gets after all.
    pub(crate) fn cuts(&self, shallow: &[ObjectId], unshallow: &[ObjectId]) -> String {
        if self.depth.is_none() {
            return String::new();
        }
        let lines =
            [("shallow", shallow), ("unshallow", unshallow)].into_iter().flat_map(|(verb, ids)| {
                ids.iter().map(move |id| line(format_args!("{verb} {}", hex::encode(id))))
            });
        lines.collect::<String>() + FLUSH
    }

    /// Adds a part of the pack to an answer.
    pub(crate) fn write_pack(&self, answer: &mut Vec<u8>, bytes: &[u8]) {
        if !self.has_side_band {
            return answer.extend_from_slice(bytes);
        }
        for packet in bytes.chunks(PACKET_BYTES) {
            answer.extend(format!("{:04x}\x01", packet.len() + 5).bytes());
            answer.extend_from_slice(packet);
        }
    }

    pub(crate) fn end_pack(&self, answer: &mut Vec<u8>) {
        if self.has_side_band {
            answer.extend(FLUSH.bytes());
        }
    }
}

/// A pkt-line: four hex digits for the length, which counts them too, and then the text.
fn line(text: impl std::fmt::Display) -> String {
    let text = format!("{text}\n");
    format!("{:04x}{text}", text.len() + 4)
}
