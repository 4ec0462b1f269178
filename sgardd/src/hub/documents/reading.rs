//! Reads a document and its history.

use sgard_core::{BlobId, Code, Error, PARCEL_BYTES, Result};
use sgard_proto::hub as api;

use super::{
    Documents,
    comparing::{describe_diff, reserve_to_compare},
    describe_in_full, find_document, find_version,
};
use crate::{
    auth::Caller,
    budget,
    hub::{access::Access, download::Download, paging::page},
    model::{DocumentPath, errors::invalid},
    policy::{Action, Reach},
    views::documents::{
        Document, Facts, Links, MOVED_FROM, as_it_is, is_markdown, render,
        version::{Change, Version},
    },
};

/// A larger file is read as a stream.
const INLINE_BYTES: u64 = 8 << 20;

/// In JSON or in a page one byte of content may become six, in a buffer that grows by doubling.
const CONTENT_COPIES: u64 = 16;

/// Whether a Markdown document is also to be rendered, and how.
pub(super) enum Html {
    No,
    WithoutLinks,
    WithLinks(Links),
}

pub(crate) struct Preview {
    pub(crate) warnings: Vec<String>,
    pub(crate) html: String,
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
        describe_in_full(access, document, version, &Facts::of_content(&version.path, &content)?);
    let is_markdown = is_markdown(&version.path);
    if is_markdown {
        whole.html = match html {
            Html::No => None,
            Html::WithoutLinks => Some(render(&Facts::body(&content), None)?),
            Html::WithLinks(links) => Some(render(&Facts::body(&content), Some(links))?),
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
    let repository = access.repository()?;
    let size = repository.blob_size(blob)?;
    if size > INLINE_BYTES {
        return Ok(None);
    }
    budget::reserve(size * CONTENT_COPIES)?;
    repository.read_blob(blob, INLINE_BYTES).map(Some)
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

impl Documents {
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

    /// Renders a text that the caller might propose, once it is clear that they may.
    pub(crate) fn preview(
        &self,
        caller: &Caller,
        repository: &str,
        path: &str,
        text: &str,
    ) -> Result<Preview> {
        let access = self.access_control.open_documents(caller, repository, Action::Patch)?;
        let from = DocumentPath::for_new(path)?;
        access.require(Action::Patch, Reach::Path(&from))?;
        let warnings = Facts::of_content(&from, text.as_bytes())?.frontmatter.warnings;
        if !is_markdown(&from) {
            return Ok(Preview { warnings, html: as_it_is(text)? });
        }
        let links = Links { repository: format!("/{}", access.record.full_name()), from };
        Ok(Preview { warnings, html: render(&Facts::body(text.as_bytes()), Some(links))? })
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
        let document = find_document(&access, &asked.path)?;
        let versions = document.versions().rev();
        let versions = versions.filter(|version| access.may_for(Action::Read, document, version));
        let (versions, total) = page(versions, asked.skip, asked.take);
        let message_bytes = versions.iter().map(|it| it.origin.revision.message.len() as u64 + 256);
        budget::reserve(message_bytes.sum::<u64>() * CONTENT_COPIES)?;
        let sees_all = access.may(Action::Read, Reach::Everything);
        let describe = |version: &Version| {
            let revision = &version.origin.revision;
            let mut trailers = revision.trailers.clone();
            trailers.retain(|name, _| sees_all || name != MOVED_FROM);
            Ok(api::Version {
                id: version.revision.to_string(),
                message: message_of(version, access.may_read_all_of(revision)?),
                author: version.origin.account.clone(),
                created_at: revision.time.to_string(),
                action: version.change.to_string(),
                path: version.path.to_string(),
                parent_revision_id: revision.parents.first().map(ToString::to_string),
                trailers,
            })
        };
        Ok(api::VersionList {
            items: versions.into_iter().map(describe).collect::<Result<_>>()?,
            total,
        })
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
            .filter(|before| access.may_for(Action::Read, document, before));
        let mut diffs = Vec::new();
        if version.change != Change::Archived {
            let before = before.map(|before| &before.entry);
            reserve_to_compare(&access, before.into_iter().chain([&version.entry]), 0)?;
            diffs.push(access.repository()?.diff_entries(before, &version.entry)?);
        }
        describe_diff(diffs, Vec::new())
    }
}

/// A version's message, unless it may tell of a file that this reader must not know of.
pub(super) fn message_of(version: &Version, reads_all_of_it: bool) -> String {
    if reads_all_of_it {
        version.origin.revision.message.clone()
    } else {
        format!("{} with other files", version.change)
    }
}
