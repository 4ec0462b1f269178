//! Quotas, which bound what a user keeps, and rates, which bound how fast anyone asks.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    net::IpAddr,
    str::FromStr,
    sync::Mutex,
    time::{Duration, Instant},
};

use sgard_core::{Code, Error, Result};

use crate::{
    model::{errors::invalid, locked, names::words},
    policy::Level,
};

const MIB: u64 = 1 << 20;

words! {
    Quota "a quota" {
        Repositories = "max_repositories",
        DocumentSize = "max_document_size",
        Documents = "max_documents",
        TotalStorage = "max_total_storage",
    }
}

words! {
    Rate "a rate limit" {
        AnonymousRequests = "anonymous_requests",
        UserRequests = "user_requests",
        UserCreations = "user_creations",
        PasswordFailures = "password_failures",
        AddressSignIns = "address_sign_ins",
        ShareReads = "share_reads",
        AnonymousConnections = "anonymous_connections",
        AnonymousCreations = "anonymous_creations",
        AnonymousMessages = "anonymous_messages",
        AnonymousBytes = "anonymous_bytes",
        UserConnections = "user_connections",
        UserBytes = "user_bytes",
    }
}

impl Quota {
    pub(crate) const ALL: [Self; 4] =
        [Self::Repositories, Self::DocumentSize, Self::Documents, Self::TotalStorage];

    fn usual(self) -> u64 {
        match self {
            Self::Repositories => 1000,
            Self::DocumentSize => 10 * MIB,
            Self::Documents => 10_000,
            Self::TotalStorage => 1024 * MIB,
        }
    }

    /// Refuses to add `more` to `current` if that passes the limit.
    pub(crate) fn check(self, current: u64, more: u64, limit: Option<u64>) -> Result<()> {
        let Some(limit) = limit else { return Ok(()) };
        // What adds nothing is allowed even over the limit.
        if more == 0 || current.saturating_add(more) <= limit {
            return Ok(());
        }
        let message = format!(
            "the quota {self} is {limit}, of which {current} is used, and this needs {more} more"
        );
        let make_room = match self {
            // Deleting a file frees nothing, since history keeps it.
            Self::TotalStorage => "remove a large file and run `sg prune --purge PATH`",
            _ => "delete something",
        };
        let hint = format!(
            "{make_room}, or ask an administrator for `sg admin user edit NAME --quota {self}=AMOUNT`"
        );
        Err(Error::new(Code::QuotaExceeded, message, hint)
            .with_detail("quota", self)
            .with_detail("current", current)
            .with_detail("limit", limit))
    }
}

impl Rate {
    /// How many, in how long.
    fn usual(self) -> (u64, Duration) {
        const MINUTE: Duration = Duration::from_secs(60);
        match self {
            Self::AnonymousRequests => (6000, MINUTE),
            Self::UserRequests => (120_000, MINUTE),
            Self::UserCreations => (1000, 60 * MINUTE),
            Self::PasswordFailures => (10, MINUTE),
            Self::AddressSignIns => (300, MINUTE),
            Self::ShareReads | Self::AnonymousMessages | Self::UserConnections => (100, MINUTE),
            Self::AnonymousConnections => (5, MINUTE),
            Self::AnonymousCreations => (10, 60 * MINUTE),
            Self::AnonymousBytes => (MIB, MINUTE),
            Self::UserBytes => (100 * MIB, MINUTE),
        }
    }
}

/// Reads `500`, `10MiB`, `1GB` or `unlimited`.
pub(crate) fn amount(text: &str) -> Result<Option<u64>> {
    if text == "unlimited" {
        return Ok(None);
    }
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    // Every unit is a power of 1,024, with or without its `i`.
    let power = ["", "k", "m", "g", "t"].iter().position(|prefix| {
        ["", "b", "ib"]
            .iter()
            .any(|end| unit.trim().eq_ignore_ascii_case(&format!("{prefix}{end}")))
    });
    let number = digits
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    number.map(Some).ok_or_else(|| {
        invalid(format!("\"{text:.40}\" is not an amount"), "write 500, 10MiB, 2GiB or unlimited")
    })
}

/// The quotas that are set for one user, or for all. `None` is no limit.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct OwnQuotas(pub(crate) BTreeMap<Quota, Option<u64>>);

impl fmt::Display for OwnQuotas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (quota, limit) in &self.0 {
            match limit {
                Some(limit) => write!(f, "{quota}={limit} ")?,
                None => write!(f, "{quota}=unlimited ")?,
            }
        }
        Ok(())
    }
}

