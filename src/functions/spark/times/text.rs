//! Reads a time from text that has no pattern.

use chrono::{NaiveDate, NaiveDateTime};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;

use super::zone::{self, Time, UTC};

/// A time as text gives it.
#[derive(Clone, Copy)]
pub struct Written {
    pub local: NaiveDateTime,
    pub zone: Option<Tz>,
}

impl Written {
    /// Text that names no zone is local in this one.
    pub fn in_zone(self, zone: Tz) -> Time {
        match self.zone {
            Some(own) => Time::local(self.local, own).in_zone(zone),
            None => Time::local(self.local, zone),
        }
    }
}

/// Takes from `least` to `most` digits off the start of `text`.
pub fn take_digits(text: &mut &str, least: usize, most: usize) -> Option<u32> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let (digits, rest) = text.split_at(count);
    *text = rest;
    digits.parse().ok().filter(|_| count >= least)
}

/// Takes up to `most` digits of a fraction of a second, and gives nanoseconds.
pub fn take_fraction(text: &mut &str, most: usize) -> Option<u32> {
    let before = text.len();
    let digits = take_digits(text, 1, most.min(9))?;
    Some(digits * 10_u32.pow(9 - (before - text.len()) as u32))
}

/// Reads `2024-03-05 17:08:09.25`, or any beginning of it, with an offset or a zone after the time.
pub fn parse(text: &str) -> Option<Written> {
    as_spark_reads(text.trim()).or_else(|| as_arrow_reads(text))
}

fn as_spark_reads(mut text: &str) -> Option<Written> {
    let year = take_digits(&mut text, 4, 4)?;
    let mut fields = [1, 1, 0, 0, 0];
    let mut count = 0;
    for (field, separators) in fields.iter_mut().zip(["-", "-", " T", ":", ":"]) {
        let Some(rest) = text.strip_prefix(|letter| separators.contains(letter)) else { break };
        text = rest;
        *field = take_digits(&mut text, 1, 2)?;
        count += 1;
    }
    let mut nanosecond = 0;
    if let Some(rest) = text.strip_prefix('.').filter(|_| count == fields.len()) {
        text = rest;
        nanosecond = take_fraction(&mut text, 9)?;
        text = text.trim_start_matches(|letter: char| letter.is_ascii_digit());
    }
    let zone = match text.trim_start() {
        "" => None,
        "Z" if count >= 4 => Some(*UTC),
        name if count >= 4 => Some(zone::parse(name).ok()?),
        _ => return None,
    };
    let [month, day, hour, minute, second] = fields;
    let date = NaiveDate::from_ymd_opt(year as i32, month, day)?;
    Some(Written { local: date.and_hms_nano_opt(hour, minute, second, nanosecond)?, zone })
}

/// Arrow also reads `2024-03-05t170809`, and leap seconds.
fn as_arrow_reads(text: &str) -> Option<Written> {
    let time = string_to_datetime(&*UTC, text).ok()?;
    let names_zone = string_to_datetime(&chrono::FixedOffset::east_opt(3600)?, text).ok()? == time;
    Some(Written { local: time.naive_utc(), zone: names_zone.then_some(*UTC) })
}
