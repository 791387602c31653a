//! What `one_hot` and `string_index` share: an encoder for each row, and the rank of each level.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use datafusion::arrow::compute::{interleave, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use super::assemble::ABSENT;
use super::column::FeatureColumn;
use crate::functions::support::scalar::Batch;
use crate::values::{Encoder, Group, Payloads, Unseen};

/// Applies `encode` to each encoder in the first argument, with its rows of `arrays`.
pub fn by_encoder(
    batch: &Batch,
    arrays: &[ArrayRef],
    returns: &DataType,
    encode: impl Fn(&Encoder, &[ArrayRef], usize) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let payloads = Payloads::new(&batch.argument(0)?)?;
    let apply = |first_row: usize, arrays: &[ArrayRef], rows: usize| match batch
        .runtime
        .encoders
        .get(&payloads, first_row)?
    {
        Some(encoder) => encode(&encoder, arrays, rows),
        None => Ok(new_null_array(returns, rows)),
    };
    if (1..batch.rows).all(|row| payloads.address(row) == payloads.address(0)) {
        return apply(0, arrays, batch.rows);
    }
    let (mut place_of, mut shares, mut sources) = (HashMap::default(), Vec::<Vec<u32>>::new(), Vec::new());
    for row in 0..batch.rows {
        let place = *place_of.entry(payloads.address(row)).or_insert(shares.len());
        if place == shares.len() {
            shares.push(Vec::new());
        }
        sources.push((place, shares[place].len()));
        shares[place].push(row as u32);
    }
    let of_share = |rows: Vec<u32>| {
        let rows = UInt32Array::from(rows);
        let arrays: Vec<_> =
            arrays.iter().map(|array| Ok(take(array, &rows, None)?)).collect::<Result<_>>()?;
        apply(rows.value(0) as usize, &arrays, rows.len())
    };
    let results: Vec<ArrayRef> = shares.into_iter().map(of_share).collect::<Result<_>>()?;
    Ok(interleave(&results.iter().map(Arc::as_ref).collect::<Vec<&dyn Array>>(), &sources)?)
}

/// The rank of each item within its group, plus `base`; [`ABSENT`] where it gives no feature.
pub fn ranks(encoder: &Encoder, group: &Group, column: &FeatureColumn, base: u32) -> Result<Vec<u32>> {
    let Some(texts) = column.texts.as_ref().filter(|_| !group.is_value) else {
        return Ok(vec![base; column.values.as_ref().map_or(0, |values| values.len())]);
    };
    let other = if group.has_other { base + group.kept } else { ABSENT };
    let mut ranks = vec![ABSENT; texts.cells.len()];
    for (item, slot) in ranks.iter_mut().enumerate().filter(|(item, _)| column.items.is_present(*item)) {
        *slot = match group.ranks.get(texts.get(item)) {
            Some(rank) if rank < group.kept => base + rank,
            None if encoder.spec.unseen == Unseen::Error => {
                return exec_err!(
                    "column {} has the level '{}', which the encoder has not seen; fit it with {{unseen: 'ignore'}} or {{unseen: 'keep'}}",
                    group.name,
                    String::from_utf8_lossy(texts.get(item).bytes())
                );
            }
            _ => other,
        };
    }
    Ok(ranks)
}
