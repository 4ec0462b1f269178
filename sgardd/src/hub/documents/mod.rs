//! A repository's files one by one, for those who have no clone of it or may not have one.

mod comparing;
mod listing;
mod opening;
mod reading;
mod shares;
mod withdrawn_links;
mod writing;

use std::{collections::HashSet, sync::Arc};

use sgard_core::{Code, Error, Result, RevisionId};
use sgard_proto::hub as api;

pub(crate) use self::{
    comparing::{describe_diff, rebase, reserve_to_compare},
    listing::document_count,
    opening::openings,
    withdrawn_links::Links,
    writing::{given_content, new_changeset, require_for_paths},
};
use super::{
    access::{Access, AccessControl, no_document},
    events::Events,
    identities::Identities,
    quotas::Quotas,
};
use crate::{
    limits::Limits,
    model::{
        DocumentPath,
        errors::{invalid, not_found},
        names,
    },
    policy::{Action, Reach, Visibility},
    storage::Records,
    views::documents::{Document, Facts, day_of, version::Version},
};

/// Reads, changes and shares single documents.
pub(crate) struct Documents {
    pub(super) records: Arc<Records>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) identities: Arc<Identities>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) quotas: Arc<Quotas>,
}

impl Documents {
    /// The path, or that with `.md` if only that is there; and whether it is a document.
    pub(super) fn folder_or_document(
        &self,
        access: &Access,
        path: DocumentPath,
    ) -> Result<(DocumentPath, bool)> {
        // Someone who may administer the repository but not read it learns nothing of its paths.
        if access.repository().is_err() {
            return Ok((path, false));
        }
        let access = self.access_control.with_documents(access.clone())?;
        let is_folder = access.index()?.beneath(Some(&path)).next().is_some();
        let document = present_document(&access, path.entry().as_str())
            .ok()
            .filter(|document| !is_folder || *document.path() == path);
        Ok(document.map_or((path, false), |document| (document.path().clone(), true)))
    }
}

/// The exact path first, then with `.md` added; what is there now before what is archived.
pub(super) fn find_document<'a>(access: &'a Access, text: &str) -> Result<&'a Arc<Document>> {
    let path = text.parse::<DocumentPath>()?;
    let index = access.index()?;
    let candidates = [Some(path.clone()), path.with_md()]
        .into_iter()
        .flatten()
        .filter_map(|path| index.at(&path));
    let found = candidates
        .filter(|document| access.may(Action::Read, Reach::Path(document.path())))
        .min_by_key(|document| document.is_archived());
    found.ok_or_else(|| no_document(text))
}

pub(super) fn present_document<'a>(access: &'a Access, text: &str) -> Result<&'a Arc<Document>> {
    let document = find_document(access, text)?;
    if document.is_archived() {
        return Err(archived(text));
    }
    Ok(document)
}

/// Reads `HEAD`, or four or more digits of a revision in this repository's history.
pub(super) fn find_revision(access: &Access, text: &str) -> Result<Option<RevisionId>> {
    let head = access.index()?.head;
    if text.is_empty() || text.eq_ignore_ascii_case("head") {
        return Ok(head);
    }
    let digits = text.to_lowercase();
    let mut found = access.repository()?.revisions_since(head, &[])?;
    found.retain(|id| digits.len() >= 4 && id.to_string().starts_with(&digits));
    match found[..] {
        [only] => Ok(Some(only)),
        [] => Err(not_found("revision", text, "`sg doc history` lists them")),
        _ => Err(invalid(
            format!("{} revisions start with {digits}", found.len()),
            "give more digits",
        )),
    }
}

/// A document as it was at a revision. The caller must be able to read the path that it had then.
pub(super) fn find_version<'a>(
    access: &Access,
    document: &'a Document,
    revision: &str,
) -> Result<&'a Version> {
    if revision.is_empty() {
        if document.is_archived() {
            return Err(archived(document.path().as_str()));
        }
        return Ok(&document.latest);
    }
    let history: HashSet<_> = access
        .repository()?
        .revisions_since(find_revision(access, revision)?, &[])?
        .into_iter()
        .collect();
    let version = document
        .versions()
        .rfind(|version| history.contains(&version.revision))
        .filter(|version| access.may_for(Action::Read, document, version));
    version.ok_or_else(|| {
        not_found("version of that document at", revision, "`sg doc history` lists its versions")
    })
}

