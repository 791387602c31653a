//! The parts of a time, and counts since 1970.

use std::fmt::Write;

use chrono::{Datelike, NaiveDate, NaiveTime, Timelike};
use datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, TimeUnit};
use datafusion::common::Result;

use super::columns::SECONDS_PER_DAY;
use super::zone::{self, from_ticks, out_of_range, to_ticks};
use crate::functions::spark::call::Call;
use crate::functions::spark::function::{
    BIGINT, DATE, DOUBLE, Function, INT, TEXT, TIMESTAMP, kernel, zoned,
};
use crate::functions::spark::syntax::Parameter::{Any, Integer, Numeric, Time};
use crate::functions::support::arguments::doubles;

pub static FUNCTIONS: &[&Function] = &[
    &zoned("year(time): The year.", &[Time], INT, |call| of_date(call, |date| date.year())),
    &zoned("quarter(time): From 1 to 4.", &[Time], INT, |call| of_date(call, |date| date.quarter() as i32)),
    &zoned("month(time): From 1 to 12.", &[Time], INT, |call| of_date(call, |date| date.month() as i32)),
    &zoned("day(time): The day of the month.", &[Time], INT, |call| of_date(call, |date| date.day() as i32)),
    &zoned("dayofweek(time): From 1 for Sunday to 7 for Saturday.", &[Time], INT, |call| {
        of_date(call, |date| date.weekday().number_from_sunday() as i32)
    }),
    &zoned("weekday(time): From 0 for Monday to 6 for Sunday.", &[Time], INT, |call| {
        of_date(call, |date| date.weekday().num_days_from_monday() as i32)
    }),
    &zoned("dayofyear(time): From 1 to 366.", &[Time], INT, |call| {
        of_date(call, |date| date.ordinal() as i32)
    }),
    &zoned("weekofyear(time): The ISO week, from 1 to 53.", &[Time], INT, |call| {
        of_date(call, |date| date.iso_week().week() as i32)
    }),
    &zoned("hour(time): From 0 to 23.", &[Time], INT, |call| of_clock(call, |clock| clock.hour())),
    &zoned("minute(time): From 0 to 59.", &[Time], INT, |call| of_clock(call, |clock| clock.minute())),
    &zoned("second(time): From 0 to 59.", &[Time], INT, |call| of_clock(call, |clock| clock.second())),
    &zoned("dayname(time): Mon, Tue and so on.", &[Time], TEXT, |call| name(call, "%a")),
    &zoned("monthname(time): Jan, Feb and so on.", &[Time], TEXT, |call| name(call, "%b")),
    &zoned("unix_date(date): The days since 1970.", &[Time], INT, |call| {
        of_date(call, Date32Type::from_naive_date)
    }),
    &zoned("unix_seconds(time): The seconds since 1970.", &[Time], BIGINT, |call| count(call, 1)),
    &zoned("unix_millis(time): The milliseconds since 1970.", &[Time], BIGINT, |call| count(call, 1_000)),
    &zoned("unix_micros(time): The microseconds since 1970.", &[Time], BIGINT, |call| count(call, 1_000_000)),
    &kernel(
        "epoch(time): The seconds since 1970, with a local time taken as UTC.",
        &[Time],
        DOUBLE,
        |call| {
            let times = call.times(0)?;
            call.collect::<Float64Array, _>(|row| {
                Ok(Some(to_ticks(times.get(row)?.utc(), 1_000_000)? as f64 / 1e6))
            })
        },
    ),
    &kernel(
        "date_from_unix_date(days): The date this many days after 1970-01-01.",
        &[Integer],
        DATE,
        |call| {
            let seconds = |row| call.integer(0).value(row).saturating_mul(SECONDS_PER_DAY);
            call.write_dates(|row| Ok(Some(from_ticks(seconds(row), 1)?.date())))
        },
    ),
    &TIMESTAMP_SECONDS,
    &zoned(
        "timestamp_millis(count): The time this many milliseconds after 1970.",
        &[Integer],
        TIMESTAMP,
        |call| from_count(call, 1_000),
    ),
    &zoned(
        "timestamp_micros(count): The time this many microseconds after 1970.",
        &[Integer],
        TIMESTAMP,
        |call| from_count(call, 1_000_000),
    ),
    &kernel(
        "epoch_ms(value): The milliseconds since 1970 of a time, or the time in UTC of such a count.",
        &[Any],
        |call| match call.types[0].is_integer() {
            true => Ok(DataType::Timestamp(TimeUnit::Millisecond, None)),
            false => Ok(DataType::Int64),
        },
        |call| match call.returns {
            DataType::Int64 => count(call, 1_000),
            time => Ok(cast(&call.arguments[0], time)?),
        },
    ),
];

pub static TIMESTAMP_SECONDS: Function = zoned(
    "timestamp_seconds(seconds): The time this many seconds after 1970.",
    &[Numeric],
    TIMESTAMP,
    |call| {
        let seconds = doubles(&call.arguments[0])?;
        call.write_times(|row| {
            let (whole, fraction) = (seconds.value(row).floor(), seconds.value(row).rem_euclid(1.0));
            if !whole.is_finite() {
                return Ok(None);
            }
            let ticks = (whole as i64).checked_mul(1_000_000).ok_or_else(out_of_range)?;
            let utc = from_ticks(ticks.saturating_add((fraction * 1e6).round() as i64), 1_000_000)?;
            Ok(Some(zone::Time::instant(utc, call.zone_or_utc())))
        })
    },
);

fn of_date(call: &Call, part: fn(NaiveDate) -> i32) -> Result<ArrayRef> {
    let times = call.times(0)?;
    call.collect::<Int32Array, _>(|row| Ok(Some(part(times.date(row)?))))
}

fn of_clock(call: &Call, part: fn(NaiveTime) -> u32) -> Result<ArrayRef> {
    let times = call.times(0)?;
    call.collect::<Int32Array, _>(|row| Ok(Some(part(times.get(row)?.local.time()) as i32)))
}

fn name(call: &Call, field: &str) -> Result<ArrayRef> {
    let times = call.times(0)?;
    call.write_texts(|row, text| Ok(write!(text, "{}", times.date(row)?.format(field)).is_ok()))
}

fn count(call: &Call, per_second: i64) -> Result<ArrayRef> {
    let times = call.times(0)?;
    call.collect::<Int64Array, _>(|row| to_ticks(times.get(row)?.utc(), per_second).map(Some))
}

fn from_count(call: &Call, per_second: i64) -> Result<ArrayRef> {
    let (counts, zone) = (call.integer(0), call.zone_or_utc());
    call.write_times(|row| Ok(Some(zone::Time::instant(from_ticks(counts.value(row), per_second)?, zone))))
}
