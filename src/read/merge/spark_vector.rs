//! Spark ML's vectors, which are stored as a struct of `type`, `size`, `indices` and `values`.
//!
//! Type 0 is sparse. Type 1 is dense, and has only `values`.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StructArray};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int8Type, Int32Type};
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use crate::values::{VectorBuilder, WrittenLayout};

const SPARSE: i8 = 0;
const DENSE: i8 = 1;

pub fn is_spark_vector(data_type: &DataType) -> bool {
    use DataType::*;
    let Struct(fields) = data_type else { return false };
    let [kind, size, indices, values] = &fields[..] else { return false };
    fields.iter().map(|field| field.name()).eq(["type", "size", "indices", "values"])
        && (kind.data_type(), size.data_type()) == (&Int8, &Int32)
        && matches!(indices.data_type(), List(item) if item.data_type() == &Int32)
        && matches!(values.data_type(), List(item) if item.data_type() == &Float64)
}

/// Zeros give no entry, so a vector is the same whether Spark stored it dense or sparse.
pub fn convert(stored: &StructArray) -> Result<ArrayRef> {
    let kinds = stored.column(0).as_primitive::<Int8Type>();
    let sizes = stored.column(1).as_primitive::<Int32Type>();
    let (indices, values) = (stored.column(2).as_list::<i32>(), stored.column(3).as_list::<i32>());
    let flat_indices = indices.values().as_primitive::<Int32Type>();
    let flat_values = values.values().as_primitive::<Float64Type>();
    let has_null_entries = flat_indices.null_count() + flat_values.null_count() > 0;

    let mut vectors = VectorBuilder::with_capacity(stored.len(), flat_values.len());
    let mut layouts = HashMap::default();
    let mut entries = Vec::new();
    for row in 0..stored.len() {
        if stored.is_null(row) {
            vectors.push_null();
            continue;
        }
        let span =
            |list: &ListArray| list.value_offsets()[row] as usize..list.value_offsets()[row + 1] as usize;
        let (indices, values) = (&flat_indices.values()[span(indices)], &flat_values.values()[span(values)]);
        let size = sizes.value(row);
        entries.clear();
        let size = match kinds.value(row) {
            DENSE if !has_null_entries => {
                entries.extend((0..).zip(values.iter().copied()));
                values.len() as u32
            }
            SPARSE
                if !has_null_entries
                    && sizes.is_valid(row)
                    && size >= 0
                    && indices.len() == values.len()
                    && indices.iter().all(|index| (0..size).contains(index)) =>
            {
                entries.extend(indices.iter().map(|index| index.cast_unsigned()).zip(values.iter().copied()));
                size.cast_unsigned()
            }
            _ => {
                return exec_err!("a Spark vector's type, size, indices and values disagree; write it again");
            }
        };
        entries.retain(|(_, value)| *value != 0.0);
        let layout = *layouts.entry(size).or_insert_with(|| vectors.add_layout(WrittenLayout::bare(size)));
        vectors.reuse_layout(layout);
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}
