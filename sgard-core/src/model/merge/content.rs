//! Merges what two versions of one path hold, reading them only if their hashes do not settle it.

use super::{
    rules::{NO_KEY, Texts},
    text::{Merged, merge_text},
    variants::{MergedVariants, machines_named_by, merge_variants},
};
use crate::model::{
    error::Result,
    ids::BlobId,
    manifest::{Entry, Flag},
    variants::{Stored, Variants},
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
    if let Some(merged) = merge_as_variants(base, [(earlier, &first), (later, &second)], texts)? {
        let save = |like: &Entry, variants: &Variants| {
            let Stored { text, is_template } = variants.stored();
            let mut like = like.clone();
            like.set(Flag::Template, is_template);
            save(&like, text.as_bytes())
        };
        let standing = save(later, &merged.standing)?;
        let Some(reason) = merged.clash else { return Ok(MergedContent::Clean(standing)) };
        return Ok(MergedContent::Partly {
            standing,
            other: save(earlier, &merged.other)?,
            reason,
        });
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

/// `None` unless a side has variants, and all three versions can be read as such.
fn merge_as_variants(
    base: Option<&Entry>,
    sides: [(&Entry, &[u8]); 2],
    texts: &dyn Texts,
) -> Result<Option<MergedVariants>> {
    if !sides.iter().any(|(entry, _)| entry.is(Flag::Template)) {
        return Ok(None);
    }
    let read = |(entry, content): (&Entry, &[u8])| Variants::of(content, entry.is(Flag::Template));
    let [Some(earlier), Some(later)] = sides.map(read) else { return Ok(None) };
    if earlier.by_label.is_empty() && later.by_label.is_empty() {
        return Ok(None);
    }
    let old = match base {
        Some(base) => texts.load(base)?.ok().and_then(|content| read((base, &content))),
        None => Some(Variants::default()),
    };
    let was_for = base.and_then(machines_named_by);
    let name = sides[1].0.path.as_str();
    Ok(old.and_then(|old| merge_variants(name, &old, was_for.as_ref(), [&earlier, &later])))
}
