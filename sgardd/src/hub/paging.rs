//! Cuts lists into pages.

const USUAL: u32 = 100;
const LARGEST: u32 = 10_000;

pub(super) fn page_size(take: u32) -> u32 {
    if take == 0 { USUAL } else { take.min(LARGEST) }
}

/// The items that `skip` and `take` ask for, and how many there are in all.
pub(super) fn page<T>(all: impl IntoIterator<Item = T>, skip: u32, take: u32) -> (Vec<T>, u32) {
    let (mut items, mut total) = (Vec::new(), 0);
    for item in all {
        if total >= skip && total - skip < page_size(take) {
            items.push(item);
        }
        total += 1;
    }
    (items, total)
}
