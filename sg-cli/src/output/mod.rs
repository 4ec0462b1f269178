//! One result, three renderings: aligned and coloured on a terminal, plain rows in a pipe, or JSON.
//!
//! In a pipe, stdout has rows and nothing else. Summaries and hints then go to stderr.

mod markdown;
mod patch;
mod report;
mod terminal;
mod text;

use std::{
    borrow::Cow,
    cell::{Cell, OnceCell, RefCell},
    io::{self, BufWriter, IsTerminal, Stdout, Write},
    path::Path,
    process::ExitCode,
    sync::Arc,
};

use serde::Serialize;
use sgard_core::{Code, Error, Frontend, Result, Timestamp};

use self::terminal::Terminal;
pub(crate) use self::text::{Colour, count, escaped, size};
use crate::environment::variable;

/// What `--json` and `--quiet` ask for.
pub(crate) struct Mode {
    pub(crate) json: bool,
    pub(crate) quiet: bool,
}

pub(crate) struct Output {
    pub(crate) json: bool,
    quiet: bool,
    is_terminal: bool,
    colours_allowed: bool,
    pub(crate) terminal: Arc<Terminal>,
    stdout: RefCell<BufWriter<Stdout>>,
    pipe_closed: Cell<bool>,
    /// A folder checkout's root, quoted for the shell. It replaces `~` in hints, which a shell
    /// would take for the home folder.
    checkout_root: OnceCell<String>,
    /// The exit code if the command returns `Ok`. It is not 0 if its output has shown a problem.
    exit_code: Cell<u8>,
}

/// A row of cells, from anything that prints.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($crate::output::Text::from($cell)),*] };
}
pub(crate) use row;

/// A table's cell.
pub(crate) struct Text(String, Colour);

impl<T: ToString> From<T> for Text {
    fn from(text: T) -> Self {
        Colour::Plain.paint(text)
    }
}

impl Colour {
    pub(crate) fn paint(self, text: impl ToString) -> Text {
        let text = text.to_string();
        match escaped(&text) {
            Cow::Owned(escaped) => Text(escaped, self),
            Cow::Borrowed(_) => Text(text, self),
        }
    }
}

impl Output {
    pub(crate) fn new(Mode { json, quiet }: Mode) -> Self {
        let dumb = variable("TERM").is_some_and(|term| term.as_os_str() == "dumb");
        Self {
            json,
            quiet,
            is_terminal: io::stdout().is_terminal(),
            colours_allowed: variable("NO_COLOR").is_none() && !dumb,
            terminal: Arc::new(Terminal::new(json, quiet)),
            stdout: RefCell::new(BufWriter::with_capacity(64 << 10, io::stdout())),
            pipe_closed: Cell::new(false),
            checkout_root: OnceCell::new(),
            exit_code: Cell::new(0),
        }
    }

    pub(crate) fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// Converts a failed write, and remembers whether the reader closed the pipe.
    fn check_write(&self, result: io::Result<()>) -> Result<()> {
        result.map_err(|cause| {
            self.pipe_closed.set(cause.kind() == io::ErrorKind::BrokenPipe);
            Error::io("write to", "the output".as_ref(), cause)
        })
    }

    /// Bytes exactly as they are.
    pub(crate) fn raw(&self, bytes: &[u8]) -> Result<()> {
        self.terminal.clear_progress();
        self.check_write(self.stdout.borrow_mut().write_all(bytes))
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.check_write(self.stdout.borrow_mut().flush())
    }

    /// Prints `value` if JSON was asked for, and otherwise has `for_people` print.
    pub(crate) fn json_or(
        &self,
        value: &impl Serialize,
        for_people: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        if self.json { self.print_json(value) } else { for_people() }
    }

    pub(crate) fn print_json(&self, value: &impl Serialize) -> Result<()> {
        let encoded = serde_json::to_writer(&mut *self.stdout.borrow_mut(), value);
        self.check_write(encoded.map_err(Into::into))?;
        self.raw(b"\n")
    }

    pub(crate) fn line(&self, text: impl Into<Text>) -> Result<()> {
        let Text(text, colour) = text.into();
        let text = colour.wrap(&text, self.is_terminal && self.colours_allowed);
        self.raw(format!("{text}\n").as_bytes())
    }

    pub(crate) fn lines(&self, lines: impl IntoIterator<Item = impl Into<Text>>) -> Result<()> {
        for line in lines {
            self.line(line)?;
        }
        Ok(())
    }

