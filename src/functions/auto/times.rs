//! Reads the day of the week and the hour from a timestamp, a date, text or a number.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Timelike, Utc};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use datafusion::common::Result;

use crate::values::auto_columns::TimeSpelling;

/// A number is taken for a time only in these years: 1990 to 2099, as seconds since 1970.
pub const EPOCH_SECONDS: std::ops::Range<f64> = 631_152_000.0..4_102_444_800.0;
/// Such a number counts seconds, milliseconds, microseconds or nanoseconds.
pub const UNITS_PER_SECOND: [f64; 4] = [1.0, 1e3, 1e6, 1e9];
const YEARS: std::ops::Range<i32> = 1900..2100;

/// A time on the clock of the column's zone.
#[derive(Clone, Copy, PartialEq)]
pub struct LocalTime {
    /// From 0 for Monday; `None` for a time of day with no date.
    pub weekday: Option<u32>,
    pub hour: u32,
}

impl From<NaiveDateTime> for LocalTime {
    fn from(time: NaiveDateTime) -> Self {
        Self { weekday: Some(time.weekday().num_days_from_monday()), hour: time.hour() }
    }
}

pub struct TimeReader {
    spelling: TimeSpelling,
    zone: Option<Tz>,
}

impl TimeReader {
    pub fn new(spelling: TimeSpelling, zone: Option<&str>) -> Result<Self> {
        Ok(Self { spelling, zone: zone.map(str::parse).transpose()? })
    }

    fn instant(&self, seconds: i64) -> Option<LocalTime> {
        // Near the ends of chrono's range, adding the zone's offset would overflow.
        let instant =
            DateTime::from_timestamp(seconds, 0).filter(|instant| instant.year().abs() < 100_000)?;
        Some(self.zone.map_or(instant.naive_utc(), |zone| instant.with_timezone(&zone).naive_local()).into())
    }

    /// A date or a timestamp in ISO 8601 or the column's spelling, a time of day, or a number.
    /// Text with no offset is local already.
    pub fn text(&self, text: &str) -> Option<LocalTime> {
        let text = text.trim();
        if let Ok(number) = text.parse() {
            return self.number(number);
        }
        if text.as_bytes().get(4) == Some(&b'/') && text.as_bytes().get(7) == Some(&b'/') {
            return self.text(&text.replacen('/', "-", 2));
        }
        // The zone has no instant for a local time that a change of the clocks skips or repeats.
        let in_zone =
            self.zone.and_then(|zone| string_to_datetime(&zone, text).ok()).map(|time| time.naive_local());
        let to_the_minute =
            || ["%F %R", "%FT%R"].iter().find_map(|format| NaiveDateTime::parse_from_str(text, format).ok());
        let of_day = || Some(LocalTime { weekday: None, hour: text.parse::<NaiveTime>().ok()?.hour() });
        let time =
            in_zone.or_else(|| Some(string_to_datetime(&Utc, text).ok()?.naive_utc())).or_else(to_the_minute);
        time.or_else(|| self.with_year_last(text)).map(LocalTime::from).or_else(of_day)
    }

    /// The time is taken as it is written, whatever offset follows it.
    fn with_year_last(&self, text: &str) -> Option<NaiveDateTime> {
        let formats: &[&str] = match self.spelling {
            TimeSpelling::DayFirst => {
                &["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%b/%Y", "%d-%b-%Y", "%d %b %Y"]
            }
            TimeSpelling::MonthFirst => &["%m/%d/%Y", "%m-%d-%Y", "%b %d, %Y"],
            _ => return None,
        };
        let (date, rest) =
            formats.iter().find_map(|format| NaiveDate::parse_and_remainder(text, format).ok())?;
        let clock = |format: &&str| {
            Some(NaiveTime::parse_and_remainder(rest.trim_start_matches([' ', ':']), format).ok()?.0)
        };
        let time = if rest.is_empty() {
            NaiveTime::MIN
        } else {
            ["%I:%M:%S %p", "%I:%M %p", "%R"].iter().find_map(clock)?
        };
        YEARS.contains(&date.year()).then(|| date.and_time(time))
    }

    pub fn number(&self, number: f64) -> Option<LocalTime> {
        if !matches!(self.spelling, TimeSpelling::Yymmddhh | TimeSpelling::Yyyymmdd) {
            let mut in_units = UNITS_PER_SECOND.into_iter().map(|per_second| number / per_second);
            return self.instant(in_units.find(|seconds| EPOCH_SECONDS.contains(seconds))? as i64);
        }
        let whole = (number.fract() == 0.0 && number >= 1.0).then_some(number as u64)?;
        // As yyyymmddhhmmss.
        let full = match (self.spelling, whole.ilog10() + 1) {
            (TimeSpelling::Yymmddhh, 7..=8) => (2_000_000_000 + whole) * 10_000,
            (TimeSpelling::Yyyymmdd, length @ (8 | 10 | 12 | 14)) => whole * 10_u64.pow(14 - length),
            _ => return None,
        };
        let [second, minute, hour, day, month] =
            [0, 2, 4, 6, 8].map(|digit| (full / 10_u64.pow(digit) % 100) as u32);
        let year = Some((full / 10_u64.pow(10)) as i32).filter(|year| YEARS.contains(year))?;
        Some(NaiveDate::from_ymd_opt(year, month, day)?.and_hms_opt(hour, minute, second)?.into())
    }

    /// The times of a column of timestamps, or `None` for a column of another type.
    pub fn timestamps(&self, array: &dyn Array) -> Result<Option<Vec<Option<LocalTime>>>> {
        let DataType::Timestamp(unit, zone) = array.data_type() else { return Ok(None) };
        let per_second = match unit {
            TimeUnit::Second => 1,
            TimeUnit::Millisecond => 1_000,
            TimeUnit::Microsecond => 1_000_000,
            TimeUnit::Nanosecond => 1_000_000_000,
        };
        // A timestamp with no zone is local already.
        let reader = Self { zone: self.zone.filter(|_| zone.is_some()), ..*self };
        let ticks = cast(array, &DataType::Int64)?;
        let times = ticks
            .as_primitive::<Int64Type>()
            .iter()
            .map(|ticks| reader.instant(ticks?.div_euclid(per_second)));
        Ok(Some(times.collect()))
    }
}
