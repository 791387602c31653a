//! Applies the fitted value in a call's first argument, which may differ from row to row.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use datafusion::arrow::compute::{interleave, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use foldhash::HashMap;

use super::scalar::Batch;
use crate::values::{Decode, DecodedCache, Payloads};

/// Calls `compute` with each fitted value, its rows of `arrays`, and their number.
pub fn by_fitted<T: Decode>(
    batch: &Batch,
    decoded: &DecodedCache<T>,
    arrays: &[ArrayRef],
    returns: &DataType,
    compute: impl Fn(&T, &[ArrayRef], usize) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let payloads = Payloads::new(&batch.argument(0)?)?;
    let apply =
        |first_row: usize, arrays: &[ArrayRef], rows: usize| match decoded.get(&payloads, first_row)? {
            Some(fitted) => compute(&fitted, arrays, rows),
            None => Ok(new_null_array(returns, rows)),
        };
    if (1..batch.rows).all(|row| payloads.address(row) == payloads.address(0)) {
        return apply(0, arrays, batch.rows);
    }
    let (mut position_of, mut groups, mut sources) = (HashMap::default(), Vec::<Vec<u32>>::new(), Vec::new());
    for row in 0..batch.rows {
        let position = *position_of.entry(payloads.address(row)).or_insert(groups.len());
        if position == groups.len() {
            groups.push(Vec::new());
        }
        sources.push((position, groups[position].len()));
        groups[position].push(row as u32);
    }
    let of_group = |rows: Vec<u32>| {
        let rows = UInt32Array::from(rows);
        let arrays: Vec<_> =
            arrays.iter().map(|array| Ok(take(array, &rows, None)?)).collect::<Result<_>>()?;
        apply(rows.value(0) as usize, &arrays, rows.len())
    };
    let results: Vec<ArrayRef> = groups.into_iter().map(of_group).collect::<Result<_>>()?;
    Ok(interleave(&results.iter().map(Arc::as_ref).collect::<Vec<&dyn Array>>(), &sources)?)
}
