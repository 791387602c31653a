//! Computes a call over whole partitions: with a kernel if it has one, or else by DataFusion, a partition at a time.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, UInt64Array};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{concat, is_null, take};
use datafusion::common::Result;

use super::aggregates;
use super::call::Call;
use super::frames::Sorted;
use crate::dialect::asof::LAST_WHERE;

pub fn evaluate(call: &Call, rows: &Sorted) -> Result<ArrayRef> {
    let fast = if call.is_aggregate { aggregates::evaluate(call, rows)? } else { kernel(call, rows)? };
    if let Some(column) = fast {
        return Ok(column);
    }
    let evaluate =
        |partition: &Range<usize>| call.expr.evaluate(&rows.batch.slice(partition.start, partition.len()));
    let parts = rows.partitions.iter().map(evaluate).collect::<Result<Vec<_>>>()?;
    Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
}

fn kernel(call: &Call, rows: &Sorted) -> Result<Option<ArrayRef>> {
    let numbered = rows
        .partitions
        .iter()
        .flat_map(|partition| (0..partition.len()).map(|row| (row as u64, partition.len() as u64)));
    Ok(Some(match (call.function.as_str(), call.integer(0)) {
        ("row_number", _) => Arc::new(UInt64Array::from_iter_values(numbered.map(|(row, _)| row + 1))),
        ("ntile", Some(buckets @ 1..)) => Arc::new(UInt64Array::from_iter_values(
            numbered.map(|(row, count)| ntile(row, count, buckets as u64)),
        )),
        ("rank", _) => Arc::new(UInt64Array::from(by_peers(rows, |_, peers, _| peers.start as u64 + 1)?)),
        ("dense_rank", _) => Arc::new(UInt64Array::from(by_peers(rows, |index, _, _| index as u64 + 1)?)),
        ("percent_rank", _) => Arc::new(Float64Array::from(by_peers(rows, |_, peers, count| {
            peers.start as f64 / (count - 1).max(1) as f64
        })?)),
        ("cume_dist", _) => {
            Arc::new(Float64Array::from(by_peers(rows, |_, peers, count| peers.end as f64 / count as f64)?))
        }
        ("lag" | "lead", _) => return shifted(call, rows),
        ("first_value" | "last_value" | "nth_value", _) => return nth_value(call, rows),
        (LAST_WHERE, _) => {
            let conditions = call.argument(1, rows.batch)?;
            let conditions = conditions.as_boolean();
            let last = rows.partitions.iter().flat_map(|partition| {
                partition.clone().scan(None, |last, row| {
                    *last =
                        (conditions.is_valid(row) && conditions.value(row)).then_some(row as u64).or(*last);
                    Some(*last)
                })
            });
            take(&call.argument(0, rows.batch)?, &last.collect::<UInt64Array>(), None)?
        }
        _ => return Ok(None),
    }))
}

/// The bucket of a row, from 1. The first `count % buckets` buckets have one row more than the others.
pub fn ntile(row: u64, count: u64, buckets: u64) -> u64 {
    let (size, larger) = (count / buckets, count % buckets);
    1 + if row < larger * (size + 1) { row / (size + 1) } else { (row - larger) / size }
}

/// `value` takes the index of a group of peers, its rows within the partition, and the partition's count of rows.
fn by_peers<T: Copy>(rows: &Sorted, value: impl Fn(usize, Range<usize>, usize) -> T) -> Result<Vec<T>> {
    let mut values = Vec::with_capacity(rows.batch.num_rows());
    for (partition, groups) in rows.peers()? {
        for (index, group) in groups.iter().enumerate() {
            let within = group.start - partition.start..group.end - partition.start;
            values.resize(group.end, value(index, within, partition.len()));
        }
    }
    Ok(values)
}

fn shifted(call: &Call, rows: &Sorted) -> Result<Option<ArrayRef>> {
    let offset = if call.args.len() > 1 { call.integer(1) } else { Some(1) };
    let (Some(offset), values) = (offset, call.argument(0, rows.batch)?) else { return Ok(None) };
    let has_default = call.args.len() > 2;
    if call.ignores_nulls || values.data_type().is_null() || (has_default && call.constant(2).is_none()) {
        return Ok(None);
    }
    let offset = if call.function == "lag" { offset.saturating_neg() } else { offset } as isize;
    let indices = rows.partitions.iter().flat_map(|partition| {
        let other =
            move |row: usize| row.checked_add_signed(offset).filter(|other| partition.contains(other));
        partition.clone().map(move |row| other(row).map(|other| other as u64))
    });
    let indices: UInt64Array = indices.collect();
    let shifted = take(&values, &indices, None)?;
    Ok(Some(match call.constant(2).filter(|default| !default.is_null()) {
        Some(default) => {
            zip(&is_null(&indices)?, &default.cast_to(values.data_type())?.to_scalar()?, &shifted)?
        }
        None => shifted,
    }))
}

fn nth_value(call: &Call, rows: &Sorted) -> Result<Option<ArrayRef>> {
    // A negative position counts from the frame's end.
    let position = match call.function.as_str() {
        "first_value" => Some(1),
        "last_value" => Some(-1),
        _ => call.integer(1).filter(|&position| position != 0),
    };
    let position = position.filter(|_| !call.args.is_empty());
    let (Some(position), Some(frames)) = (position, rows.frames(call.expr.get_window_frame())?) else {
        return Ok(None);
    };
    let nth = |mut range: Range<usize>| {
        let skipped = position.unsigned_abs() as usize - 1;
        if position > 0 { range.nth(skipped) } else { range.nth_back(skipped) }
    };
    let values = call.argument(0, rows.batch)?;
    let indices: UInt64Array = match values.logical_nulls().filter(|_| call.ignores_nulls) {
        None => frames.iter().map(|frame| nth(frame).map(|row| row as u64)).collect(),
        Some(nulls) => {
            let valid: Vec<_> = nulls.valid_indices().collect();
            let before = |row: usize| valid.partition_point(|&other| other < row);
            frames
                .iter()
                .map(|frame| nth(before(frame.start)..before(frame.end)).map(|index| valid[index] as u64))
                .collect()
        }
    };
    Ok(Some(take(&values, &indices, None)?))
}
