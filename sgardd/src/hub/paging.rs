//! Cuts lists into pages.

const DEFAULT_PAGE: u32 = 100;
const LARGEST_PAGE: u32 = 10_000;

pub(super) fn page_size(take: u32) -> u32 {
    if take == 0 { DEFAULT_PAGE } else { take.min(LARGEST_PAGE) }
}

/// The items that `skip` and `take` ask for, and how many there are in all.
pub(super) fn page<T>(all: impl IntoIterator<Item = T>, skip: u32, take: u32) -> (Vec<T>, u32) {
    let mut items = Vec::new();
    let mut total = 0;
    for item in all {
        if total >= skip && total - skip < page_size(take) {
            items.push(item);
        }
        total += 1;
    }
    (items, total)
}
