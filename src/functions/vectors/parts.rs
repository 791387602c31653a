//! The four functions that read a vector's parts.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, ListArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Vector, Vectors};

/// The most numbers in one batch of dense arrays: 1 GiB of them.
const MAX_DENSE_NUMBERS: u64 = 1 << 27;

const fn doc(
    name: &'static str,
    syntax: &'static str,
    description: &'static str,
    example: &'static str,
) -> FunctionDoc {
    FunctionDoc { name, section: Section::Vectors, syntax, description, options: &[], example }
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    call.expect(&[Kind::Vector], 1)
}

fn list_of_doubles() -> DataType {
    DataType::new_list(DataType::Float64, true)
}

pub static SIZE: ScalarFunction = ScalarFunction {
    doc: &doc(
        "vector_size",
        "vector_size(v)",
        "How many features a vector has room for.",
        "SELECT vector_size(sparse_vector(10, [7, 2])) AS size;",
    ),
    bind,
    returns: || DataType::Int64,
    run: |batch| {
        let vectors = Vectors::new(&batch.argument(0)?)?;
        Ok(Arc::new(
            vectors.iter().map(|vector| Some(i64::from(vectors.size_of(&vector?)))).collect::<Int64Array>(),
        ))
    },
};

pub static INDICES: ScalarFunction = ScalarFunction {
    doc: &doc(
        "vector_indices",
        "vector_indices(v)",
        "The indices of a vector's entries, in rising order.",
        "SELECT vector_indices(sparse_vector(10, [7, 2])) AS indices;",
    ),
    bind,
    returns: || DataType::new_list(DataType::Int64, true),
    run: |batch| {
        let vectors = Vectors::new(&batch.argument(0)?)?;
        let (mut indices, mut lengths) = (Vec::new(), Vec::with_capacity(vectors.len()));
        indices.reserve(vectors.iter().flatten().map(|vector| vector.indices.len()).sum());
        for own in vectors.iter().map(|vector| vector.map_or(&[][..], |vector| vector.indices)) {
            indices.extend(own.iter().copied().map(i64::from));
            lengths.push(own.len());
        }
        let (item, offsets) =
            (Field::new_list_field(DataType::Int64, true), OffsetBuffer::from_lengths(lengths));
        let nulls = vectors.iter().map(|vector| vector.is_some()).collect();
        Ok(Arc::new(ListArray::try_new(
            item.into(),
            offsets,
            Arc::new(Int64Array::from(indices)),
            Some(nulls),
        )?))
    },
};

pub static VALUES: ScalarFunction = ScalarFunction {
    doc: &doc(
        "vector_values",
        "vector_values(v)",
        "The values of a vector's entries, in the order of `vector_indices`.",
        "SELECT vector_values(sparse_vector(10, [7, 2], [0.5, 3.0])) AS entries;",
    ),
    bind,
    returns: list_of_doubles,
    run: |batch| {
        let vectors = Vectors::new(&batch.argument(0)?)?;
        let lists = vectors.iter().map(|vector| Some(vector?.entries().map(|(_, value)| Some(value))));
        Ok(Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(lists)))
    },
};

pub static TO_ARRAY: ScalarFunction = ScalarFunction {
    doc: &doc(
        "vector_to_array",
        "vector_to_array(v)",
        "A vector as a dense list, zeros included. A batch of rows may hold 2^27 numbers in all.",
        "SELECT vector_to_array(sparse_vector(4, [2], [0.5])) AS dense;",
    ),
    bind,
    returns: list_of_doubles,
    run: to_array,
};

fn to_array(batch: &Batch) -> Result<ArrayRef> {
    let vectors = Vectors::new(&batch.argument(0)?)?;
    let numbers: u64 = vectors.iter().flatten().map(|vector| u64::from(vectors.size_of(&vector))).sum();
    if numbers > MAX_DENSE_NUMBERS {
        return exec_err!(
            "one batch would hold {numbers} numbers, past the limit of {MAX_DENSE_NUMBERS}; use vector_indices and \
             vector_values, or fewer buckets"
        );
    }
    let dense = |vector: Vector<'_>| {
        let mut dense = vec![Some(0.0); vectors.size_of(&vector) as usize];
        vector.entries().for_each(|(index, value)| dense[index as usize] = Some(value));
        dense
    };
    Ok(Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(
        vectors.iter().map(|vector| vector.map(dense)),
    )))
}
