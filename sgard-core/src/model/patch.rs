//! Writes the difference between two versions of a path as a unified diff, in the dialect that
//! both `patch` and `git apply` read.

use std::{
    io::Write,
    time::{Duration, Instant},
};

use serde::Serialize;
use similar::{Algorithm, ChangeTag, capture_diff_slices_deadline, group_diff_ops};

use super::{
    manifest::{Content, Version},
    merge::text::is_text,
    path::ManifestPath,
    report::Action,
};

/// How many unchanged lines stand around each change.
const CONTEXT_LINES: usize = 3;

/// How one path differs.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FileDiff {
    /// The path.
    pub path: ManifestPath,
    /// Whether it is added, deleted, updated or renamed.
    pub action: Action,
    /// Where it was, if it is renamed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<ManifestPath>,
    /// Its mode before, unless it is added.
    pub old_mode: Option<String>,
    /// Its mode after, unless it is deleted.
    pub new_mode: Option<String>,
    /// Whether the contents differ in a way that lines cannot show.
    pub binary: bool,
    /// Whether `diff` only names the change, instead of being a patch that applies it.
    #[serde(skip)]
    pub is_remark: bool,
    /// The patch. In JSON, bytes that are not UTF-8 are replaced.
    #[serde(serialize_with = "lossy")]
    pub diff: Vec<u8>,
}

fn lossy<S: serde::Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&String::from_utf8_lossy(bytes))
}

/// One version, with its content or a link's target; or why that cannot be shown.
pub(crate) struct Side {
    pub(crate) version: Version,
    pub(crate) bytes: Result<Vec<u8>, String>,
}

impl Side {
    fn git_mode(&self) -> String {
        match self.version.content {
            Content::Link(_) => "120000".into(),
            _ => format!("100{:03o}", self.version.mode.bits()),
        }
    }

    fn text(&self) -> Option<&[u8]> {
        self.bytes.as_deref().ok().filter(|bytes| is_text(bytes))
    }
}

impl FileDiff {
    pub(crate) fn between(path: &ManifestPath, old: Option<&Side>, new: Option<&Side>) -> Self {
        Self::across([path, path], old, new)
    }

    /// The same where the old version may have had another path.
    pub(crate) fn across(
        paths: [&ManifestPath; 2],
        old: Option<&Side>,
        new: Option<&Side>,
    ) -> Self {
        let [from, path] = paths;
        let action = match (old, new) {
            (None, _) => Action::Added,
            (_, None) => Action::Deleted,
            _ if from != path => Action::Renamed,
            _ => Action::Updated,
        };
        let mode = |side: Option<&Side>| side.map(|side| side.version.mode.to_string());
        let sides = || old.into_iter().chain(new);
        let same_content =
            old.zip(new).is_some_and(|(old, new)| old.version.content == new.version.content);
        let is_folder = sides().any(|side| side.version.content == Content::Directory);
        let binary = !same_content && !is_folder && sides().any(|side| side.text().is_none());
        let mut diff = Self {
            path: path.clone(),
            action,
            from: (action == Action::Renamed).then(|| from.clone()),
            old_mode: mode(old),
            new_mode: mode(new),
            binary,
            is_remark: binary || is_folder,
            diff: Vec::new(),
        };
        // Writing to a vector cannot fail.
        let _ = if diff.is_remark {
            diff.write_remark(old, new)
        } else {
            write_patches(&mut diff.diff, paths, old, new)
        };
        diff
    }

    fn write_remark(&mut self, old: Option<&Side>, new: Option<&Side>) -> std::io::Result<()> {
        let name = |prefix, path, side: Option<&Side>| {
            side.map_or("/dev/null".into(), |_| quoted(prefix, path))
        };
        let from = name("a/", self.from.as_ref().unwrap_or(&self.path), old);
        let to = name("b/", &self.path, new);
        let describe = |side: Option<&Side>| {
            side.map_or("nothing".into(), |side| {
                format!("{} with mode {}", side.version.content.type_name(), side.version.mode)
            })
        };
        if self.binary {
            match old.into_iter().chain(new).find_map(|side| side.bytes.as_ref().err()) {
                Some(why) => writeln!(self.diff, "Files {from} and {to} differ ({why})")?,
                None => writeln!(self.diff, "Binary files {from} and {to} differ")?,
            }
        }
        let has_new_mode = old.and(new).is_some() && self.old_mode != self.new_mode;
        if self.from.is_some() {
            writeln!(self.diff, "Renamed {from} to {to}")?;
        }
        if has_new_mode || !self.binary && self.from.is_none() {
            writeln!(
                self.diff,
                "Changed {}: {} to {}",
                quoted("b/", &self.path),
                describe(old),
                describe(new)
            )?;
        }
        Ok(())
    }
}

