//! Compares and merges versions, under the memory budget.

use sgard_core::{Changeset, Entry, FileDiff, OtherChange, Result, View};
use sgard_proto::hub as api;

use crate::{budget, hub::access::Access};

/// A patch is in an answer twice, and one byte of it may become six.
const PATCH_COPIES: u64 = 24;

/// Reserves what it takes to compare these stored versions, and `more` bytes that are not stored.
pub(crate) fn reserve_to_compare<'a>(
    access: &Access,
    entries: impl Iterator<Item = &'a Entry>,
    more: u64,
) -> Result<()> {
    // Files are compared one at a time, so a few of them stand for all.
    const LOOKED_AT: usize = 30;
    let repository = access.repository()?;
    let sizes = entries.filter_map(Entry::blob).map(|blob| repository.blob_size(blob).unwrap_or(0));
    let sizes: Vec<u64> = sizes.take(LOOKED_AT).collect();
    if sizes.len() == LOOKED_AT {
        return budget::reserve(budget::most_for_one() / 2);
    }
    let bytes = more + sizes.iter().sum::<u64>();
    // The cost is in the lines, of which there may be one for each byte, up to a limit.
    budget::reserve(4 * bytes + (64 * bytes).min(48 << 20))
}

/// The same changes, made against `head`.
pub(crate) fn rebase(access: &Access, changeset: &Changeset, head: &View) -> Result<Changeset> {
    let base = changeset.base();
    let paths = changeset.paths();
    let overtaken = paths.iter().map(|path| [base.entry(path), head.entry(path)]);
    let overtaken: Vec<_> = overtaken.filter(|[then, now]| then != now).collect();
    if !overtaken.is_empty() {
        let brought = changeset.new_contents().map(|(_, content)| content.len() as u64).sum();
        reserve_to_compare(access, overtaken.into_iter().flatten().flatten(), brought)?;
    }
    access.repository()?.rebase(changeset, head)
}

pub(crate) fn describe_diff(files: Vec<FileDiff>, others: Vec<OtherChange>) -> Result<api::Diff> {
    let patches = files.iter().map(|file| file.diff.len());
    let settings = others.iter().flat_map(|it| [&it.before, &it.after]).flatten().map(String::len);
    budget::reserve(patches.chain(settings).sum::<usize>() as u64 * PATCH_COPIES)?;
    let show = |value: &Option<String>| value.clone().unwrap_or("nothing".into());
    let mut diff: String = others
        .iter()
        .map(|change| {
            format!(
                "Changed {}: {} to {}\n",
                change.subject.escape_debug(),
                show(&change.before),
                show(&change.after)
            )
        })
        .collect();
    // Remarks come before the real diffs, where `patch` ignores them.
    for is_remark in [true, false] {
        diff.extend(
            files
                .iter()
                .filter(|file| file.is_remark == is_remark)
                .map(|file| String::from_utf8_lossy(&file.diff)),
        );
    }
    let file = |file: FileDiff| api::FileChange {
        path: file.path.as_str().trim_start_matches("~/").into(),
        action: file.action.name().into(),
        old_mode: file.old_mode,
        new_mode: file.new_mode,
        binary: file.binary,
        diff: String::from_utf8_lossy(&file.diff).into(),
    };
    Ok(api::Diff {
        has_changes: !files.is_empty() || !others.is_empty(),
        files: files.into_iter().map(file).collect(),
        settings: others
            .into_iter()
            .map(|change| api::SettingChange {
                subject: change.subject,
                before: change.before,
                after: change.after,
            })
            .collect(),
        digest: String::new(),
        diff,
    })
}
