//! Finds the texts that have mostly the same lines.

use std::{
    cmp::Reverse,
    collections::HashMap,
    hash::{DefaultHasher, Hasher},
};

use super::merge::text::is_text;

/// A larger file is recognised only if it has not changed.
pub(crate) const LARGEST_TO_COMPARE: u64 = 1 << 20;

/// A line that more of the old texts have than this tells nothing, and would be slow to count.
const MOST_TEXTS_WITH_A_LINE: usize = 100;

/// The distinct lines of a text that are not blank, as hashes.
pub(crate) struct Lines {
    hashes: Vec<u64>,
    pub(crate) bytes: usize,
}

impl Lines {
    /// `None` if it is not text.
    pub(crate) fn of(text: &[u8]) -> Option<Self> {
        let hash = |line: &[u8]| {
            let mut hasher = DefaultHasher::new();
            hasher.write(line);
            hasher.finish()
        };
        let lines = text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
        let mut hashes: Vec<u64> = lines.filter(|line| !line.is_empty()).map(hash).collect();
        hashes.sort_unstable();
        hashes.dedup();
        is_text(text).then_some(Self { hashes, bytes: text.len() })
    }
}

/// The pairs of an old text and a new one that share more than half of the longer one's lines, most
/// alike first. A text may be in several.
pub(crate) fn best_pairs(old: &[&Lines], new: &[&Lines]) -> Vec<(usize, usize)> {
    let mut texts_with: HashMap<u64, Vec<usize>> = HashMap::new();
    for (number, text) in old.iter().enumerate() {
        for &line in &text.hashes {
            texts_with.entry(line).or_default().push(number);
        }
    }
    texts_with.retain(|_, texts| texts.len() <= MOST_TEXTS_WITH_A_LINE);
    let mut pairs = Vec::new();
    for (to, text) in new.iter().enumerate() {
        let mut shared: HashMap<usize, usize> = HashMap::new();
        for &from in text.hashes.iter().filter_map(|line| texts_with.get(line)).flatten() {
            *shared.entry(from).or_default() += 1;
        }
        for (from, count) in shared {
            let longer = old[from].hashes.len().max(text.hashes.len());
            if 2 * count > longer {
                pairs.push((Reverse(1000 * count / longer), from, to));
            }
        }
    }
    pairs.sort_unstable();
    pairs.into_iter().map(|(_, from, to)| (from, to)).collect()
}
