//! Time zones, and a time in one.

use std::sync::LazyLock;

use chrono::{DateTime, FixedOffset, LocalResult, NaiveDateTime, Offset, TimeDelta, TimeZone};
use datafusion::arrow::array::timezone::Tz;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use crate::functions::spark::call::quote;

/// Java's short names for zones, which Spark accepts, and which the IANA database lacks.
const SHORT_NAMES: [(&str, &str); 6] = [
    ("Z", "UTC"),
    ("CST", "America/Chicago"),
    ("CTT", "Asia/Shanghai"),
    ("IST", "Asia/Kolkata"),
    ("JST", "Asia/Tokyo"),
    ("PST", "America/Los_Angeles"),
];

/// About 31,000 years. Within it of 1970, adding an offset cannot pass the end of chrono's range.
const MAX_SECONDS: i64 = 1_000_000_000_000;

pub static UTC: LazyLock<Tz> = LazyLock::new(|| "UTC".parse().expect("a zone of the IANA database"));

/// Reads `Asia/Tokyo` in any letter case, `UTC`, `+09:00`, `+9` and `UTC+9`.
pub fn parse(name: &str) -> Result<Tz> {
    let short = || SHORT_NAMES.iter().find(|(short, _)| *short == name)?.1.parse().ok();
    let respelled = || capitalize(name).parse().or_else(|_| name.to_uppercase().parse()).ok();
    name.parse().ok().or_else(short).or_else(|| offset(name)).or_else(respelled).ok_or_else(|| {
        exec_datafusion_err!(
            "there is no time zone {}; give a name such as 'America/New_York', or an offset such as '+05:30'",
            quote(name)
        )
    })
}

fn offset(name: &str) -> Option<Tz> {
    let name = ["UTC", "GMT", "UT"].iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(name);
    let (sign, digits) = name.split_at_checked(1)?;
    let (hours, minutes) = digits.split_once(':').unwrap_or((digits, "00"));
    format!("{sign}{hours:0>2}:{minutes}").parse().ok()
}

fn capitalize(name: &str) -> String {
    let words = name.split_inclusive(['/', '_', '-']).filter_map(|word| word.split_at_checked(1));
    words.map(|(first, rest)| first.to_uppercase() + &rest.to_lowercase()).collect()
}

/// Whether the zone of this name may change its clocks.
pub fn may_change_clocks(name: &str) -> bool {
    !name.starts_with(['+', '-']) && name != "UTC"
}

pub fn out_of_range() -> DataFusionError {
    exec_datafusion_err!(
        "a time is out of range; check the unit of a count, and use TIMESTAMP(6) for a year after 2261"
    )
}

pub fn within_range(time: Option<NaiveDateTime>) -> Result<NaiveDateTime> {
    time.filter(|time| time.and_utc().timestamp().abs() < MAX_SECONDS).ok_or_else(out_of_range)
}

/// The time in UTC that is this many ticks after the start of 1970.
pub fn from_ticks(ticks: i64, per_second: i64) -> Result<NaiveDateTime> {
    let nanoseconds = ticks.rem_euclid(per_second) * (1_000_000_000 / per_second);
    let time = DateTime::from_timestamp(ticks.div_euclid(per_second), nanoseconds as u32);
    within_range(time.map(|time| time.naive_utc()))
}

pub fn to_ticks(time: NaiveDateTime, per_second: i64) -> Result<i64> {
    let time = time.and_utc();
    let fraction = i64::from(time.timestamp_subsec_nanos()) / (1_000_000_000 / per_second);
    time.timestamp()
        .checked_mul(per_second)
        .and_then(|ticks| ticks.checked_add(fraction))
        .ok_or_else(out_of_range)
}

/// An instant as the clocks of a zone show it, or a local time with the zone to read it in.
#[derive(Clone, Copy)]
pub struct Time {
    pub local: NaiveDateTime,
    pub zone: Tz,
    /// `None` for a local time.
    offset: Option<FixedOffset>,
}

impl Time {
    pub fn local(local: NaiveDateTime, zone: Tz) -> Self {
        Self { local, zone, offset: None }
    }

    pub fn instant(utc: NaiveDateTime, zone: Tz) -> Self {
        let offset = zone.offset_from_utc_datetime(&utc).fix();
        Self { local: utc + offset, zone, offset: Some(offset) }
    }

    pub fn is_instant(self) -> bool {
        self.offset.is_some()
    }

    /// As in Java, a local time that the clocks repeat is the earlier instant, and one that they skip is read with
    /// the offset from before the change.
    pub fn offset(self) -> FixedOffset {
        self.offset.unwrap_or_else(|| match self.zone.offset_from_local_datetime(&self.local) {
            LocalResult::Single(offset) | LocalResult::Ambiguous(offset, _) => offset.fix(),
            LocalResult::None => self.zone.offset_from_utc_datetime(&(self.local - TimeDelta::days(1))).fix(),
        })
    }

    pub fn utc(self) -> NaiveDateTime {
        self.local - self.offset()
    }

    pub fn in_zone(self, zone: Tz) -> Self {
        Self::instant(self.utc(), zone)
    }

    /// Another reading of the same clocks. If they show it twice, an instant keeps its offset.
    pub fn with_local(self, local: NaiveDateTime) -> Self {
        let moved = Self::local(local, self.zone);
        let Some(offset) = self.offset else { return moved };
        let same_offset = Self::instant(local - offset, self.zone);
        if same_offset.local == local { same_offset } else { moved.in_zone(self.zone) }
    }

    /// This time after `elapsed` has passed.
    pub fn after(self, elapsed: TimeDelta) -> Result<Self> {
        Ok(match self.is_instant() {
            true => Self::instant(within_range(self.utc().checked_add_signed(elapsed))?, self.zone),
            false => Self::local(within_range(self.local.checked_add_signed(elapsed))?, self.zone),
        })
    }
}
