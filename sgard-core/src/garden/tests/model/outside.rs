//! What other programs do to manifest.yaml: the Go program, and a person with an editor.

use std::fmt::Write;

use super::{run::PASSPHRASE, *};
use crate::{
    garden::content::Contents,
    model::{Content, Flag, Manifest, Value, manifest::settings::KEY_SLOTS},
    secrets::{Key, Slot},
};

pub(super) fn listing(host: &Host) -> PathBuf {
    host.garden().folder().join("manifest.yaml")
}

fn store(host: &Host, bytes: &[u8]) -> Content {
    let hash = BlobId::of(bytes).to_string();
    let folder = host.garden().folder().join(format!("blobs/{}/{}", &hash[..2], &hash[2..4]));
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join(hash), bytes).unwrap();
    Content::File(BlobId::of(bytes))
}

/// Writes only the fields that the Go program knows, in its layout.
fn write_as_go(host: &Host, manifest: &Manifest) {
    let stamp = &manifest.stamp;
    let mut out =
        format!("version: 1\ncreated: {}\nupdated: {}\nfiles:\n", stamp.created, Timestamp::now());
    for entry in manifest.entries.iter() {
        writeln!(out, "    - path: {}\n      type: {}", entry.path, entry.type_name()).unwrap();
        writeln!(out, "      mode: \"{}\"\n      updated: {}", entry.mode(), entry.updated)
            .unwrap();
        let known = ["plaintext_hash", "encrypted", "locked", "only", "never"];
        let attributes =
            known.into_iter().filter_map(|name| Some((name, json(entry.attributes().get(name)?))));
        let content = [
            ("hash", entry.blob().map(|it| it.to_string())),
            ("target", entry.target().map(Into::into)),
        ];
        for (name, value) in
            attributes.chain(content.into_iter().filter_map(|(name, it)| Some((name, it?))))
        {
            writeln!(out, "      {name}: {value}").unwrap();
        }
    }
    out += "encryption:\n    algorithm: xchacha20-poly1305\n    kek_slots:\n";
    for slot in Slot::all(&manifest.settings) {
        writeln!(out, "        {}:", slot.name).unwrap();
        for name in
            ["type", "argon2_time", "argon2_memory", "argon2_threads", "salt", "wrapped_dek"]
        {
            slot.value
                .get(name)
                .iter()
                .for_each(|it| writeln!(out, "            {name}: {}", json(it)).unwrap());
        }
    }
    writeln!(out, "exclude: {}", json(&Value::texts(manifest.settings.keys("exclude")))).unwrap();
    fs::write(listing(host), out).unwrap();
}

fn json(value: &Value) -> String {
    match value {
        Value::Text(text) => format!("{text:?}"),
        Value::Int(number) => number.to_string(),
        Value::List(items) => {
            format!("[{}]", items.iter().map(json).collect::<Vec<_>>().join(", "))
        }
        _ => "true".into(),
    }
}

/// `verb` is `checkpoint`, which records the files that were `edited` here, or `rotate-dek`.
pub(super) fn go(host: &Host, reader: &Garden, verb: &str, edited: &[String]) -> Option<()> {
    let mut manifest = Manifest::from_yaml(&fs::read(listing(host)).unwrap()).ok()?;
    let contents = Contents::new(&reader.workspace, &manifest, &Default::default());
    // It knows one key, from the slot of that name.
    let key = contents.keyring.with_keys(|ring| {
        let (_, id) = ring.opened.iter().find(|(slot, _)| slot.name == Slot::PASSPHRASE)?;
        ring.keys.get(id).cloned()
    });
    let (key, new_key) = (key.ok()??, Key::random().unwrap());
    for mut entry in manifest.entries.clone().iter().filter(|entry| entry.blob().is_some()).cloned()
    {
        let name = entry.path.relative().to_owned();
        if verb == "rotate-dek" && entry.is_encrypted() {
            let sealed = reader.workspace.repository.read_blob(entry.blob()?, 1 << 20).ok()?;
            entry.version.content = store(host, &new_key.seal(&key.open(&sealed)?).unwrap());
        } else if verb == "checkpoint" && edited.contains(&name) && !entry.is(Flag::Locked) {
            let bytes = fs::read(host.at(&name)).ok()?;
            if entry.is_encrypted() {
                entry.set_attribute("plaintext_hash", Some(Value::text(BlobId::of(&bytes))));
            }
            let blob = if entry.is_encrypted() { key.seal(&bytes).unwrap() } else { bytes };
            entry.version.content = store(host, &blob);
            entry.updated = Timestamp::now();
        }
        manifest.entries.insert(entry);
    }
    if verb == "rotate-dek" {
        let slot = Slot::for_passphrase(&new_key, PASSPHRASE).unwrap();
        manifest.settings.put(KEY_SLOTS, Slot::PASSPHRASE, Some(slot));
    }
    write_as_go(host, &manifest);
    Some(())
}

/// Cuts manifest.yaml off before the first line that has `word`.
pub(super) fn cut_before(host: &Host, word: &str) {
    let text = fs::read_to_string(listing(host)).unwrap();
    let kept = text.split_inclusive('\n').take_while(|line| !line.contains(word));
    fs::write(listing(host), kept.collect::<String>()).unwrap();
}

/// Deletes the first key that is `word`, with all that is nested in it.
pub(super) fn delete_key(host: &Host, word: &str) {
    let text = fs::read_to_string(listing(host)).unwrap();
    let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
    let indent = |line: &str| line.len() - line.trim_start().len();
    if let Some(at) =
        lines.iter().position(|line| line.trim_start().starts_with(&format!("{word}:")))
    {
        let nested =
            lines[at + 1..].iter().take_while(|line| indent(line) > indent(lines[at])).count();
        lines.drain(at..=at + nested);
    }
    fs::write(listing(host), lines.concat()).unwrap();
}
