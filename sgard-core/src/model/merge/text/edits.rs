//! What one side did to a text, in steps as small as can be told, and which steps cannot both be
//! taken.

use std::{collections::HashSet, ops::Range};

use similar::{Algorithm, DiffTag, capture_diff_slices};

pub(super) type Line<'a> = &'a [u8];

/// Lines end at LF alone, as git has it.
pub(super) fn split_lines(text: &[u8]) -> Vec<Line<'_>> {
    text.split_inclusive(|&byte| byte == b'\n').collect()
}

/// Each run of lines that differ, as it lies in `old` and in `new`.
pub(super) fn hunks(old: &[Line], new: &[Line]) -> Vec<(Range<usize>, Range<usize>)> {
    let mut hunks: Vec<(Range<usize>, Range<usize>)> = Vec::new();
    let mut in_old = 0;
    let mut in_new = 0;
    for step in capture_diff_slices(Algorithm::Myers, old, new) {
        let old_end = in_old + step.old_range().len();
        let new_end = in_new + step.new_range().len();
        if step.tag() != DiffTag::Equal {
            match hunks.last_mut().filter(|(last, _)| last.end == in_old) {
                Some(last) => *last = (last.0.start..old_end, last.1.start..new_end),
                None => hunks.push((in_old..old_end, in_new..new_end)),
            }
        }
        in_old = old_end;
        in_new = new_end;
    }
    hunks
}

/// Some lines of the base, and what a side has in their place.
pub(super) struct Edit<'a> {
    pub(super) old: Range<usize>,
    pub(super) new: &'a [Line<'a>],
    /// Whether it goes on with a passage that the edit before it began to rewrite.
    pub(super) continues: bool,
}

/// The edits that make `side` of `base`, in order.
pub(super) fn edits<'a>(base: &[Line], side: &'a [Line<'a>]) -> Vec<Edit<'a>> {
    let mut edits = Vec::new();
    for (old, new) in hunks(base, side) {
        split_hunk(base, old, &side[new], &mut edits);
    }
    edits
}

/// Gives each changed line an edit of its own, so that a clash on one does not cost its neighbours.
fn split_hunk<'a>(
    base: &[Line],
    old: Range<usize>,
    new: &'a [Line<'a>],
    edits: &mut Vec<Edit<'a>>,
) {
    let before = &base[old.clone()];
    let is_alike = |(old, new): &(&Line, &Line)| likeness(old, new).is_some();
    // Where lines came or went, a line may have its match counting from the front or from the back.
    let pairs = before.len().min(new.len());
    let from_the_back = before[before.len() - pairs..].iter().zip(&new[new.len() - pairs..]);
    let fits_best = |((old, new), (back_old, back_new)): &((&Line, &Line), (&Line, &Line))| {
        likeness(old, new).is_some_and(|own| Some(own) >= likeness(back_old, back_new))
    };
    let front = before.iter().zip(new).zip(from_the_back).take_while(fits_best).count();
    let back =
        before[front..].iter().rev().zip(new[front..].iter().rev()).take_while(is_alike).count();
    let line_by_line = |start: usize, new: &'a [Line<'a>], is_a_passage: bool| {
        new.chunks(1).enumerate().map(move |(at, new)| Edit {
            old: start + at..start + at + 1,
            new,
            continues: is_a_passage && at > 0,
        })
    };
    edits.extend(line_by_line(old.start, &new[..front], false));
    let rest = old.start + front..old.end - back;
    let rewritten = &new[front..new.len() - back];
    if rewritten.len() == rest.len() {
        edits.extend(line_by_line(rest.start, rewritten, true));
    } else if rewritten.len() > rest.len() && rest.end == base.len() {
        let (changed, appended) = rewritten.split_at(rest.len());
        edits.extend(line_by_line(rest.start, changed, true));
        edits.push(Edit { old: rest.end..rest.end, new: appended, continues: !changed.is_empty() });
    } else {
        edits.push(Edit { old: rest.clone(), new: rewritten, continues: false });
    }
    edits.extend(line_by_line(rest.end, &new[new.len() - back..], false));
}

/// How much two lines share at their starts, and at their ends. `None` unless that is at least half
/// of the longer one.
fn likeness(first: Line, second: Line) -> Option<(usize, usize)> {
    let [first, second] = [first, second].map(<[u8]>::trim_ascii);
    let is_same = |(a, b): &(&u8, &u8)| a == b;
    let start = first.iter().zip(second).take_while(is_same).count();
    let end =
        first[start..].iter().rev().zip(second[start..].iter().rev()).take_while(is_same).count();
    (2 * (start + end) >= first.len().max(second.len())).then_some((start, end))
}

impl Edit<'_> {
    pub(super) fn is_append(&self, base: &[Line]) -> bool {
        self.old.start == base.len()
    }

    /// Whether this edit and one of the other side, which starts no sooner, have to be settled
    /// together.
    pub(super) fn meets(&self, next: &Self, base: &[Line]) -> bool {
        if next.old.start != self.old.end {
            return next.old.start < self.old.end;
        }
        // They only touch. A line that both bring there would come twice.
        if self.shares_a_line_with(next) {
            return true;
        }
        let is_reshaped = |edit: &Self| !edit.new.is_empty() && edit.old.len() != edit.new.len();
        match (self.old.is_empty(), next.old.is_empty()) {
            (true, true) => true,
            (false, false) => false,
            // New lines beside a passage that was reshaped may have belonged in it.
            (true, false) => next.continues || is_reshaped(next),
            (false, true) if self.new.is_empty() => is_nested_in(&base[self.old.clone()], next.new),
            (false, true) => is_reshaped(self) && !next.is_append(base),
        }
    }

    fn shares_a_line_with(&self, other: &Self) -> bool {
        let own: HashSet<&[u8]> = self.new.iter().map(|line| line.trim_ascii()).collect();
        other.new.iter().map(|line| line.trim_ascii()).any(|it| !it.is_empty() && own.contains(it))
    }
}

/// Whether lines that follow a passage are part of it, going by their indentation or its heading.
fn is_nested_in(passage: &[Line], following: &[Line]) -> bool {
    let is_written = |line: &&Line| !line.trim_ascii().is_empty();
    let depth = |line: &Line| line.len() - line.trim_ascii_start().len();
    let Some(next) = following.iter().find(is_written) else { return false };
    let is_under = |line: &Line| depth(line) < depth(next) || is_heading(line) && !is_heading(next);
    passage.iter().filter(is_written).any(is_under)
}

/// As in an INI or TOML file.
pub(super) fn is_heading(line: Line) -> bool {
    let line = line.trim_ascii();
    line.starts_with(b"[") && line.ends_with(b"]") && !line.starts_with(b"[ ")
}
