//! Adds to times, and subtracts one from another.
//!
//! Months and days move the local clock, and shorter units count elapsed time.

use chrono::{Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Weekday};
use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int32Array, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNanoType, IntervalUnit, TimeUnit};
use datafusion::common::{Result, exec_err, plan_err};

use super::columns::{SECONDS_PER_DAY, start_of_day};
use super::truncation::Unit;
use super::zone::{self, out_of_range, within_range};
use crate::functions::spark::adapter::strict_cast;
use crate::functions::spark::call::{Call, Parsed, quote};
use crate::functions::spark::function::{AS_FIRST, BIGINT, DATE, DOUBLE, Function, INT, Planned, zoned};
use crate::functions::spark::syntax::Parameter::{Any, Boolean, Integer, Text, Time};

pub static FUNCTIONS: &[&Function] = &[
    &zoned(
        "datediff(end, start): The days from the start's date to the end's.",
        &[Time, Time],
        INT,
        |call| {
            let (ends, starts) = (call.times(0)?, call.times(1)?);
            call.collect::<Int32Array, _>(|row| {
                Ok(Some((ends.date(row)? - starts.date(row)?).num_days() as i32))
            })
        },
    ),
    &zoned(
        "date_add(date, days): The date this many days later, or the time an interval later.",
        &[Time, Any],
        type_of_sum,
        |call| add_days_or_interval(call, 1),
    ),
    &zoned(
        "date_sub(date, days): The date this many days earlier, or the time an interval earlier.",
        &[Time, Any],
        type_of_sum,
        |call| add_days_or_interval(call, -1),
    ),
    &zoned("add_months(date, months): The date this many months later.", &[Time, Integer], DATE, |call| {
        let times = call.times(0)?;
        let midnight = |row| times.date(row).map(|date| date.and_time(NaiveTime::MIN));
        call.write_dates(|row| Ok(Some(add_months(midnight(row)?, call.integer(1).value(row))?.date())))
    }),
    &zoned("last_day(date): The last day of the month.", &[Time], DATE, |call| {
        let times = call.times(0)?;
        call.write_dates(|row| times.date(row).map(|date| date.with_day(date.num_days_in_month().into())))
    }),
    &zoned(
        "next_day(date, weekday): The first later date that is a 'Mon', for example.",
        &[Time, Text],
        DATE,
        |call| {
            let (times, mut weekday) = (call.times(0)?, Parsed::new(weekday_named));
            call.write_dates(|row| {
                let next = times.date(row)? + TimeDelta::days(1);
                let days = weekday.get(call.text(1).value(row))?.days_since(next.weekday());
                Ok(Some(next + TimeDelta::days(days.into())))
            })
        },
    ),
    &zoned(
        "months_between(end, start [, round]): The months between, with a part of one counted in 31ths.",
        &[Time, Time, Boolean],
        DOUBLE,
        months_between,
    ),
    &zoned(
        "timestampadd(unit, count, time): The time this many units later.",
        &[Text, Integer, Time],
        |call| Ok(as_timestamp(&call.types[2])),
        |call| {
            let (times, mut unit) = (call.times(2)?, Parsed::new(Unit::named));
            call.write_times(|row| {
                let (time, count) = (times.get(row)?, call.integer(1).value(row));
                let times = |length: i64| count.checked_mul(length).ok_or_else(out_of_range);
                Ok(Some(match *unit.get(call.text(0).value(row))? {
                    Unit::Months(months) => add(time, times(months.into())?, 0, 0)?,
                    Unit::Days(days) => add(time, 0, times(days)?, 0)?,
                    Unit::Nanoseconds(length) => add(time, 0, 0, times(length)?)?,
                }))
            })
        },
    ),
    &zoned(
        "timestampdiff(unit, start, end): The whole units from the start to the end, on the local clock.",
        &[Text, Time, Time],
        BIGINT,
        |call| count_units(call, |unit, start, end| whole_units(unit, start.local, end.local)),
    ),
    &DATE_DIFF,
];

/// DuckDB's `date_diff`, whose unit is text.
static DATE_DIFF: Function = zoned(
    "date_boundaries(unit, start, end): How often a new unit begins between the start and the end.",
    &[Text, Time, Time],
    BIGINT,
    |call| {
        count_units(call, |unit, start, end| match unit {
            Unit::Nanoseconds(_) if start.is_instant() || end.is_instant() => {
                whole_units(unit, unit.truncate(start).utc(), unit.truncate(end).utc())
            }
            Unit::Days(days) => (end.local.date() - start.local.date()).num_days() / days,
            _ => whole_units(unit, unit.truncate(start).local, unit.truncate(end).local),
        })
    },
);

pub static ADD_INTERVAL: Function = zoned(
    "spark_add_interval(time, interval): The time an interval later.",
    &[Time, Any],
    AS_FIRST,
    |call| add_days_or_interval(call, 1),
);

fn as_timestamp(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Timestamp(..) => data_type.clone(),
        _ => DataType::Timestamp(TimeUnit::Microsecond, None),
    }
}

