//! Translates Go's pipelines, with the common functions of Go, Sprig and chezmoi.

use std::path::PathBuf;

use gotmpl::parse::{Expr, Number, PipeNode};

use super::{
    expression::{Binding, Expression, Known, joined, list},
    managers::{
        RAW, configured_manager, fetches_secrets, gives_secrets, manager_for, manager_for_output,
        only_describes_the_machine,
    },
    tables::from_table,
    translator::{Library, Purpose, Translator, snake_case},
};
use crate::{
    garden::commands::import::condition::Condition,
    model::{Value, data, label::Kind},
};

/// An expression may use an argument twice, so nesting could otherwise double it without end.
const LONGEST_EXPRESSION: usize = 64 << 10;

/// `kindIs` and Jinja's test for it.
const KINDS: [(&str, &str); 8] = [
    ("bool", "boolean"),
    ("float64", "float"),
    ("int", "integer"),
    ("int64", "integer"),
    ("invalid", "none"),
    ("map", "mapping"),
    ("slice", "sequence"),
    ("string", "string"),
];

impl Translator<'_> {
    /// The value of a pipeline, without its declarations.
    pub(super) fn pipeline(&mut self, pipe: &PipeNode) -> Expression {
        let mut piped = None;
        for command in &pipe.commands {
            let value = match &command.args[..] {
                [Expr::Identifier(_, function), rest @ ..] => {
                    let mut arguments: Vec<Expression> =
                        rest.iter().map(|it| self.operand(it)).collect();
                    arguments.extend(piped);
                    self.call(function, &arguments)
                }
                [only] if piped.is_none() => Some(self.operand(only)),
                _ => None,
            };
            piped = Some(
                value
                    .filter(|it| it.text.len() <= LONGEST_EXPRESSION)
                    .unwrap_or_else(|| self.gap()),
            );
        }
        piped.unwrap_or_else(|| self.gap())
    }

    fn operand(&mut self, operand: &Expr) -> Expression {
        let (start, fields) = match operand {
            Expr::Dot(_) => return self.names.dot.clone(),
            Expr::Field(_, fields) => (self.names.dot.clone(), fields),
            Expr::Variable(_, name, fields) => (self.variable(name), fields),
            Expr::Chain(_, start, fields) => (self.operand(start), fields),
            Expr::Pipe(_, pipe) if pipe.decl.is_empty() => return self.pipeline(pipe),
            Expr::Identifier(_, function) => {
                return self.call(function, &[]).unwrap_or_else(|| self.gap());
            }
            Expr::String(_, text) => return Expression::string(text),
            Expr::Number(_, Number::Int(whole)) => return Expression::literal(Value::Int(*whole)),
            Expr::Number(_, Number::Float(number)) => {
                return Expression::literal(Value::Float(number.to_bits()));
            }
            Expr::Bool(_, flag) => return Expression::literal(Value::Bool(*flag)),
            Expr::Nil(_) => return Expression::literal(Value::Null),
            Expr::Number(..) | Expr::Pipe(..) => return self.gap(),
        };
        fields.iter().fold(start, |of, name| self.field(&of, name))
    }

    /// `None` if it cannot be translated.
    fn call(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        // `mustAppend` differs from `append` only in how it fails.
        let function = match function.strip_prefix("must").filter(|it| !it.is_empty()) {
            Some(rest) => rest.get(..1)?.to_lowercase() + &rest[1..],
            None => function.into(),
        };
        if gives_secrets(&function) {
            self.result.may_hold_a_secret = true;
            self.result.depends_on.insert(Kind::Data);
            return self.secret(&function, arguments);
        }
        self.logic(&function, arguments)
            .or_else(|| self.on_the_machine(&function, arguments))
            .or_else(|| self.on_collections(&function, arguments))
            .or_else(|| self.on_texts(&function, arguments))
            .or_else(|| from_table(&function, arguments))
    }

    fn logic(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        Some(match (function, arguments) {
            ("not" | "empty", [value]) => Expression::new(
                format!("not {}", value.test(Binding::Filtered)),
                Binding::Compared,
                Known::Nothing,
            )
            .when(value.condition.as_ref().and_then(Condition::not)),
            ("and", [_, ..]) => connected(arguments, " and ", Condition::and),
            ("or" | "coalesce", [_, ..]) => connected(arguments, " or ", Condition::or),
            ("eq", [first, second]) => compared(self.library, first, "==", second),
            ("ne", [first, second]) => {
                let different = compared(self.library, first, "!=", second);
                let condition = different.condition.as_ref().and_then(Condition::not);
                different.when(condition)
            }
            ("eq", [first, others @ ..]) if !others.is_empty() => {
                let each: Vec<Expression> =
                    others.iter().map(|other| compared(self.library, first, "==", other)).collect();
                connected(&each, " or ", Condition::or)
            }
            ("fail", [_]) if self.purpose == Purpose::Patterns => Expression::string(""),
            ("fail", [message]) => Expression::atom(format!("fail({})", message.text), Known::Text),
            ("kindIs", [kind, value]) => {
                let (_, test) = KINDS.iter().find(|it| Some(it.0) == kind.as_string())?;
                Expression::new(
                    format!("{} is {test}", value.within(Binding::Filtered)),
                    Binding::Compared,
                    Known::Nothing,
                )
            }
            _ => return None,
        })
    }

    fn on_the_machine(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        let exists =
            |path: &Expression| Expression::atom(format!("exists({})", path.text), Known::Presence);
        let found = match (function, arguments) {
            ("stat" | "lstat", [path]) => exists(path),
            ("lookPath", [path])
                if matches!(path.known, Known::Place(_))
                    || path.as_string().is_some_and(|it| it.contains('/')) =>
            {
                let text = format!(
                    "{} if {} else \"\"",
                    path.within(Binding::Compared),
                    exists(path).text
                );
                Expression::new(text, Binding::Loose, Known::Text)
            }
            ("lookPath", [name]) => Expression {
                as_test: Some(format!("has_command({})", name.text)),
                condition: name.as_string().and_then(|name| Condition::is(Kind::Command, name)),
                ..Expression::atom(format!("command_path({})", name.text), Known::Text)
            },
            ("env", [name]) => return self.environment(name.as_string()?),
            ("include", [path]) => {
                let included = self.included_file(path);
                self.result.may_hold_a_secret |= included.is_none();
                return included;
            }
            ("includeTemplate", [name, rest @ ..]) if rest.len() <= 1 => {
                let tags = self.called_template(name.as_string()?, rest.first())?;
                return Some(self.captured(&tags));
            }
            ("output" | "outputList", _) => {
                let program = arguments.first().and_then(Expression::as_string);
                self.result.may_hold_a_secret |= !program.is_some_and(only_describes_the_machine)
                    || fetches_secrets(&self.action.words);
                self.secret(function, arguments)?
            }
            _ => return None,
        };
        self.result.depends_on.insert(Kind::Command);
        Some(found)
    }

    /// A template cannot read the environment, so a variable becomes this machine's data.
    fn environment(&mut self, name: &str) -> Option<Expression> {
        match name {
            "HOME" => return Some(self.place(&self.library.home)),
            "USER" => return Some(self.fact("user", Kind::User)),
            _ if !data::is_name(name) || name.contains('.') => return None,
            _ => {}
        }
        self.result.may_hold_a_secret |= !only_describes_the_machine(name);
        self.result.variables.insert(name.into());
        let value = self.data(format!("data.env_{name}"), format!("env_{name}"));
        Some(value.filtered("default(\"\")", Known::Text))
    }

    fn on_collections(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        Some(match (function, arguments) {
            ("list" | "tuple", items) => list(items),
            ("dict", pairs) if pairs.len() % 2 == 0 => {
                let pairs: Vec<String> =
                    pairs.chunks(2).map(|it| format!("{}: {}", it[0].text, it[1].text)).collect();
                // The spaces keep its brace from the tag's.
                Expression::atom(format!("{{ {} }}", pairs.join(", ")), Known::Nothing)
            }
            ("concat", [_, ..]) => joined(arguments, "+", Known::Nothing),
            ("len", [value]) => {
                let is_a_system_file = matches!(value.known, Known::OsRelease | Known::Kernel);
                value
                    .filtered("size", Known::Nothing)
                    .when(value.condition.clone().filter(|_| is_a_system_file))
            }
            ("hasKey", [of, name]) if matches!(of.known, Known::OsRelease | Known::Kernel) => {
                match (&of.known, &*snake_case(name.as_string()?)) {
                    (Known::OsRelease, "id") | (Known::Kernel, "osrelease") => {
                        let os = self.fact("os", Kind::Os);
                        compared(self.library, &os, "==", &Expression::string("linux"))
                    }
                    (_, name) => Expression::new(
                        format!("\"{name}\" in os_release"),
                        Binding::Compared,
                        Known::Nothing,
                    ),
                }
            }
            ("hasKey", [of, name]) if of.known == Known::Chezmoi => {
                let field = self.field(of, name.as_string()?);
                field.filtered("bool", Known::Nothing).when(field.condition)
            }
            ("index", [of, keys @ ..]) if !keys.is_empty() => {
                self.looked_up(of, keys, &Expression::literal(Value::Null))
            }
            ("get", [of, key]) => {
                self.looked_up(of, std::slice::from_ref(key), &Expression::string(""))
            }
            ("dig", [keys @ .., fallback, of]) if !keys.is_empty() => {
                let (last, outer) = keys.split_last()?;
                let empty = Expression::atom("{ }", Known::Nothing);
                let inner = outer.iter().fold(of.clone(), |of, key| {
                    self.looked_up(&of, std::slice::from_ref(key), &empty)
                });
                self.looked_up(&inner, std::slice::from_ref(last), fallback)
            }
            ("slice", [of, bounds @ ..]) if bounds.len() <= 2 => {
                let bound = |at: usize| {
                    bounds.get(at).map_or(String::new(), |it| it.within(Binding::Filtered))
                };
                Expression::atom(
                    format!("{}[{}:{}]", of.within(Binding::Atom), bound(0), bound(1)),
                    Known::Nothing,
                )
            }
            ("pluck", [key, mappings @ ..]) => {
                let filter =
                    format!("selectattr({0}, \"defined\") | map(attribute={0}) | list", key.text);
                list(mappings).filtered(&filter, Known::Nothing)
            }
            ("without", [of, unwanted @ ..]) => of.filtered(
                &format!("reject(\"in\", {}) | list", list(unwanted).text),
                Known::Nothing,
            ),
            // Go changes the mapping itself, which is the same as long as only this variable has it.
            ("set", [of, key, value]) if self.is_a_changing_variable(of) => {
                let text = format!("dict({}, **{{ {}: {} }})", of.text, key.text, value.text);
                self.assign(of, &Expression::atom(text, Known::Nothing));
                of.clone()
            }
            ("add", [_, _, ..]) => joined(arguments, "+", Known::Nothing),
            ("mul", [_, _, ..]) => joined(arguments, "*", Known::Nothing),
            ("max" | "min", [_, ..]) => list(arguments).filtered(function, Known::Nothing),
            _ => return None,
        })
    }

    fn is_a_changing_variable(&self, value: &Expression) -> bool {
        let mut variables = self.names.scopes.iter().flatten();
        variables
            .any(|(name, named)| named.text == value.text && self.names.reassigned.contains(name))
    }

    fn looked_up(
        &mut self,
        of: &Expression,
        keys: &[Expression],
        fallback: &Expression,
    ) -> Expression {
        let found = keys.iter().fold(of.clone(), |of, key| match key.as_string() {
            Some(name) => self.field(&of, name),
            None => Expression::atom(
                format!("{}[{}]", of.within(Binding::Atom), key.text),
                Known::Nothing,
            ),
        });
        if matches!(found.known, Known::Chezmoi | Known::OsRelease | Known::Kernel) {
            return found;
        }
        // A label takes a missing value for false, and so says the same only of a false fallback.
        let is_false = fallback.condition.as_ref().is_some_and(Condition::is_never);
        let filter = format!("default({})", fallback.text);
        if is_false {
            found.filtered(&filter, found.known.clone()).when(found.condition)
        } else {
            found.filtered(&filter, Known::Nothing)
        }
    }

    fn on_texts(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        let printed: Vec<Expression> = arguments.iter().map(|it| self.printed(it)).collect();
        Some(match (function, arguments) {
            ("print", [_, ..]) => joined(&printed, "~", Known::Text),
            ("cat", _) => list(&printed).filtered("join(\" \")", Known::Text),
            ("println", _) => joined(
                &[list(&printed).filtered("join(\" \")", Known::Text), Expression::string("\n")],
                "~",
                Known::Text,
            ),
            ("printf", [format, values @ ..]) => self.formatted(format.as_string()?, values)?,
            ("joinPath", [first, rest @ ..]) => {
                let names: Option<Vec<&str>> = rest.iter().map(Expression::as_string).collect();
                let is_plain =
                    |name: &&str| name.split('/').all(|part| !matches!(part, "" | "." | ".."));
                match (&first.known, names.filter(|names| names.iter().all(is_plain))) {
                    (Known::Place(start), Some(names)) => {
                        self.place(&start.join(PathBuf::from_iter(names)))
                    }
                    _ => list(arguments).filtered("select | join(\"/\") | normpath", Known::Text),
                }
            }
            _ => return None,
        })
    }

    fn formatted(&self, format: &str, values: &[Expression]) -> Option<Expression> {
        let mut values = values.iter();
        let mut parts = Vec::new();
        let mut rest = format;
        while let Some((before, after)) = rest.split_once('%') {
            let (options, tail) =
                after.split_at(after.find(|c: char| c.is_alphabetic() || c == '%')?);
            let verb = tail.chars().next()?;
            parts.push(Expression::string(before));
            parts.push(match (options, verb) {
                ("", '%') => Expression::string("%"),
                ("", 's' | 'v' | 'd' | 't') => self.printed(values.next()?),
                ("", 'q') => values.next()?.filtered("quote", Known::Text),
                (_, 's' | 'd' | 'f' | 'x' | 'X' | 'o') => {
                    Expression::string(&format!("%{options}{verb}"))
                        .filtered(&format!("format({})", values.next()?.text), Known::Text)
                }
                _ => return None,
            });
            rest = &tail[verb.len_utf8()..];
        }
        parts.retain(|part| part.as_string() != Some(""));
        if !rest.is_empty() || parts.is_empty() {
            parts.push(Expression::string(rest));
        }
        values.next().is_none().then(|| joined(&parts, "~", Known::Text))
    }

    fn secret(&mut self, function: &str, arguments: &[Expression]) -> Option<Expression> {
        let (name, before) = arguments.split_last()?;
        let before: Vec<&str> = before.iter().map(Expression::as_string).collect::<Option<_>>()?;
        let configured = &self.library.secret_command;
        let (manager, filter) = match (function, &before[..]) {
            ("secret" | "secretJSON", _) if !configured.is_empty() => {
                let manager =
                    configured_manager(configured.iter().map(String::as_str).chain(before));
                (manager, if function == "secret" { "trim" } else { "fromjson" })
            }
            ("output", words) => (manager_for_output(words)?, ""),
            ("bitwarden" | "bitwardenFields", ["item"]) => manager_for(function)?,
            (_, []) => manager_for(function)?,
            _ => return None,
        };
        let prefix = format!("{}:", manager.name);
        let name = match name.as_string() {
            _ if !self.library.has_several_managers => name.clone(),
            Some(name) => Expression::string(&(prefix + name)),
            None => joined(&[Expression::string(&prefix), name.clone()], "~", Known::Text),
        };
        self.result.managers.insert(manager);
        let fetched = Expression::atom(format!("secret({})", name.text), Known::Text);
        Some(match filter {
            "" => fetched,
            RAW => joined(&[fetched, Expression::string("\n")], "~", Known::Text),
            _ if function == "bitwardenFields" => fetched.filtered(filter, Known::NamedFields),
            "fromjson" => fetched.filtered(filter, Known::Nothing),
            _ => fetched.filtered(filter, Known::Text),
        })
    }
}

