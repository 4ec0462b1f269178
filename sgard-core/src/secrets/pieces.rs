//! Cuts content into the parts by which a secret is known again after it has been edited, wrapped
//! in an editor's swap file, or pasted into another file.

use crate::model::variants::without_marks;

/// Anything shorter is in every file.
pub(super) const SHORTEST_PIECE: usize = 4;
const SHORTEST_WORD: usize = 3;
const SHORTEST_CREDENTIAL: usize = 6;
const LONGEST_CREDENTIAL: usize = 512;
/// Hardly any word is so long, and no phrase of this length turns up by chance.
const LONGER_THAN_A_WORD: usize = 16;
const LONG_LINE: usize = 256;

/// How the name of a field that holds a credential ends.
const CREDENTIAL_NAMES: [&str; 8] =
    ["password", "passwd", "passphrase", "pass", "pwd", "secret", "token", "key"];

/// The lines that say something, with long ones cut up. A NUL ends a line too, as in Vim's swap
/// files, and binary content falls apart at those bytes often enough.
pub(super) fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes
        .split(|byte| matches!(byte, b'\n' | b'\r' | 0))
        .map(|line| without_marks(line.trim_ascii()))
        .filter(|line| !is_boilerplate(line) && !is_only_a_branch(line))
        .flat_map(cut_up)
        .filter(|piece| piece.len() >= SHORTEST_PIECE)
}

/// Lines that files of one kind have in common: `#!/bin/sh`, `[default]`, `<?xml …`, `-----BEGIN …`.
fn is_boilerplate(line: &[u8]) -> bool {
    let is_section = line.len() < 40 && line.starts_with(b"[") && line.ends_with(b"]");
    let starts: [&[u8]; 4] = [b"#!", b"<?xml", b"<!DOCTYPE", b"-----"];
    is_section
        || starts.iter().any(|start| line.starts_with(start))
        || line.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric())
}

/// Whether a template's line only opens or closes a branch, as many templates' do alike.
fn is_only_a_branch(line: &[u8]) -> bool {
    let is_branch = || {
        let (tag, rest) = std::str::from_utf8(line.strip_prefix(b"{%")?).ok()?.split_once("%}")?;
        let keyword = tag.trim_matches('-').split_whitespace().next()?;
        let is_a_mark = rest.starts_with("{# ") && rest.find("#}") == Some(rest.len() - 2);
        let ends_here = rest.is_empty() || is_a_mark && rest.contains(" variant");
        Some(ends_here && ["if", "elif", "else", "endif", "endfor"].contains(&keyword))
    };
    is_branch() == Some(true)
}

/// Cuts where the content says, so that an insertion changes only the piece that it is in.
fn cut_up(mut line: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let is_cut = |at: &usize| {
            let last_four =
                u32::from_le_bytes([line[at - 4], line[at - 3], line[at - 2], line[at - 1]]);
            // A multiplicative hash, whose top six bits are zero at one place in 64.
            last_four.wrapping_mul(0x9e37_79b1) >> 26 == 0
        };
        let end = match line.len() {
            0 => return None,
            length if length <= LONG_LINE => length,
            length => {
                let longest = length.min(4 * LONG_LINE);
                (32..longest).find(is_cut).unwrap_or(longest)
            }
        };
        let (piece, rest) = line.split_at(end);
        line = rest;
        Some(piece)
    })
}

/// The runs of letters and digits, by which a small file is recognised when every line has changed.
pub(super) fn words(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(bytes)
        .flat_map(|line| line.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric()))
        .filter(|word| word.len() >= SHORTEST_WORD)
}

/// The parts that are a secret on their own, wherever they turn up: what follows a name such as
/// `password`, what looks random, and the whole of a secret that is one line.
pub(super) fn credentials(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut first_two = lines(bytes).take(2);
    let only_line = first_two.next().filter(|_| first_two.next().is_none());
    let in_lines = lines(bytes).filter(|line| line.is_ascii()).flat_map(credentials_in_line);
    only_line
        .into_iter()
        .chain(in_lines)
        .filter(|found| (SHORTEST_CREDENTIAL..=LONGEST_CREDENTIAL).contains(&found.len()))
}

