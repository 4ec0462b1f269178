//! The options before a key in authorized_keys. A restriction is either enforced, or has no
//! bearing on sgard, or makes the key unusable: none ever turns into full access.

use std::net::IpAddr;

use ipnet::IpNet;
use jiff::{civil::DateTime, tz::TimeZone};
use sgard_core::Timestamp;

/// Options that sgardd may ignore. They leave a login free to run any command, so the key's holder
/// could read and write the daemon's folder anyway.
const IGNORED_OPTIONS: [&str; 15] = [
    "restrict",
    "agent-forwarding",
    "no-agent-forwarding",
    "port-forwarding",
    "no-port-forwarding",
    "pty",
    "no-pty",
    "user-rc",
    "no-user-rc",
    "x11-forwarding",
    "no-x11-forwarding",
    "environment",
    "permitopen",
    "permitlisten",
    "tunnel",
];

#[derive(Clone, Default)]
pub(crate) struct KeyOptions {
    /// The patterns of each `from=`.
    from: Vec<Vec<String>>,
    expires_at: Option<i64>,
    pub(super) no_touch_required: bool,
    pub(super) verify_required: bool,
}

impl KeyOptions {
    /// The options, unquoted, and the rest of the line.
    pub(super) fn split_off(line: &str) -> (Vec<String>, &str) {
        let mut options = Vec::new();
        let mut option = String::new();
        let mut quoted = false;
        let mut characters = line.char_indices().peekable();
        while let Some((at, c)) = characters.next() {
            match c {
                '\\' if characters.next_if(|(_, next)| *next == '"').is_some() => option.push('"'),
                '"' => quoted = !quoted,
                ',' if !quoted => options.push(std::mem::take(&mut option)),
                _ if c.is_whitespace() && !quoted => {
                    options.push(option);
                    return (options, &line[at..]);
                }
                _ => option.push(c),
            }
        }
        (options, "")
    }

    pub(super) fn parse(options: &[String]) -> Result<Self, String> {
        let mut parsed = Self::default();
        for option in options {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            match name.to_lowercase().as_str() {
                "from" => {
                    let patterns: Vec<String> =
                        value.split(',').map(|pattern| pattern.trim().to_lowercase()).collect();
                    // An exclusion that matches nothing would let in those whom it was meant to keep out.
                    let mut denied =
                        patterns.iter().filter_map(|pattern| pattern.strip_prefix('!'));
                    if let Some(unread) = denied.find(|pattern| !is_address_pattern(pattern)) {
                        return Err(format!(
                            "from= excludes {unread:.60}, which is no address or network, and sgardd looks up no names"
                        ));
                    }
                    parsed.from.push(patterns);
                }
                "expiry-time" => {
                    let time =
                        parse_expiry(value).ok_or("expiry-time= is not YYYYMMDD[HHMM[SS]][Z]")?;
                    // Of several, the earliest counts.
                    parsed.expires_at =
                        Some(parsed.expires_at.map_or(time, |other| other.min(time)));
                }
                "no-touch-required" => parsed.no_touch_required = true,
                "verify-required" => parsed.verify_required = true,
                name if IGNORED_OPTIONS.contains(&name) => {}
                name => return Err(format!("sgardd cannot enforce the option {name:.40}")),
            }
        }
        Ok(parsed)
    }

    pub(crate) fn admit(&self, address: IpAddr, now: Timestamp) -> bool {
        let allowed_by = |patterns: &Vec<String>| {
            let denied = patterns
                .iter()
                .filter_map(|pattern| pattern.strip_prefix('!'))
                .any(|pattern| covers(pattern, address));
            !denied && patterns.iter().any(|pattern| covers(pattern, address))
        };
        self.expires_at.is_none_or(|end| now.seconds() < end) && self.from.iter().all(allowed_by)
    }
}

/// In the daemon's time zone unless it ends in Z, as sshd reads it.
fn parse_expiry(text: &str) -> Option<i64> {
    let (digits, zone) = match text.strip_suffix(['Z', 'z']) {
        Some(digits) => (digits, TimeZone::UTC),
        None => (text, TimeZone::system()),
    };
    // A date, which may have hours and minutes, and then seconds. What is left out is zero.
    if ![8, 12, 14].contains(&digits.len()) {
        return None;
    }
    let time = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}")).ok()?;
    zone.to_timestamp(time).ok().map(|time| time.as_second())
}

fn is_address_pattern(pattern: &str) -> bool {
    let is_allowed = |c: char| {
        c.is_ascii_digit() || ".:*?".contains(c) || pattern.contains(':') && c.is_ascii_hexdigit()
    };
    pattern.parse::<IpNet>().is_ok()
        || pattern.parse::<IpAddr>().is_ok()
        || pattern.contains(['*', '?']) && pattern.chars().all(is_allowed)
}

fn covers(pattern: &str, address: IpAddr) -> bool {
    match (pattern.parse::<IpNet>(), pattern.parse::<IpAddr>()) {
        (Ok(network), _) => network.contains(&address),
        (_, Ok(single)) => single == address,
        _ => {
            (pattern == "localhost" && address.is_loopback())
                || matches_glob(pattern.as_bytes(), address.to_string().as_bytes())
        }
    }
}

/// `*` stands for any run of characters, and `?` for one.
fn matches_glob(pattern: &[u8], text: &[u8]) -> bool {
    // For each length, whether the pattern so far matches that much of the text. Trying every place
    // for every `*` instead would take exponential time.
    let mut matches = vec![false; text.len() + 1];
    matches[0] = true;
    for &wanted in pattern {
        if wanted == b'*' {
            for length in 1..=text.len() {
                matches[length] |= matches[length - 1];
            }
        } else {
            for length in (1..=text.len()).rev() {
                matches[length] =
                    matches[length - 1] && (wanted == b'?' || wanted == text[length - 1]);
            }
            matches[0] = false;
        }
    }
    matches[text.len()]
}
