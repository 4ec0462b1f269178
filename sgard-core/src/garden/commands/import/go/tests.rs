//! Each expected output here is what chezmoi 2.70 prints, which tests/interop/ holds it to.

use std::sync::Arc;

use super::*;
use crate::{
    model::{Fields, parse_yaml},
    template::{self, Facts, Given, Inputs, Question, Stop, Whole},
};

#[derive(serde::Deserialize)]
struct Cases {
    data: Fields,
    /// A Go template, and its output.
    templates: Vec<(String, String)>,
}

fn cases() -> Cases {
    parse_yaml(include_str!("cases.yaml")).unwrap()
}

fn library() -> Library {
    let named = [
        ("greeting", "hello {{ .name }}"),
        ("item", "<{{ .n }}>"),
        ("circle", "{{ template \"circle\" . }}"),
    ];
    let named = named.map(|(name, source)| (name.into(), source.into())).into();
    Library {
        home: "/home/ada".into(),
        source: "/source".into(),
        work_tree: "/source".into(),
        data: cases().data,
        named,
        ..Library::default()
    }
}

fn rendered(translation: &Translation) -> Result<String, String> {
    let inputs = Inputs { hostname: "box".into(), data: cases().data, ..Inputs::default() };
    let lookup = |question: &Question| {
        if *question == Question::Home { "/home/ada".into() } else { String::new() }
    };
    let secrets = [("web/mail".into(), "hunter2\nuser: ada".into())].into();
    let given =
        Given { facts: Facts::new(inputs.into(), Arc::new(lookup)), secrets, is_trusted: true };
    let load = |path: &str| Ok(translation.partials.get(path).cloned());
    match template::render(&Whole::new(translation.source.as_bytes(), &load).unwrap(), &given) {
        Ok(output) => Ok(String::from_utf8(output).unwrap()),
        Err(Stop::Failed(why)) => Err(why),
        Err(_) => Err("it lacks something".into()),
    }
}

#[test]
fn a_translation_gives_what_go_does() {
    let mut wrong = Vec::new();
    for (source, output) in cases().templates {
        for purpose in [Purpose::Tracked, Purpose::Standalone] {
            let translation = translate(&source, &library(), purpose);
            if rendered(&translation).as_ref() != Ok(&output) {
                wrong.push(format!(
                    "{source}\n  as {}\n  gives {:?}",
                    translation.source,
                    rendered(&translation)
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn it_reads_as_the_original_did() {
    let source = "{{/* why */}}\n[user]\n{{- if and .work (lookPath \"gh\") }}\n\temail = {{ .name }}\n{{- else if eq .chezmoi.os \"darwin\" }}\n{{ pass \"web/mail\" }}\n{{- end }}\n";
    let expected = "{# why #}\n[user]\n{%- if data.work and has_command(\"gh\") %}\n\temail = {{ data.name }}\n{%- elif os == \"darwin\" %}\n{{ secret(\"web/mail\") | lines | first | trim }}\n{%- endif %}\n";
    assert_eq!(translate(source, &library(), Purpose::Tracked).source, expected);
}

#[test]
fn what_cannot_be_translated_fails_only_where_it_is_reached() {
    let translation = |source: &str| translate(source, &library(), Purpose::Tracked);
    let unreached =
        translation("a\n{{ if eq .chezmoi.os \"plan9\" }}{{ output \"date\" }}{{ end }}");
    assert_eq!(rendered(&unreached).unwrap(), "a\n");
    assert_eq!(unreached.gaps, ["line 2: {{ output \"date\" }}"]);
    let doubling = format!("{{{{ {}1{} }}}}", "indent (".repeat(40), ") \"a\"".repeat(40));
    for source in [
        "{{ now }}",
        "{{ if }}",
        "{{ end }}",
        "{{ if .a }}",
        "{{ \"",
        "{{ $x }}",
        "{{ template \"circle\" . }}",
        "{{ include \"/etc/passwd\" }}",
        &doubling,
    ] {
        assert!(
            rendered(&translation(source)).unwrap_err().contains("could not be translated"),
            "{source}"
        );
    }
}

#[test]
fn a_secret_is_suspected_even_where_it_is_not_translated() {
    let is_suspected =
        |source: &str| translate(source, &library(), Purpose::Tracked).may_hold_a_secret;
    for source in [
        "{{ (keepassxc \"a\").Password }}",
        "{{ output \"security\" \"find-generic-password\" \"-w\" }}",
        "{{ .github.token }}",
        "{{ env \"API_KEY\" }}",
        "{{ include \"../.netrc\" }}",
        "{{ bitwarden \"item\" \"a\" }}{{ end }}",
    ] {
        assert!(is_suspected(source), "{source}");
    }
    assert!(!is_suspected("{{ .author }} {{ output \"date\" }}"));
}

#[test]
fn a_file_within_a_condition_is_for_the_machines_that_meet_it() {
    let translation = |source: &str| translate(source, &library(), Purpose::Tracked);
    let for_macs = translation("{{ if eq .chezmoi.os \"darwin\" -}}\ntext\n{{ end -}}\n");
    assert_eq!(
        Some(&for_macs.presence),
        Condition::is(crate::model::label::Kind::Os, "darwin").as_ref()
    );
    assert!(!for_macs.may_be_blank());
    let unknown = translation("{{ if stat \"/opt\" }}text{{ end }}");
    assert!(unknown.presence == Condition::always() && unknown.may_be_blank());
}

#[test]
fn no_text_makes_it_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let sources: Vec<Vec<char>> =
        cases().templates.iter().map(|it| it.0.chars().collect()).collect();
    let library = library();
    for _ in 0..3000 {
        let mut source = random.choice(&sources).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            let other = random.choice(&sources).unwrap();
            let start = random.usize(..other.len());
            let at = random.usize(..=source.len());
            let end = (at + random.usize(..4)).min(source.len());
            source.splice(at..end, other[start..].iter().copied().take(random.usize(..12)));
        }
        for purpose in [Purpose::Tracked, Purpose::Patterns] {
            translate(&String::from_iter(&source), &library, purpose);
        }
    }
}