fn type_of_sum(call: &Planned) -> Result<DataType> {
    match &call.types[1] {
        DataType::Interval(_) => Ok(as_timestamp(&call.types[0])),
        days if Integer.convert(days).is_some() => Ok(DataType::Date32),
        other => plan_err!("the days must be a whole number or an interval, but are of the type {other}"),
    }
}

fn add_months(time: NaiveDateTime, months: i64) -> Result<NaiveDateTime> {
    let count = Months::new(u32::try_from(months.unsigned_abs()).map_err(|_| out_of_range())?);
    within_range(if months < 0 { time.checked_sub_months(count) } else { time.checked_add_months(count) })
}

pub fn add(time: zone::Time, months: i64, days: i64, nanoseconds: i64) -> Result<zone::Time> {
    let local = add_months(time.local, months)?;
    let local = within_range(TimeDelta::try_days(days).and_then(|days| local.checked_add_signed(days)))?;
    time.with_local(local).after(TimeDelta::nanoseconds(nanoseconds))
}

fn add_days_or_interval(call: &Call, sign: i64) -> Result<ArrayRef> {
    let (times, amounts) = (call.times(0)?, &call.arguments[1]);
    if !matches!(amounts.data_type(), DataType::Interval(_)) {
        let days = strict_cast(amounts, &DataType::Int64)?;
        let days: &Int64Array = days.as_primitive();
        let midnight = |row| times.date(row).map(|date| start_of_day(date, call.zone_or_utc()));
        return call
            .write_times(|row| add(midnight(row)?, 0, days.value(row).saturating_mul(sign), 0).map(Some));
    }
    let intervals = cast(amounts, &DataType::Interval(IntervalUnit::MonthDayNano))?;
    call.write_times(|row| {
        let interval = intervals.as_primitive::<IntervalMonthDayNanoType>().value(row);
        let (months, days) = (sign * i64::from(interval.months), sign * i64::from(interval.days));
        add(times.get(row)?, months, days, interval.nanoseconds.saturating_mul(sign)).map(Some)
    })
}

fn weekday_named(name: &str) -> Result<Weekday> {
    let is_named = |day: &Weekday| day.to_string()[..2].eq_ignore_ascii_case(name);
    let by_two_letters = || (0..7).filter_map(|day| Weekday::try_from(day).ok()).find(is_named);
    match name.parse().ok().or_else(by_two_letters) {
        Some(weekday) => Ok(weekday),
        None => exec_err!("{} is not a day of the week, such as 'Mo', 'Mon' or 'Monday'", quote(name)),
    }
}

fn months_from(start: NaiveDate, end: NaiveDate) -> i64 {
    i64::from(end.year() - start.year()) * 12 + i64::from(end.month()) - i64::from(start.month())
}

fn months_between(call: &Call) -> Result<ArrayRef> {
    let (ends, starts) = (call.times(0)?, call.times(1)?);
    call.collect::<Float64Array, _>(|row| {
        let (end, start) = (ends.get(row)?.local, starts.get(row)?.local);
        let months = months_from(start.date(), end.date()) as f64;
        let ends_month = |time: NaiveDateTime| time.day() == u32::from(time.num_days_in_month());
        if end.day() == start.day() || (ends_month(end) && ends_month(start)) {
            return Ok(Some(months));
        }
        let of_month = |time: NaiveDateTime| {
            i64::from(time.day()) * SECONDS_PER_DAY + (time.time() - NaiveTime::MIN).num_seconds()
        };
        let months = months + (of_month(end) - of_month(start)) as f64 / (31 * SECONDS_PER_DAY) as f64;
        let rounds = !call.has(2) || call.arguments[2].as_boolean().value(row);
        Ok(Some(if rounds { (months * 1e8).round() / 1e8 } else { months }))
    })
}

fn count_units(call: &Call, count: fn(Unit, zone::Time, zone::Time) -> i64) -> Result<ArrayRef> {
    let (starts, ends, mut unit) = (call.times(1)?, call.times(2)?, Parsed::new(Unit::named));
    call.collect::<Int64Array, _>(|row| {
        Ok(Some(count(*unit.get(call.text(0).value(row))?, starts.get(row)?, ends.get(row)?)))
    })
}

fn whole_units(unit: Unit, start: NaiveDateTime, end: NaiveDateTime) -> i64 {
    let elapsed = end - start;
    match unit {
        Unit::Months(length) => {
            let months = months_from(start.date(), end.date());
            let within_month = (end.day(), end.time()).cmp(&(start.day(), start.time())) as i64;
            (if within_month == -months.signum() { months + within_month } else { months })
                / i64::from(length)
        }
        Unit::Days(days) => elapsed.num_days() / days,
        Unit::Nanoseconds(length) => {
            let nanoseconds =
                i128::from(elapsed.num_seconds()) * 1_000_000_000 + i128::from(elapsed.subsec_nanos());
            (nanoseconds / i128::from(length)) as i64
        }
    }
}
