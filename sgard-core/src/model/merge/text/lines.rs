//! Merges by line. The text is cut into pieces, each of which either merges or is a clash.

use std::{borrow::Cow, collections::HashSet, ops::Range};

use super::{
    appends::both_appended,
    edits::{Edit, Line, edits, split_lines},
};

/// How many texts, and bytes in all, may be parsed in the search for the changes that keep a file valid.
const MOST_TRIES: usize = 100;
const MOST_BYTES_TO_TRY: usize = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Side {
    Earlier,
    Later,
}

impl Side {
    pub(super) const BOTH: [Self; 2] = [Self::Earlier, Self::Later];
}

struct Piece {
    /// What each side has here.
    sides: [Vec<u8>; 2],
    /// `None` for a clash.
    merged: Option<Vec<u8>>,
}

pub(super) struct LineMerge {
    pieces: Vec<Piece>,
    /// Every last line is merged as if it had this ending, so that appending does not change it.
    line_end: &'static [u8],
    /// Whether the last line really has one: in the base, and on each side.
    base_ends_its_line: bool,
    ends_its_line: [bool; 2],
    lines_changed: [usize; 2],
    /// Whether the sides changed the same lines or neighbouring ones, which git never merges.
    pub(super) has_close_edits: bool,
}

/// Edits that have to be settled together, and the lines of the base that they cover.
struct Cluster<'a> {
    old: Range<usize>,
    edits: [Vec<Edit<'a>>; 2],
}

impl LineMerge {
    pub(super) fn new(base: &[u8], earlier: &[u8], later: &[u8]) -> Self {
        let first_line = [base, later].into_iter().flat_map(split_lines).find(|it| ends_line(it));
        let has_crlf = first_line.is_some_and(|line| line.ends_with(b"\r\n"));
        let line_end: &[u8] = if has_crlf { b"\r\n" } else { b"\n" };
        let texts = [base, earlier, later].map(|text| {
            if ends_line(text) { Cow::Borrowed(text) } else { [text, line_end].concat().into() }
        });
        let [old, first, second] = texts.each_ref().map(|text| split_lines(text));
        let edits = [edits(&old, &first), edits(&old, &second)];
        let size = |edit: &Edit| edit.old.len() + edit.new.len();
        let lines_changed = edits.each_ref().map(|edits| edits.iter().map(size).sum());

        let has_close_edits = are_close(&edits);
        let mut pieces = Vec::new();
        let mut done = 0;
        for cluster in clusters(edits, &old) {
            pieces.extend(Piece::unchanged(&old[done..cluster.old.start]));
            pieces.push(cluster.settle(&old));
            done = cluster.old.end;
        }
        pieces.extend(Piece::unchanged(&old[done..]));
        Self {
            pieces,
            line_end,
            base_ends_its_line: ends_line(base),
            ends_its_line: [earlier, later].map(ends_line),
            lines_changed,
            has_close_edits,
        }
    }

    pub(super) fn has_clashes(&self) -> bool {
        self.pieces.iter().any(|piece| piece.merged.is_none())
    }

    /// The side that changed more lines, as a program does that writes a file anew.
    pub(super) fn busier_side(&self) -> Side {
        let [earlier, later] = self.lines_changed;
        if earlier > later { Side::Earlier } else { Side::Later }
    }

    /// All that merges, with one side's lines wherever they clash, and without those of the other
    /// side's changes that make the text invalid.
    pub(super) fn valid_favouring(&self, side: Side, is_valid: &dyn Fn(&[u8]) -> bool) -> Vec<u8> {
        let whole = self.text(side, &vec![true; self.pieces.len()]);
        if is_valid(&whole) {
            return whole;
        }
        let brings_something = |at: &usize| {
            let Piece { sides, merged } = &self.pieces[*at];
            merged.as_ref().is_some_and(|merged| *merged != sides[side as usize])
        };
        let most_tries = MOST_TRIES.min(MOST_BYTES_TO_TRY / whole.len().max(1));
        let mut merges = vec![false; self.pieces.len()];
        for at in (0..merges.len()).filter(brings_something).take(most_tries) {
            merges[at] = true;
            merges[at] = is_valid(&self.text(side, &merges));
        }
        self.text(side, &merges)
    }

    /// The side's own text, but for the pieces that `merges` picks.
    fn text(&self, side: Side, merges: &[bool]) -> Vec<u8> {
        let mut text = Vec::new();
        let mut ends_its_line = self.ends_its_line[side as usize];
        for (piece, &merges) in self.pieces.iter().zip(merges) {
            let merged = piece.merged.as_ref().filter(|_| merges);
            text.extend(merged.unwrap_or(&piece.sides[side as usize]));
            ends_its_line = match merged {
                Some(merged) => self.ends_its_line_after(piece, merged),
                None => self.ends_its_line[side as usize],
            };
        }
        if !ends_its_line {
            let bare = text.strip_suffix(self.line_end).or(text.strip_suffix(b"\n"));
            text.truncate(bare.map_or(text.len(), <[u8]>::len));
        }
        text
    }

