//! Reads a column of dates, timestamps or text as times, and writes times as a column.

use chrono::{NaiveDate, NaiveTime};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, AsArray, Date32Array, Int64Array, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, TimeUnit};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::text::{self, Written};
use super::zone::{self, Time, UTC, from_ticks, to_ticks};
use crate::functions::spark::call::{Call, quote};

pub const SECONDS_PER_DAY: i64 = 86_400;

pub fn ticks_per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

pub struct Times<'a> {
    values: Values<'a>,
    zone: Tz,
}

enum Values<'a> {
    Text(&'a StringViewArray),
    Days(&'a Date32Array),
    Ticks { ticks: Int64Array, per_second: i64, are_instants: bool },
}

fn read(text: &str) -> Result<Written> {
    let of_day = || Some(Written { local: NaiveDate::default().and_time(text.parse().ok()?), zone: None });
    text::parse(text).or_else(of_day).ok_or_else(|| {
        exec_datafusion_err!(
            "{} is not a time such as '2024-03-05 17:08:09'; read it with to_timestamp(text, pattern), \
             or with try_to_timestamp to get NULL",
            quote(text)
        )
    })
}

impl Times<'_> {
    pub fn get(&self, row: usize) -> Result<Time> {
        Ok(match &self.values {
            Values::Text(texts) => read(texts.value(row))?.in_zone(self.zone),
            Values::Days(days) => {
                Time::local(from_ticks(i64::from(days.value(row)) * SECONDS_PER_DAY, 1)?, self.zone)
            }
            Values::Ticks { ticks, per_second, are_instants } => {
                let time = from_ticks(ticks.value(row), *per_second)?;
                if *are_instants { Time::instant(time, self.zone) } else { Time::local(time, self.zone) }
            }
        })
    }

    /// As in Spark, text gives the date that is written, whatever offset follows it.
    pub fn date(&self, row: usize) -> Result<NaiveDate> {
        match &self.values {
            Values::Text(texts) => Ok(read(texts.value(row))?.local.date()),
            _ => Ok(self.get(row)?.local.date()),
        }
    }
}

impl Call<'_> {
    pub fn zone_or_utc(&self) -> Tz {
        self.zone.unwrap_or(*UTC)
    }

    /// With no session zone, a column of instants is read in its own.
    pub fn times(&self, position: usize) -> Result<Times<'_>> {
        let (array, mut zone) = (&self.arguments[position], self.zone_or_utc());
        let ticks = |unit, are_instants| -> Result<Values> {
            let ticks = match array.data_type() {
                DataType::Time32(_) => cast(&cast(array, &DataType::Int32)?, &DataType::Int64)?,
                _ => cast(array, &DataType::Int64)?,
            };
            Ok(Values::Ticks {
                ticks: ticks.as_primitive().clone(),
                per_second: ticks_per_second(unit),
                are_instants,
            })
        };
        let values = match array.data_type() {
            DataType::Utf8View => Values::Text(array.as_string_view()),
            DataType::Date32 => Values::Days(array.as_primitive()),
            DataType::Date64 => ticks(TimeUnit::Millisecond, false)?,
            DataType::Time32(unit) | DataType::Time64(unit) => ticks(*unit, false)?,
            DataType::Timestamp(unit, own) => {
                if let (None, Some(own)) = (self.zone, own) {
                    zone = zone::parse(own)?;
                }
                ticks(*unit, own.is_some())?
            }
            other => return exec_err!("a value of the type {other} is not a time"),
        };
        Ok(Times { values, zone })
    }

    pub fn write_dates(&self, mut date: impl FnMut(usize) -> Result<Option<NaiveDate>>) -> Result<ArrayRef> {
        self.collect::<Date32Array, _>(|row| Ok(date(row)?.map(Date32Type::from_naive_date)))
    }

    /// Writes dates, local times or instants, as the result's type says.
    pub fn write_times(&self, mut time: impl FnMut(usize) -> Result<Option<Time>>) -> Result<ArrayRef> {
        let DataType::Timestamp(unit, zone) = self.returns else {
            let dates = self.write_dates(|row| Ok(time(row)?.map(|time| time.local.date())))?;
            return Ok(cast(&dates, self.returns)?);
        };
        let ticks = |time: Time| {
            to_ticks(if zone.is_some() { time.utc() } else { time.local }, ticks_per_second(*unit))
        };
        Ok(cast(&self.collect::<Int64Array, _>(|row| time(row)?.map(ticks).transpose())?, self.returns)?)
    }
}

pub fn start_of_day(date: NaiveDate, zone: Tz) -> Time {
    Time::local(date.and_time(NaiveTime::MIN), zone)
}
