//! `sequence`: a list of evenly spaced numbers or times.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Field, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::common::{Result, exec_err};

use super::adapter::strict_cast;
use super::call::Call;
use super::function::{Function, zoned};
use super::lists::build_lists;
use super::syntax::Parameter::Any;
use super::times::arithmetic::add;
use super::times::columns::{SECONDS_PER_DAY, ticks_per_second};
use super::times::zone::{Time, out_of_range, to_ticks};

/// The elements of one batch of lists then take at most 512 MiB.
const MAX_ELEMENTS: usize = 1 << 26;

pub static FUNCTION: Function = zoned(
    "sequence(start, stop [, step]): The whole numbers, dates or timestamps from start to stop.",
    &[Any, Any, Any],
    |call| {
        let item = match &call.types[0] {
            DataType::Date32 | DataType::Date64 => DataType::Date32,
            timestamp @ DataType::Timestamp(..) => timestamp.clone(),
            _ => DataType::Int64,
        };
        Ok(DataType::new_list(item, true))
    },
    |call| if call.arguments[0].data_type().is_temporal() { of_times(call) } else { of_integers(call) },
);

fn check(direction: i64, step: i64, elements: u128) -> Result<()> {
    if direction != 0 && step.signum() != direction {
        return exec_err!("the step must lead from the start toward the stop");
    }
    if elements > MAX_ELEMENTS as u128 {
        return exec_err!("one batch of lists may have at most {MAX_ELEMENTS} elements; use a longer step");
    }
    Ok(())
}

fn finish(elements: Vec<i64>, item: &Field) -> Result<ArrayRef> {
    Ok(cast(&(Arc::new(Int64Array::from(elements)) as ArrayRef), item.data_type())?)
}

fn of_integers(call: &Call) -> Result<ArrayRef> {
    let arguments = call.arguments.iter().map(|array| strict_cast(array, &DataType::Int64));
    let arguments = arguments.collect::<Result<Vec<_>>>()?;
    let add_row = |row: usize, elements: &mut Vec<i64>| {
        let at = |position: usize| arguments[position].as_primitive::<Int64Type>().value(row);
        let (start, direction) = (at(0), at(1).cmp(&at(0)) as i64);
        let step = if call.has(2) { at(2) } else { direction };
        let steps = at(1).abs_diff(start) / step.unsigned_abs().max(1);
        check(direction, step, elements.len() as u128 + u128::from(steps))?;
        elements.extend((0..=steps as i64).map(|count| start.wrapping_add(count.wrapping_mul(step))));
        Ok(())
    };
    build_lists(call, add_row, finish)
}

fn of_times(call: &Call) -> Result<ArrayRef> {
    let (starts, stops) = (call.times(0)?, call.times(1)?);
    let steps = match call.arguments.get(2) {
        Some(steps) if !matches!(steps.data_type(), DataType::Interval(_)) => {
            return exec_err!("the step between times must be an interval, such as INTERVAL 1 DAY");
        }
        steps => {
            steps.map(|steps| cast(steps, &DataType::Interval(IntervalUnit::MonthDayNano))).transpose()?
        }
    };
    let ticks = |time: Time| match call.arguments[0].data_type() {
        DataType::Timestamp(unit, Some(_)) => to_ticks(time.utc(), ticks_per_second(*unit)),
        DataType::Timestamp(unit, None) => to_ticks(time.local, ticks_per_second(*unit)),
        _ => Ok(to_ticks(time.local, 1)?.div_euclid(SECONDS_PER_DAY)),
    };
    let add_row = |row: usize, elements: &mut Vec<i64>| {
        let (start, stop) = (starts.get(row)?, ticks(stops.get(row)?)?);
        let direction = stop.cmp(&ticks(start)?) as i64;
        let step = steps.as_ref().map_or(IntervalMonthDayNano::new(0, direction as i32, 0), |steps| {
            steps.as_primitive::<IntervalMonthDayNanoType>().value(row)
        });
        let after = |count: i64| {
            let nanoseconds = step.nanoseconds.checked_mul(count).ok_or_else(out_of_range)?;
            ticks(add(start, i64::from(step.months) * count, i64::from(step.days) * count, nanoseconds)?)
        };
        let first_step = after(1)?.saturating_sub(after(0)?);
        let estimate = stop.abs_diff(after(0)?) / first_step.unsigned_abs().max(1);
        check(direction, first_step, elements.len() as u128 + u128::from(estimate))?;
        for count in 0..MAX_ELEMENTS as i64 {
            let time = after(count)?;
            if count > 0 && (direction == 0 || time.cmp(&stop) as i64 == direction) {
                break;
            }
            elements.push(time);
        }
        Ok(())
    };
    build_lists(call, add_row, finish)
}