    /// Whether the text has a last line ending, if this merged piece is its last.
    fn ends_its_line_after(&self, piece: &Piece, merged: &[u8]) -> bool {
        let [earlier, later] = self.ends_its_line;
        match piece.sides.each_ref().map(|side| side == merged) {
            [true, false] if !merged.is_empty() => earlier,
            [false, true] if !merged.is_empty() => later,
            [false, false] => earlier || later,
            _ if self.base_ends_its_line => earlier && later,
            _ => earlier || later,
        }
    }
}

fn ends_line(text: &[u8]) -> bool {
    text.last().is_none_or(|&last| last == b'\n')
}

impl Piece {
    fn unchanged(lines: &[Line]) -> Option<Self> {
        let text = lines.concat();
        (!text.is_empty()).then(|| Self { sides: [text.clone(), text.clone()], merged: Some(text) })
    }
}

fn clusters<'a>(edits: [Vec<Edit<'a>>; 2], base: &[Line]) -> Vec<Cluster<'a>> {
    let by_side = edits.into_iter().enumerate();
    let mut all: Vec<(usize, Edit)> =
        by_side.flat_map(|(side, edits)| edits.into_iter().map(move |it| (side, it))).collect();
    all.sort_by_key(|(_, edit)| (edit.old.start, edit.old.end, !edit.continues));
    let mut clusters: Vec<Cluster> = Vec::new();
    let mut joined = HashSet::new();
    for (at, three) in all.windows(3).enumerate() {
        if wraps_a_cut(three) {
            joined.extend([at + 1, at + 2]);
        }
    }
    for (at, (side, edit)) in all.into_iter().enumerate() {
        let belongs = |last: &&mut Cluster| joined.contains(&at) || last.takes(side, &edit, base);
        match clusters.last_mut().filter(belongs) {
            Some(last) => {
                last.old.end = last.old.end.max(edit.old.end);
                last.edits[side].push(edit);
            }
            None => {
                let mut cluster = Cluster { old: edit.old.clone(), edits: Default::default() };
                cluster.edits[side].push(edit);
                clusters.push(cluster);
            }
        }
    }
    clusters
}

/// Whether one side has put lines, such as `if` and `fi`, around the very lines that the other cut.
fn wraps_a_cut(edits: &[(usize, Edit)]) -> bool {
    let [(side, before), (cutter, cut), (same_side, after)] = edits else { return false };
    side == same_side
        && side != cutter
        && cut.new.is_empty()
        && before.old == (cut.old.start..cut.old.start)
        && after.old == (cut.old.end..cut.old.end)
}

impl Cluster<'_> {
    fn takes(&self, side: usize, edit: &Edit, base: &[Line]) -> bool {
        let Some(other) = self.edits[1 - side].last() else { return false };
        // Where both rewrote the end, the longer passage's last lines were not simply appended.
        let ends_a_passage = edit.is_append(base) && edit.continues;
        other.meets(edit, base) || ends_a_passage && !self.edits[side].is_empty()
    }

    fn settle(&self, base: &[Line]) -> Piece {
        let sides = self.edits.each_ref().map(|edits| self.text_after(edits, base));
        let [earlier, later] = &sides;
        let mut all = self.edits.iter().flatten();
        let merged = if self.edits[0].is_empty() || earlier == later {
            Some(later.clone())
        } else if self.edits[1].is_empty() {
            Some(earlier.clone())
        } else if self.old.start == base.len() {
            Some(both_appended(earlier, later))
        } else if all.all(|edit| edit.new.is_empty()) {
            // Each line is one that a side cut, and that neither changed.
            Some(Vec::new())
        } else {
            None
        };
        Piece { sides, merged }
    }

    fn text_after(&self, edits: &[Edit], base: &[Line]) -> Vec<u8> {
        let mut text = Vec::new();
        let mut done = self.old.start;
        for edit in edits {
            text.extend(base[done..edit.old.start].concat());
            text.extend(edit.new.concat());
            done = edit.old.end;
        }
        text.extend(base[done..self.old.end].concat());
        text
    }
}

fn are_close([earlier, later]: &[Vec<Edit>; 2]) -> bool {
    earlier.iter().any(|edit| {
        let next = later.partition_point(|other| other.old.end < edit.old.start);
        later.get(next).is_some_and(|other| other.old.start <= edit.old.end)
    })
}