fn credentials_in_line(line: &[u8]) -> Vec<&[u8]> {
    let fields = line
        .split(|byte| byte.is_ascii_whitespace() || b"=:,;\"'<>(){}".contains(byte))
        .filter(|field| !field.is_empty());
    let mut found = credentials_by_position(line);
    if let Some(passphrase) = passphrase_in(line) {
        found.push(passphrase);
    }
    let mut follows_name = false;
    for field in fields {
        let is_place = matches!(field[0], b'~' | b'/' | b'$');
        if looks_random(field) && !is_place {
            found.push(field);
        } else if follows_name && !is_place {
            found.push(telling_part(field, line));
        }
        follows_name = CREDENTIAL_NAMES.iter().any(|name| {
            field.len() >= name.len()
                && field[field.len() - name.len()..].eq_ignore_ascii_case(name.as_bytes())
        });
    }
    found
}

/// What to look for: the password alone or, if it could be an ordinary word, its whole context.
fn telling_part<'a>(password: &'a [u8], context: &'a [u8]) -> &'a [u8] {
    let most_consonants = password.split(|byte| b"aeiouy".contains(byte)).map(<[u8]>::len).max();
    let could_be_a_word = password.iter().all(u8::is_ascii_lowercase)
        && password.len() < LONGER_THAN_A_WORD
        && most_consonants < Some(6);
    if could_be_a_word { context } else { password }
}

/// A password of several words. Quotes or an assignment tell it from prose about passwords.
fn passphrase_in(line: &[u8]) -> Option<&[u8]> {
    let line = std::str::from_utf8(line).ok()?;
    let lowercase = line.to_ascii_lowercase();
    let name_ends = CREDENTIAL_NAMES
        .iter()
        .flat_map(|name| lowercase.match_indices(name).map(|(at, name)| at + name.len()));
    let is_quote = |it: char| it == '"' || it == '\'';
    let value_after = |end: usize| {
        let rest = line[end..].strip_prefix(is_quote).unwrap_or(&line[end..]).trim_start();
        let assigned = rest.strip_prefix(['=', ':']).map(str::trim_start);
        let value = assigned.unwrap_or(rest);
        match value.chars().next().filter(|&first| is_quote(first)) {
            Some(quote) => value[1..].split(quote).next(),
            None => assigned,
        }
    };
    let is_a_phrase = |value: &&str| {
        value.len() >= LONGER_THAN_A_WORD
            && value.contains(' ')
            && value.starts_with(char::is_alphanumeric)
    };
    name_ends.filter_map(value_after).find(is_a_phrase).map(str::as_bytes)
}

/// What no name announces: the last field of a `.pgpass` line, the password in an address, and
/// a random part of its path, as a webhook has.
fn credentials_by_position(line: &[u8]) -> Vec<&[u8]> {
    let Ok(line) = std::str::from_utf8(line) else { return Vec::new() };
    let mut found = Vec::new();
    if let [_, port, _, _, password] = line.splitn(5, ':').collect::<Vec<_>>()[..]
        && (port == "*" || port.parse::<u16>().is_ok())
        && !line.contains(' ')
    {
        found.push(telling_part(password.as_bytes(), line.as_bytes()));
    }
    let words = line.split(|it: char| it.is_ascii_whitespace() || "\"'<>".contains(it));
    for (_, address) in words.filter_map(|word| word.split_once("://")) {
        let (login, place) = address.rsplit_once('@').unwrap_or(("", address));
        // A password that starts with `$` only names a variable.
        if let Some((_, password)) = login.split_once(':')
            && !password.starts_with('$')
        {
            found.push(telling_part(password.as_bytes(), login.as_bytes()));
        }
        let parts = place.split(['/', '?', '&', '=', '#']).skip(1).chain([login]);
        found.extend(parts.map(str::as_bytes).filter(|part| looks_random(part)));
    }
    found
}

/// Names and words keep to letters or to digits for long stretches, and random text does not.
fn looks_random(field: &[u8]) -> bool {
    let class = |byte: &u8| (byte.is_ascii_digit(), byte.is_ascii_uppercase());
    let changes = field
        .windows(2)
        .filter(|pair| {
            pair.iter().all(u8::is_ascii_alphanumeric) && class(&pair[0]) != class(&pair[1])
        })
        .count();
    field.len() >= 12 && changes * 3 >= field.len() && field.iter().any(u8::is_ascii_digit)
}
