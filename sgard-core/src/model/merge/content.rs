//! Merges what two versions of one path hold, reading them only if their hashes do not settle it.

use super::{
    rules::{NO_KEY, Texts},
    text::{Merged, merge_text},
};
use crate::model::{
    error::Result,
    ids::BlobId,
    manifest::{Entry, Flag},
};

/// Of the entries here, only the content counts.
pub(super) enum MergedContent {
    Clean(Entry),
    /// Both sides added the file, but one left it empty, as apps do.
    OnlyOneIsWritten(Entry),
    /// Both have all that merges, and differ only where the sides clash.
    Partly {
        standing: Entry,
        other: Entry,
        reason: &'static str,
    },
    /// Nothing merges, for this reason.
    Not(&'static str),
}

/// As far as can be told without reading them.
pub(crate) fn has_same_content(first: &Entry, second: &Entry) -> bool {
    fn identity(entry: &Entry) -> impl PartialEq {
        let hash = entry.plaintext_hash().filter(|_| entry.is_encrypted());
        (hash.ok_or_else(|| entry.portable_content()), entry.is(Flag::Template))
    }
    identity(first) == identity(second)
}

pub(super) fn merge_content(
    base: Option<&Entry>,
    earlier: &Entry,
    later: &Entry,
    texts: &dyn Texts,
) -> Result<MergedContent> {
    let same_as_base = |side| base.is_some_and(|base| has_same_content(base, side));
    if earlier.type_name() != later.type_name() {
        return Ok(MergedContent::Not("one side changed its type"));
    } else if has_same_content(earlier, later) || same_as_base(earlier) {
        return Ok(MergedContent::Clean(later.clone()));
    } else if same_as_base(later) {
        return Ok(MergedContent::Clean(earlier.clone()));
    } else if later.blob().is_none() {
        return Ok(MergedContent::Not("both sides changed the link's target"));
    }
    let base = base.filter(|base| base.blob().is_some());
    for (empty, written) in [(earlier, later), (later, earlier)] {
        if base.is_none() && empty.plain_blob() == Some(BlobId::of(b"")) {
            return Ok(MergedContent::OnlyOneIsWritten(written.clone()));
        }
    }
    if (earlier.is_encrypted() || later.is_encrypted()) && !texts.can_seal()? {
        return Ok(MergedContent::Not(NO_KEY));
    }
    let (first, second) = match (texts.load(earlier)?, texts.load(later)?) {
        (Ok(first), Ok(second)) => (first, second),
        (Err(reason), _) | (_, Err(reason)) => return Ok(MergedContent::Not(reason)),
    };
    let save = |like: &Entry, bytes: &[u8]| {
        let mut entry = like.clone();
        entry.set(Flag::Encrypted, earlier.is_encrypted() || later.is_encrypted());
        texts.save(entry, bytes)
    };
    if base.is_none() && first.is_empty() != second.is_empty() {
        let written = if first.is_empty() { save(later, &second) } else { save(earlier, &first) };
        return written.map(MergedContent::OnlyOneIsWritten);
    }
    // Plain text may mean something else as a template's source.
    if earlier.is(Flag::Template) != later.is(Flag::Template) {
        return Ok(MergedContent::Not("one side made it a template, and the other edited it"));
    } else if first == second {
        return save(later, &first).map(MergedContent::Clean);
    }
    let old = match base.map(|base| texts.load(base)).transpose()? {
        Some(Ok(old)) => old,
        Some(Err(reason)) => return Ok(MergedContent::Not(reason)),
        None => return Ok(MergedContent::Not("both sides added it, with different contents")),
    };
    Ok(match merge_text(later.path.as_str(), &old, &first, &second) {
        Merged::Clean(bytes) => MergedContent::Clean(save(later, &bytes)?),
        Merged::Clash { later, earlier, reason } if later == second && earlier == first => {
            MergedContent::Not(reason)
        }
        Merged::Clash { later: standing, earlier: other, reason } => MergedContent::Partly {
            standing: save(later, &standing)?,
            other: save(earlier, &other)?,
            reason,
        },
    })
}
