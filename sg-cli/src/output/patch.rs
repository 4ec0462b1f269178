//! Prints diffs and file contents: byte for byte in a pipe, and made harmless on a terminal.

use sgard_core::{FileDiff, Result};

use super::{
    Output,
    text::{Colour, is_hidden},
};

impl Output {
    /// What is only named comes first, where `patch` and `git apply` pass over it.
    pub(crate) fn diffs(&self, diffs: &[FileDiff]) -> Result<()> {
        let (remarks, patches): (Vec<&FileDiff>, Vec<&FileDiff>) =
            diffs.iter().partition(|diff| diff.is_remark);
        remarks.into_iter().chain(patches).try_for_each(|diff| self.patch(&diff.diff))
    }

    pub(crate) fn patch(&self, patch: &[u8]) -> Result<()> {
        if !self.is_terminal {
            return self.raw(patch);
        }
        let mut in_hunk = false;
        for line in harmless(patch).lines() {
            in_hunk = line.starts_with("@@") || in_hunk && !line.starts_with("diff ");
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
        if self.is_terminal { self.raw(harmless(bytes).as_bytes()) } else { self.raw(bytes) }
    }
}

pub(super) fn harmless(bytes: &[u8]) -> String {
    let show = |c: char| {
        if is_hidden(c) && !matches!(c, '\n' | '\t') {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    String::from_utf8_lossy(bytes).chars().map(show).collect()
}