    /// On a terminal the columns are aligned, under the headings if there are any.
    pub(crate) fn table(
        &self,
        headings: &[&str],
        rows: impl IntoIterator<Item = Vec<Text>>,
    ) -> Result<()> {
        if !self.is_terminal {
            for row in rows {
                let cells: Vec<String> = row.into_iter().map(|cell| cell.0).collect();
                self.raw((cells.join("\t") + "\n").as_bytes())?;
            }
            return Ok(());
        }
        let mut rows: Vec<Vec<Text>> = rows.into_iter().collect();
        if !headings.is_empty() && !rows.is_empty() {
            rows.insert(0, headings.iter().map(|heading| Colour::Faint.paint(heading)).collect());
        }
        let width = |column: usize| {
            rows.iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.0.chars().count())
                .max()
                .unwrap_or(0)
        };
        let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
        let widths: Vec<usize> = (0..columns).map(width).collect();
        for row in &rows {
            let cell = |(Text(text, colour), &width): (&Text, &usize)| {
                colour.wrap(text, self.colours_allowed) + &" ".repeat(width - text.chars().count())
            };
            let line = row.iter().zip(&widths).map(cell).collect::<Vec<_>>().join("  ");
            self.raw(format!("{}\n", line.trim_end()).as_bytes())?;
        }
        Ok(())
    }

    /// A summary or a next step.
    pub(crate) fn remark(&self, text: impl AsRef<str>) -> Result<()> {
        if self.quiet {
            return Ok(());
        }
        if self.is_terminal {
            return self.line(text.as_ref());
        }
        // Flush first, so that the remark follows the rows when both streams go to one place.
        self.flush()?;
        let _ = writeln!(io::stderr(), "{}", escaped(text.as_ref()));
        Ok(())
    }

    /// Relative on a terminal, and RFC 3339 in a pipe.
    pub(crate) fn time(&self, time: Timestamp) -> String {
        if self.is_terminal {
            text::ago(Timestamp::now().seconds() - time.seconds())
        } else {
            time.to_string()
        }
    }

    /// Like `time`, for a time that the daemon sent as text. An empty one is shown as `-`.
    pub(crate) fn when(&self, time: &str) -> Text {
        if !self.is_terminal && !time.is_empty() {
            return time.into();
        }
        match time.parse() {
            Ok(time) => self.time(time).into(),
            Err(_) => "-".into(),
        }
    }

    /// A list: a JSON array, or a row for each item.
    pub(crate) fn rows<T: Serialize>(
        &self,
        items: &[T],
        headings: &[&str],
        row: impl Fn(&T) -> Vec<Text>,
    ) -> Result<()> {
        self.json_or(&items, || {
            if items.is_empty() {
                self.remark("there are none")
            } else {
                self.table(headings, items.iter().map(row))
            }
        })
    }

    /// Prints the result of a change as JSON, or else a remark about it.
    pub(crate) fn done(&self, result: &impl Serialize, remark: impl AsRef<str>) -> Result<()> {
        self.json_or(result, || self.remark(remark))
    }

    /// Names and their values, leaving out those that are empty.
    pub(crate) fn facts(&self, facts: &[(&str, &str)]) -> Result<()> {
        self.table(
            &[],
            facts
                .iter()
                .filter(|(_, value)| !value.is_empty())
                .map(|(name, value)| vec![Colour::Faint.paint(name), value.into()]),
        )
    }

    /// Asks on a terminal. Elsewhere nobody could answer, and the command itself is the answer.
    pub(crate) fn confirm_deletion(&self, question: &str) -> Result<()> {
        if self.terminal.can_ask() && !self.terminal.confirm(question) {
            return Err(Error::new(
                Code::Unconfirmed,
                "nothing was deleted",
                "answer y, or give --yes",
            ));
        }
        Ok(())
    }

    /// Prints a problem and its hint on stderr. A failed write is ignored, since there is nowhere
    /// left to report it.
    pub(crate) fn complain(&self, label: &str, colour: Colour, error: &Error) {
        let _ = self.flush();
        self.terminal.clear_progress();
        let hint = match self.checkout_root.get() {
            Some(root) => error.hint().replace(" ~/", &format!(" {root}/")),
            None => error.hint().into(),
        };
        let label =
            colour.wrap(&format!("{label}:"), self.colours_allowed && io::stderr().is_terminal());
        // A daemon's operator finds the failure in its log by this.
        let request = error.details().find(|(name, _)| *name == "request_id");
        let request =
            request.map_or(String::new(), |(_, id)| format!("\n  request: {}", escaped(&id)));
        let _ = writeln!(
            io::stderr(),
            "{label} {}\n  hint: {}{request}",
            escaped(error.message()),
            escaped(&hint)
        );
    }

    pub(crate) fn set_checkout_root(&self, root: &Path) {
        let quoted = format!("'{}'", root.to_string_lossy().replace('\'', r"'\''"));
        // A command may open its repository more than once, so this may be set already.
        let _ = self.checkout_root.set(quoted);
    }

    pub(crate) fn exit_with(&self, code: u8) {
        self.exit_code.set(code);
    }

    /// Ends a command whose rows have already shown what is wrong. An error then only sets the exit
    /// code, except with `--json`, where it is passed on to be printed.
    pub(crate) fn verdict(&self, verdict: Result<()>) -> Result<()> {
        match verdict {
            Err(error) if !self.json => {
                self.exit_with(exit_code(error.code()));
                Ok(())
            }
            verdict => verdict,
        }
    }

    /// Prints the error, if any, with what was done before it, and gives the exit code.
    pub(crate) fn conclude(&self, outcome: Result<()>) -> ExitCode {
        self.terminal.clear_progress();
        let mut error = match outcome {
            // A reader that has seen enough, such as `head`, is no failure.
            Err(error) if !self.pipe_closed.get() => error,
            _ => return self.exit_code.get().into(),
        };
        let done = error.take_done();
        if self.json {
            let _ = self.flush();
            let mut json = serde_json::json!({ "error": error });
            if let Some(done) = done {
                json["error"]["done"] = serde_json::json!(done);
            }
            let _ = writeln!(io::stderr(), "{json}");
        } else {
            if let Some(done) = done {
                let _ = self.describe(&done, "");
            }
            self.complain("error", Colour::Red, &error);
        }
        exit_code(error.code()).into()
    }
}

fn exit_code(code: Code) -> u8 {
    match code {
        Code::Usage => 2,
        _ if code.needs_decision() => 3,
        Code::Unauthenticated
        | Code::Relayed
        | Code::SessionExpired
        | Code::AccessTokenExpired
        | Code::Forbidden
        | Code::ReviewRequired
        | Code::SelfReview => 4,
        Code::Unreachable => 5,
        _ => 1,
    }
}
