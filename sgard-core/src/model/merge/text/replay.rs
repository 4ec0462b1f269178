//! Replays the merges in real repositories' histories, against git and against what their authors
//! made of git's conflicts. docs/reliability.md has the command and the figures.

use std::{collections::BTreeMap, path::Path, process::Command};

use similar::TextDiff;

use super::{Merged, merge_text};

fn git(repository: &str, arguments: &[&str]) -> (Option<i32>, Vec<u8>) {
    let ran = Command::new("git").args(["-C", repository]).args(arguments).output().unwrap();
    (ran.status.code(), ran.stdout)
}

fn lines_from(repository: &str, arguments: &[&str]) -> Vec<String> {
    String::from_utf8_lossy(&git(repository, arguments).1).lines().map(Into::into).collect()
}

/// Each text file that both parents of a merge changed: its name, and its base, earlier side, later
/// side and result.
fn two_sided_files(repository: &str, merge: &[&str]) -> Vec<(String, [Vec<u8>; 4])> {
    let [result, first, second] = merge[..] else { return Vec::new() };
    let [base] = &lines_from(repository, &["merge-base", "--all", first, second])[..] else {
        return Vec::new();
    };
    let changed = |side| {
        lines_from(
            repository,
            &["diff", "--no-renames", "--diff-filter=M", "--name-only", base, side],
        )
    };
    let (by_first, by_second) = (changed(first), changed(second));
    let versions = |name: String| {
        let mut sides = [first, second];
        sides.sort_by_cached_key(|side| {
            lines_from(repository, &["log", "-1", "--format=%at", side, "--", &name])
        });
        let read = [base, sides[0], sides[1], result]
            .map(|commit| git(repository, &["cat-file", "blob", &format!("{commit}:{name}")]));
        let is_text = read.iter().all(|(code, bytes)| *code == Some(0) && !bytes.contains(&0));
        (is_text && read[1] != read[2]).then(|| (name, read.map(|(_, bytes)| bytes)))
    };
    by_first.into_iter().filter(|name| by_second.contains(name)).filter_map(versions).collect()
}

fn merged_by_git(scratch: &Path, [base, earlier, later, _]: &[Vec<u8>; 4]) -> Option<Vec<u8>> {
    for (name, bytes) in [("base", base), ("earlier", earlier), ("later", later)] {
        std::fs::write(scratch.join(name), bytes).unwrap();
    }
    let (code, merged) =
        git(scratch.to_str().unwrap(), &["merge-file", "-p", "earlier", "base", "later"]);
    (code == Some(0)).then_some(merged)
}

fn sorted_lines(text: &[u8]) -> Vec<&[u8]> {
    let mut lines: Vec<&[u8]> = text.split(|&byte| byte == b'\n').collect();
    lines.sort();
    lines
}

#[test]
#[ignore = "it needs clones of real repositories, named in SGARD_REPLAY"]
fn real_merges_give_gits_result_wherever_both_are_clean() {
    let scratch = tempfile::tempdir().unwrap();
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for repository in std::env::var("SGARD_REPLAY").unwrap().split(':') {
        for merge in lines_from(repository, &["rev-list", "--merges", "--parents", "HEAD"]) {
            let merge: Vec<&str> = merge.split(' ').collect();
            for (name, versions) in two_sided_files(repository, &merge) {
                let [base, earlier, later, by_author] = &versions;
                let ours = merge_text(&name, base, earlier, later);
                let outcome = match (merged_by_git(scratch.path(), &versions), &ours) {
                    (Some(gits), Merged::Clean(ours)) if gits == *ours => "both clean: the same",
                    (Some(_), Merged::Clean(_)) => "both clean: different",
                    (Some(_), Merged::Clash { .. }) => "only git is clean",
                    (None, Merged::Clash { .. }) => "both conflict",
                    (None, Merged::Clean(ours)) if ours == by_author => "settled: as the author",
                    (None, Merged::Clean(ours))
                        if sorted_lines(ours) == sorted_lines(by_author) =>
                    {
                        "settled: the author's lines, in another order"
                    }
                    (None, Merged::Clean(_)) => "settled: otherwise",
                };
                *counts.entry(outcome).or_default() += 1;
                println!("{outcome}\t{repository}\t{}\t{name}", merge[0]);
                if let ("settled: otherwise", Merged::Clean(ours)) = (outcome, &ours) {
                    let [ours, theirs] = [ours, by_author].map(|it| String::from_utf8_lossy(it));
                    println!(
                        "{}",
                        TextDiff::from_lines(&ours, &theirs).unified_diff().context_radius(2)
                    );
                }
            }
        }
    }
    println!("{counts:#?}");
    assert!(counts.contains_key("both clean: the same"));
    assert!(!counts.contains_key("both clean: different"));
}
