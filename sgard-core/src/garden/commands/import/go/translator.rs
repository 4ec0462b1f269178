//! The state of one translation, and the values that a Go template can name: its variables, its
//! data and `.chezmoi`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use super::{
    expression::{Binding, Expression, Known},
    managers::{Manager, seems_secret},
    pieces::{Action, Piece},
};
use crate::{
    garden::commands::import::condition::Condition,
    model::{Fields, ManifestPath, Value, data, label::Kind},
};

/// Jinja's own words, and the names that templates see.
const TAKEN: &str = "and arch block caller command_path data dict distro else exists fail false for \
    has_command has_label home host hostname if in is kernel kwargs loop namespace none not or os \
    os_release range recursive secret self super tags true user varargs False None True";

/// The sources that git ignores or holds only encrypted. Their user has kept them from being shared
/// in the clear, so they are not now either.
#[derive(Clone, Default)]
pub(crate) struct Private(pub(crate) BTreeSet<PathBuf>);

impl Private {
    pub(crate) fn covers(&self, source: &Path) -> bool {
        source.ancestors().any(|place| self.0.contains(place))
    }
}

/// What a template can reach besides its own text.
#[derive(Clone, Default)]
pub(crate) struct Library {
    pub(crate) home: PathBuf,
    /// What the system calls this machine, and what labels do.
    pub(crate) host: String,
    pub(crate) machine_name: String,
    /// Where the sources are, and the top of their git work tree.
    pub(crate) source: PathBuf,
    pub(crate) work_tree: PathBuf,
    pub(crate) config_file: PathBuf,
    pub(crate) private: Private,
    /// The sources in `.chezmoitemplates`, by name.
    pub(crate) named: BTreeMap<String, String>,
    /// The sources that are tracked just as they are, each with its path.
    pub(crate) plain: BTreeMap<PathBuf, ManifestPath>,
    /// This machine's, which tells the types of the values.
    pub(crate) data: Fields,
    /// The program and arguments behind `secret`.
    pub(crate) secret_command: Vec<String>,
    /// Whether a secret's name must say which password manager has it.
    pub(crate) has_several_managers: bool,
}

/// What a translation is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// A tracked template, which may include others.
    Tracked,
    /// One that holds all that it needs.
    Standalone,
    /// A list of patterns. Both branches of a condition are written, between marks.
    Patterns,
}

#[derive(Clone)]
pub(crate) struct Translation {
    pub(crate) source: String,
    /// It has output on these machines at most.
    pub(crate) presence: Condition,
    /// And on these at least.
    pub(super) certain_presence: Condition,
    /// The lines that could not be translated. The template fails where it reaches one.
    pub(crate) gaps: Vec<String>,
    /// The sources that it includes, and that must be tracked too.
    pub(crate) partials: BTreeMap<ManifestPath, String>,
    /// The tracked files that it includes.
    pub(crate) included: BTreeSet<ManifestPath>,
    pub(crate) managers: BTreeSet<Manager>,
    /// The variables of the environment that it reads, which become data.
    pub(crate) variables: BTreeSet<String>,
    /// The kinds of thing that its output depends on, besides the home folder.
    pub(crate) depends_on: BTreeSet<Kind>,
    /// Whether its output may have a secret, whether or not that part could be translated.
    pub(crate) may_hold_a_secret: bool,
    /// For `Purpose::Patterns`: what the marks stand for. `None` is a condition that was decided here.
    pub(crate) marked: Vec<Option<Condition>>,
}

impl Translation {
    /// Whether `presence` may admit a machine on which it has no output.
    pub(crate) fn may_be_blank(&self) -> bool {
        let in_doubt = self.certain_presence.not().and_then(|it| it.and(&self.presence));
        in_doubt.is_none_or(|machines| !machines.is_never())
    }
}

impl Default for Translation {
    fn default() -> Self {
        Self {
            source: String::new(),
            presence: Condition::never(),
            certain_presence: Condition::never(),
            gaps: Vec::new(),
            partials: BTreeMap::new(),
            included: BTreeSet::new(),
            managers: BTreeSet::new(),
            variables: BTreeSet::new(),
            depends_on: BTreeSet::new(),
            may_hold_a_secret: false,
            marked: Vec::new(),
        }
    }
}

/// One template's own names, which another that it calls does not see.
pub(super) struct Names {
    pub(super) dot: Expression,
    /// The innermost block's last.
    pub(super) scopes: Vec<BTreeMap<String, Expression>>,
    /// The variables that are assigned again, and those of them that are within a loop.
    pub(super) reassigned: BTreeSet<String>,
    pub(super) reassigned_in_loops: BTreeSet<String>,
}

