//! Merges by key. One text supplies the layout, and only the members that have to differ are
//! copied into it, as their own sides wrote them. A list counts as one value.

use std::collections::{BTreeSet, HashSet};

use super::{
    format::Syntax,
    lines::Side,
    merged::Merged,
    tree::{Change, Changes, Document, Donor, Member, Table, ValueChange},
};

/// The two sides, and then the two merges by line that favour each.
type Versions<T> = [T; 4];

fn own(side: Side) -> Donor {
    side as usize
}

fn by_line(side: Side) -> Donor {
    2 + side as usize
}

/// Whether a clean merge by line has dropped a change, or put a value under another key.
pub(super) fn misplaces_a_value(syntax: &Syntax, base: &[u8], versions: Versions<&[u8]>) -> bool {
    // One side has made all of the other's edits too.
    if Side::BOTH.into_iter().any(|side| versions[own(side)] == versions[by_line(side)]) {
        return false;
    }
    let read = |text| syntax.read(&plain(text)?);
    let (Some(base), [Some(earlier), Some(later), _, Some(merged)]) =
        (read(base), versions.map(read))
    else {
        return false;
    };
    let roots = [&earlier, &later, &merged, &merged].map(|document| Some(&document.root));
    Side::BOTH
        .into_iter()
        .any(|side| !keeps_values(&changes(Some(&base.root), roots, &merged.root, side)))
}

/// `None` if the texts cannot be merged by key, or if that would drop a new comment.
pub(super) fn merge_keys(
    syntax: &Syntax,
    base: &[u8],
    versions: Versions<&[u8]>,
    layout_of: Side,
) -> Option<Merged> {
    let base = syntax.read(&plain(base)?)?;
    let texts = versions.into_iter().map(plain).collect::<Option<Vec<_>>>()?;
    let texts: Vec<&str> = texts.iter().map(String::as_str).collect();
    let documents = texts.iter().map(|text| syntax.read(text)).collect::<Option<Vec<_>>>()?;
    let roots: Versions<Option<&Table>> = std::array::from_fn(|at| Some(&documents[at].root));
    let layout = by_line(layout_of);

    let favouring = |side: Side| {
        let plan = |onto: &Document| changes(Some(&base.root), roots, &onto.root, side);
        let text = syntax.change(texts[layout], &plan(&documents[layout]), &texts)?;
        let result = syntax.read(&text)?;
        let is_right = syntax.accepts(text.as_bytes()) && keeps_values(&plan(&result));
        is_right.then(|| (saved_like(versions[layout], &text), result))
    };
    let (earlier, earlier_result) = favouring(Side::Earlier)?;
    let (later, later_result) = favouring(Side::Later)?;

    let kept = [&base, &earlier_result, &later_result].into_iter().flat_map(|it| &it.comments);
    let kept: HashSet<&String> = kept.collect();
    if documents[..2].iter().flat_map(|side| &side.comments).any(|it| !kept.contains(it)) {
        return None;
    }
    if earlier == later {
        return Some(Merged::Clean(later));
    }
    let has_one_meaning = earlier_result.root == later_result.root;
    let reason = if has_one_meaning {
        "both sides changed the same comment"
    } else {
        "both sides changed the same key"
    };
    Some(Merged::Clash { later, earlier, reason })
}

/// With LF at the ends of its lines.
fn plain(bytes: &[u8]) -> Option<String> {
    Some(std::str::from_utf8(bytes).ok()?.replace("\r\n", "\n"))
}

fn saved_like(original: &[u8], text: &str) -> Vec<u8> {
    let has_crlf = original.windows(2).any(|pair| pair == b"\r\n");
    if has_crlf { text.replace('\n', "\r\n").into() } else { text.into() }
}

fn keeps_values(changes: &Changes) -> bool {
    changes.values().all(|change| match &change.value {
        ValueChange::Keep => true,
        ValueChange::Within(inner) => keeps_values(inner),
        ValueChange::Remove | ValueChange::CopyFrom(_) => false,
    })
}

/// What makes `onto` the merge of the tables, with the favoured side's members where they clash.
fn changes(
    base: Option<&Table>,
    tables: Versions<Option<&Table>>,
    onto: &Table,
    favoured: Side,
) -> Changes {
    let sides = tables[..2].iter().flatten().copied();
    let keys: BTreeSet<&String> = sides.chain([onto]).flat_map(Table::keys).collect();
    let change = |key: &String| {
        let old = base.and_then(|base| base.get(key));
        let members = tables.map(|table| table?.get(key));
        let present = onto.get(key);
        let change = Change {
            value: value_change(old, members, present, favoured),
            comments_from: comments_donor(old, members, favoured).filter(|&donor| {
                members[donor].map(|it| &it.comments) != present.map(|it| &it.comments)
            }),
        };
        (change != Change::default()).then(|| (key.clone(), change))
    };
    keys.into_iter().filter_map(change).collect()
}

fn value_change(
    old: Option<&Member>,
    members: Versions<Option<&Member>>,
    present: Option<&Member>,
    favoured: Side,
) -> ValueChange {
    let tables = members.map(|member| member?.table());
    if let ([Some(_), Some(_), ..], Some(onto)) = (tables, present.and_then(Member::table)) {
        let inner = changes(old.and_then(Member::table), tables, onto, favoured);
        return if inner.is_empty() { ValueChange::Keep } else { ValueChange::Within(inner) };
    }
    let donor = value_donor(old, members, favoured);
    match members[donor] {
        wanted if wanted == present => ValueChange::Keep,
        Some(_) => ValueChange::CopyFrom(donor),
        None => ValueChange::Remove,
    }
}

fn value_donor(old: Option<&Member>, members: Versions<Option<&Member>>, favoured: Side) -> Donor {
    let [earlier, later, earlier_lines, later_lines] = members;
    if earlier == later || earlier == old {
        return own(Side::Later);
    } else if later == old {
        return own(Side::Earlier);
    }
    // The lines of a long list may have merged, in whole or in part. But where the merges by line
    // agree on one side's value, they have lost track of the other's.
    let is_everywhere = members.iter().all(Option::is_some);
    let is_one_sided = earlier_lines == later_lines && [earlier, later].contains(&later_lines);
    if is_everywhere && !is_one_sided { by_line(favoured) } else { own(favoured) }
}

/// The side whose comments a member is to have, if any side changed them.
fn comments_donor(
    old: Option<&Member>,
    members: Versions<Option<&Member>>,
    favoured: Side,
) -> Option<Donor> {
    let before = old.map_or("", |old| &old.comments);
    let changed = |side: &Side| members[own(*side)].is_some_and(|it| it.comments != before);
    [favoured, Side::Earlier, Side::Later].into_iter().find(changed).map(own)
}
