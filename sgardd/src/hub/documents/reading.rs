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

/// Whether a Markdown document is also to be rendered, and how.
pub(super) enum Html {
    No,
    WithoutLinks,
    WithLinks(Links),
}

/// How much of the repository a reader may read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sees {
    All,
    Part,
}

/// The entries of one folder.
pub(crate) struct Folder {
    /// Each with the number of documents beneath it.
    pub(crate) folders: Vec<(String, usize)>,
    pub(crate) documents: Vec<api::Document>,
}

pub(crate) fn document_count(access: &Access) -> Result<u32> {
    Ok(readable_documents(access, None)?.filter(|document| !document.is_archived()).count() as u32)
}

/// A version with its content, unless that is encrypted, a symbolic link, or too large to send whole.
pub(super) fn describe_with_content(
    access: &Access,
    document: &Document,
    version: &Version,
    html: Html,
) -> Result<api::Document> {
    let Some(content) = inline_content(access, version)? else {
        let facts = Facts::read(access.repository()?, version)?;
        return Ok(describe_in_full(access, document, version, &facts));
    };
    let mut whole =
        describe_in_full(access, document, version, &Facts::of_content(&version.path, &content));
    let is_markdown = is_markdown(&version.path);
    if is_markdown {
        whole.html = match html {
            Html::No => None,
            Html::WithoutLinks => Some(render(&Facts::body(&content), None)),
            Html::WithLinks(links) => Some(render(&Facts::body(&content), Some(links))),
        };
    }
    match String::from_utf8(content) {
        Ok(text) => {
            whole.body_start = if is_markdown { Facts::body_start(&text) as u32 } else { 0 };
            whole.content = Some(text);
        }
        Err(other) => whole.content_base64 = Some(other.into_bytes()),
    }
    Ok(whole)
}

fn inline_content(access: &Access, version: &Version) -> Result<Option<Vec<u8>>> {
    let Some(blob) = version.entry.blob().filter(|_| !version.entry.is_encrypted()) else {
        return Ok(None);
    };
    match access.repository()?.read_blob(blob, INLINE_BYTES) {
        Ok(content) => Ok(Some(content)),
        Err(error) if error.code() == Code::TooLarge => Ok(None),
        Err(error) => Err(error),
    }
}

/// The blob with a version's content. Fails for an encrypted file or a symbolic link.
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
    // Remarks come before the real diffs, where `patch` ignores them.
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
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let folder = DocumentPath::optional(&asked.folder)?;
        let status = asked.status.to_lowercase();
        let tags = asked.tag.iter().map(|tag| tag.trim().to_lowercase()).collect::<Vec<_>>();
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
        let access = self.access_control.open_documents(caller, repository, Action::Read)?;
        let path = DocumentPath::optional(folder)?;
        let mut listed = Folder { folders: Vec::new(), documents: Vec::new() };
        let start = path.as_ref().map_or(0, |path| path.as_str().len() + 1);
        for document in
            readable_documents(&access, path.as_ref())?.filter(|document| !document.is_archived())
        {
            match (document.path().as_str()[start..].split_once('/'), listed.folders.last_mut()) {
                (None, _) => listed.documents.push(describe_row(&access, document)),
                (Some((name, _)), Some((last, count))) if last == name => *count += 1,
                (Some((name, _)), _) => listed.folders.push((name.into(), 1)),
            }
        }
        if path.is_some() && listed.folders.is_empty() && listed.documents.is_empty() {
            return Err(no_document(folder));
        }
        Ok(listed)
    }

    pub(crate) fn search_documents(
        &self,
        caller: &Caller,
        asked: api::SearchDocumentsRequest,
    ) -> Result<api::DocumentList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let query = Query::parse(&asked.q)?;
        let repository = access.repository()?;
        let mut hits = Vec::new();
        for document in
            readable_documents(&access, None)?.filter(|document| !document.is_archived())
        {
            if let Some(score) = query.score(repository, document)? {
                hits.push((score, document));
            }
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
            repository: format!("/{}", access.record.full_name()),
            from: version.path.clone(),
        };
        let wants_html = asked.include.iter().any(|part| part == "html");
        let html = if wants_html { Html::WithLinks(links) } else { Html::No };
        describe_with_content(&access, document, version, html)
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
        let blob = plain_blob(find_version(&access, &document, revision)?)?;
        let path = document.path().clone();
        let size = access.repository()?.blob_size(blob)?;
        let parcels = access.repository()?.blob_parcels(&[blob], PARCEL_BYTES);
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
        let sees = if access.may(Action::Read, Reach::Everything) { Sees::All } else { Sees::Part };
        let describe = |version: &Version| {
            let revision = &version.origin.revision;
            api::Version {
                id: version.revision.to_string(),
                message: message_of(version, sees),
                author: version.origin.account.clone(),
                created_at: revision.time.to_string(),
                action: version.change.to_string(),
                path: version.path.to_string(),
                parent_revision_id: revision.parents.first().map(ToString::to_string),
                trailers: revision
                    .trailers
                    .clone()
                    .into_iter()
                    .filter(|(name, _)| sees == Sees::All || name != MOVED_FROM)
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
        let mut diffs = Vec::new();
        if version.change != Change::Archived {
            let before = before.map(|before| &before.entry);
            diffs.push(access.repository()?.diff_entries(before, &version.entry)?);
        }
        Ok(describe_diff(diffs, Vec::new()))
    }
}

fn readable_documents<'a>(
    access: &'a Access,
    folder: Option<&DocumentPath>,
) -> Result<impl Iterator<Item = &'a Arc<Document>>> {
    let sees_all = access.may(Action::Read, Reach::Everything);
    Ok(access.index()?.beneath(folder).filter(move |it| sees_all || may_see(access, &it.latest)))
}

fn describe_row(access: &Access, document: &Document) -> api::Document {
    describe_briefly(access, document, &document.latest, &document.facts)
}

/// A version's message. The one that `sg` generates names the revision's first path, which may be
/// a file that this reader must not know of.
pub(super) fn message_of(version: &Version, sees: Sees) -> String {
    let message = &version.origin.revision.message;
    let names_another = message.contains(" ~/") && !message.contains(version.path.entry().as_str());
    if names_another && sees == Sees::Part {
        format!("{} with other files", version.change)
    } else {
        message.clone()
    }
}
