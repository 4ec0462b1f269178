//! The rules for text, and their properties.

use proptest::{collection::vec, prelude::*};

use super::*;
use crate::model::manifest::tests::seeded;

/// The later text, and the earlier one if they clash.
fn merged(name: &str, [base, earlier, later]: [&str; 3]) -> (String, Option<String>) {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match merge_text(name, base.as_bytes(), earlier.as_bytes(), later.as_bytes()) {
        Merged::Clean(merged) => (text(merged), None),
        Merged::Clash { later, earlier, .. } => (text(later), Some(text(earlier))),
    }
}

/// Each row is the base, the two sides, the result, and the other version after a clash.
#[track_caller]
fn check(name: &str, rows: &[&[&str]]) {
    for row in rows {
        let expected = (row[3].to_string(), row.get(4).map(|it| it.to_string()));
        assert_eq!(merged(name, [row[0], row[1], row[2]]), expected, "{row:?}");
    }
}

#[test]
fn bytes_are_kept_as_they_are() {
    let merged = merge_text("f", b"a\r\nb\xe9\r\nc", b"A\r\nb\xe9\r\nc", b"a\r\nb\xe9\r\nC\xff");
    assert_eq!(merged, Merged::Clean(b"A\r\nb\xe9\r\nC\xff".into()));
    let binary = merged_text_of(["a\n\0\nc", "A\n\0\nc", "a\n\0\nC"]);
    assert_eq!(binary, ("a\n\0\nC".into(), Some("A\n\0\nc".into())));
}

fn merged_text_of(texts: [&str; 3]) -> (String, Option<String>) {
    merged("f", texts)
}

#[test]
fn a_yaml_list_with_all_of_the_other_sides_edits_stands() {
    let both = "l:\n- A\n- b\n- C\n";
    check("f.yaml", &[&["l:\n- a\n- b\n- c\n", "l:\n- A\n- b\n- c\n", both, both]]);
}

#[test]
fn lines_around_a_cut_clash_with_it() {
    check("f", &[&["a\nb\n", "if\na\nfi\nb\n", "b\n", "b\n", "if\na\nfi\nb\n"]]);
}

#[test]
fn a_new_way_of_saving_changes_no_line() {
    check(
        "f",
        &[
            &["a\nb\n", "\u{feff}a\nb\n", "top\na\nb\n", "\u{feff}top\na\nb\n"],
            &["a\nb\n", "a\r\nb\r\n", "A\nb\nc\n", "A\r\nb\r\nc\r\n"],
        ],
    );
}

#[test]
fn yaml_whose_values_would_change_keys_is_a_conflict() {
    for texts in [
        ["a: 1\n", "a: 1\n---\nb: 1\n", "a: 1\nc: 1\n"],
        [
            "k6:\n  k3: true\n  k0:\n    k0: 17\n    k5: s1\n  k7: true\n",
            "k1:\n  k7: true\n  k5: s5\n  k6:\n  - 45\n",
            "k6:\n  k3: true\n  k0:\n    k5: s1\n  k7:\n  - 23\n  - 38\n",
        ],
    ] {
        assert!(merged("f.yaml", texts).1.is_some(), "{texts:?}");
    }
    check(
        "f.yaml",
        &[&[
            "a: 1\nb: 1\n",
            "a: 2\nb: 1\nl:\n- 1\n",
            "a: 1\nb: 2\nc: 1\n",
            "a: 2\nb: 2\nl:\n- 1\nc: 1\n",
        ]],
    );
}

#[test]
fn only_the_same_lines_clash() {
    check(
        "f",
        &[
            &["1\n2\n3\n", "a\n2\n3\n", "1\nb\n3\n", "a\nb\n3\n"],
            &["1\n2\n3\n", "a\nx\n3\n", "b\n2\n3\n", "b\nx\n3\n", "a\nx\n3\n"],
            &["k = 1\nz\n", "k = 2\nnew\nz\n", "k = 3\nz\n", "k = 3\nnew\nz\n", "k = 2\nnew\nz\n"],
            &["1\n2\n", "1\na\n2\n", "1\nb\n2\n", "1\nb\n2\n", "1\na\n2\n"],
            &["1\n2\n3\n", "a\n2\n3\n", "1\na\n2\n3\n", "1\na\n2\n3\n", "a\n2\n3\n"],
            &["a=1\nb=1\nz\n", "a=2\nnew\nb=1\nz\n", "a=1\nz\n", "a=2\nnew\nz\n"],
            &["a\nb:\n x\n", "a\nb:\n x\n y\n", "a\n", "a\n", "a\nb:\n x\n y\n"],
            // A block that one side cut is not left half there.
            &["if\nx\nfi\nz\n", "z\n", "if\ny\nfi\nz\n", "if\ny\nfi\nz\n", "z\n"],
            &["1\n", "a\nb\n", "c\nd\n", "c\nd\n", "a\nb\n"],
            &["1", "a\n", "b", "b", "a\n"],
        ],
    );
}

