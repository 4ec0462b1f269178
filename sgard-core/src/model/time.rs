//! Points in time, exact to the nanosecond because the GardenSync protocol compares them so.

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use super::error::{Error, Result};

/// Tells the time. Handed in, so that tests can skew it.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// A point in time between the years 0 and 9999. It prints as RFC 3339, in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Timestamp(jiff::Timestamp);

/// 0000-01-01T00:00:00Z; anything earlier has no RFC 3339 form.
const EARLIEST: i64 = -62_167_219_200;

impl Timestamp {
    /// The system's time.
    pub fn now() -> Self {
        Self(jiff::Timestamp::now())
    }

    /// Seconds since 1970, and nanoseconds after that second.
    pub fn from_unix(seconds: i64, nanos: u32) -> Result<Self> {
        let valid = seconds >= EARLIEST && nanos < 1_000_000_000;
        match jiff::Timestamp::new(seconds, nanos as i32) {
            Ok(time) if valid => Ok(Self(time)),
            _ => Err(Error::invalid(
                format!("the time {seconds} is out of range"),
                "check the clock",
            )),
        }
    }

    /// Seconds since 1970, and nanoseconds after that second.
    pub fn to_unix(self) -> (i64, u32) {
        // Before 1970 jiff's nanoseconds are negative, and ours never are.
        match (self.0.as_second(), self.0.subsec_nanosecond()) {
            (seconds, nanos @ ..0) => (seconds - 1, (nanos + 1_000_000_000) as u32),
            (seconds, nanos) => (seconds, nanos as u32),
        }
    }

    /// Whole seconds since 1970.
    pub fn seconds(self) -> i64 {
        self.to_unix().0
    }

    pub(crate) fn just_after(self) -> Self {
        self.plus(Duration::from_nanos(1))
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        self.0.checked_add(span).map_or(self, Self)
    }

    /// Reads what a person types for a past moment: `2026-01-31`, an RFC 3339 time, `now`, or an
    /// age such as `90d`.
    pub fn parse_past(text: &str, now: Self) -> Result<Self> {
        if text == "now" {
            return Ok(now);
        }
        match parse_span(text) {
            Some(age) => Self::from_unix(now.seconds().saturating_sub(age), 0),
            None => text.parse(),
        }
    }

    /// Reads what a person types for a moment to come: a date, an RFC 3339 time, or a span from
    /// `now` such as `30d`.
    pub fn parse_future(text: &str, now: Self) -> Result<Self> {
        match parse_span(text) {
            Some(span) => Self::from_unix(now.seconds().saturating_add(span), 0),
            None => text.parse().map_err(|error: Error| {
                error.with_hint("write a span such as 12h or 30d, or a date such as 2027-01-31")
            }),
        }
    }
}

/// Seconds in a span such as `90s`, `12h`, `30d`, `2w`, `6m` (months) or `1y`.
fn parse_span(text: &str) -> Option<i64> {
    const DAY: i64 = 86_400;
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let unit = match unit {
        "s" => 1,
        "min" => 60,
        "h" => 3600,
        "d" => DAY,
        "w" => 7 * DAY,
        "m" => 30 * DAY,
        "y" => 365 * DAY,
        _ => return None,
    };
    count.parse::<i64>().ok()?.checked_mul(unit)
}

impl FromStr for Timestamp {
    type Err = Error;

    /// A time without an offset, or a bare date, is taken as UTC.
    fn from_str(text: &str) -> Result<Self> {
        let parsed = ["", "Z", "T00:00:00Z"]
            .iter()
            .find_map(|suffix| format!("{text}{suffix}").parse().ok())
            .map(Self)
            .filter(|time| time.seconds() >= EARLIEST);
        parsed.ok_or_else(|| {
            let hint = "write it as 2026-01-31 or 2026-01-31T12:00:00Z";
            Error::invalid(format!("\"{text:.80}\" is not a time"), hint)
        })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl serde::Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_before_1970_and_gos_zero_time_survive() {
        for text in
            ["0001-01-01T00:00:00Z", "1969-12-31T23:59:59.25Z", "2026-12-21T04:53:28.663248576Z"]
        {
            let time: Timestamp = text.parse().unwrap();
            let (seconds, nanos) = time.to_unix();
            assert_eq!(Timestamp::from_unix(seconds, nanos).unwrap().to_string(), text);
        }
        assert!(Timestamp::from_unix(i64::MAX, 0).is_err());
        assert!(Timestamp::from_unix(0, u32::MAX).is_err());
    }

    #[test]
    fn people_may_give_a_date_or_an_age() {
        let now: Timestamp = "2026-03-11T00:00:00Z".parse().unwrap();
        let parse = |text| Timestamp::parse_past(text, now);
        assert_eq!(parse("10d").unwrap(), parse("2026-03-01").unwrap());
        assert_eq!(parse("now").unwrap(), now);
        for bad in ["01/02/2026", "99999999999999y", "", "d"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }
}
