//! Lists, searches and reads documents and their history.

use std::sync::Arc;

use sgard_core::{BlobId, Code, Error, FileDiff, OtherChange, PARCEL_BYTES, Result};
use sgard_proto::hub as api;

use super::{
    Documents, describe_briefly, describe_in_full, find_document, find_version, is_stale, may_see,
    status_of,
};
use crate::{
    auth::Caller,
    hub::{
        access::{Access, no_document},
        download::Download,
        paging::page,
    },
    model::{DocumentPath, errors::invalid},
    policy::{Action, Reach},
    views::documents::{
        Document, Facts, Links, MOVED_FROM, Query, is_markdown, render,
        version::{Change, Version},
    },
};

/// A larger file is read as a stream.
const INLINE_BYTES: u64 = 8 << 20;

/// The entries of one folder.
pub(crate) struct Folder {
    /// Each with the number of documents beneath it.
    pub(crate) folders: Vec<(String, usize)>,
    pub(crate) documents: Vec<api::Document>,
}

fn readable_documents<'a>(
    access: &'a Access,
    folder: Option<&DocumentPath>,
) -> Result<impl Iterator<Item = &'a Arc<Document>>> {
    let sees_all = access.may(Action::Read, Reach::Everything);
    Ok(access.index()?.beneath(folder).filter(move |it| sees_all || may_see(&access, &it.latest)))
}

pub(crate) fn document_count(access: &Access) -> Result<u32> {
    Ok(readable_documents(&access, None)?.filter(|document| !document.is_archived()).count() as u32)
}

fn describe_row(access: &Access, document: &Document) -> api::Document {
    describe_briefly(&access, document, &document.latest, &document.facts)
}

/// A version with its content, if that can be sent whole, and as HTML if `links` says how.
pub(super) fn describe_with_content(
    access: &Access,
    document: &Document,
    version: &Version,
    links: Option<Option<Links>>,
) -> Result<api::Document> {
    let read = version
        .entry
        .blob()
        .filter(|_| !version.entry.is_encrypted())
        .map(|blob| access.repository()?.read_blob(blob, INLINE_BYTES));
    let content = match read {
        Some(Ok(content)) => content,
        Some(Err(error)) if error.code() != Code::TooLarge => return Err(error),
        _ => {
            return Ok(describe_in_full(
                &access,
                document,
                version,
                &Facts::read(access.repository()?, version)?,
            ));
        }
    };
    let mut whole =
        describe_in_full(&access, document, version, &Facts::of_content(&version.path, &content));
    let is_markdown = is_markdown(&version.path);
    whole.html = links.filter(|_| is_markdown).map(|links| render(&Facts::body(&content), links));
    match String::from_utf8(content) {
        Ok(text) => {
            (whole.body_start, whole.content) =
                (if is_markdown { Facts::body_start(&text) as u32 } else { 0 }, Some(text))
        }
        Err(other) => whole.content_base64 = Some(other.into_bytes()),
    }
    Ok(whole)
}

/// The blob that holds a version's own bytes.
pub(super) fn plain_blob(version: &Version) -> Result<BlobId> {
    match version.entry.blob() {
        _ if version.entry.is_encrypted() => Err(Error::new(
            Code::NoKey,
            format!("{} is encrypted, and the daemon has no key", version.path),
            "read it in a checkout that has one",
        )),
        None => Err(invalid(
            format!("{} is a link to {}", version.path, version.entry.target().unwrap_or_default()),
            "name a file",
        )),
        Some(blob) => Ok(blob),
    }
}

