//! Git's smart HTTP protocol, in the first version, which every client speaks. There is one branch.

use crate::model::errors::invalid;
use sgard_core::{Result, git_format::ObjectId};

const BRANCH: &str = "refs/heads/main";
const FLUSH: &str = "0000";

pub(crate) fn advertisement(head: Option<ObjectId>) -> String {
    let abilities = format!("multi_ack_detailed symref=HEAD:{BRANCH} agent=sgardd");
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
            // The id's 40 digits follow the length and "want " or "have ".
            let id = || {
                packet
                    .get(9..49)
                    .and_then(|digits| hex::decode(digits).ok()?.try_into().ok())
                    .ok_or_else(unreadable)
            };
            match packet.get(4..8) {
                Some(b"want") => round.wants.push(id()?),
                Some(b"have") => round.haves.push(id()?),
                Some(b"done") => round.is_done = true,
                _ => {}
            }
            body = rest;
        }
        Ok(round)
    }

    /// What comes before the pack, or in its place.
    pub(crate) fn acknowledgements(&self, common: &[ObjectId]) -> String {
        let each: String =
            common.iter().map(|id| line(format_args!("ACK {} common", hex::encode(id)))).collect();
        let end = match common.last() {
            Some(last) if self.is_done => line(format_args!("ACK {}", hex::encode(last))),
            _ => line("NAK"),
        };
        each + &end
    }
}

/// A pkt-line: four hex digits for the length, which counts them too, and then the text.
fn line(text: impl std::fmt::Display) -> String {
    let text = format!("{text}\n");
    format!("{:04x}{text}", text.len() + 4)
}
