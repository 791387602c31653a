//! A struct of named numbers, as the result of an aggregate.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, StructArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

/// A field's name, and how to get its value.
pub type Measure<T> = (&'static str, fn(&T) -> Option<f64>);

fn fields<T>(measures: &[Measure<T>]) -> Fields {
    measures.iter().map(|(name, _)| Field::new(*name, DataType::Float64, true)).collect()
}

pub fn struct_type<T>(measures: &[Measure<T>]) -> DataType {
    DataType::Struct(fields(measures))
}

pub fn struct_value<T>(measures: &[Measure<T>], measured: Option<&T>) -> Result<ScalarValue> {
    let cell = |(_, get): &Measure<T>| Arc::new(Float64Array::from(vec![measured.and_then(get)])) as ArrayRef;
    let nulls = measured.is_none().then(|| NullBuffer::new_null(1));
    let value = StructArray::try_new(fields(measures), measures.iter().map(cell).collect(), nulls)?;
    Ok(ScalarValue::Struct(Arc::new(value)))
}
