//! `count`, `sum`, `avg`, `min` and `max` over frames, in constant amortised time for a row.
//!
//! This is the two-stacks algorithm, as in Tangwongsan, Hirzel and Schneider, "Low-latency sliding-window aggregation
//! in worst-case constant time" (2017). It never subtracts a row that leaves the frame, so one huge or infinite value
//! does not spoil the sums after it.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, UInt64Array, make_comparator,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{SortOptions, take};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::Result;

use super::call::Call;
use super::frames::{Frames, Sorted};

/// `None` if there is no kernel for the call, or its sum overflows.
pub fn evaluate(call: &Call, rows: &Sorted) -> Result<Option<ArrayRef>> {
    let name = call.function.as_str();
    if call.is_distinct || call.args.len() != 1 || !["count", "sum", "avg", "min", "max"].contains(&name) {
        return Ok(None);
    }
    let Some(frames) = rows.frames(call.expr.get_window_frame())? else { return Ok(None) };
    let values = call.argument(0, rows.batch)?;
    let mut counted = values.logical_nulls();
    if let Some(filter) = &call.filter {
        let kept = filter.evaluate(rows.batch)?.into_array(values.len())?;
        let Some(kept) = kept.as_boolean_opt() else { return Ok(None) };
        counted = NullBuffer::union(counted.as_ref(), kept.nulls());
        counted = NullBuffer::union(counted.as_ref(), Some(&kept.values().clone().into()));
    }
    let counts = |row| counted.as_ref().is_none_or(|counted| counted.is_valid(row));
    Ok(match (name, values.data_type(), call.expr.field()?.data_type()) {
        ("count", ..) => {
            let counts = slide(&frames, |row| counts(row).then_some(1), |a, b| a + b);
            Some(Arc::new(Int64Array::from_iter_values(counts.map(Option::unwrap_or_default))))
        }
        ("sum", DataType::Int64, DataType::Int64) => {
            let values = values.as_primitive::<Int64Type>();
            let sums = slide(&frames, |row| counts(row).then(|| i128::from(values.value(row))), |a, b| a + b);
            let sums: Result<Int64Array, _> = sums.map(|sum| sum.map(i64::try_from).transpose()).collect();
            sums.ok().map(|sums| Arc::new(sums) as _)
        }
        ("sum" | "avg", DataType::Float64, DataType::Float64) => {
            let values = values.as_primitive::<Float64Type>();
            let sums = slide(
                &frames,
                |row| counts(row).then(|| (values.value(row), 1.0)),
                |a, b| (a.0 + b.0, a.1 + b.1),
            );
            let is_mean = name == "avg";
            let result = |(sum, count): (f64, f64)| if is_mean { sum / count } else { sum };
            Some(Arc::new(sums.map(|sum| sum.map(result)).collect::<Float64Array>()))
        }
        ("min" | "max", input, output) if input == output && !input.is_nested() => {
            let compare = make_comparator(&values, &values, SortOptions::default())?;
            let worse = if name == "min" { Ordering::Greater } else { Ordering::Less };
            let best = slide(
                &frames,
                |row| counts(row).then_some(row),
                |a, b| if compare(a, b) == worse { b } else { a },
            );
            Some(take(&values, &best.map(|row| row.map(|row| row as u64)).collect::<UInt64Array>(), None)?)
        }
        _ => None,
    })
}

/// Combines the values of each frame with `combine`, which must be associative.
///
/// The rows so far are split at `middle`. `older` has the total from each row up to `middle`, the oldest last, and
/// `newer` is the total from `middle` to `end`. Once `older` runs out, it is rebuilt from the whole frame.
fn slide<T: Copy>(
    frames: &Frames,
    value: impl Fn(usize) -> Option<T>,
    combine: impl Fn(T, T) -> T,
) -> impl Iterator<Item = Option<T>> {
    let combine = move |a: Option<T>, b: Option<T>| a.zip(b).map(|(a, b)| combine(a, b)).or(a).or(b);
    let (mut older, mut newer, mut middle, mut end) = (Vec::new(), None, 0, 0);
    frames.iter().map(move |frame| {
        if frame.start > middle || frame.start < middle - older.len() || frame.end < end {
            older.clear();
            // A frame that shares no row with the last, as at a new partition, starts as `newer`.
            middle = if frame.start >= end { frame.start } else { frame.end };
            for row in (frame.start..middle).rev() {
                older.push(combine(value(row), older.last().copied().flatten()));
            }
            (newer, end) = (None, middle);
        }
        older.truncate(middle - frame.start);
        newer = (end..frame.end).fold(newer, |total, row| combine(total, value(row)));
        end = frame.end;
        combine(older.last().copied().flatten(), newer)
    })
}
