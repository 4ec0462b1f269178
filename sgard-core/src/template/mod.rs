//! Renders templates. One sees the facts that it is given and can ask for secrets by name; it
//! can run or read nothing else, and its memory, depth and time are bounded.

mod bounds;
mod carry;
mod facts;
mod filters;
mod includes;
mod names;

use std::{collections::BTreeMap, sync::Arc};

use minijinja::{
    AutoEscape, Environment, ErrorKind, UndefinedBehavior, Value, syntax::SyntaxConfig,
};

use self::names::{EXISTS, LastMissing, SECRET, Wants};
pub(crate) use self::{
    carry::carry_back,
    facts::{Facts, Inputs, Lookup, Question},
    includes::{Load, Whole},
};
use crate::model;

/// One unit pays for a step, or for 64 bytes. About half goes to the checks of `bounds`.
const FUEL: u64 = 2_000_000;

/// The secrets that one rendering has, by name.
pub(crate) type Secrets = BTreeMap<String, String>;

/// What one rendering is given.
#[derive(Clone)]
pub(crate) struct Given {
    pub(crate) facts: Arc<Facts>,
    pub(crate) secrets: Secrets,
    pub(crate) is_trusted: bool,
}

/// Why a rendering stopped. No text of it quotes a secret.
pub(crate) enum Stop {
    /// It asks for a secret that it was not given. The caller decides whether to fetch it.
    NeedsSecret(String),
    NeedsTrust,
    /// A value's name, and the line that uses it.
    Undefined {
        name: String,
        line: String,
    },
    Failed(String),
}

fn bare_environment() -> Result<Environment<'static>, minijinja::Error> {
    let mut environment = Environment::new();
    environment.set_syntax(SyntaxConfig::builder().keep_trailing_newline(true).build()?);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_fuel(Some(FUEL));
    environment.set_recursion_limit(100);
    Ok(environment)
}

/// The engine, and the values to render with.
fn environment(
    given: &Given,
    missing: &LastMissing,
) -> Result<(Environment<'static>, Value), minijinja::Error> {
    let mut environment = bare_environment()?;
    let secrets = given.secrets.clone();
    environment.add_function(SECRET, move |name: String| {
        secrets.get(&name).cloned().ok_or_else(|| Wants::Secret(name).into_error())
    });
    names::add_functions(&mut environment, &given.facts, given.is_trusted);
    filters::add_filters(&mut environment);
    let values = names::root(&environment, &given.facts, missing);
    Ok((environment, values))
}

pub(crate) fn render(whole: &Whole, given: &Given) -> Result<Vec<u8>, Stop> {
    let missing = LastMissing::default();
    environment(given, &missing)
        .and_then(|(environment, values)| bounds::render(environment, &whole.text, values))
        .map(String::into_bytes)
        .map_err(|fault| explain(&fault, whole, given, missing.replace(None)))
}