pub(super) struct Translator<'a> {
    pub(super) library: &'a Library,
    pub(super) purpose: Purpose,
    pub(super) result: Translation,
    pub(super) defined: BTreeMap<String, Vec<Piece>>,
    pub(super) names: Names,
    pub(super) action: Action,
    /// The tags that must come before the action's own.
    pub(super) prelude: Vec<String>,
    /// The machines that reach the action, at most.
    pub(super) reached_on: Condition,
    /// Whether all of those do.
    pub(super) is_reach_exact: bool,
    /// The templates that are being translated into one another.
    pub(super) calling: Vec<String>,
    /// How many more actions may be translated, since templates that call each other multiply.
    pub(super) actions_left: usize,
}

impl Translator<'_> {
    /// Stands for what cannot be translated.
    pub(super) fn gap(&mut self) -> Expression {
        let place = self.calling.last().map_or(String::new(), |name| format!("{name}, "));
        let line = format!("{place}{}", self.action.shown());
        let message =
            Expression::string(&format!("this could not be translated from chezmoi: {line}"));
        if !self.result.gaps.contains(&line) {
            self.result.gaps.push(line);
        }
        Expression::atom(format!("fail({})", message.text), Known::Text)
    }

    /// A name for Jinja that hides no other.
    pub(super) fn free_name(&self, wanted: &str) -> String {
        let wanted: String =
            wanted.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').collect();
        let mut name = if data::is_name(&wanted) { wanted } else { format!("v{wanted}") };
        let in_use = self.names.scopes.iter().flat_map(BTreeMap::values).chain([&self.names.dot]);
        let in_use: Vec<&str> = in_use
            .flat_map(|it| it.text.split('.').next())
            .chain(TAKEN.split_whitespace())
            .collect();
        while in_use.contains(&&*name) {
            name.push('_');
        }
        name
    }

    /// Makes a variable of the innermost block, and returns what names it.
    pub(super) fn bind(&mut self, variable: &str, like: Expression) -> Expression {
        let named = Expression {
            text: self.free_name(variable),
            binding: Binding::Atom,
            as_test: None,
            ..like
        };
        self.remember(variable, named.clone());
        named
    }

    fn remember(&mut self, variable: &str, named: Expression) {
        if let Some(scope) = self.names.scopes.last_mut() {
            scope.insert(variable.into(), named);
        }
    }

    /// `$variable := value`.
    pub(super) fn declare(&mut self, variable: &str, value: &Expression) -> Expression {
        let is_constant = !self.names.reassigned.contains(variable);
        let like = if is_constant { value.clone() } else { Expression::atom("", Known::Nothing) };
        let mut named = self.bind(variable, like);
        if self.names.reassigned_in_loops.contains(variable) {
            // In Jinja, only a namespace's fields outlast a turn of a loop.
            self.prelude
                .push(format!("{{% set {} = namespace(value={}) %}}", named.text, value.text));
            named.text += ".value";
            self.remember(variable, named.clone());
        } else {
            self.prelude.push(format!("{{% set {} = {} %}}", named.text, value.text));
        }
        named
    }

    /// Gives a value a name that no Go variable can have.
    pub(super) fn name_for(&mut self, value: &Expression) -> Expression {
        let count: usize = self.names.scopes.iter().map(BTreeMap::len).sum();
        if value.binding == Binding::Atom && !value.text.contains('(') {
            value.clone()
        } else {
            self.declare(&format!("it{count}"), value)
        }
    }

    pub(super) fn variable(&mut self, name: &str) -> Expression {
        let found = self.names.scopes.iter().rev().find_map(|scope| scope.get(name)).cloned();
        found.unwrap_or_else(|| self.gap())
    }

    pub(super) fn assign(&mut self, named: &Expression, value: &Expression) {
        self.prelude.push(format!("{{% set {} = {} %}}", named.text, value.text));
    }

    pub(super) fn value_here(&self, expression: &Expression) -> Option<&Value> {
        if let Known::Data(name) = &expression.known {
            data::find(&self.library.data, name)
        } else {
            None
        }
    }

    /// The same value as Go would print it. Only a boolean, a list and their like come out otherwise.
    pub(super) fn printed(&self, expression: &Expression) -> Expression {
        let is_text =
            matches!(
                expression.known,
                Known::Text | Known::Fact(_) | Known::Place(_) | Known::Literal(Value::Text(_))
            ) || matches!(self.value_here(expression), Some(Value::Text(_) | Value::Int(_)));
        // Another machine may lack what this one has.
        let is_text = is_text && !expression.text.ends_with("default(none)");
        if is_text { expression.clone() } else { expression.filtered("text", Known::Text) }
    }

    pub(super) fn field(&mut self, of: &Expression, name: &str) -> Expression {
        let quoted = Expression::string(name).text;
        let start = of.within(Binding::Atom);
        let is_a_word = data::is_name(name) && !name.contains('.');
        let text = if is_a_word { format!("{start}.{name}") } else { format!("{start}[{quoted}]") };
        match &of.known {
            Known::Root if name == "chezmoi" => Expression::atom("chezmoi", Known::Chezmoi),
            Known::Root if is_a_word => self.data(text, name.into()),
            Known::Data(outer) if is_a_word => self.data(text, format!("{outer}.{name}")),
            Known::Chezmoi => self.chezmoi(name),
            Known::OsRelease if name == "id" => self.fact("distro", Kind::Distro),
            Known::OsRelease => {
                Expression::atom(format!("os_release.{}", snake_case(name)), Known::Text)
            }
            Known::Kernel if name == "osrelease" => Expression::atom("kernel", Known::Text),
            Known::Kernel | Known::Presence => self.gap(),
            Known::NamedFields => of.filtered(
                &format!("selectattr(\"name\", \"eq\", {quoted}) | first"),
                Known::Nothing,
            ),
            _ => {
                self.result.may_hold_a_secret |= seems_secret(name);
                Expression::atom(text, Known::Nothing)
            }
        }
    }

    pub(super) fn data(&mut self, text: String, name: String) -> Expression {
        self.result.depends_on.insert(Kind::Data);
        self.result.may_hold_a_secret |= seems_secret(&name);
        let condition = Condition::is(Kind::Data, &name);
        Expression::atom(text, Known::Data(name)).when(condition)
    }

    pub(super) fn fact(&mut self, name: &str, kind: Kind) -> Expression {
        self.result.depends_on.insert(kind);
        Expression::atom(name, Known::Fact(kind))
    }

    /// A path that lies in the home folder is in each machine's own.
    pub(super) fn place(&self, place: &Path) -> Expression {
        let known = Known::Place(place.into());
        match place.strip_prefix(&self.library.home).map(Path::to_string_lossy) {
            Ok(rest) if rest.is_empty() => Expression::atom("home", known),
            Ok(rest) => Expression::new(
                format!("home ~ {}", Expression::string(&format!("/{rest}")).text),
                Binding::Compared,
                known,
            ),
            Err(_) => Expression::atom(Expression::string(&place.to_string_lossy()).text, known),
        }
    }

    fn chezmoi(&mut self, name: &str) -> Expression {
        let library = self.library;
        let on_linux = Condition::is(Kind::Os, "linux");
        match name {
            "os" => self.fact("os", Kind::Os),
            "arch" => self.fact("arch", Kind::Arch),
            "hostname" => self.fact("host", Kind::Name),
            "username" => self.fact("user", Kind::User),
            "homeDir" | "homedir" | "destDir" => self.place(&library.home),
            "sourceDir" => self.place(&library.source),
            "workingTree" => self.place(&library.work_tree),
            "configFile" => self.place(&library.config_file),
            "cacheDir" => self.place(&library.home.join(".cache/chezmoi")),
            "executable" => Expression::atom("command_path(\"chezmoi\")", Known::Text),
            "pathSeparator" => Expression::string("/"),
            "pathListSeparator" => Expression::string(":"),
            "osRelease" => {
                self.result.depends_on.insert(Kind::Distro);
                Expression::atom("os_release", Known::OsRelease).when(on_linux)
            }
            "kernel" => {
                self.result.depends_on.insert(Kind::Name);
                Expression::atom("(os == \"linux\")", Known::Kernel).when(on_linux)
            }
            _ => self.gap(),
        }
    }
}

/// `versionID` as `version_id`.
pub(super) fn snake_case(name: &str) -> String {
    let mut snake = String::new();
    let mut follows_a_capital = true;
    for character in name.chars().filter(char::is_ascii_alphanumeric) {
        if character.is_ascii_uppercase() && !follows_a_capital {
            snake.push('_');
        }
        follows_a_capital = character.is_ascii_uppercase();
        snake.push(character.to_ascii_lowercase());
    }
    snake
}
