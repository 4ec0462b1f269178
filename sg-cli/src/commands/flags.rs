//! Arguments that several commands share.
//!
//! These structs have no doc comments, because clap would take one for the help text of the command
//! that flattens the struct.

use clap::Args;
use sgard_core::{Garden, RestoreOptions, Result, SyncOptions, Targeting};
use sgard_proto::hub as api;

use crate::app::App;

#[derive(Args)]
pub(super) struct OwnerRepo {
    /// OWNER/REPO, or a bare REPO of your own
    #[arg(value_name = "OWNER/REPO")]
    pub(super) repository: String,
}

#[derive(Args)]
pub(super) struct DryRun {
    /// Show what would happen, and change nothing
    #[arg(long)]
    pub(super) dry_run: bool,
}

impl DryRun {
    pub(super) fn garden(&self, app: &App) -> Result<Garden> {
        self.apply(app.garden()?)
    }

    pub(super) fn apply(&self, garden: Garden) -> Result<Garden> {
        if self.dry_run { garden.rehearse() } else { Ok(garden) }
    }
}

#[derive(Args)]
pub(super) struct Writing {
    /// Replace and delete without asking; `sg undo` still gets it back
    #[arg(short, long)]
    force: bool,

    /// Allow, from now on, absolute paths that were not added on this machine
    #[arg(long)]
    allow_outside: bool,
}

impl Writing {
    pub(super) fn options(&self) -> RestoreOptions {
        let mut options = RestoreOptions::default();
        options.force = self.force;
        options.allow_outside = self.allow_outside;
        options
    }
}

#[derive(Args)]
pub(super) struct Unrelated {
    /// Go on although the remote repository is not the one that this one syncs with
    #[arg(long)]
    allow_unrelated: bool,
}

impl Unrelated {
    pub(super) fn options(&self) -> SyncOptions {
        let mut options = SyncOptions::default();
        options.allow_unrelated = self.allow_unrelated;
        options
    }
}

#[derive(Args)]
pub(super) struct Pulling {
    /// Change the repository only, and leave the files as they are
    #[arg(long)]
    no_restore: bool,

    #[command(flatten)]
    writing: Writing,

    #[command(flatten)]
    unrelated: Unrelated,
}

impl Pulling {
    pub(super) fn options(&self) -> SyncOptions {
        let mut options = self.unrelated.options();
        options.no_restore = self.no_restore;
        options.restore = self.writing.options();
        options
    }
}

#[derive(Args)]
#[group(multiple = false)]
pub(super) struct Machines {
    /// Only for machines with one of these labels: a name, os:linux, arch:arm64, tag:work
    #[arg(long, value_name = "LABEL,…", value_delimiter = ',')]
    only: Vec<String>,

    /// Not for machines with one of these labels
    #[arg(long, value_name = "LABEL,…", value_delimiter = ',')]
    never: Vec<String>,
}

impl Machines {
    pub(super) fn targeting(self) -> Option<Targeting> {
        if !self.only.is_empty() {
            Some(Targeting::Only(self.only))
        } else if !self.never.is_empty() {
            Some(Targeting::Never(self.never))
        } else {
            None
        }
    }
}

/// Bounds on a document's dates of review.
#[derive(clap::Args, Default, PartialEq)]
pub(crate) struct ReviewDates {
    /// Only those last reviewed before this day
    #[arg(long, value_name = "DATE")]
    last_reviewed_before: Option<String>,
    /// Only those last reviewed after this day
    #[arg(long, value_name = "DATE")]
    last_reviewed_after: Option<String>,
    /// Only those whose next review is before this day
    #[arg(long, value_name = "DATE")]
    next_review_before: Option<String>,
    /// Only those whose next review is after this day
    #[arg(long, value_name = "DATE")]
    next_review_after: Option<String>,
}

impl ReviewDates {
    pub(crate) fn added_to(self, asked: api::ListDocumentsRequest) -> api::FilterDocumentsRequest {
        api::FilterDocumentsRequest {
            last_reviewed_before: self.last_reviewed_before.unwrap_or_default(),
            last_reviewed_after: self.last_reviewed_after.unwrap_or_default(),
            next_review_before: self.next_review_before.unwrap_or_default(),
            next_review_after: self.next_review_after.unwrap_or_default(),
            ..asked.into()
        }
    }
}
