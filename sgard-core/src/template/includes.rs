//! Puts the templates that one includes into its source. The whole is then bounded, checked for
//! secrets and rendered as one, and the engine itself never loads anything.

use std::ops::Range;

use minijinja::{
    machinery::{self, Token},
    syntax::SyntaxConfig,
};

use crate::model::{Error, Result, limits};

const MOST_INCLUDES: usize = 1000;
const DEEPEST_INCLUDE: usize = 16;

/// Gives the source at a tracked path, if there is one.
pub(crate) type Load<'a> = &'a dyn Fn(&str) -> Result<Option<String>>;

/// A stretch of the whole that is copied from one source.
struct Piece {
    range: Range<usize>,
    /// Its place in `Whole::parts`, and where it starts in that part's source.
    part: usize,
    start: usize,
}

/// A source with all that it includes.
pub(crate) struct Whole {
    pub(super) text: String,
    /// Each source with its path. The first is the template's own, and has none.
    parts: Vec<(String, String)>,
    pieces: Vec<Piece>,
}

impl Whole {
    pub(crate) fn new(source: &[u8], load: Load) -> Result<Self> {
        let source = std::str::from_utf8(source).map_err(|_| refusal("it is not UTF-8 text"))?;
        let parts = vec![(String::new(), source.to_owned())];
        let mut whole = Self { text: String::new(), parts, pieces: Vec::new() };
        whole.add_part(0, load, &mut Vec::new())?;
        Ok(whole)
    }

    pub(crate) fn own_source(&self) -> &str {
        &self.parts[0].1
    }

    /// The paths that it includes, each with its source.
    pub(crate) fn included(&self) -> &[(String, String)] {
        &self.parts[1..]
    }

    fn add_part(&mut self, part: usize, load: Load, within: &mut Vec<String>) -> Result<()> {
        let source = self.parts[part].1.clone();
        let mut copied = 0;
        for (words, path) in includes_in(&source) {
            // The engine says that it is not found, if it comes to that tag.
            let Some(included) = load(&path)? else { continue };
            if within.contains(&path) {
                return Err(refusal(&format!("{path} includes itself")));
            }
            let is_too_large = (self.text.len() + included.len()) as u64 > limits::TEXT_BYTES;
            if is_too_large || self.parts.len() > MOST_INCLUDES || within.len() >= DEEPEST_INCLUDE {
                return Err(refusal("it includes too much"));
            }
            // The tag's own brackets stay, with any hyphens that trim the text around it.
            self.copy(part, &source, copied..words.start);
            self.text += "with %}";
            self.parts.push((path.clone(), included));
            within.push(path);
            self.add_part(self.parts.len() - 1, load, within)?;
            within.pop();
            if self.text.ends_with('{') {
                self.text += "{ '{' }}";
            }
            self.text += "{% endwith";
            copied = words.end;
        }
        self.copy(part, &source, copied..source.len());
        Ok(())
    }

    fn copy(&mut self, part: usize, source: &str, range: Range<usize>) {
        let at = self.text.len();
        self.pieces.push(Piece { range: at..at + range.len(), part, start: range.start });
        self.text += &source[range];
    }

    /// Where these bytes of the whole are in the template's own source, if they are its own.
    pub(super) fn in_own_source(&self, bytes: &Range<usize>) -> Option<usize> {
        let covers = |it: &&Piece| it.range.start <= bytes.start && bytes.end <= it.range.end;
        let piece = self.pieces.iter().filter(|it| it.part == 0).find(covers)?;
        Some(piece.start + bytes.start - piece.range.start)
    }

    /// Names the line that an offset of the whole came from.
    pub(super) fn line_at(&self, offset: usize) -> String {
        let Some(piece) = self.pieces.iter().rfind(|piece| piece.range.start <= offset) else {
            return "line 1".into();
        };
        let (path, source) = &self.parts[piece.part];
        let before = piece.start + offset.min(piece.range.end) - piece.range.start;
        let line = source.bytes().take(before).filter(|&byte| byte == b'\n').count() + 1;
        if piece.part == 0 { format!("line {line}") } else { format!("line {line} of {path}") }
    }
}

fn refusal(why: &str) -> Error {
    Error::invalid(format!("the template fails: {why}"), "correct it with `sg edit`")
}

/// The tags that include a path which is written out: where their words are, and that path.
fn includes_in(source: &str) -> Vec<(Range<usize>, String)> {
    let mut found = Vec::new();
    if !source.contains("include") {
        return found;
    }
    let mut tag = Vec::new();
    for (token, span) in
        machinery::tokenize(source, false, SyntaxConfig::default()).map_while(Result::ok)
    {
        match token {
            Token::BlockStart => tag = vec![(token, span)],
            Token::BlockEnd => found.extend(include_of(&std::mem::take(&mut tag))),
            _ if (1..6).contains(&tag.len()) => tag.push((token, span)),
            _ => {}
        }
    }
    found
}

fn include_of(tag: &[(Token, machinery::Span)]) -> Option<(Range<usize>, String)> {
    let [_, (Token::Ident("include"), first), (name, _), rest @ ..] = tag else { return None };
    if !matches!(rest, [] | [(Token::Ident("ignore"), _), (Token::Ident("missing"), _)]) {
        return None;
    }
    let path = match name {
        Token::Str(path) => path.to_string(),
        Token::String(path) => path.to_string(),
        _ => return None,
    };
    Some((first.start_offset as usize..tag.last()?.1.end_offset as usize, path))
}
