//! What one version of a file says about itself.

use std::borrow::Cow;

use sgard_core::{BlobId, Code, Entry, Error, Repository, Result, decode_text};

use super::{
    frontmatter::{self, Frontmatter, split},
    markdown, stray_lines,
    version::Version,
};
use crate::{
    budget,
    budget::{Kept, Pool},
    model::DocumentPath,
    policy::{Marking, Visibility},
};

/// Only so much of a file is read for its frontmatter and for searching.
const INDEXED_BYTES: usize = 1 << 20;

/// The text that all indexes together keep for searching. What does not fit is read at each search.
static KEPT_TEXTS: Pool = Pool::new(4);

#[derive(Default)]
pub(crate) struct Facts {
    /// False for the placeholder that a document has while its index is catching up.
    pub(super) is_read: bool,
    pub(crate) size: u64,
    pub(crate) frontmatter: Frontmatter,
    /// `None` if it is not Markdown, or could not be read.
    pub(super) marking: Option<Marking>,
    heading: Option<String>,
    /// In lower case.
    text: Option<(String, Kept)>,
}

/// What was made of a blob, or why it is not there.
#[derive(Clone, Copy)]
pub(super) enum Content<T> {
    Read(T),
    Purged,
    Damaged,
}

pub(crate) fn is_markdown(path: &DocumentPath) -> bool {
    is_markdown_name(path.as_str())
}

pub(super) fn is_markdown_name(path: &str) -> bool {
    let ending = path.rsplit_once('.').map_or("", |(_, ending)| ending);
    ["md", "markdown", "mdx"].iter().any(|known| ending.eq_ignore_ascii_case(known))
}

/// The first bytes of a blob, and its size.
fn read_start(repository: &Repository, blob: BlobId) -> Result<Content<(Vec<u8>, u64)>> {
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
        // A lost file must not fail the whole index.
        Err(error) if error.code() == Code::Purged => return Ok(Content::Purged),
        Err(error) if error.code() == Code::Damaged => return Ok(Content::Damaged),
        Err(error) => return Err(error),
    };
    bytes.truncate(INDEXED_BYTES);
    budget::reserve(6 * bytes.len() as u64)?;
    Ok(Content::Read((bytes, size)))
}

/// The start of a file as text. It is empty if the file is encrypted or lost.
pub(super) fn opening(repository: &Repository, entry: &Entry) -> Result<String> {
    let Some(blob) = entry.blob().filter(|_| !entry.is_encrypted()) else {
        return Ok(String::new());
    };
    Ok(match read_start(repository, blob)? {
        Content::Read((bytes, _)) => as_text(&bytes),
        Content::Purged | Content::Damaged => String::new(),
    })
}

/// Text in an old code page still has its ASCII words.
fn decoded(bytes: &[u8]) -> String {
    let text =
        decode_text(bytes).or_else(|_| decode_text(String::from_utf8_lossy(bytes).as_bytes()));
    text.unwrap_or_else(|_| String::from_utf8_lossy(bytes).into())
}

/// It ends at a NUL, which binary files soon have.
fn as_text(bytes: &[u8]) -> String {
    let mut text = decoded(bytes);
    text.truncate(text.find('\0').unwrap_or(text.len()));
    text
}

/// Whether it is something that a person wrote, and not what a program has made of that.
fn is_legible(text: &str) -> bool {
    const STAND_INS: [&str; 3] = ["-----BEGIN ", "$ANSIBLE_VAULT", "version https://git-lfs"];
    let is_binary = |c: char| c == '\u{fffd}' || c.is_control() && !c.is_whitespace();
    let start = text.trim_start();
    // A cut may go through a character, so the end does not count.
    !start.is_empty()
        && !text.chars().take(INDEXED_BYTES / 8).any(is_binary)
        && !STAND_INS.iter().any(|stand_in| start.starts_with(stand_in))
}

impl Facts {
    pub(crate) fn read(repository: &Repository, version: &Version) -> Result<Self> {
        Self::read_with_text(repository, version).map(|(facts, _)| facts)
    }

    /// As an index keeps them: with the text to search in, and without the frontmatter's other keys.
    pub(super) fn for_index(
        repository: &Repository,
        version: &Version,
        is_searched: bool,
    ) -> Result<Self> {
        let (mut facts, text) = Self::read_with_text(repository, version)?;
        facts.frontmatter.fields.clear();
        let kept = KEPT_TEXTS.keep(text.len() as u64);
        let text = (is_searched && !KEPT_TEXTS.is_overfull()).then(|| (text.to_lowercase(), kept));
        Ok(Self { text, ..facts })
    }