fn connected(
    parts: &[Expression],
    operator: &str,
    connect: fn(&Condition, &Condition) -> Option<Condition>,
) -> Expression {
    let texts: Vec<String> = parts.iter().map(|part| part.within(Binding::Compared)).collect();
    let tests: Vec<String> = parts.iter().map(|part| part.test(Binding::Compared)).collect();
    let conditions = parts.iter().map(|part| part.condition.clone());
    Expression {
        condition: conditions.reduce(|first, second| connect(&first?, &second?)).flatten(),
        as_test: Some(tests.join(operator)),
        ..Expression::new(texts.join(operator), Binding::Loose, Known::Nothing)
    }
}

/// Its condition is that of the two being equal, whatever the operator.
fn compared(
    library: &Library,
    first: &Expression,
    operator: &str,
    second: &Expression,
) -> Expression {
    let (subject, wanted) =
        if matches!(first.known, Known::Literal(_)) { (second, first) } else { (first, second) };
    let condition = match (&subject.known, &wanted.known) {
        (Known::Fact(Kind::Name), Known::Literal(Value::Text(host))) if *host == library.host => {
            Condition::is(Kind::Name, &library.machine_name)
        }
        (Known::Fact(kind), Known::Literal(Value::Text(text))) => Condition::is(*kind, text),
        (Known::Data(_), Known::Literal(Value::Bool(true))) => subject.condition.clone(),
        (Known::Data(_), Known::Literal(Value::Bool(false))) => {
            subject.condition.as_ref().and_then(Condition::not)
        }
        (Known::Data(name), Known::Literal(value)) if *value != Value::Null => {
            Condition::is(Kind::Data, &format!("{name}={}", value.shown()))
        }
        _ => None,
    };
    if let (Known::Fact(Kind::Name), Some(name)) = (&subject.known, wanted.as_string()) {
        // By the system's name, and as a label would, by the one that sgard has for the machine.
        let names = Expression::atom("[host | lower, hostname]", Known::Nothing);
        let operator = if operator == "==" { "in" } else { "not in" };
        let sides = [Expression::string(&name.to_lowercase()), names];
        return joined(&sides, operator, Known::Nothing).when(condition);
    }
    let sides = [first.clone(), second.clone()];
    joined(&sides, operator, Known::Nothing).when(condition)
}
