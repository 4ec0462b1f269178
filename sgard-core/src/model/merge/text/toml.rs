//! Reads and changes TOML, keeping its layout.

use toml_edit::{Decor, DocumentMut, Item, RawString, TableLike, Value};
use toml_parser::{Source, lexer::TokenKind};

use super::tree::{Changes, Document, Member, Table, Tree, ValueChange};

pub(super) fn is_valid(text: &str) -> bool {
    text.parse::<DocumentMut>().is_ok()
}

pub(super) fn read(text: &str) -> Option<Document> {
    let root = table_of(text.parse::<DocumentMut>().ok()?.as_table());
    let comments = Source::new(text).lex().filter(|token| token.kind() == TokenKind::Comment);
    let comments = comments.map(|it| text[it.span().start()..it.span().end()].trim().into());
    Some(Document { root, comments: comments.collect() })
}

fn table_of(table: &dyn TableLike) -> Table {
    let member = |(key, item): (&str, &Item)| {
        let value = match item {
            Item::Value(value) => tree_of(value),
            Item::Table(table) => Tree::Table(table_of(table)),
            Item::ArrayOfTables(tables) => {
                Tree::List(tables.iter().map(|table| Tree::Table(table_of(table))).collect())
            }
            Item::None => return None,
        };
        let [above, beside] = surroundings(table, key);
        Some((key.into(), Member::new(value, above, beside)))
    };
    table.iter().filter_map(member).collect()
}

fn tree_of(value: &Value) -> Tree {
    match value {
        Value::InlineTable(table) => Tree::Table(table_of(table)),
        Value::Array(array) => Tree::List(array.iter().map(tree_of).collect()),
        Value::String(text) => Tree::Scalar(format!("\"{}", text.value())),
        Value::Integer(number) => Tree::Scalar(number.value().to_string()),
        Value::Float(number) => Tree::Scalar(format!("{:?}", number.value())),
        Value::Boolean(flag) => Tree::Scalar(flag.value().to_string()),
        Value::Datetime(time) => Tree::Scalar(time.value().to_string()),
    }
}

/// The space and comments above a member, and those that follow on its line.
fn surroundings<'t>(table: &'t dyn TableLike, key: &str) -> [&'t str; 2] {
    let (above, beside) = match table.get_key_value(key) {
        Some((key, Item::Value(value))) => (key.leaf_decor().prefix(), value.decor().suffix()),
        Some((_, Item::Table(table))) => (table.decor().prefix(), table.decor().suffix()),
        _ => (None, None),
    };
    [above, beside].map(|text| text.and_then(RawString::as_str).unwrap_or(""))
}

fn set_surroundings(table: &mut dyn TableLike, key: &str, [above, beside]: [&str; 2]) {
    match table.get_key_value_mut(key) {
        Some((mut key, Item::Value(value))) => {
            key.leaf_decor_mut().set_prefix(above);
            value.decor_mut().set_suffix(beside);
        }
        Some((_, Item::Table(table))) => *table.decor_mut() = Decor::new(above, beside),
        _ => {}
    }
}

pub(super) fn change(text: &str, changes: &Changes, donors: &[&str]) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    let donors: Vec<DocumentMut> =
        donors.iter().map(|it| it.parse().ok()).collect::<Option<_>>()?;
    let donors: Vec<_> = donors.iter().map(|it| it.as_item().as_table_like()).collect();
    change_table(document.as_item_mut(), changes, &donors)?;
    Some(document.to_string())
}

fn change_table(
    item: &mut Item,
    changes: &Changes,
    donors: &[Option<&dyn TableLike>],
) -> Option<()> {
    let is_inline = item.is_inline_table();
    let table = item.as_table_like_mut()?;
    // In the donors' own order, since new members are added at the end.
    for (number, donor) in donors.iter().enumerate() {
        for (key, _) in donor.iter().flat_map(|donor| donor.iter()) {
            if changes.get(key).is_some_and(|it| it.value == ValueChange::CopyFrom(number)) {
                copy_member(table, (*donor)?, key, is_inline)?;
            }
        }
    }
    for (key, change) in changes {
        match &change.value {
            ValueChange::Remove => drop(table.remove(key)),
            ValueChange::Within(inner) => {
                let donors: Vec<_> =
                    donors.iter().map(|it| (*it)?.get(key)?.as_table_like()).collect();
                change_table(table.get_mut(key)?, inner, &donors)?;
            }
            ValueChange::Keep | ValueChange::CopyFrom(_) => {}
        }
        if let Some(donor) = change.comments_from {
            set_surroundings(table, key, surroundings(donors[donor]?, key));
        }
    }
    Some(())
}

fn copy_member(
    table: &mut dyn TableLike,
    donor: &dyn TableLike,
    key: &str,
    is_inline: bool,
) -> Option<()> {
    let (spelled, item) = donor.get_key_value(key)?;
    let mut item = item.clone();
    if is_inline {
        item.make_value();
    }
    let position = table.get(key).and_then(position_of);
    set_positions(&mut item, position);
    match (table.get_mut(key), item) {
        (Some(Item::Value(old)), Item::Value(mut new)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        (Some(old), item) if !old.is_value() && !item.is_value() => *old = item,
        (_, item) => {
            table.remove(key);
            table.entry_format(spelled).or_insert(item);
        }
    }
    Some(())
}

/// Where a section comes among the file's.
fn position_of(item: &Item) -> Option<isize> {
    item.as_table().or_else(|| item.as_array_of_tables()?.get(0))?.position()
}

/// A copied section's position means nothing in another file. With none, it follows its sibling.
fn set_positions(item: &mut Item, position: Option<isize>) {
    let tables: Vec<&mut toml_edit::Table> = match item {
        Item::Table(table) => vec![table],
        Item::ArrayOfTables(tables) => tables.iter_mut().collect(),
        Item::Value(_) | Item::None => Vec::new(),
    };
    for table in tables {
        table.set_position(position);
        for (_, inner) in table.iter_mut() {
            set_positions(inner, position);
        }
    }
}