#[test]
fn what_both_append_is_kept() {
    check(
        "f",
        &[
            &["", "a\n", "b\n", "a\nb\n"],
            &["1", "1\na", "1\nb\n", "1\na\nb\n"],
            &["1\r\n2", "1\r\n2\r\na", "1\r\n2\r\nb", "1\r\n2\r\na\r\nb"],
            &["1\n", "1\na\n", "1\na\nb\n", "1\na\nb\n"],
            &["1\n2\n", "1\nx\na\n", "1\n2\nb\n", "1\nx\na\nb\n"],
            &[
                "if 1\nfi\n",
                "if 1\nfi\nif a\nfi\n",
                "if 1\nfi\nif b\nfi\n",
                "if 1\nfi\nif a\nfi\nif b\nfi\n",
            ],
            &["ls\ncd\nls\n", "cd\nls\nls\n", "ls\ncd\nls\npwd\n", "cd\nls\nls\npwd\n"],
        ],
    );
    check(
        "config",
        &[
            &[
                "[u]\n",
                "[u]\n\n# new\n[a]\nx=1\n",
                "[u]\ny=1\n[b]\n",
                "[u]\ny=1\n\n# new\n[a]\nx=1\n[b]\n",
            ],
            &[
                "Host u\n",
                "Host u\n a\nHost a\n x\n",
                "Host u\n b\n",
                "Host u\n a\n b\nHost a\n x\n",
            ],
        ],
    );
    check("h.jsonl", &[&["", "{\"a\":1}\n", "{\"b\":1}\n", "{\"a\":1}\n{\"b\":1}\n"]]);
}

