//! Times to text and text to times, by a pattern.

use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::compute::kernels::cast_utils::Parser;
use datafusion::arrow::datatypes::{DataType, Date32Type, TimeUnit};
use datafusion::common::{Result, exec_err};

use super::columns::SECONDS_PER_DAY;
use super::pattern::Pattern;
use super::text::{self, Written};
use super::zone::{self, from_ticks, to_ticks};
use crate::functions::spark::call::{Call, Parsed, quote};
use crate::functions::spark::function::{
    BIGINT, DATE, Function, LOCAL_TIMESTAMP, TEXT, TIMESTAMP, kernel, zoned,
};
use crate::functions::spark::syntax::Parameter::{Integer, Text, Time, TimeOrDigits};

pub static FUNCTIONS: &[&Function] = &[
    &UNIX_TIMESTAMP,
    &zoned(
        "try_to_timestamp(text [, pattern]): As to_timestamp, but NULL for text that does not fit.",
        &[TimeOrDigits, Text],
        TIMESTAMP,
        |call| call.write_times(read_times(call, Pattern::new, Unfit::Null)?),
    ),
    &zoned(
        "try_to_date(text [, pattern]): As to_date, but NULL for text that does not fit.",
        &[TimeOrDigits, Text],
        DATE,
        |call| call.write_times(read_times(call, Pattern::new, Unfit::Null)?),
    ),
    &kernel(
        "to_timestamp_ntz(text [, pattern]): A timestamp with no zone.",
        &[TimeOrDigits, Text],
        LOCAL_TIMESTAMP,
        |call| call.write_times(read_times(call, Pattern::new, Unfit::Error("try_to_timestamp"))?),
    ),
    &zoned(
        "strftime(time, pattern): The time as text, by a pattern such as '%Y-%m-%d'.",
        &[Time, Text],
        TEXT,
        |call| write(call, Pattern::of_strftime),
    ),
    &zoned(
        "strptime(text, pattern): The time in the text, by a pattern such as '%Y-%m-%d'.",
        &[Text, Text],
        TIMESTAMP,
        |call| call.write_times(read_times(call, Pattern::of_strptime, Unfit::Error("try_strptime"))?),
    ),
    &zoned(
        "try_strptime(text, pattern): As strptime, but NULL for text that does not fit.",
        &[Text, Text],
        TIMESTAMP,
        |call| call.write_times(read_times(call, Pattern::of_strptime, Unfit::Null)?),
    ),
];

pub static UNIX_TIMESTAMP: Function = zoned(
    "unix_timestamp(time [, pattern, ...]): The seconds since 1970 of a time, or of text read by the pattern.",
    &[TimeOrDigits, Text],
    BIGINT,
    |call| {
        let mut read = read_times(call, Pattern::new, Unfit::Error("try_to_timestamp"))?;
        // Before 1970, Spark rounds a fraction up here, and down in unix_seconds.
        let seconds = |time: zone::Time| Ok(to_ticks(time.utc(), 1_000_000)? / 1_000_000);
        call.collect::<Int64Array, _>(|row| read(row)?.map(seconds).transpose())
    },
);

pub static TO_TIMESTAMP: Function = zoned(
    "spark_to_timestamp(text [, pattern, ...]): The time in the text.",
    &[TimeOrDigits, Text],
    // With one argument it has the type of DataFusion's function, which ends in the year 2262.
    |call| match call.types.len() {
        1 => Ok(DataType::Timestamp(TimeUnit::Nanosecond, call.zone.clone())),
        _ => TIMESTAMP(call),
    },
    |call| call.write_times(read_times(call, Pattern::new, Unfit::Error("try_to_timestamp"))?),
);

pub static TO_DATE: Function = zoned(
    "spark_to_date(text [, pattern, ...]): The date in the text.",
    &[TimeOrDigits, Text],
    DATE,
    |call| call.write_times(read_times(call, Pattern::new, Unfit::Error("try_to_date"))?),
);

pub static DATE_FORMAT: Function =
    zoned("spark_date_format(time, pattern): The time as text.", &[Time, Text], TEXT, date_format);

pub static FROM_UNIXTIME: Function = zoned(
    "spark_from_unixtime(seconds [, pattern]): The local time, or with a pattern its text.",
    &[Integer, Text],
    |call| {
        Ok(if call.types.len() == 1 { DataType::Timestamp(TimeUnit::Second, None) } else { DataType::Utf8 })
    },
    |call| {
        let time =
            |row| Ok(zone::Time::instant(from_ticks(call.integer(0).value(row), 1)?, call.zone_or_utc()));
        if !call.has(1) {
            return call.write_times(|row| time(row).map(Some));
        }
        let mut pattern = Parsed::new(Pattern::new);
        call.write_texts(|row, text| {
            pattern.get(call.text(1).value(row))?.write(time(row)?, text).map(|()| true)
        })
    },
);

pub fn date_format(call: &Call) -> Result<ArrayRef> {
    write(call, Pattern::new)
}

fn write(call: &Call, parse: fn(&str) -> Result<Pattern>) -> Result<ArrayRef> {
    let (times, mut pattern) = (call.times(0)?, Parsed::new(parse));
    call.write_texts(|row, text| {
        pattern.get(call.text(1).value(row))?.write(times.get(row)?, text).map(|()| true)
    })
}

/// What text that is not a time gives.
#[derive(Clone, Copy)]
enum Unfit {
    Null,
    /// With the name of the function that gives NULL.
    Error(&'static str),
}

/// Reads the first argument by the first of the others that fits. One that is a time already needs no pattern.
fn read_times<'a>(
    call: &'a Call,
    parse: fn(&str) -> Result<Pattern>,
    unfit: Unfit,
) -> Result<impl FnMut(usize) -> Result<Option<zone::Time>> + 'a> {
    let (times, is_text) = (call.times(0)?, *call.arguments[0].data_type() == DataType::Utf8View);
    let mut patterns: Vec<_> =
        (1..call.arguments.len()).map(|at| (call.text(at), Parsed::new(parse))).collect();
    let (zone, gives_date) = (call.zone_or_utc(), *call.returns == DataType::Date32);
    Ok(move |row| {
        if !is_text {
            return times.get(row).map(Some);
        }
        let text = call.text(0).value(row);
        let mut written = match patterns.is_empty() {
            // With no session zone, text that DataFusion reads keeps its date.
            true if gives_date
                && call.zone.is_none()
                && let Some(days) = Date32Type::parse(text) =>
            {
                Some(Written { local: from_ticks(i64::from(days) * SECONDS_PER_DAY, 1)?, zone: None })
            }
            true => text::parse(text).map(|time| Written { zone: time.zone.filter(|_| !gives_date), ..time }),
            false => None,
        };
        for (patterns, parsed) in &mut patterns {
            if written.is_none() {
                written = parsed.get(patterns.value(row))?.read(text);
            }
        }
        match (written, unfit) {
            (None, Unfit::Error(lenient)) => exec_err!(
                "{} does not fit the pattern {}; give the pattern that it has, or use {lenient} to get NULL",
                quote(text),
                quote(call.text_or(1, row, "yyyy-MM-dd HH:mm:ss"))
            ),
            _ => Ok(written.map(|written| written.in_zone(zone))),
        }
    })
}