    fn read_with_text(repository: &Repository, version: &Version) -> Result<(Self, String)> {
        let blank = |size| Ok((Self { is_read: true, size, ..Self::default() }, String::new()));
        let Some(blob) = version.entry.blob() else { return blank(0) };
        match read_start(repository, blob)? {
            Content::Read((_, size)) if version.entry.is_encrypted() => blank(size),
            Content::Read((bytes, size)) => {
                Self::of_start(is_markdown(&version.path), &bytes, size)
            }
            Content::Purged | Content::Damaged => blank(0),
        }
    }

    pub(crate) fn of_content(path: &DocumentPath, content: &[u8]) -> Result<Self> {
        Self::of_whole(is_markdown(path), content)
    }

    fn of_whole(is_markdown: bool, content: &[u8]) -> Result<Self> {
        let start = &content[..content.len().min(INDEXED_BYTES)];
        Self::of_start(is_markdown, start, content.len() as u64).map(|(facts, _)| facts)
    }

    /// The visibility that an edit to this content gives a document, if it is a clear one.
    pub(crate) fn lifts_to(content: &[u8]) -> Result<Option<Visibility>> {
        Ok(Self::of_whole(true, content)?.marking.filter(|it| it.is_clear).map(|it| it.visibility))
    }

    /// What a blob says if it is read as Markdown, whatever its name.
    pub(super) fn marking_of(repository: &Repository, blob: BlobId) -> Result<Content<Marking>> {
        Ok(match read_start(repository, blob)? {
            Content::Read((bytes, size)) => {
                let (facts, _) = Self::of_start(true, &bytes, size)?;
                Content::Read(facts.marking.unwrap_or(Marking::UNREADABLE))
            }
            Content::Purged => Content::Purged,
            Content::Damaged => Content::Damaged,
        })
    }

    fn of_start(is_markdown: bool, bytes: &[u8], size: u64) -> Result<(Self, String)> {
        let mut facts = Self { is_read: true, size, ..Self::default() };
        let mut whole = decoded(bytes);
        let end = whole.find('\0').unwrap_or(whole.len());
        if is_markdown {
            let text = &whole[..end];
            budget::reserve(frontmatter::cost(text))?;
            facts.frontmatter = Frontmatter::parse(text);
            let (front, body) = text.split_at(Self::body_start(text));
            if front.contains(char::REPLACEMENT_CHARACTER) {
                facts.frontmatter.warnings.push("the frontmatter is not in UTF-8".into());
            }
            facts.heading = markdown::first_heading(body);
            facts.read_marking(bytes, &whole, front.len(), size > bytes.len() as u64);
        }
        whole.truncate(end);
        Ok((facts, whole))
    }

    /// Any doubt narrows, and says so in a warning. `text` may go on past a NUL.
    fn read_marking(&mut self, bytes: &[u8], text: &str, body_start: usize, is_cut: bool) {
        let frontmatter = &mut self.frontmatter;
        let has_line = frontmatter.visibility.is_some();
        let stated = frontmatter.visibility.unwrap_or(Visibility::Public);
        let (front, body) = text.split_at(if frontmatter.is_broken { 0 } else { body_start });
        let is_blank = text.trim().is_empty();
        let ends_unseen = is_cut && (is_blank || frontmatter.is_broken && body_start == 0);
        let stray = if ends_unseen {
            Visibility::Private
        } else {
            stray_lines::in_frontmatter(front).min(stray_lines::at_top(body))
        };
        // With no byte order mark, UTF-16 is a guess from one NUL. So the other reading counts too.
        let is_guessed =
            bytes.contains(&0) && !matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
        let stray = if is_guessed {
            stray.min(stray_lines::at_top(&String::from_utf8_lossy(bytes)))
        } else {
            stray
        };
        if stray < stated {
            frontmatter.visibility = Some(stray);
            frontmatter.warnings.push(format!(
                "it may say `visibility: {stray}` where that is not read as frontmatter, so it counts as {stray}"
            ));
        }
        let is_clear = (has_line || !is_guessed && is_legible(text))
            && !frontmatter.is_broken
            && stray >= stated;
        self.marking = Some(Marking { visibility: stated.min(stray), is_clear });
    }

    /// The widest visibility that this version itself allows.
    pub(crate) fn own_visibility(&self) -> Visibility {
        self.marking.map_or(Visibility::Public, |marking| marking.visibility)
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

    pub(super) fn lower_text(
        &self,
        repository: &Repository,
        version: &Version,
    ) -> Result<Cow<'_, str>> {
        match &self.text {
            Some(text) => Ok(text.0.as_str().into()),
            None => Ok(opening(repository, &version.entry)?.to_lowercase().into()),
        }
    }
}
