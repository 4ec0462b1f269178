//! Reads YAML, to check what a merge by line has made of it. Nothing here can change it in place.

use serde_yaml::Value;

use super::tree::{Document, Member, Tree};
use crate::model::yaml::documents_in;

/// Its documents are the members of the root, by their number.
pub(super) fn read(text: &str) -> Option<Document> {
    let member = |(number, value): (usize, &Value)| (number.to_string(), member_of(value));
    let root = documents_in(text)?.iter().enumerate().map(member).collect();
    Some(Document { root, comments: Vec::new() })
}

fn member_of(value: &Value) -> Member {
    let tree = match value {
        Value::Mapping(mapping) => Tree::Table(
            mapping.iter().map(|(key, it)| (format!("{key:?}"), member_of(it))).collect(),
        ),
        Value::Sequence(items) => Tree::List(items.iter().map(|it| member_of(it).value).collect()),
        scalar => Tree::Scalar(format!("{scalar:?}")),
    };
    Member::new(tree, "", "")
}
