//! Finds when the lines that clash were written. A file's own time is that of its latest change,
//! which may have been of another line, or of its mode.

use std::collections::HashSet;

use super::{
    content::has_same_content,
    rules::{Party, Texts},
};
use crate::model::{error::Result, manifest::Entry};

/// How many of a side's earlier versions are read.
const MOST_VERSIONS: usize = 50;

/// The first of a side's versions since `base` that had the lines for which it clashes. Those are
/// the lines that `favouring` it has, and `against` it has not.
pub(super) fn first_with_clashing_lines(
    (party, side): (Party, &Entry),
    base: Option<&Entry>,
    [favouring, against]: [&Entry; 2],
    texts: &dyn Texts,
) -> Result<Entry> {
    let is_since_base = |old: &Entry| base.is_none_or(|base| !has_same_content(base, old));
    let history = texts.history_of(party, side)?.into_iter().take_while(is_since_base);
    let history: Vec<Entry> = history.take(MOST_VERSIONS).collect();
    let mut first = side.clone();
    if history.iter().all(|old| old == side) {
        return Ok(first);
    }
    let others = lines_of(against, texts)?;
    let clashing = lines_of(favouring, texts)?.zip(others).map(|(own, others)| &own - &others);
    let clashing = clashing.filter(|lines| !lines.is_empty());
    for old in history {
        let has_them = match &clashing {
            _ if has_same_content(&old, side) => true,
            Some(clashing) => lines_of(&old, texts)?.is_some_and(|it| it.is_superset(clashing)),
            None => false,
        };
        if has_them {
            first = old;
        }
    }
    Ok(first)
}

fn lines_of(entry: &Entry, texts: &dyn Texts) -> Result<Option<HashSet<Vec<u8>>>> {
    let Some(Ok(text)) = entry.blob().map(|_| texts.load(entry)).transpose()? else {
        return Ok(None);
    };
    Ok(Some(text.split(|&byte| byte == b'\n').map(Vec::from).collect()))
}
