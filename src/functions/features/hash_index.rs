use std::sync::Arc;

use ctrsql_learn::murmur::text_bucket;
use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::MAX_VECTOR_SIZE;

static DOC: FunctionDoc = FunctionDoc {
    name: "hash_index",
    section: Section::Inspecting,
    syntax: "hash_index(text, buckets)",
    description: "The index that `hash_features` gives the feature with this text. Join it to `model_weights` to \
        find a hashed feature's weight.",
    options: &[],
    example: "SELECT hash_index('site=1fbe01fe', 10000) AS index;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Text("feature"), Kind::Number("buckets")], 2),
    returns: || DataType::Int64,
    run,
};

fn run(batch: &Batch) -> Result<ArrayRef> {
    let texts = cast(&batch.argument(0)?, &DataType::Utf8View)?;
    let buckets = doubles(&batch.argument(1)?)?;
    let index = |(text, buckets): (Option<&str>, Option<f64>)| {
        let (Some(text), Some(buckets)) = (text, buckets) else { return Ok(None) };
        if buckets.fract() != 0.0 || !(1.0..=MAX_VECTOR_SIZE.into()).contains(&buckets) {
            return exec_err!("buckets must be a whole number from 1 to {MAX_VECTOR_SIZE}, not {buckets}");
        }
        Ok(Some(i64::from(text_bucket(text, buckets as u32))))
    };
    Ok(Arc::new(texts.as_string_view().iter().zip(&buckets).map(index).collect::<Result<Int64Array>>()?))
}
