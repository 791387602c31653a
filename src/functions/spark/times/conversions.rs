//! Converts between time zones, and between instants and local times.

use chrono::{NaiveDate, NaiveDateTime, TimeDelta};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, exec_datafusion_err, plan_datafusion_err};

use super::text;
use super::zone::{self, Time, UTC, within_range};
use crate::functions::spark::adapter::strict_cast;
use crate::functions::spark::call::{Call, Parsed};
use crate::functions::spark::function::{Function, LOCAL_TIMESTAMP, Planned, TEXT, TIMESTAMP, zoned};
use crate::functions::spark::syntax::Parameter::{self, Any, Integer, Number, Text};
use crate::functions::support::arguments::is_text;

pub static FUNCTIONS: &[&Function] = &[
    &zoned(
        "from_utc_timestamp(time, zone): What the zone's clocks show when those of UTC show this time.",
        &[Parameter::Time, Text],
        LOCAL_TIMESTAMP,
        |call| shift(call, |time, zone| Time::instant(time, zone).local),
    ),
    &zoned(
        "to_utc_timestamp(time, zone): What the clocks of UTC show when the zone's show this time.",
        &[Parameter::Time, Text],
        LOCAL_TIMESTAMP,
        |call| shift(call, |time, zone| Time::local(time, zone).utc()),
    ),
    &zoned(
        "convert_timezone(source, target [, time]): The local time in the target zone; the source zone may be left out.",
        &[Text, Any, Parameter::Time],
        LOCAL_TIMESTAMP,
        convert_timezone,
    ),
    &zoned(
        "timezone(zone, time): The local time of an instant in the zone, or the instant of a local time there.",
        &[Text, Parameter::Time],
        |call| {
            Ok(match call.types[1] {
                DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(unit, None),
                _ => DataType::Timestamp(TimeUnit::Microsecond, call.zone.clone().or(Some("UTC".into()))),
            })
        },
        |call| {
            let (times, mut zone) = (call.times(1)?, Parsed::new(zone::parse));
            call.write_times(|row| {
                let (time, zone) = (times.get(row)?, *zone.get(call.text(0).value(row))?);
                Ok(Some(if time.is_instant() { time.in_zone(zone) } else { Time::local(time.local, zone) }))
            })
        },
    ),
    &zoned("current_timezone(): The session's time zone.", &[], TEXT, |call| {
        let name = call.zone.map_or("UTC".to_owned(), |zone| zone.to_string());
        call.collect::<StringArray, _>(|_| Ok(Some(&name)))
    }),
    &zoned(
        "make_timestamp(year, month, day, hour, minute, seconds [, zone]): The time with these parts.",
        &[Integer, Integer, Integer, Integer, Integer, Number, Text],
        TIMESTAMP,
        make_timestamp,
    ),
];

pub static CAST: Function = zoned(
    "spark_cast(value, type): The value as a date or timestamp of this Arrow type.",
    &[Any, Text],
    named_type,
    |call| cast_time(call, false),
);

pub static TRY_CAST: Function = zoned(
    "spark_try_cast(value, type): As cast, but NULL for text that is not a time.",
    &[Any, Text],
    named_type,
    |call| cast_time(call, true),
);

fn named_type(call: &Planned) -> Result<DataType> {
    let data_type = call.constant_text(1).and_then(|name| name.parse().ok());
    let is_time =
        |found: &DataType| matches!(found, DataType::Timestamp(..) | DataType::Date32 | DataType::Date64);
    data_type.filter(is_time).ok_or_else(|| plan_datafusion_err!("the type must name a date or a timestamp"))
}

fn cast_time(call: &Call, is_lenient: bool) -> Result<ArrayRef> {
    let value = &call.arguments[0];
    let value = match (value.data_type(), call.returns) {
        (text, _) if is_text(text) || text.is_null() => strict_cast(value, &DataType::Utf8View)?,
        (number, DataType::Timestamp(unit, _)) if number.is_numeric() => {
            cast(value, &DataType::Timestamp(*unit, Some("UTC".into())))?
        }
        _ => value.clone(),
    };
    let call = Call { arguments: vec![value], ..*call };
    let (times, texts) = (call.times(0)?, call.arguments[0].as_string_view_opt());
    let time = |row| match (texts, call.returns) {
        // Arrow also reads a date such as 20240305.
        (Some(texts), DataType::Date32 | DataType::Date64) => {
            let compact = || NaiveDate::parse_from_str(texts.value(row), "%Y%m%d");
            let date = times.date(row).or_else(|error| compact().map_err(|_| error))?;
            Ok(Time::local(date.into(), *UTC))
        }
        _ => times.get(row),
    };
    call.write_times(|row| if is_lenient { Ok(time(row).ok()) } else { time(row).map(Some) })
}

/// As in Spark, an instant moves by the zone's offset, and is then read in the session's zone.
fn shift(call: &Call, shifted: fn(NaiveDateTime, Tz) -> NaiveDateTime) -> Result<ArrayRef> {
    let (times, mut zone) = (call.times(0)?, Parsed::new(zone::parse));
    call.write_times(|row| {
        let (time, zone) = (times.get(row)?, *zone.get(call.text(1).value(row))?);
        Ok(Some(match time.is_instant() {
            true => Time::instant(shifted(time.utc(), zone), call.zone_or_utc()),
            false => Time::local(shifted(time.local, zone), zone),
        }))
    })
}

fn convert_timezone(call: &Call) -> Result<ArrayRef> {
    let mut arguments = call.arguments.clone();
    if call.has(2) || is_text(arguments[1].data_type()) || arguments[1].data_type().is_null() {
        arguments[1] = strict_cast(&arguments[1], &DataType::Utf8View)?;
    }
    let (call, last) = (Call { arguments, ..*call }, call.arguments.len() - 1);
    let (times, mut source, mut target) =
        (call.times(last)?, Parsed::new(zone::parse), Parsed::new(zone::parse));
    call.write_times(|row| {
        let mut time = times.get(row)?;
        if call.has(2) {
            time = Time::local(time.local, *source.get(call.text(0).value(row))?);
        }
        Ok(Some(time.in_zone(*target.get(call.text(last - 1).value(row))?)))
    })
}

fn make_timestamp(call: &Call) -> Result<ArrayRef> {
    let mut zone = Parsed::new(zone::parse);
    call.write_times(|row| {
        let ([year, month, day, hour, minute], seconds) =
            ([0, 1, 2, 3, 4].map(|position| call.integer(position).value(row)), call.number(5).value(row));
        let part = |part: i64| u32::try_from(part).ok();
        let local = || {
            let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, part(month)?, part(day)?)?;
            let start = date
                .and_hms_opt(part(hour)?, part(minute)?, 0)
                .filter(|_| (0.0..=60.0).contains(&seconds))?;
            within_range(start.checked_add_signed(TimeDelta::microseconds((seconds * 1e6).round() as i64)))
                .ok()
        };
        let local = local().ok_or_else(|| {
            exec_datafusion_err!("there is no time {year}-{month}-{day} {hour}:{minute}:{seconds}")
        })?;
        let own_zone = call.has(6).then(|| zone.get(call.text(6).value(row)).copied()).transpose()?;
        Ok(Some(text::Written { local, zone: own_zone }.in_zone(call.zone_or_utc())))
    })
}
