//! Whether an entry is meant for this machine.

use std::sync::Arc;

use crate::{
    model::{Entry, NEVER, ONLY, label::Label},
    template::Facts,
};

pub(crate) struct Labels(pub(crate) Arc<Facts>);

impl Labels {
    pub(crate) fn has(&self, label: &Label) -> bool {
        self.0.has_label(label)
    }

    pub(crate) fn admit(&self, entry: &Entry) -> bool {
        let mine = |label: &str| self.has(&Label::read(label));
        let mut only = entry.labels(ONLY).peekable();
        (only.peek().is_none() || only.any(mine)) && !entry.labels(NEVER).any(mine)
    }
}