#[test]
fn json_merges_by_key_and_keeps_its_layout() {
    check(
        "s.json",
        &[
            &[r#"{"a":1,"b":1}"#, r#"{"a":2,"b":1}"#, r#"{"a":1,"c":3}"#, r#"{"a":2,"c":3}"#],
            &["", "{\n \"a\": 1\n}\n", "{\n \"b\": 1\n}\n", "{\n \"a\": 1,\n \"b\": 1\n}\n"],
            &[
                "{\r\n\t\"a\": 1 // one\r\n}",
                "{\r\n\t\"a\": 1, // one\r\n\t// why\r\n\t\"b\": 2 // two\r\n}",
                "{\r\n\t\"a\": 1, // one\r\n\t\"c\": {\"d\": 3},\r\n}",
                "{\r\n\t\"a\": 1, // one\r\n\t\"c\": {\"d\": 3},\r\n\t// why\r\n\t\"b\": 2 // two\r\n}",
            ],
            &[
                r#"{"o": {"x": 1, "y": 1}}"#,
                r#"{"o": {"x": 2, "y": 2}}"#,
                r#"{"o": {"x": 3, "y": 1, "z": 1}}"#,
                r#"{"o": {"x": 3, "y": 2, "z": 1}}"#,
                r#"{"o": {"x": 2, "y": 2, "z": 1}}"#,
            ],
            &[r#"{"l":[1]}"#, r#"{"l":[1,2]}"#, r#"{"l":[3]}"#, r#"{"l":[3]}"#, r#"{"l":[1,2]}"#],
            // The lines of a list still merge.
            &[
                "{\"l\": [\n1,\n2,\n3\n], \"k\": 1, \"m\": 1}",
                "{\"l\": [\n7,\n2,\n3\n], \"k\": 2, \"m\": 1}",
                "{\"l\": [\n1,\n2,\n9\n], \"k\": 1, \"m\": 2}",
                "{\"l\": [\n7,\n2,\n9\n], \"k\": 2, \"m\": 2}",
            ],
            // The same new key, with the same value, on different lines.
            &[
                "{\n\"a\":1,\n\"b\":1\n}",
                "{\n\"z\":1,\n\"a\":1,\n\"b\":1\n}",
                "{\n\"a\":1,\n\"z\":1,\n\"b\":1\n}",
                "{\n\"a\":1,\n\"z\":1,\n\"b\":1\n}",
            ],
        ],
    );
    check(
        "Preferences",
        &[&["\u{feff}{}", "\u{feff}{\"a\":1}", "\u{feff}{\"b\":1}", "\u{feff}{\"a\":1,\"b\":1}"]],
    );
}

#[test]
fn a_comment_that_cannot_be_carried_over_is_a_conflict() {
    let texts = ["{\"a\":1,\"b\":1}", "{\"a\":/* why */2,\"b\":1}", "{\"a\":1,\"b\":2}"];
    assert_eq!(merged("s.json", texts), (texts[2].into(), Some(texts[1].into())));
}

#[test]
fn toml_merges_by_key_and_keeps_its_layout() {
    check(
        "c.toml",
        &[
            &[
                "a=1\nb=1\n",
                "k=1\na=1\nb=1\n",
                "a=1\nb=1\nk=2\n",
                "a=1\nb=1\nk=2\n",
                "a=1\nb=1\nk=1\n",
            ],
            &[
                "[t]\na = 1 # one\n\n[u]\nz = 1\n",
                "[t]\na = 1 # one\n# why\nb = 2\n\n[u]\nz = 1\n",
                "[t]\na = 1 # one\nc   = 'x'\nd = 0x10\ne = 1\n\n[u]\nz = 1\n",
                "[t]\na = 1 # one\nc   = 'x'\nd = 0x10\ne = 1\n# why\nb = 2\n\n[u]\nz = 1\n",
            ],
            &["a=1\n", "a=1\n[t]\nx=1\n", "a=1\n[t]\ny=2\n", "a=1\n[t]\ny=2\nx=1\n"],
            // Appended after the other's section, the key would mean something else.
            &["a=1\n", "a=1\n[t]\nx=1\n", "a=1\nb=2\n", "a=1\nb=2\n[t]\nx=1\n"],
            &[
                "d = { v = 1, w = 1 }\n",
                "d = { v = 2, w = 1 }\n",
                "d = { v = 1, w = 2 }\n",
                "d = { v = 2, w = 2 }\n",
            ],
            &[
                "[[k]]\nn=0\n",
                "[[k]]\nn=0\n[[k]]\nn=1\n",
                "[[k]]\nn=0\n[[k]]\nn=2\n",
                "[[k]]\nn=0\n[[k]]\nn=1\n[[k]]\nn=2\n",
            ],
        ],
    );
}

#[test]
fn no_merge_breaks_a_valid_file() {
    check(
        "a.YAML",
        &[
            &[
                "a: 1\nb: 1\n",
                "k: 1\na: 2\nb: 1\n",
                "a: 1\nb: 1\nk: 2\n",
                "a: 2\nb: 1\nk: 2\n",
                "k: 1\na: 2\nb: 1\n",
            ],
            &["a: 1\n", "a: 1\nk: 1\n", "a: 1\nk: 2\n", "a: 1\nk: 2\n", "a: 1\nk: 1\n"],
        ],
    );
    let lists = ["[\n\n\n\n]\n", "[\n1\n\n\n\n]\n", "[\n\n\n\n2\n]\n"];
    assert_eq!(merged("a.json", lists), (lists[2].into(), Some(lists[1].into())));
    assert_eq!(merged("a.txt", lists).1, None);
    let deep = ["1", "2", "3"].map(|it| "{\"a\":".repeat(5000) + it + &"}".repeat(5000));
    assert!(merged("a.json", deep.each_ref().map(String::as_str)).1.is_some());
}

#[test]
fn markers_go_around_each_difference_and_are_told_from_text() {
    let versions: [&[u8]; 2] = [b"T\n=======\na\nz", b"T\n=======\nb\nz"];
    let marked = with_markers(versions, ["kept", "other\n"]);
    assert_eq!(marked, b"T\n=======\n<<<<<<< kept\na\n=======\nb\n>>>>>>> other \nz");
    assert!(has_markers(&marked, versions) && !has_markers(versions[0], versions));
}

/// For each line of the base, and then its end: keep, cut, change, insert before, or both of those.
fn edited(base: &[u8], steps: &[u8], name: char) -> String {
    let mut text = String::new();
    for (at, step) in steps.iter().enumerate().take(base.len() + 1) {
        if matches!(step, 2 | 3) {
            text += &format!("{name} adds {at}\n");
        }
        match (base.get(at), step) {
            (Some(line), 1) => text += &format!("line {line} {name}{at}\n"),
            (Some(_), 3) => text += &format!("{name}{at}\n"),
            (Some(line), 2 | 4..) => text += &format!("line {line}\n"),
            _ => {}
        }
    }
    text
}

/// For each of six keys, its value if it is there; and whether they are written backwards.
fn settings() -> impl Strategy<Value = (Vec<Option<u8>>, bool)> {
    (vec(proptest::option::weighted(0.8, 0u8..2), 6), proptest::bool::weighted(0.2))
}

fn written(name: &str, (values, is_backwards): &(Vec<Option<u8>>, bool)) -> String {
    let mut rows: Vec<_> =
        values.iter().enumerate().filter_map(|(at, it)| Some((at, (*it)?))).collect();
    if *is_backwards {
        rows.reverse();
    }
    let rows = rows.iter().map(|(at, value)| match name {
        "s.toml" => format!("k{at} = {value}\n"),
        _ => format!("\"k{at}\": {value}\n"),
    });
    match name {
        "s.json" => format!("{{\n{}}}\n", rows.collect::<Vec<_>>().join(",").replace("\n,", ",\n")),
        _ => rows.collect(),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..seeded() })]

    /// The base repeats its lines, so that there are many ways to line the sides up with it.
    #[test]
    fn no_line_is_dropped_outside_a_conflict(base in vec(0u8..5, 0..9), a in vec(0u8..9, 9), b in vec(0u8..9, 9)) {
        let texts = [edited(&base, &[9; 9], '-'), edited(&base, &a, 'a'), edited(&base, &b, 'b')];
        let (standing, other) = merged_text_of(texts.each_ref().map(String::as_str));
        let other = other.unwrap_or(standing.clone());
        for (side, result) in [(&texts[1], &other), (&texts[2], &standing)] {
            for line in side.lines().filter(|line| !texts[0].lines().any(|old| old == *line)) {
                prop_assert_eq!(result.lines().filter(|it| *it == line).count(), 1, "{}", line);
            }
        }
        let is_written = |line| texts[1].lines().chain(texts[2].lines()).any(|it| it == line);
        prop_assert!(standing.lines().chain(other.lines()).all(is_written));
    }

    #[test]
    fn a_line_that_both_sides_kept_stays(a in vec(0u8..9, 9), b in vec(0u8..9, 9)) {
        let base: Vec<u8> = (0..8).collect();
        let texts = [edited(&base, &[9; 9], '-'), edited(&base, &a, 'a'), edited(&base, &b, 'b')];
        let (standing, _) = merged_text_of(texts.each_ref().map(String::as_str));
        for line in texts[1].lines().filter(|line| texts[2].lines().any(|it| it == *line)) {
            prop_assert_eq!(standing.lines().filter(|it| *it == line).count(), 1, "{}", line);
        }
    }

    #[test]
    fn settings_stay_valid_and_keep_each_new_value(base in settings(), a in settings(), b in settings()) {
        for name in ["s.json", "s.toml", "s.yaml"] {
            let texts = [&base, &a, &b].map(|it| written(name, it));
            let (standing, other) = merged(name, texts.each_ref().map(String::as_str));
            let other = other.unwrap_or(standing.clone());
            let syntax = Syntax::shared_by(name, b"", [texts[1].as_bytes(), texts[2].as_bytes()]).unwrap();
            for ((values, _), result) in [(&a, &other), (&b, &standing)] {
                prop_assert!(syntax.accepts(result.as_bytes()), "{}", result);
                for (at, value) in values.iter().enumerate().filter(|(at, it)| **it != base.0[*at]) {
                    let Some(value) = value else { continue };
                    let rows = [format!("k{at} = {value}"), format!("\"k{at}\": {value}")];
                    prop_assert!(rows.iter().any(|row| result.contains(row)), "{} {}", at, result);
                }
            }
        }
    }
}
