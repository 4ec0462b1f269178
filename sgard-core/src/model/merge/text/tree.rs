//! What a JSON or TOML file says, whatever its layout, and changes to that.

use std::collections::BTreeMap;

pub(super) type Table = BTreeMap<String, Member>;

#[derive(Debug, PartialEq)]
pub(super) enum Tree {
    Table(Table),
    List(Vec<Tree>),
    /// Spelled so that equal values have equal texts.
    Scalar(String),
}

#[derive(Debug)]
pub(super) struct Member {
    pub(super) value: Tree,
    /// The comments above it and beside it.
    pub(super) comments: String,
}

impl PartialEq for Member {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl Member {
    pub(super) fn new(value: Tree, above: &str, beside: &str) -> Self {
        let lines = above.lines().map(str::trim).filter(|line| !line.is_empty());
        Self { value, comments: lines.chain([beside.trim()]).collect::<Vec<_>>().join("\n") }
    }

    pub(super) fn table(&self) -> Option<&Table> {
        if let Tree::Table(table) = &self.value { Some(table) } else { None }
    }
}

pub(super) struct Document {
    pub(super) root: Table,
    /// Every comment, wherever it is.
    pub(super) comments: Vec<String>,
}

/// Which of the texts that a change may copy from.
pub(super) type Donor = usize;

/// What to do to the members of one table, by key.
pub(super) type Changes = BTreeMap<String, Change>;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Change {
    pub(super) value: ValueChange,
    pub(super) comments_from: Option<Donor>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) enum ValueChange {
    #[default]
    Keep,
    Remove,
    /// A member that is new comes with its comments.
    CopyFrom(Donor),
    Within(Changes),
}
