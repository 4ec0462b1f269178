//! Renders templates. One sees the values that it is given and can ask for secrets by name; it
//! can run or read nothing else, and its steps and its output are bounded.

mod carry;

use std::{collections::BTreeMap, io::Write, sync::Arc};

use minijinja::{
    AutoEscape, Environment, ErrorKind, UndefinedBehavior, Value, syntax::SyntaxConfig,
};

pub(crate) use self::carry::carry_back;
use crate::{
    Error, Result,
    codec::Put,
    ids::sha256,
    limits,
    machine::{ARCH, OS},
};

const FUEL: u64 = 1_000_000;

/// What a template sees of this machine.
#[derive(Debug, Clone, Default)]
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
        [&self.hostname, &self.user]
            .into_iter()
            .chain(&self.tags)
            .chain(data)
            .for_each(|text| bytes.put_text(text));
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
    Failed(Error),
}

#[derive(Debug)]
struct Asked(String);

impl std::fmt::Display for Asked {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Asked {}

fn environment(secrets: &Secrets) -> Result<Environment<'static>, minijinja::Error> {
    let (mut environment, secrets) = (Environment::new(), Arc::new(secrets.clone()));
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

struct Bounded(Vec<u8>);

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        limits::check("bytes of output", self.0.len() + bytes.len(), limits::TEXT_BYTES)
            .map_err(std::io::Error::other)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub(crate) fn render(source: &[u8], inputs: &Inputs, secrets: &Secrets) -> Result<Vec<u8>, Stop> {
    let failed = |why: String| {
        Stop::Failed(Error::invalid(
            format!("the template fails: {why}"),
            "correct it with `sg edit PATH`, or set a value with `sg config set data.NAME VALUE`",
        ))
    };
    let source = std::str::from_utf8(source).map_err(|_| failed("it is not UTF-8 text".into()))?;
    let mut output = Bounded(Vec::new());
    let rendered = environment(secrets).and_then(|environment| {
        environment
            .template_from_str(source)?
            .render_captured_to(inputs.values(), &mut output)
            .map(drop)
    });
    let Err(fault) = rendered else { return Ok(output.0) };
    let mut causes =
        std::iter::successors(Some(&fault as &dyn std::error::Error), |cause| cause.source());
    if let Some(Asked(name)) = causes.find_map(|cause| cause.downcast_ref()) {
        return Err(Stop::NeedsSecret(name.clone()));
    }
    let why = match (fault.kind(), fault.detail()) {
        (ErrorKind::OutOfFuel, _) => "it does not end".into(),
        (ErrorKind::WriteFailure, _) => "its output is too large".into(),
        // A detail may quote a value, and a value may be a secret.
        (kind, Some(detail)) if secrets.is_empty() => format!("{kind}: {detail}"),
        (kind, _) => kind.to_string(),
    };
    Err(failed(format!("line {}: {why}", fault.line().unwrap_or(1))))
}

/// Whether it can reach `secret` at all, which it can only by that name.
pub(crate) fn may_ask_for_secrets(source: &[u8]) -> bool {
    let names = |source| {
        environment(&Secrets::new())
            .ok()?
            .template_from_str(source)
            .ok()
            .map(|template| template.undeclared_variables(false))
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