impl FromStr for OwnQuotas {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.split_whitespace().map(setting).collect::<Result<_>>().map(Self)
    }
}

/// Reads `NAME=AMOUNT`.
pub(crate) fn setting<T: FromStr<Err = Error>>(text: &str) -> Result<(T, Option<u64>)> {
    let (name, value) = text
        .split_once('=')
        .ok_or_else(|| invalid(format!("\"{text:.40}\" has no amount"), "write NAME=AMOUNT"))?;
    Ok((name.parse()?, amount(value)?))
}

pub(crate) struct Limits {
    quotas: OwnQuotas,
    rates: HashMap<Rate, Option<u64>>,
    counters: Mutex<Counters>,
}

/// A leaky bucket for each rate and caller.
#[derive(Default)]
struct Counters {
    /// When each bucket will be empty. An empty one is the same as none.
    drained_at: HashMap<(Rate, String), Instant>,
    /// The number of buckets above which the empty ones are removed.
    sweep_at: usize,
}

impl Limits {
    pub(crate) fn new(quotas: &[(Quota, Option<u64>)], rates: &[(Rate, Option<u64>)]) -> Self {
        Self {
            quotas: OwnQuotas(quotas.iter().copied().collect()),
            rates: rates.iter().copied().collect(),
            counters: Mutex::default(),
        }
    }

    /// The built-in amounts do not bind administrators, so that one person's daemon has none.
    pub(crate) fn quota(&self, level: Level, own: &OwnQuotas, quota: Quota) -> Option<u64> {
        let set = own.0.get(&quota).or_else(|| self.quotas.0.get(&quota));
        match set {
            Some(&limit) => limit,
            None if level == Level::Administrator => None,
            None => Some(quota.usual()),
        }
    }

    /// Counts `cost` against someone, unless that would pass the rate.
    pub(crate) fn spend(&self, rate: Rate, who: &str, cost: u64) -> Result<()> {
        let (usual, period) = rate.usual();
        let Some(most) = self.rates.get(&rate).copied().unwrap_or(Some(usual)) else {
            return Ok(());
        };
        let now = Instant::now();
        let mut guard = locked(&self.counters);
        let Counters { drained_at: counters, sweep_at } = &mut *guard;
        if counters.len() > *sweep_at {
            counters.retain(|_, drained_at| *drained_at > now);
            *sweep_at = (counters.len() * 2).max(1024);
        }
        let drained_at = counters.entry((rate, who.into())).or_insert(now);
        // A cost takes its share of the period to drain. The cap keeps that finite when `most` is
        // 0.
        let share = (cost as f64 / most as f64).min(2.0);
        let backlog = drained_at.saturating_duration_since(now) + period.mul_f64(share);
        // The millisecond allows for rounding, so that exactly `most` fit.
        if backlog > period + Duration::from_millis(1) {
            let wait = (backlog - period).as_secs() + 1;
            let message =
                format!("the rate limit {rate} is reached: {most} in {} s", period.as_secs());
            return Err(Error::new(Code::RateLimited, message, format!("try again in {wait} s"))
                .with_detail("retry_after", wait));
        }
        *drained_at = now + backlog;
        Ok(())
    }

    pub(crate) fn reset(&self, rate: Rate, who: &str) {
        locked(&self.counters).drained_at.remove(&(rate, who.into()));
    }
}

/// What counts as one address. Whoever has one IPv6 address has its whole network.
pub(crate) fn network_of(address: IpAddr) -> String {
    match address {
        IpAddr::V4(_) => address.to_string(),
        IpAddr::V6(address) => format!("{:x}", address.to_bits() >> 64),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_take_units() {
        assert_eq!(
            ["7", "2k", "10MiB", "1 GB", "unlimited"].map(|text| amount(text).unwrap()),
            [Some(7), Some(2048), Some(10 * MIB), Some(1 << 30), None]
        );
        for text in ["", "-1", "1.5G", "5 apples", "99999999999999T"] {
            assert!(amount(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_rate_allows_its_burst_and_counts_each_caller_apart() {
        let limits =
            Limits::new(&[], &[(Rate::UserCreations, Some(3)), (Rate::UserRequests, Some(0))]);
        assert_eq!(
            [(); 4].map(|()| limits.spend(Rate::UserCreations, "a", 1).is_ok()),
            [true, true, true, false]
        );
        assert!(limits.spend(Rate::UserCreations, "b", 1).is_ok());
        assert_eq!(limits.spend(Rate::UserRequests, "a", 1).unwrap_err().code(), Code::RateLimited);
    }
}
