//! Changesets against a repository that moves on.

use super::*;
use crate::{
    model::{Author, Signer, Value},
    repository::Repository,
};

struct Rig(Repository, tempfile::TempDir);

fn path(name: &str) -> ManifestPath {
    format!("~/{name}").parse().unwrap()
}

fn author() -> Result<Author> {
    Ok(Author::new("jane", "test", &Signer::of_nobody(), Timestamp::now()))
}

impl Rig {
    fn new(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let rig =
            Self(Repository::open_or_create(folder.path(), Timestamp::now()).unwrap(), folder);
        rig.land(&rig.writing(files)).unwrap();
        assert!(rig.1.path().join("manifest.yaml").exists());
        rig
    }

    fn head(&self) -> View {
        self.0.editor(&author).unwrap().view()
    }

    /// Empty content deletes.
    fn writing(&self, files: &[(&str, &str)]) -> Changeset {
        let mut changeset = Changeset::new(&self.head());
        for (name, content) in files {
            match *content {
                "" => changeset.delete(&path(name), Timestamp::now()),
                _ => changeset
                    .write(&path(name), content.as_bytes().into(), Timestamp::now())
                    .unwrap(),
            }
        }
        changeset
    }

    fn land(&self, changeset: &Changeset) -> Result<(), Code> {
        let mut editor = self.0.editor(&author).unwrap();
        let received = self.0.decode_changeset(editor.view().revision(), &changeset.encode());
        let rebased = received.and_then(|received| self.0.rebase(&received, &editor.view()));
        rebased
            .and_then(|rebased| editor.record(&rebased, &author()?, "m", BTreeMap::new()))
            .map(drop)
            .map_err(|error| error.code())
    }

    fn read(&self, name: &str) -> Vec<u8> {
        self.0.read_blob(self.head().entry(&path(name)).unwrap().blob().unwrap(), 100).unwrap()
    }
}

#[test]
fn changes_to_different_lines_both_stand() {
    let rig = Rig::new(&[("f", "1\n2\n3\n")]);
    let late = rig.writing(&[("f", "one\n2\n3\n")]);
    rig.land(&rig.writing(&[("f", "1\n2\nthree\n")])).unwrap();
    rig.land(&late).unwrap();
    assert_eq!(rig.read("f"), b"one\n2\nthree\n");
}

#[test]
fn whatever_would_undo_another_change_is_stale() {
    let cases = [
        (("f", "a"), ("f", "b")),
        (("f", ""), ("f", "b")),
        (("f", "a"), ("f", "")),
        (("g", "a"), ("g", "b")),
        (("g", "a"), ("g/h", "b")),
        (("g/h", "a"), ("g", "b")),
    ];
    for (first, second) in cases {
        let rig = Rig::new(&[("f", "1")]);
        let late = rig.writing(&[second]);
        rig.land(&rig.writing(&[first])).unwrap();
        let head = rig.head().revision();
        assert_eq!(
            (rig.land(&late), rig.head().revision()),
            (Err(Code::Stale), head),
            "{first:?}, {second:?}"
        );
    }
}

#[test]
fn a_changeset_cannot_name_content_that_it_does_not_bring() {
    let rig = Rig::new(&[("payroll", "secret")]);
    let mut copy = Changeset::new(&rig.head());
    copy.place(&path("mine"), rig.head().entry(&path("payroll")).unwrap(), Timestamp::now())
        .unwrap();
    assert_eq!(rig.land(&copy), Err(Code::Invalid));
    assert_eq!(rig.land(&Rig::new(&[("f", "1")]).writing(&[("f", "2")])), Err(Code::Invalid));
}

#[test]
fn a_path_that_no_machine_would_write_is_refused() {
    let rig = Rig::new(&[("f", "1"), ("d/f", "1")]);
    for name in ["f/g", "d", ".git/hooks/x", "a/.SGARD/b", &"x".repeat(256)] {
        assert!(
            Changeset::new(&rig.head()).write(&path(name), Vec::new(), Timestamp::now()).is_err(),
            "{name}"
        );
    }
}

#[test]
fn hooks_and_attributes_are_shown_and_a_purge_is_refused() {
    let rig = Rig::new(&[("f", "1")]);
    let (mut changeset, mut entry) =
        (rig.writing(&[]), rig.head().entry(&path("f")).unwrap().clone());
    entry.set(Flag::Locked, true);
    changeset.result.track(entry);
    changeset.result.settings.put(
        settings::HOOKS,
        "h",
        Some(Value::map([("command", Value::texts(["rm", "-r"]))])),
    );
    let shown: Vec<_> = changeset
        .other_changes()
        .into_iter()
        .map(|change| (change.subject, change.after.unwrap()))
        .collect();
    assert_eq!(
        shown,
        [
            ("~/f: locked".into(), "true".into()),
            ("hooks.h".into(), r#"{"command":["rm","-r"]}"#.into())
        ]
    );
    assert!(changeset.changes_settings());
    changeset.result.settings.put(settings::PURGES, "p", Some(Value::Null));
    assert_eq!(rig.land(&changeset), Err(Code::Invalid));
}

#[test]
fn no_damage_to_the_bytes_causes_a_panic() {
    let rig = Rig::new(&[("f", "1")]);
    let (bytes, head, mut random) = (
        rig.writing(&[("f", ""), ("g", "2")]).encode(),
        rig.head().revision(),
        fastrand::Rng::with_seed(7),
    );
    for length in 0..bytes.len() {
        assert!(rig.0.decode_changeset(head, &bytes[..length]).is_err());
        let mut damaged = bytes.clone();
        damaged[length] = random.u8(..);
        let _ =
            rig.0.decode_changeset(head, &damaged).and_then(|changeset| rig.0.diffs(&changeset));
    }
}
