//! Prints diffs and file contents: byte for byte in a pipe, and escaped on a terminal.

use sgard_core::{FileDiff, Result};

use super::{
    Output,
    text::{Colour, is_hidden},
};

impl Output {
    /// Changes that have no patch, such as those of binary files, come first, where `patch` and
    /// `git apply` skip them.
    pub(crate) fn diffs(&self, diffs: &[FileDiff]) -> Result<()> {
        let (remarks, patches): (Vec<&FileDiff>, Vec<&FileDiff>) =
            diffs.iter().partition(|diff| diff.is_remark);
        for diff in remarks.into_iter().chain(patches) {
            self.patch(&diff.diff)?;
        }
        Ok(())
    }

    pub(crate) fn patch(&self, patch: &[u8]) -> Result<()> {
        if !self.is_terminal {
            return self.raw(patch);
        }
        let mut in_hunk = false;
        for line in escaped_content(patch).lines() {
            if line.starts_with("@@") {
                in_hunk = true;
            } else if line.starts_with("diff ") {
                in_hunk = false;
            }
            let colour = match line.as_bytes().first() {
                _ if !in_hunk => Colour::Bold,
                Some(b'+') => Colour::Green,
                Some(b'-') => Colour::Red,
                Some(b'@') => Colour::Cyan,
                _ => Colour::Plain,
            };
            self.raw(format!("{}\n", colour.wrap(line, self.colours_allowed)).as_bytes())?;
        }
        Ok(())
    }

    pub(crate) fn content(&self, bytes: &[u8]) -> Result<()> {
        if self.is_terminal { self.raw(escaped_content(bytes).as_bytes()) } else { self.raw(bytes) }
    }
}

/// Like `escaped`, for the content of a file, which keeps its newlines and tabs.
pub(super) fn escaped_content(bytes: &[u8]) -> String {
    let show = |c: char| {
        if is_hidden(c) && !matches!(c, '\n' | '\t') {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    String::from_utf8_lossy(bytes).chars().map(show).collect()
}
