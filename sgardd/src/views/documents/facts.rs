//! What one version of a file says about itself.

use std::borrow::Cow;

use sgard_core::{Code, Entry, Error, Repository, Result, decode_text};

use super::{
    frontmatter::{Frontmatter, split},
    markdown,
    version::Version,
};
use crate::model::DocumentPath;

/// Only so much of a file is read for its frontmatter and for searching.
const INDEXED_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Facts {
    /// False for the placeholder that a document has while its index is catching up.
    pub(super) is_read: bool,
    pub(crate) size: u64,
    pub(crate) frontmatter: Frontmatter,
    heading: Option<String>,
    /// In lower case. `None` if it did not fit in memory.
    text: Option<String>,
}

pub(crate) fn is_markdown(path: &DocumentPath) -> bool {
    matches!(path.extension().as_str(), "md" | "markdown" | "mdx")
}

/// The start of a file as text, and the file's size. The text is empty if the file is encrypted.
pub(super) fn opening(repository: &Repository, entry: &Entry) -> Result<(String, u64)> {
    let Some(blob) = entry.blob() else { return Ok((String::new(), 0)) };
    let mut bytes = Vec::new();
    // Only an error can stop the stream early.
    let enough = || Error::new(Code::Skipped, "", "");
    let read = repository.stream_blob(blob, |piece| {
        bytes.extend_from_slice(piece);
        if bytes.len() < INDEXED_BYTES { Ok(()) } else { Err(enough()) }
    });
    let size = match read {
        Ok(()) => bytes.len() as u64,
        Err(error) if error == enough() => repository.blob_size(blob)?,
        // A lost file must not fail the whole index. It counts as empty, having no content to hide.
        Err(error) if matches!(error.code(), Code::Purged | Code::Damaged) => {
            return Ok((String::new(), 0));
        }
        Err(error) => return Err(error),
    };
    Ok((if entry.is_encrypted() { String::new() } else { as_text(&bytes) }, size))
}

/// Text in an old code page still has its ASCII words. It ends at a NUL, which binary files soon have.
fn as_text(bytes: &[u8]) -> String {
    let text =
        decode_text(bytes).or_else(|_| decode_text(String::from_utf8_lossy(bytes).as_bytes()));
    let mut text = text.unwrap_or_else(|_| String::from_utf8_lossy(bytes).into());
    text.truncate(text.find('\0').unwrap_or(text.len()));
    text
}

impl Facts {
    pub(crate) fn read(repository: &Repository, version: &Version) -> Result<Self> {
        Self::of_entry(repository, &version.path, &version.entry)
    }

    pub(crate) fn of_entry(
        repository: &Repository,
        path: &DocumentPath,
        entry: &Entry,
    ) -> Result<Self> {
        let (text, size) = opening(repository, entry)?;
        Ok(Self { size, ..Self::of_text(path, &text) })
    }

    pub(crate) fn of_content(path: &DocumentPath, content: &[u8]) -> Self {
        Self {
            size: content.len() as u64,
            ..Self::of_text(path, &as_text(&content[..content.len().min(INDEXED_BYTES)]))
        }
    }

    fn of_text(path: &DocumentPath, text: &str) -> Self {
        let mut facts = Self { is_read: true, text: Some(text.to_lowercase()), ..Self::default() };
        if is_markdown(path) {
            facts.frontmatter = Frontmatter::parse(text);
            let is_garbled = text[..Self::body_start(text)].contains(char::REPLACEMENT_CHARACTER);
            if is_garbled {
                facts.frontmatter.warnings.push("the frontmatter is not in UTF-8".into());
            }
            facts.heading = markdown::first_heading(&text[Self::body_start(text)..]);
        }
        facts
    }

    /// Where the Markdown begins, after any frontmatter.
    pub(crate) fn body_start(text: &str) -> usize {
        split(text).map_or(0, |(_, start)| start)
    }

    /// A file's content as Markdown to render.
    pub(crate) fn body(content: &[u8]) -> String {
        let mut text = as_text(content);
        text.split_off(Self::body_start(&text))
    }

    pub(crate) fn title<'a>(&'a self, path: &'a DocumentPath) -> &'a str {
        self.frontmatter
            .title
            .as_ref()
            .or(self.heading.as_ref())
            .map_or(path.name(), String::as_str)
    }

    pub(super) fn without_text(self) -> Self {
        Self { text: None, ..self }
    }

    pub(super) fn text_bytes(&self) -> usize {
        self.text.as_ref().map_or(0, String::len)
    }

    pub(super) fn lower_text(
        &self,
        repository: &Repository,
        version: &Version,
    ) -> Result<Cow<'_, str>> {
        match &self.text {
            Some(text) => Ok(text.as_str().into()),
            None => Ok(opening(repository, &version.entry)?.0.to_lowercase().into()),
        }
    }
}