/// All but the content.
fn describe_in_full(
    access: &Access,
    document: &Document,
    version: &Version,
    facts: &Facts,
) -> api::Document {
    let summary = describe_briefly(access, document, version, facts);
    let mut fields = serde_json::Value::from(facts.frontmatter.fields.clone());
    fields["author"] = summary.author.as_str().into();
    fields["status"] = summary.status.as_str().into();
    fields["created"] = format!("{:.10}", summary.created_at).into();
    fields["updated"] = format!("{:.10}", summary.updated_at).into();
    if fields["audit"].is_object() {
        fields["audit"]["next-review"] =
            summary.audit.as_ref().and_then(|audit| audit.next_review.clone()).into();
    }
    let may = |action| !summary.encrypted && access.may(action, Reach::Path(document.path()));
    let permissions = api::DocumentPermissions {
        can_edit: may(Action::Write),
        can_propose: may(Action::Patch),
        can_share: may(Action::Share),
    };
    api::Document { frontmatter: fields.to_string(), permissions: Some(permissions), ..summary }
}

/// What a list shows.
fn describe_briefly(
    access: &Access,
    document: &Document,
    version: &Version,
    facts: &Facts,
) -> api::Document {
    let frontmatter = &facts.frontmatter;
    let first = &document.first().origin;
    let next_review = frontmatter.next_review(first.revision.time);
    let created = first.revision.time;
    let updated = version.origin.revision.time;
    let created_at = created.to_string();
    let own =
        access.index().map_or(Visibility::Private, |index| index.visibility_of(document, version));
    let mut warnings = frontmatter.warnings.clone();
    if own < facts.own_visibility() && std::ptr::eq(version, &document.latest) {
        warnings.push(format!(
            "another version made it {own}, and it stays so until a clear edit lifts that"
        ));
    }
    api::Document {
        id: document.id.clone(),
        path: version.path.to_string(),
        title: facts.title(&version.path).into(),
        description: frontmatter.description.clone().unwrap_or_default(),
        tags: frontmatter.tags.clone(),
        status: status_of(document, facts).into(),
        author: first.account.clone(),
        updated_at: if updated == created { created_at.clone() } else { updated.to_string() },
        created_at,
        updated_by: version.origin.account.clone(),
        current_revision_id: version.revision.to_string(),
        visibility: own.min(access.record.hosted.visibility).to_string(),
        audit: Some(api::DocumentAudit {
            last_reviewed: frontmatter.last_reviewed.map(|day| day.to_string()),
            review_interval: frontmatter.review_interval.as_ref().map(|(text, _)| text.clone()),
            stale: is_overdue(document, next_review),
            next_review: next_review.map(|day| day.to_string()),
        }),
        warnings,
        size: facts.size,
        mode: version.entry.mode(),
        link_target: version.entry.target().map(Into::into),
        encrypted: version.entry.is_encrypted(),
        archived: document.is_archived(),
        ..Default::default()
    }
}

fn archived(path: &str) -> Error {
    Error::new(
        Code::NotFound,
        format!("the document \"{path:.200}\" is archived"),
        "`sg doc unarchive` brings it back, and `sg doc history` lists its versions",
    )
}

fn status_of<'a>(document: &Document, facts: &'a Facts) -> &'a str {
    if document.is_archived() {
        "archived"
    } else {
        facts.frontmatter.status.as_deref().unwrap_or("published")
    }
}

fn is_stale(document: &Document, facts: &Facts) -> bool {
    is_overdue(document, facts.frontmatter.next_review(document.first().origin.revision.time))
}

fn is_overdue(document: &Document, next_review: Option<jiff::civil::Date>) -> bool {
    !document.is_archived() && next_review.is_some_and(|day| day < day_of(names::now()))
}
