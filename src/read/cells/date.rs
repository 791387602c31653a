//! Dates and times in their usual spellings, or in a given format.

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{Month, NaiveDate, NaiveTime, TimeDelta};

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// Which comes first in `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateTime {
    /// Since 1970, in UTC if there is a zone.
    pub micros: i64,
    pub has_time: bool,
    pub has_zone: bool,
}

impl DateTime {
    /// Reads a trimmed cell. Without an `order`, only spellings that need none are taken.
    pub fn parse(cell: &[u8], order: Option<DateOrder>) -> Option<Self> {
        let mut text = Cursor(cell);
        let date = text.date(order)?;
        if text.0.is_empty() {
            return Self::new(date, None, None);
        }
        let _ = text.skip(b"T") || text.skip(b", ") || text.skip(b" ");
        let time = text.time()?;
        text.skip(b" ");
        let offset = if text.0.is_empty() { None } else { Some(text.zone()?) };
        Self::new(date, Some(time), offset).filter(|_| text.0.is_empty())
    }

    fn new(date: NaiveDate, time: Option<NaiveTime>, offset_seconds: Option<i32>) -> Option<Self> {
        let local = date.and_time(time.unwrap_or_default());
        let utc = local.checked_sub_signed(TimeDelta::seconds(offset_seconds.unwrap_or(0).into()))?.and_utc();
        let date_time = Self {
            micros: utc.timestamp_micros(),
            has_time: time.is_some(),
            has_zone: offset_seconds.is_some(),
        };
        utc.timestamp_subsec_nanos().is_multiple_of(1000).then_some(date_time)
    }

    /// The days since 1970, unless there is a time of day to lose.
    pub fn days(self) -> Option<i32> {
        (self.micros % MICROS_PER_DAY == 0 && !self.has_zone).then_some((self.micros / MICROS_PER_DAY) as i32)
    }
}

/// Whether a cell is like `1/2/24`, where any part could be the year.
pub fn has_short_year(cell: &[u8]) -> bool {
    let mut text = Cursor(cell);
    let Some((Part::Number(_, 1..=2), separator @ (b'/' | b'-' | b'.'))) =
        text.part().zip(text.0.first().copied())
    else {
        return false;
    };
    let mut next = || text.skip(&[separator]).then(|| text.part()).flatten();
    matches!((next(), next()), (Some(Part::Number(1..=31, 1..=2)), Some(Part::Number(_, 2))))
        && matches!(text.0, [] | [b' ', ..])
}

#[derive(Clone, Copy)]
enum Part {
    /// The value and its count of digits.
    Number(u32, usize),
    Month(u32),
}

struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    fn skip(&mut self, prefix: &[u8]) -> bool {
        let found = self.0.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        self.0 = &self.0[if found { prefix.len() } else { 0 }..];
        found
    }

    fn number(&mut self) -> Option<(u32, usize)> {
        let count = self.0.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let digits = self.0.split_off(..count).filter(|_| (1..=9).contains(&count))?;
        Some((digits.iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')), count))
    }

    fn part(&mut self) -> Option<Part> {
        match self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count() {
            0 => self.number().map(|(value, digits)| Part::Number(value, digits)),
            letters => match str::from_utf8(self.0.split_off(..letters)?).ok()? {
                "Sept" => Some(Part::Month(9)),
                word => word.parse::<Month>().ok().map(|month| Part::Month(month.number_from_month())),
            },
        }
    }

    fn separator(&mut self) -> Option<u8> {
        let separator = *self.0.split_off_first().filter(|byte| b"-/., ".contains(byte))?;
        if matches!(separator, b'.' | b',') {
            self.skip(b" ");
        }
        Some(separator)
    }

    fn date(&mut self, order: Option<DateOrder>) -> Option<NaiveDate> {
        use Part::{Month, Number};
        let (first, separator, second) = (self.part()?, self.separator()?, self.part()?);
        let is_regular = self.separator()? == separator && b"-/.".contains(&separator);
        let (year, month, day) = match (first, second, self.part()?) {
            (Number(year, 4), Number(month, 1..=2), Number(day, 1..=2)) if is_regular => (year, month, day),
            (Number(year, 4), Month(month), Number(day, 1..=2))
            | (Number(day, 1..=2), Month(month), Number(year, 4))
            | (Month(month), Number(day, 1..=2), Number(year, 4)) => (year, month, day),
            // Excel's `5-Jan-24`, with the centuries that POSIX gives `%y`.
            (Number(day, 1..=2), Month(month), Number(year, 2)) => {
                (year + if year < 69 { 2000 } else { 1900 }, month, day)
            }
            (Number(a, 1..=2), Number(b, 1..=2), Number(year, 4)) if is_regular => match (separator, order) {
                // Those who write dates with points put the day first.
                (b'.', _) | (_, Some(DateOrder::DayFirst)) => (year, b, a),
                (_, Some(DateOrder::MonthFirst)) => (year, a, b),
                (_, None) => return None,
            },
            _ => return None,
        };
        NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| year > 0)
    }

    fn two_digits(&mut self) -> Option<u32> {
        self.number().filter(|&(_, digits)| digits == 2).map(|(value, _)| value)
    }

    fn time(&mut self) -> Option<NaiveTime> {
        let (mut hour, _) = self.number().filter(|&(_, digits)| digits <= 2 && self.skip(b":"))?;
        let minute = self.two_digits()?;
        let second = if self.skip(b":") { self.two_digits()? } else { 0 };
        let (fraction, digits) = if self.skip(b".") { self.number()? } else { (0, 0) };
        let _ = self.skip(b" ") || self.skip("\u{202f}".as_bytes());
        for (word, added) in [(b"AM", 0), (b"PM", 12)] {
            if (1..=12).contains(&hour) && self.skip(word) {
                hour = hour % 12 + added;
            }
        }
        NaiveTime::from_hms_nano_opt(hour, minute, second, fraction * 10u32.pow(9 - digits as u32))
    }

    /// Seconds ahead of UTC.
    fn zone(&mut self) -> Option<i32> {
        if self.skip(b"Z") || self.skip(b"UTC") || self.skip(b"GMT") {
            return Some(0);
        }
        let sign = if self.skip(b"-") { -1 } else { self.skip(b"+").then_some(1)? };
        let (hours, minutes) = match self.number()? {
            (both, 4) => (both / 100, both % 100),
            (hours, 2) => (hours, if self.skip(b":") { self.two_digits()? } else { 0 }),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60) as i32)
    }
}

/// A `strftime` pattern.
#[derive(Clone, Debug)]
pub struct DateFormat(Vec<Item<'static>>);

impl DateFormat {
    /// `None` unless the pattern is valid and fixes a day.
    pub fn new(pattern: &str) -> Option<Self> {
        let format = Self(StrftimeItems::new(pattern).parse_to_owned().ok()?);
        let example = NaiveDate::from_ymd_opt(2024, 11, 23)?.and_hms_opt(10, 10, 10)?.and_utc();
        let mut text = String::new();
        example.format_with_items(format.0.iter()).write_to(&mut text).ok()?;
        format.parse(text.as_bytes()).map(|_| format)
    }

    pub fn parse(&self, cell: &[u8]) -> Option<DateTime> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, str::from_utf8(cell).ok()?, self.0.iter()).ok()?;
        let has_time = parsed.hour_mod_12().is_some();
        if has_time && parsed.minute().is_none() {
            parsed.set_minute(0).ok()?;
        }
        let date = parsed.to_naive_date().ok()?;
        let time = if has_time { Some(parsed.to_naive_time().ok()?) } else { None };
        // chrono takes `%Y` of any length, and would read `1/2/24` as the year 24.
        let has_full_year = parsed.year().is_none_or(|year| year >= 1000);
        // It would also take many a count or id for `%Y%m%d`.
        let is_spelt_in_full = || {
            let (date_time, mut text) = (date.and_time(time.unwrap_or_default()), String::new());
            date_time.format_with_items(self.0.iter()).write_to(&mut text).is_ok() && text.as_bytes() == cell
        };
        let is_sound = has_full_year && (!cell.iter().all(u8::is_ascii_digit) || is_spelt_in_full());
        DateTime::new(date, time, parsed.offset()).filter(|_| is_sound)
    }
}
