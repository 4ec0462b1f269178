//! Spreads work over the cores, unless there is too little to pay for starting threads.

use rayon::prelude::*;

/// Maps `items` in order, in parallel if there are at least `worthwhile` of them.
pub(crate) fn map<T: Sync, R: Send>(
    items: &[T],
    worthwhile: usize,
    work: impl Fn(&T) -> R + Sync + Send,
) -> Vec<R> {
    if items.len() < worthwhile {
        items.iter().map(work).collect()
    } else {
        items.par_iter().map(work).collect()
    }
}

/// How many small files make reading or writing them in parallel worthwhile.
pub(crate) const FILES: usize = 16;

/// Does two things, at once if that is `worthwhile`.
pub(crate) fn both<A: Send, B: Send>(
    worthwhile: bool,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if worthwhile { rayon::join(a, b) } else { (a(), b()) }
}
