//! Units of time, and the start of the one that a time is in.

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, Timelike};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, exec_err};

use super::columns::start_of_day;
use super::zone::Time;
use crate::functions::spark::call::{Parsed, quote};
use crate::functions::spark::function::{AS_FIRST, DATE, Function, zoned};
use crate::functions::spark::syntax::Parameter::{self, Text};

#[derive(Clone, Copy)]
pub enum Unit {
    Months(i32),
    Days(i64),
    /// Less than a day.
    Nanoseconds(i64),
}

impl Unit {
    pub fn named(name: &str) -> Result<Self> {
        Ok(match name.to_lowercase().trim_end_matches('s') {
            "year" | "yyyy" | "yy" => Self::Months(12),
            "quarter" => Self::Months(3),
            "month" | "mon" | "mm" => Self::Months(1),
            "week" => Self::Days(7),
            "day" | "dd" | "dayofyear" => Self::Days(1),
            "hour" => Self::Nanoseconds(3_600_000_000_000),
            "minute" => Self::Nanoseconds(60_000_000_000),
            "second" => Self::Nanoseconds(1_000_000_000),
            "millisecond" => Self::Nanoseconds(1_000_000),
            "microsecond" => Self::Nanoseconds(1_000),
            _ => {
                return exec_err!(
                    "there is no unit {}; the units are year, quarter, month, week, day, hour, minute, second, \
                     millisecond and microsecond",
                    quote(name)
                );
            }
        })
    }

    /// Weeks start on Monday. A day whose midnight is skipped starts when the clocks resume.
    pub fn truncate(self, time: Time) -> Time {
        let date = time.local.date();
        let first_day = match self {
            Self::Months(months) => {
                let month = date.month0() - date.month0() % months as u32 + 1;
                NaiveDate::from_ymd_opt(date.year(), month, 1).unwrap_or(date)
            }
            Self::Days(days) => {
                date - TimeDelta::days(i64::from(date.weekday().num_days_from_monday()) % days)
            }
            Self::Nanoseconds(length) => {
                let of_day = i64::from(time.local.num_seconds_from_midnight()) * 1_000_000_000
                    + i64::from(time.local.nanosecond());
                return time.with_local(time.local - TimeDelta::nanoseconds(of_day % length));
            }
        };
        start_of_day(first_day, time.zone)
    }
}

pub static DATE_TRUNC: Function = zoned(
    "spark_date_trunc(unit, time): The start of the unit that the time is in.",
    &[Text, Parameter::Time],
    |call| {
        Ok(match &call.types[1] {
            timestamp @ DataType::Timestamp(..) => timestamp.clone(),
            _ => DataType::Timestamp(TimeUnit::Nanosecond, None),
        })
    },
    |call| {
        let (times, mut unit) = (call.times(1)?, Parsed::new(Unit::named));
        call.write_times(|row| Ok(Some(unit.get(call.text(0).value(row))?.truncate(times.get(row)?))))
    },
);

pub static TRUNC: Function = zoned(
    "spark_trunc(date, unit): The first day of the year, quarter, month or week.",
    &[Parameter::Time, Text],
    DATE,
    |call| {
        let (times, mut unit) = (call.times(0)?, Parsed::new(Unit::named));
        call.write_times(|row| {
            let day = start_of_day(times.date(row)?, call.zone_or_utc());
            Ok(match *unit.get(call.text(1).value(row))? {
                // Spark gives NULL for these.
                Unit::Days(1) | Unit::Nanoseconds(_) => None,
                unit => Some(unit.truncate(day)),
            })
        })
    },
);

pub static BIN_START: Function = zoned(
    "spark_bin_start(time, start): The instant at which the time's bin starts, given the local time of that.",
    &[Parameter::Time, Parameter::Time],
    AS_FIRST,
    |call| {
        let (times, starts) = (call.times(0)?, call.times(1)?);
        call.write_times(|row| {
            let start = starts.get(row)?;
            // Where midnight comes twice, the day is still one bin.
            let starts_day = start.local.time() == NaiveTime::MIN;
            Ok(Some(if starts_day { start } else { times.get(row)?.with_local(start.local) }))
        })
    },
);