fn explain(
    fault: &minijinja::Error,
    whole: &Whole,
    given: &Given,
    missing: Option<String>,
) -> Stop {
    let lines = whole.text.split_inclusive('\n');
    let line_start: usize =
        lines.take(fault.line().unwrap_or(1).saturating_sub(1)).map(str::len).sum();
    let line = whole.line_at(fault.range().map_or(line_start, |range| range.start.max(line_start)));
    let failed = |why: &str| Stop::Failed(format!("the template fails: {line}: {why}"));
    let is_in_source =
        |text: &str| whole.text.contains(&text.replace('\\', r"\\").replace('"', r#"\""#));
    for cause in std::iter::successors(Some(fault as &dyn std::error::Error), |it| it.source()) {
        match cause.downcast_ref() {
            Some(Wants::Secret(name)) => return Stop::NeedsSecret(name.clone()),
            Some(Wants::Trust) => return Stop::NeedsTrust,
            Some(Wants::ToFail(why)) if given.secrets.is_empty() || is_in_source(why) => {
                return failed(why);
            }
            Some(Wants::ToFail(_)) => return failed("it calls fail()"),
            None => {}
        }
        if let Some(bounds::LimitExceeded(limit)) = cause.downcast_ref() {
            return failed(limit);
        }
    }
    // A name that the source does not spell may have been made from a secret.
    let is_spelled =
        |name: &String| name.rsplit('.').next().is_some_and(|it| whole.text.contains(it));
    // Arithmetic has an error of its own for it.
    let lacks_a_value = fault.kind() == ErrorKind::UndefinedError
        || fault.detail().is_some_and(|detail| detail.contains("undefined"));
    if let Some(name) = missing.filter(|name| lacks_a_value && is_spelled(name)) {
        return Stop::Undefined { name, line };
    }
    match (fault.kind(), fault.detail()) {
        (ErrorKind::OutOfFuel, _) => failed("it does not end, or makes too much"),
        (ErrorKind::TemplateNotFound, _) => failed(
            "what it includes is not found; that must be a tracked file, written out as \"~/PATH\"",
        ),
        // A detail may quote a value, and a value may be a secret.
        (kind, Some(detail)) if given.secrets.is_empty() => failed(&format!("{kind}: {detail}")),
        (kind, _) => failed(&kind.to_string()),
    }
}

fn names_any(source: &[u8], functions: &[&str]) -> bool {
    let names = |source| {
        let environment = bare_environment().ok()?;
        bounds::check_source(&environment, source).ok()?;
        Some(environment.template_from_str(source).ok()?.undeclared_variables(false))
    };
    let names = std::str::from_utf8(source).ok().and_then(names);
    names.is_some_and(|names| functions.iter().any(|function| names.contains(*function)))
}

/// Whether the source names `secret`, which is its only way to get one.
pub(crate) fn may_ask_for_secrets(source: &[u8]) -> bool {
    names_any(source, &[SECRET])
}

impl Whole {
    /// Fails if it is past the limits on a template's source.
    pub(crate) fn check(&self) -> model::Result<()> {
        let checked = bare_environment().and_then(|it| bounds::check_source(&it, &self.text));
        let why = "it is too long, or has too many brackets, to be a template";
        checked.map_err(|_| model::Error::invalid(why, "`sg target` keeps it to some machines"))
    }

    pub(crate) fn may_ask_for_secrets(&self) -> bool {
        may_ask_for_secrets(self.text.as_bytes())
    }

    /// Whether it names a function that only a trusted template may call.
    pub(crate) fn needs_trust(&self) -> bool {
        names_any(self.text.as_bytes(), &[SECRET, EXISTS])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INCLUDED: [(&str, &str); 5] = [
        ("~/greeting", "hello {{ hostname }}\n"),
        ("~/outer", "<{% include '~/greeting' %}>{"),
        ("~/circle", "{% include '~/circle' %}"),
        ("~/faulty", "\n\n{{ data.nope }}"),
        ("~/vast", "{{ (['x' * 100000] * 90000) | join | length }}"),
    ];

    pub(super) fn load(path: &str) -> crate::Result<Option<String>> {
        Ok(INCLUDED.iter().find(|it| it.0 == path).map(|it| it.1.into()))
    }

    pub(super) fn given() -> Given {
        let data = r#"{"mail": "<a&b>", "on": true, "git": {"n": 1.5, "list": [1, "a"]}}"#;
        let inputs = Inputs {
            hostname: "box".into(),
            tags: vec!["work".into()],
            data: serde_json::from_str(data).unwrap(),
            ..Inputs::default()
        };
        let lookup = |question: &Question| match question {
            Question::Home => "/home/ada".into(),
            Question::OsRelease => "# a=b\nID=pop\nID_LIKE=\"ubuntu debian\"\n".into(),
            Question::Command(name) if name == "git" => "/bin/git".into(),
            _ => String::new(),
        };
        Given {
            facts: Facts::new(inputs.into(), Arc::new(lookup)),
            secrets: Secrets::from([("known".into(), "hunter2".into())]),
            is_trusted: false,
        }
    }

    fn rendered(source: &str) -> Result<String, String> {
        let whole = Whole::new(source.as_bytes(), &load).map_err(|error| error.to_string())?;
        match render(&whole, &given()) {
            Ok(bytes) => Ok(String::from_utf8(bytes).unwrap()),
            Err(Stop::NeedsSecret(name)) => Err(format!("needs {name}")),
            Err(Stop::NeedsTrust) => Err("needs trust".into()),
            Err(Stop::Undefined { name, line }) => Err(format!("{line}: {name} is undefined")),
            Err(Stop::Failed(error)) => Err(error.to_string()),
        }
    }

    #[test]
    fn it_sees_the_machine_and_what_it_includes() {
        for (source, output) in [
            ("{{ home }} {{ distro }} {{ os_release.id_like }}", "/home/ada pop ubuntu debian"),
            ("{{ has_command('git') | text }} {{ has_command('hg') | text }}", "true false"),
            ("{{ has_label('family:debian&!distro:debian&data:git.n=1.5') | text }}", "true"),
            (
                "{{ data.git | text }} {{ data.git | tojson }}",
                r#"map[list:[1 a] n:1.5] {"list":[1,"a"],"n":1.5}"#,
            ),
            ("a\n  {%- include '~/outer' -%}\n b", "a<hello box\n>{b"),
            (
                "{% include '~/greeting' ignore missing %}{% include '~/no' ignore missing %}",
                "hello box\n",
            ),
            ("{% raw %}{% include '~/circle' %}{% endraw %}", "{% include '~/circle' %}"),
            (
                "{{ '/a//b/../c/' | normpath }} {{ 'a1' | regex_replace('(\\\\d)', '<$1>') }}",
                "/a/c a<1>",
            ),
            (
                "{% for x in [1, 2, 3] %}{% if x == 2 %}{% break %}{% endif %}{{ x }}{% endfor %}",
                "1",
            ),
        ] {
            assert_eq!(rendered(source).as_deref(), Ok(output), "{source}");
        }
    }

    #[test]
    fn every_variant_comes_out_as_it_went_in() {
        use crate::model::{
            label::Label,
            variants::{Body, Variants},
        };
        let texts = [
            "",
            "\n",
            " a",
            "a ",
            "a\r\n",
            "${#a} {{{\n{",
            "{# variant default -#}\n",
            "{{ '{' }}",
        ];
        for text in texts {
            for label in ["box", "tag:work", "family:debian&tag:work", "elsewhere"] {
                let mut variants =
                    Variants { default: Some(Body::of_text(text)), ..Variants::default() };
                variants.set(Some(&Label::read("os:plan9")), Some(Body::of_text("no")));
                variants
                    .set(Some(&Label::read(label)), Some(Body::of_text(&format!("{text}!{text}"))));
                let source = variants.stored().text;
                let expected =
                    if label == "elsewhere" { text.into() } else { format!("{text}!{text}") };
                assert_eq!(rendered(&source).unwrap(), expected);
                assert_eq!(Variants::parse(&source).as_ref(), Some(&variants));
                assert_eq!(variants.default.unwrap().text().unwrap(), text);
            }
        }
    }

    #[test]
    fn text_comes_out_as_it_is() {
        assert_eq!(
            rendered("{{ hostname }} {{ data.mail }}{% if 'work' in tags %}!{% endif %}\r\n")
                .unwrap(),
            "box <a&b>!\r\n"
        );
    }

    #[test]
    fn any_text_has_a_source() {
        let text = "{{{ a }}} {% b %}{# c #} {}\r\n{";
        let source = crate::model::variants::source_for(text);
        assert_eq!(rendered(&source).unwrap(), text);
    }

    #[test]
    fn the_checks_change_no_output() {
        let source = "{% set n = namespace(all=[]) %}{% macro m(x, n) %}{{ x * 2 }}{% endmacro %}\
            {% for x in [[1, [2]], 3] recursive %}{% if x is iterable %}{{ loop(x) }}\
            {% else %}{% set n.all = n.all + [m(x, n=n)] %}{% endif %}{% endfor %}\
            {% block b %}{{ {'k': 1 < 2 < 3}['k'] }}{% endblock %} {{ n.all[1:] | join(',') }} \
            {{ data['none'] | default('d') }}{% for x in range(3) if x %}{{ loop.cycle(x) }}{% endfor %}";
        let (environment, values) = environment(&given(), &LastMissing::default()).unwrap();
        let plain = environment.render_str(source, values);
        assert_eq!(rendered(source).unwrap(), plain.unwrap());
    }

    #[test]
    fn what_would_exhaust_memory_or_the_stack_is_refused() {
        let twice = "{% set n = namespace(a=[]) %}{% for i in range(99999) %}{% set n.a = [n.a, n.a] %}{% endfor %}";
        let fields: String = (0..9).map(|at| format!("{{% set n.f{at} = s %}}")).collect();
        for (source, cause) in [
            ("{{ (['x' * 100000] * 90000) | join | length }}".into(), "too large"),
            ("{% set s = 'x' * 9000000 %}{{ [s, s] }}".into(), "too large"),
            ("{% set s = 'x' * 9000000 %}{{ namespace(a=s, b=s) }}".into(), "too large"),
            ("{% set s = 'x' * 100000 %}{{ range(999) | map('default', s, true) | zip([s] * 99) | batch(999, s) }}".into(), "too large"),
            (format!("{{% set s = 'x' * 2000000 %}}{{% set n = namespace() %}}{fields}"), "too large"),
            (twice.into(), "too large"),
            (twice.replace("n.a, ", ""), "too deeply"),
            ("{% set n = namespace() %}{% set n.a = n %}{{ n }}".into(), "namespace"),
            (format!("{{{{ {} }}}}", ["1"; 200_000].join("+")), "too long"),
            (format!("{{{{ os{} }}}}", "|trim()".repeat(50_000)), "too long"),
            (format!("{{% if 0 %}}{}{{% endif %}}", "{% elif 0 %}".repeat(50_000)), "too long"),
        ] {
            let error = rendered(&source).unwrap_err();
            assert!(error.contains(cause), "{source:.90}: {error}");
            assert!(!may_ask_for_secrets(source.as_bytes()));
        }
        assert_eq!(rendered(&format!("{{{{ {} }}}}", ["1"; 400].join("+"))).unwrap(), "400");
    }

    #[test]
    fn what_is_undefined_endless_or_elsewhere_is_an_error() {
        for (source, cause) in [
            ("\n{{ data.nope }}", "line 2: data.nope is undefined"),
            ("{% if data.git.user %}{% endif %}", "data.git.user is undefined"),
            ("{{ data.a | default(1) }}{{ hostnme | upper }}", "hostnme is undefined"),
            ("{{ data[secret('known')] }}", "undefined value"),
            ("\n{% include '~/faulty' %}", "line 3 of ~/faulty: data.nope"),
            ("{% include '~/greeting' %}\n{{ nope }}", "line 2: nope"),
            ("{% include '~/circle' %}", "includes itself"),
            ("{% include '~/vast' %}", "too large"),
            ("{{ exists('/etc/passwd') }}", "needs trust"),
            ("{% for n in range(2000) %}{{ has_command(n | string) }}{% endfor %}", "fails"),
            (
                "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}",
                "does not end",
            ),
            ("{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}", "fails"),
            ("{% for a in range(99) %}{{ 'a' * 1000000 }}{% endfor %}", "too large"),
            ("{% include '/etc/passwd' %}", "not found"),
            ("{% macro m() %}{{ secret('other') }}{% endmacro %}{{ m() }}", "needs other"),
            ("{% include secret('known') %}", "not found"),
        ] {
            let error = rendered(source).unwrap_err();
            assert!(error.contains(cause) && !error.contains("hunter2"), "{source}: {error}");
        }
    }
}
