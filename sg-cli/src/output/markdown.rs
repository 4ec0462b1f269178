//! Markdown for reading in a terminal. In a pipe it is the same text without the styles.

use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd};
use sgard_core::Result;

use super::{Output, patch::escaped_content, text::Colour};

/// Quotations and lists that are nested deeper than this are indented no further.
const DEEPEST_MARGIN: usize = 20;

impl Output {
    pub(crate) fn markdown(&self, markdown: &str) -> Result<()> {
        self.raw(render(markdown, self.is_terminal && self.colours_allowed).as_bytes())
    }
}

fn render(markdown: &str, is_styled: bool) -> String {
    let mut page = Page { is_styled, ..Page::default() };
    let markdown = markdown.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let options =
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    for event in Parser::new_ext(&markdown, options) {
        match event {
            Event::Start(tag) => page.start(tag),
            Event::End(tag) => page.end(tag),
            Event::Text(text) | Event::Html(text) | Event::InlineHtml(text) => page.write(&text),
            Event::Code(code) => page.write_in(Colour::Cyan, &code),
            Event::SoftBreak | Event::HardBreak => page.end_line(),
            Event::TaskListMarker(is_done) => page.write(if is_done { "[x] " } else { "[ ] " }),
            Event::Rule => {
                page.begin_block();
                page.write_in(Colour::Faint, "* * *");
            }
            _ => {}
        }
    }
    page.end_line();
    page.text
}

/// The text that is rendered so far, and the blocks and styles that are open at its end.
#[derive(Default)]
struct Page {
    text: String,
    is_styled: bool,
    styles: Vec<Colour>,
    /// What starts each line, for every quotation and list item that it is in.
    margins: Vec<String>,
    /// The next number of each open list, or `None` for one with bullets.
    lists: Vec<Option<u64>>,
    /// The targets of the open links, which are written after their text.
    links: Vec<String>,
    /// The cells of the open table, held back until the widths of its columns are known.
    table: Option<Vec<Vec<String>>>,
    is_mid_line: bool,
    /// Whether nothing has followed a list's bullet yet.
    is_after_bullet: bool,
}

impl Page {
    fn write(&mut self, text: &str) {
        let text = escaped_content(text.as_bytes());
        if let Some(cell) = self.table.as_mut().and_then(|rows| rows.last_mut()?.last_mut()) {
            cell.push_str(&text);
            return;
        }
        for line in text.split_inclusive('\n') {
            if !self.is_mid_line {
                self.text.extend(self.margins.iter().take(DEEPEST_MARGIN).map(String::as_str));
            }
            let style = self.styles.last().unwrap_or(&Colour::Plain);
            self.text += &style.wrap(line.trim_end_matches('\n'), self.is_styled);
            self.is_mid_line = true;
            self.is_after_bullet = false;
            if line.ends_with('\n') {
                self.end_line();
            }
        }
    }

    fn write_in(&mut self, style: Colour, text: &str) {
        self.styles.push(style);
        self.write(text);
        self.styles.pop();
    }

    fn end_line(&mut self) {
        if self.is_mid_line {
            self.text.push('\n');
            self.is_mid_line = false;
        }
    }

    fn begin_block(&mut self) {
        if !self.is_after_bullet {
            self.end_line();
            if !self.text.is_empty() && !self.text.ends_with("\n\n") {
                self.text.push('\n');
            }
        }
    }

    fn start(&mut self, tag: Tag) {
        let is_block = match tag {
            Tag::Paragraph
            | Tag::Heading { .. }
            | Tag::CodeBlock(_)
            | Tag::HtmlBlock
            | Tag::Table(_) => true,
            // A nested list follows its item without a blank line.
            Tag::List(_) => self.lists.is_empty(),
            _ => false,
        };
        if is_block {
            self.begin_block();
        }
        match tag {
            Tag::Heading { .. } | Tag::Strong => self.styles.push(Colour::Bold),
            Tag::Emphasis => self.styles.push(Colour::Italic),
            Tag::Strikethrough => self.write("~~"),
            Tag::CodeBlock(_) => self.margins.push("    ".into()),
            Tag::BlockQuote(_) => self.margins.push("│ ".into()),
            Tag::List(first) => self.lists.push(first),
            Tag::Item => {
                let bullet = match self.lists.last_mut() {
                    Some(Some(number)) => {
                        let bullet = format!("{number}. ");
                        *number += 1;
                        bullet
                    }
                    _ => "• ".into(),
                };
                self.end_line();
                self.write(&bullet);
                self.margins.push(" ".repeat(bullet.chars().count()));
                self.is_after_bullet = true;
            }
            Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. } => {
                self.links.push(dest_url.to_string())
            }
            Tag::Table(_) => self.table = Some(Vec::new()),
            Tag::TableHead | Tag::TableRow => {
                if let Some(rows) = &mut self.table {
                    rows.push(Vec::new());
                }
            }
            Tag::TableCell => {
                if let Some(row) = self.table.as_mut().and_then(|rows| rows.last_mut()) {
                    row.push(String::new());
                }
            }
            _ => {}
        }
    }

    fn end(&mut self, tag: TagEnd) {
        match tag {
            TagEnd::Heading(level) => {
                self.styles.pop();
                self.end_line();
                match level {
                    HeadingLevel::H1 => self.write_in(Colour::Faint, &"═".repeat(40)),
                    HeadingLevel::H2 => self.write_in(Colour::Faint, &"─".repeat(40)),
                    _ => {}
                }
            }
            TagEnd::Strong | TagEnd::Emphasis => drop(self.styles.pop()),
            TagEnd::Strikethrough => self.write("~~"),
            TagEnd::CodeBlock | TagEnd::BlockQuote(_) | TagEnd::Item => drop(self.margins.pop()),
            TagEnd::List(_) => drop(self.lists.pop()),
            TagEnd::Link | TagEnd::Image => {
                // A link whose text is its own target needs no second copy.
                if let Some(target) = self.links.pop()
                    && !self.text.ends_with(&target)
                {
                    self.write_in(Colour::Faint, &format!(" ({target})"));
                }
            }
            TagEnd::Table => self.write_table(),
            _ => {}
        }
    }

    fn write_table(&mut self) {
        let rows = self.table.take().unwrap_or_default();
        let width = |column: usize| {
            rows.iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count().min(80))
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
        for (number, row) in rows.iter().enumerate() {
            let line: String =
                row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            self.write_in(
                if number == 0 { Colour::Bold } else { Colour::Plain },
                &format!("{}\n", line.trim_end()),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn structure_survives_and_control_characters_do_not() {
        let markdown = "### A *b*\n\n1. [one](u)\n   - in\n2. two\n\n> said\x1b[2J&#27;\n\n| a | b |\n|-|-|\n| ccc | `d` |\n\n```\nx\n\ny\n```\n";
        let expected = "A b\n\n1. one (u)\n   • in\n2. two\n\n│ said\\u{1b}[2J\\u{1b}\n\na    b\nccc  d\n\n    x\n    \n    y\n";
        assert_eq!(render(markdown, false), expected);
    }
}