pub(crate) fn describe_diff(files: Vec<FileDiff>, others: Vec<OtherChange>) -> api::Diff {
    let show = |value: &Option<String>| value.clone().unwrap_or("nothing".into());
    let mut diff: String = others
        .iter()
        .map(|change| {
            format!(
                "Changed {}: {} to {}\n",
                change.subject.escape_debug(),
                show(&change.before),
                show(&change.after)
            )
        })
        .collect();
    // What is only named comes first, where `patch` passes over it.
    for is_remark in [true, false] {
        diff.extend(
            files
                .iter()
                .filter(|file| file.is_remark == is_remark)
                .map(|file| String::from_utf8_lossy(&file.diff)),
        );
    }
    let file = |file: FileDiff| api::FileChange {
        path: file.path.as_str().trim_start_matches("~/").into(),
        action: file.action.name().into(),
        old_mode: file.old_mode,
        new_mode: file.new_mode,
        binary: file.binary,
        diff: String::from_utf8_lossy(&file.diff).into(),
    };
    api::Diff {
        has_changes: !files.is_empty() || !others.is_empty(),
        files: files.into_iter().map(file).collect(),
        settings: others
            .into_iter()
            .map(|change| api::SettingChange {
                subject: change.subject,
                before: change.before,
                after: change.after,
            })
            .collect(),
        digest: String::new(),
        diff,
    }
}

impl Documents {
    pub(crate) fn list_documents(
        &self,
        caller: &Caller,
        asked: api::ListDocumentsRequest,
    ) -> Result<api::DocumentList> {
        let (access, folder) = (
            self.access_control.open_documents(caller, &asked.repository, Action::Read)?,
            DocumentPath::optional(&asked.folder)?,
        );
        let (status, tags) = (
            asked.status.to_lowercase(),
            asked.tag.iter().map(|tag| tag.trim().to_lowercase()).collect::<Vec<_>>(),
        );
        let is_wanted = |document: &&Arc<Document>| {
            let facts = &document.facts;
            (!document.is_archived() || asked.include_archived || status == "archived")
                && (status.is_empty() || status_of(document, facts) == status)
                && tags.iter().all(|wanted| {
                    facts.frontmatter.tags.iter().any(|tag| tag.to_lowercase() == *wanted)
                })
                && (!asked.stale || is_stale(document, facts))
        };
        let (documents, total) = page(
            readable_documents(&access, folder.as_ref())?.filter(is_wanted),
            asked.skip,
            asked.take,
        );
        Ok(api::DocumentList {
            items: documents.into_iter().map(|document| describe_row(&access, document)).collect(),
            total,
        })
    }

    pub(crate) fn list_folder(
        &self,
        caller: &Caller,
        repository: &str,
        folder: &str,
    ) -> Result<Folder> {
        let (access, path) = (
            self.access_control.open_documents(caller, repository, Action::Read)?,
            DocumentPath::optional(folder)?,
        );
        let (mut listed, start) = (
            Folder { folders: Vec::new(), documents: Vec::new() },
            path.as_ref().map_or(0, |path| path.as_str().len() + 1),
        );
        for document in
            readable_documents(&access, path.as_ref())?.filter(|document| !document.is_archived())
        {
            match (document.path().as_str()[start..].split_once('/'), listed.folders.last_mut()) {
                (None, _) => listed.documents.push(describe_row(&access, document)),
                (Some((name, _)), Some((last, count))) if last == name => *count += 1,
                (Some((name, _)), _) => listed.folders.push((name.into(), 1)),
            }
        }
        let is_there = path.is_none() || !listed.folders.is_empty() || !listed.documents.is_empty();
        is_there.then_some(listed).ok_or_else(|| no_document(folder))
    }