fn write_patches(
    out: &mut Vec<u8>,
    [old_path, path]: [&ManifestPath; 2],
    old: Option<&Side>,
    new: Option<&Side>,
) -> std::io::Result<()> {
    let changes_type = old.zip(new).is_some_and(|(old, new)| {
        old.version.content.type_name() != new.version.content.type_name()
    });
    if changes_type {
        // A patch cannot turn a file into a link, so it deletes one and adds the other.
        write_patches(out, [old_path; 2], old, None)?;
        return write_patches(out, [path; 2], None, new);
    }
    let from = quoted("a/", old_path);
    let to = quoted("b/", path);
    writeln!(out, "diff --git {from} {to}")?;
    let before = old.and_then(Side::text).unwrap_or_default();
    let after = new.and_then(Side::text).unwrap_or_default();
    match (old.map(Side::git_mode), new.map(Side::git_mode)) {
        (None, Some(mode)) => writeln!(out, "new file mode {mode}")?,
        // With no hunk, `patch` needs git's name for empty content to believe a deletion.
        (Some(mode), None) if before.is_empty() => {
            writeln!(out, "deleted file mode {mode}\nindex e69de29..0000000")?
        }
        (Some(mode), None) => writeln!(out, "deleted file mode {mode}")?,
        (Some(old), Some(new)) if old != new => writeln!(out, "old mode {old}\nnew mode {new}")?,
        (Some(mode), _) if mode == "120000" => writeln!(out, "index 1111111..2222222 {mode}")?,
        _ => {}
    }
    if old_path != path {
        writeln!(out, "rename from {}\nrename to {}", quoted("", old_path), quoted("", path))?;
    }
    if before == after {
        return Ok(());
    }
    writeln!(
        out,
        "--- {}\n+++ {}",
        old.map_or("/dev/null", |_| &from),
        new.map_or("/dev/null", |_| &to)
    )?;
    write_hunks(out, before, after)
}

/// Lines end at LF alone, as `patch` has it; a CR is part of its line.
fn write_hunks(out: &mut Vec<u8>, before: &[u8], after: &[u8]) -> std::io::Result<()> {
    let [old, new] =
        [before, after].map(|text| text.split_inclusive(|&byte| byte == b'\n').collect::<Vec<_>>());
    // Past the deadline the patch is longer than it need be, but still right.
    let deadline = Instant::now() + Duration::from_secs(2);
    let steps = capture_diff_slices_deadline(Algorithm::Myers, &old, &new, Some(deadline));
    for hunk in group_diff_ops(steps, CONTEXT_LINES) {
        writeln!(out, "{}", similar::udiff::UnifiedHunkHeader::new(&hunk))?;
        for change in hunk.iter().flat_map(|step| step.iter_changes(&old, &new)) {
            out.push(match change.tag() {
                ChangeTag::Equal => b' ',
                ChangeTag::Delete => b'-',
                ChangeTag::Insert => b'+',
            });
            out.extend_from_slice(change.value());
            if !change.value().ends_with(b"\n") {
                out.extend_from_slice(b"\n\\ No newline at end of file\n");
            }
        }
    }
    Ok(())
}

/// The name from the root, in C quotes if a space or a control character could be misread.
fn quoted(prefix: &str, path: &ManifestPath) -> String {
    let name = format!("{prefix}{}", path.relative());
    let awkward = |c: char| c.is_control() || matches!(c, '"' | '\\');
    if !name.contains(|c| awkward(c) || c == ' ') {
        return name;
    }
    let escape = |c: char| {
        if awkward(c) {
            c.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect()
        } else {
            c.to_string()
        }
    };
    format!("\"{}\"", name.chars().map(escape).collect::<String>())
}
