//! Times in microseconds reach the year 294247, as Spark's do, but Arrow prints years only up to 262142.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::{cast, max, min};
use datafusion::arrow::datatypes::{DataType, TimestampMicrosecondType as Microseconds};
use datafusion::common::Result;

/// The calendar repeats every 400 years, which are 146,097 days.
const CYCLE_YEARS: i64 = 400;
const CYCLE_MICROSECONDS: i64 = 146_097 * 86_400_000_000;
/// A time further than this from 1970 is printed as one that is this much nearer, with its year put right.
const STEP_CYCLES: i64 = 500;

/// The times as text. `None` for other types, and if no time is that far.
pub fn as_text(array: &dyn Array) -> Result<Option<ArrayRef>> {
    let steps = |time: i64| time / (STEP_CYCLES * CYCLE_MICROSECONDS);
    let Some(times) = array.as_primitive_opt::<Microseconds>() else { return Ok(None) };
    if [min(times), max(times)].into_iter().flatten().all(|time| steps(time) == 0) {
        return Ok(None);
    }
    // One cycle is kept, so that a zone's rules are those of the far past or future.
    let cycles = |time: i64| steps(time) * (STEP_CYCLES - 1);
    let near = times.unary::<_, Microseconds>(|time| time - cycles(time) * CYCLE_MICROSECONDS);
    let texts = cast(&near.with_timezone_opt(times.timezone()), &DataType::Utf8)?;
    let corrected = |(text, time): (Option<&str>, Option<i64>)| {
        let (text, years) = (text?, cycles(time?) * CYCLE_YEARS);
        let (year, rest) = text.split_at(1 + text[1..].find('-')?);
        Some(if years == 0 {
            text.to_owned()
        } else {
            format!("{:+}{rest}", year.parse::<i64>().ok()? + years)
        })
    };
    Ok(Some(Arc::new(texts.as_string::<i32>().iter().zip(times).map(corrected).collect::<StringArray>())))
}
