//! The rows that pass between the steps of a prepared query, and what the steps do with them.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_expr::PhysicalExpr;

pub type Expression = Arc<dyn PhysicalExpr>;

pub struct Rows {
    pub batch: RecordBatch,
    /// For each row, the request row that it came from, in rising order.
    pub request_rows: Vec<u32>,
}

pub fn evaluate(expression: &Expression, batch: &RecordBatch) -> Result<ArrayRef> {
    expression.evaluate(batch)?.into_array(batch.num_rows())
}

pub fn evaluate_all(expressions: &[Expression], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    expressions.iter().map(|expression| evaluate(expression, batch)).collect()
}

pub fn passing(condition: &Expression, batch: &RecordBatch) -> Result<BooleanArray> {
    Ok(as_boolean_array(&evaluate(condition, batch)?)?.clone())
}

/// Any column can be NULL for a row that is dropped, or that finds no match.
pub fn nullable(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// Nested types may differ from the schema's in the names and nullability of their parts.
pub fn batch_of(schema: &SchemaRef, mut columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    for (column, field) in columns.iter_mut().zip(schema.fields()) {
        if column.data_type() != field.data_type() {
            *column = cast(column, field.data_type())?;
        }
    }
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// The columns of the rows at `positions`. A NULL position gives a row of NULLs.
pub fn take_rows(batch: &RecordBatch, positions: &UInt32Array) -> Result<Vec<ArrayRef>> {
    if positions.null_count() == 0 && positions.values().iter().copied().eq(0..batch.num_rows() as u32) {
        return Ok(batch.columns().to_vec());
    }
    let taken = |column: &ArrayRef| {
        Ok(match positions.null_count() == positions.len() {
            true => new_null_array(column.data_type(), positions.len()),
            false => take(column, positions, None)?,
        })
    };
    batch.columns().iter().map(taken).collect()
}
