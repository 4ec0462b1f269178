//! Renders templates. One sees the values that it is given and can ask for secrets by name; it
//! can run or read nothing else, and its memory, depth and time are bounded.

mod bounds;
mod carry;

use std::{collections::BTreeMap, sync::Arc};

use minijinja::{
    AutoEscape, Environment, ErrorKind, UndefinedBehavior, Value, syntax::SyntaxConfig,
};

pub(crate) use self::carry::carry_back;
use crate::{
    model::{Put, sha256},
    platform::{ARCH, OS},
};

/// One unit pays for a step, or for 64 bytes. About half goes to the checks of `bounds`.
const FUEL: u64 = 2_000_000;

/// What a template sees of this machine.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Inputs {
    pub(crate) hostname: String,
    pub(crate) user: String,
    pub(crate) tags: Vec<String>,
    pub(crate) data: BTreeMap<String, String>,
}

/// The secrets that one rendering has, by name.
pub(crate) type Secrets = BTreeMap<String, String>;

impl Inputs {
    /// Changes when the output may.
    pub(crate) fn digest(&self) -> u64 {
        let mut bytes = Vec::new();
        bytes.put_count(self.tags.len());
        let data = self.data.iter().flat_map(|(name, value)| [name, value]);
        for text in [&self.hostname, &self.user].into_iter().chain(&self.tags).chain(data) {
            bytes.put_text(text);
        }
        sha256(&bytes).iter().take(8).fold(0, |digest, &byte| digest << 8 | u64::from(byte))
    }

    fn values(&self) -> Value {
        let text = |text: &str| Value::from(text.to_owned());
        let data: BTreeMap<String, Value> =
            self.data.iter().map(|(name, value)| (name.clone(), text(value))).collect();
        let values = [
            ("hostname", text(&self.hostname)),
            ("user", text(&self.user)),
            ("os", text(OS)),
            ("arch", text(ARCH)),
            ("tags", Value::from(self.tags.clone())),
            ("data", Value::from(data)),
        ];
        Value::from(BTreeMap::from(values.map(|(name, value)| (name.to_owned(), value))))
    }
}

/// Why a rendering stopped.
pub(crate) enum Stop {
    /// It asks for a secret that it was not given. The caller decides whether to fetch it.
    NeedsSecret(String),
    /// Why. It never quotes a secret.
    Failed(String),
}

/// Carries the name of a missing secret out of the engine, as the cause of its error.
#[derive(Debug)]
struct Asked(String);

impl std::fmt::Display for Asked {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Asked {}

fn environment(secrets: &Secrets) -> Result<Environment<'static>, minijinja::Error> {
    let mut environment = Environment::new();
    let secrets = Arc::new(secrets.clone());
    environment.set_syntax(SyntaxConfig::builder().keep_trailing_newline(true).build()?);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_fuel(Some(FUEL));
    environment.set_recursion_limit(100);
    environment.add_function("secret", move |name: String| {
        secrets.get(&name).cloned().ok_or_else(|| {
            minijinja::Error::from(ErrorKind::InvalidOperation).with_source(Asked(name))
        })
    });
    Ok(environment)
}

pub(crate) fn render(source: &[u8], inputs: &Inputs, secrets: &Secrets) -> Result<Vec<u8>, Stop> {
    let failed = |why: String| Stop::Failed(format!("the template fails: {why}"));
    let source = std::str::from_utf8(source).map_err(|_| failed("it is not UTF-8 text".into()))?;
    let rendered = environment(secrets)
        .and_then(|environment| bounds::render(environment, source, inputs.values()));
    let fault = match rendered {
        Ok(output) => return Ok(output.into_bytes()),
        Err(fault) => fault,
    };
    for cause in
        std::iter::successors(Some(&fault as &dyn std::error::Error), |cause| cause.source())
    {
        if let Some(Asked(name)) = cause.downcast_ref() {
            return Err(Stop::NeedsSecret(name.clone()));
        }
        if let Some(bounds::LimitExceeded(limit)) = cause.downcast_ref() {
            let line = fault.line().map_or(String::new(), |line| format!("line {line}: "));
            return Err(failed(format!("{line}{limit}")));
        }
    }
    let why = match (fault.kind(), fault.detail()) {
        (ErrorKind::OutOfFuel, _) => "it does not end, or makes too much".into(),
        // A detail may quote a value, and a value may be a secret.
        (kind, Some(detail)) if secrets.is_empty() => format!("{kind}: {detail}"),
        (kind, _) => kind.to_string(),
    };
    Err(failed(format!("line {}: {why}", fault.line().unwrap_or(1))))
}

/// Whether the source names `secret`, which is its only way to get one.
pub(crate) fn may_ask_for_secrets(source: &[u8]) -> bool {
    let names = |source| {
        let environment = environment(&Secrets::new()).ok()?;
        bounds::check_source(&environment, source).ok()?;
        Some(environment.template_from_str(source).ok()?.undeclared_variables(false))
    };
    std::str::from_utf8(source).ok().and_then(names).is_some_and(|names| names.contains("secret"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(source: &str) -> Result<String, String> {
        let inputs = Inputs {
            hostname: "box".into(),
            tags: vec!["work".into()],
            data: [("mail".into(), "<a&b>".into())].into(),
            ..Inputs::default()
        };
        match render(
            source.as_bytes(),
            &inputs,
            &Secrets::from([("known".into(), "hunter2".into())]),
        ) {
            Ok(bytes) => Ok(String::from_utf8(bytes).unwrap()),
            Err(Stop::NeedsSecret(name)) => Err(format!("needs {name}")),
            Err(Stop::Failed(error)) => Err(error.to_string()),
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
        let source =
            String::from_utf8(crate::model::merge::template_source_for(text.as_bytes()).unwrap())
                .unwrap();
        assert_eq!(rendered(&source).unwrap(), text);
    }

    #[test]
    fn the_checks_change_no_output() {
        let source = "{% set n = namespace(all=[]) %}{% macro m(x, n) %}{{ x * 2 }}{% endmacro %}\
            {% for x in [[1, [2]], 3] recursive %}{% if x is iterable %}{{ loop(x) }}\
            {% else %}{% set n.all = n.all + [m(x, n=n)] %}{% endif %}{% endfor %}\
            {% block b %}{{ {'k': 1 < 2 < 3}['k'] }}{% endblock %} {{ n.all[1:] | join(',') }} \
            {{ data['none'] | default('d') }}{% for x in range(3) if x %}{{ loop.cycle(x) }}{% endfor %}";
        let plain =
            environment(&Secrets::new()).unwrap().render_str(source, Inputs::default().values());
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
            ("\n{{ data.nope }}", "line 2: undefined"),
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