    pub(crate) fn search_documents(
        &self,
        caller: &Caller,
        asked: api::SearchDocumentsRequest,
    ) -> Result<api::DocumentList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let (query, repository, mut hits) =
            (Query::parse(&asked.q)?, access.repository()?, Vec::new());
        for document in
            readable_documents(&access, None)?.filter(|document| !document.is_archived())
        {
            hits.extend(query.score(repository, document)?.map(|score| (score, document)));
        }
        hits.sort_by_key(|(score, _)| std::cmp::Reverse(*score));
        let (hits, total) = page(hits, asked.skip, asked.take);
        let items = hits.into_iter().map(|(_, document)| {
            Ok(api::Document {
                excerpt: Some(query.excerpt(repository, document)?),
                ..describe_row(&access, document)
            })
        });
        Ok(api::DocumentList { items: items.collect::<Result<_>>()?, total })
    }

    pub(crate) fn get_document(
        &self,
        caller: &Caller,
        asked: api::GetDocumentRequest,
    ) -> Result<api::Document> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let document = find_document(&access, &asked.path)?;
        let version = find_version(&access, document, &asked.revision)?;
        if asked.omit_content {
            return Ok(describe_in_full(
                &access,
                document,
                version,
                &Facts::read(access.repository()?, version)?,
            ));
        }
        let links = Links {
            repository: format!("/{}", access.holding.full_name()),
            from: version.path.clone(),
        };
        describe_with_content(
            &access,
            document,
            version,
            asked.include.iter().any(|part| part == "html").then_some(Some(links)),
        )
    }

    /// A file's path, its size, and its bytes.
    pub(crate) fn read_file(
        &self,
        caller: &Caller,
        repository: &str,
        path: &str,
        revision: &str,
    ) -> Result<(DocumentPath, u64, Download)> {
        let access = self.access_control.open_documents(caller, repository, Action::Read)?;
        let document = find_document(&access, path)?.clone();
        let (blob, path) =
            (plain_blob(find_version(&access, &document, revision)?)?, document.path().clone());
        let (size, parcels) = (
            access.repository()?.blob_size(blob)?,
            access.repository()?.blob_parcels(&[blob], PARCEL_BYTES),
        );
        Ok((
            path.clone(),
            size,
            Download {
                access_control: self.access_control.clone(),
                access,
                path: Some(path),
                parcels,
            },
        ))
    }

    pub(crate) fn list_versions(
        &self,
        caller: &Caller,
        asked: api::ListVersionsRequest,
    ) -> Result<api::VersionList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let (versions, total) = page(
            find_document(&access, &asked.path)?
                .versions()
                .rev()
                .filter(|version| may_see(&access, version)),
            asked.skip,
            asked.take,
        );
        let sees_all = access.may(Action::Read, Reach::Everything);
        let describe = |version: &Version| {
            let revision = &version.origin.revision;
            api::Version {
                id: version.revision.to_string(),
                message: message_of(version, sees_all),
                author: version.origin.account.clone(),
                created_at: revision.time.to_string(),
                action: version.change.to_string(),
                path: version.path.to_string(),
                parent_revision_id: revision.parents.first().map(ToString::to_string),
                trailers: revision
                    .trailers
                    .clone()
                    .into_iter()
                    .filter(|(name, _)| sees_all || name != MOVED_FROM)
                    .collect(),
            }
        };
        Ok(api::VersionList { items: versions.into_iter().map(describe).collect(), total })
    }

    pub(crate) fn get_version_diff(
        &self,
        caller: &Caller,
        asked: api::GetVersionDiffRequest,
    ) -> Result<api::Diff> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let document = find_document(&access, &asked.path)?;
        let version = find_version(&access, document, &asked.revision)?;
        let before = document
            .versions()
            .take_while(|earlier| !std::ptr::eq(*earlier, version))
            .last()
            .filter(|before| may_see(&access, before));
        let diff = (version.change != Change::Archived).then(|| {
            access.repository()?.diff_entries(before.map(|before| &before.entry), &version.entry)
        });
        Ok(describe_diff(diff.transpose()?.into_iter().collect(), Vec::new()))
    }
}

/// The message that `sg` makes up names the revision's first path, which may be another's.
pub(super) fn message_of(version: &Version, sees_all: bool) -> String {
    let message = &version.origin.revision.message;
    let names_another = message.contains(" ~/") && !message.contains(version.path.entry().as_str());
    if names_another && !sees_all {
        format!("{} with other files", version.change)
    } else {
        message.clone()
    }
}
