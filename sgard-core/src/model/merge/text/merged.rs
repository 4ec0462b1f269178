//! What a merge of texts comes to.

#[derive(Debug, PartialEq)]
pub(crate) enum Merged {
    Clean(Vec<u8>),
    /// Both texts have all that merges. Where the edits clash, `later` has the later one's lines,
    /// and `earlier` the earlier one's.
    Clash {
        later: Vec<u8>,
        earlier: Vec<u8>,
        reason: &'static str,
    },
}
