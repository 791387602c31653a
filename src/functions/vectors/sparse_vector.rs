use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, LargeListArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, MAX_VECTOR_SIZE, Recipe, VectorBuilder, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "sparse_vector",
    section: Section::Vectors,
    syntax: "sparse_vector(size, indices [, values])",
    description: "A vector from lists. Indices start at 0 and come out sorted; the values of a repeated index add up. \
        Values default to 1, and a NULL or NaN value gives no entry.",
    options: &[],
    example: "SELECT sparse_vector(10, [7, 2], [0.5, 3.0]) AS v;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Integer("size"), Kind::Integers("indices"), Kind::Numbers("values")], 2),
    returns: vector_type,
    run,
};

struct Lists {
    lists: LargeListArray,
    numbers: Float64Array,
}

impl Lists {
    fn new(array: &dyn Array) -> Result<Self> {
        let lists =
            cast(array, &DataType::LargeList(Arc::new(Field::new_list_field(DataType::Float64, true))))?;
        let lists = lists.as_list::<i64>().clone();
        Ok(Self { numbers: lists.values().as_primitive::<Float64Type>().clone(), lists })
    }

    fn get(&self, row: usize) -> Option<impl ExactSizeIterator<Item = Option<f64>>> {
        let span = self.lists.value_offsets()[row] as usize..self.lists.value_offsets()[row + 1] as usize;
        self.lists.is_valid(row).then(|| {
            span.map(|position| self.numbers.is_valid(position).then(|| self.numbers.value(position)))
        })
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let sizes = doubles(&batch.argument(0)?)?;
    let indices = Lists::new(&batch.argument(1)?)?;
    let values = (batch.count() > 2).then(|| Lists::new(&batch.argument(2)?)).transpose()?;
    let mut vectors = VectorBuilder::with_capacity(batch.rows, indices.numbers.len());
    let (mut layouts, mut entries) = (HashMap::default(), Vec::new());
    for (row, size) in sizes.iter().enumerate() {
        let row_values = values.as_ref().map(|values| values.get(row));
        let (Some(size), Some(indices), None | Some(Some(_))) = (size, indices.get(row), &row_values) else {
            vectors.push_null();
            continue;
        };
        if !(0.0..=MAX_VECTOR_SIZE.into()).contains(&size) {
            return exec_err!("the size must be from 0 to {MAX_VECTOR_SIZE}, not {size}");
        }
        let mut row_values = row_values.flatten();
        if let Some(count) =
            row_values.as_ref().map(ExactSizeIterator::len).filter(|&count| count != indices.len())
        {
            return exec_err!(
                "got {} indices and {count} values; give one value for each index",
                indices.len()
            );
        }
        entries.clear();
        for index in indices {
            let Some(index) = index.filter(|index| (0.0..size).contains(index)) else {
                let index = index.map_or("NULL".to_owned(), |index| index.to_string());
                return exec_err!(
                    "the index {index} is outside a vector of size {size}; indices run from 0 to size - 1"
                );
            };
            let value = row_values.as_mut().map_or(Some(1.0), |values| values.next().flatten());
            entries.extend(value.filter(|value| !value.is_nan()).map(|value| (index as u32, value)));
        }
        let size = size as u32;
        let layout = *layouts
            .entry(size)
            .or_insert_with(|| vectors.add_layout(Layout::new(size, Recipe::SparseVector)));
        vectors.reuse_layout(layout);
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}
