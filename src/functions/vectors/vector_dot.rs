use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, Recipe, Vector, Vectors};

static DOC: FunctionDoc = FunctionDoc {
    name: "vector_dot",
    section: Section::Vectors,
    syntax: "vector_dot(a, b)",
    description: "The dot product of two vectors of one size. Vectors whose indices mean different things, such as \
        those of two encoders, are refused; a `sparse_vector` goes with any.",
    options: &[],
    example: "SELECT vector_dot(sparse_vector(3, [0, 2], [2.0, 3.0]), sparse_vector(3, [2], [4.0])) AS dot;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Vector, Kind::Vector], 2),
    returns: || DataType::Float64,
    run,
};

fn check(a: &Layout, b: &Layout) -> Result<()> {
    if a.size != b.size {
        return exec_err!("the vectors have sizes {} and {}; give them one size", a.size, b.size);
    }
    match (&a.recipe, &b.recipe, a.difference(b)) {
        // These indices are positions or hashes, which compare across column lists.
        (Recipe::SparseVector, ..) | (_, Recipe::SparseVector, _) | (.., None) => Ok(()),
        (Recipe::Vector { .. }, Recipe::Vector { .. }, _)
        | (Recipe::HashFeatures { .. }, Recipe::HashFeatures { .. }, _) => Ok(()),
        (.., Some(difference)) => exec_err!("unlike the first, the second vectors {difference}"),
    }
}

fn dot(a: Vector, b: Vector) -> f64 {
    let (short, long) = if a.indices.len() <= b.indices.len() { (a, b) } else { (b, a) };
    let product = |(index, value): (u32, f64)| {
        let entry = long.indices.binary_search(&index).ok()?;
        Some(value * long.values.map_or(1.0, |values| values[entry]))
    };
    short.entries().filter_map(product).fold(0.0, |sum, product| sum + product)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (left, right) = (Vectors::new(&batch.argument(0)?)?, Vectors::new(&batch.argument(1)?)?);
    let mut checked = None;
    let of_row = |(a, b): (Option<Vector>, Option<Vector>)| {
        let (Some(a), Some(b)) = (a, b) else { return Ok(None) };
        if checked.replace((a.layout, b.layout)) != Some((a.layout, b.layout)) {
            check(&left.layouts()[a.layout], &right.layouts()[b.layout])?;
        }
        Ok(Some(dot(a, b)))
    };
    Ok(Arc::new(left.iter().zip(right.iter()).map(of_row).collect::<Result<Float64Array>>()?))
}
