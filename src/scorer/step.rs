//! The steps of a prepared query. Each works row by row, and knows which request row a row came from.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::{cast, filter_record_batch, take};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_expr::PhysicalExpr;
use futures::future::BoxFuture;

use super::general::General;
use super::lookup::Lookup;

pub type Expression = Arc<dyn PhysicalExpr>;

pub struct Rows {
    pub batch: RecordBatch,
    /// The request row of each row. They never fall.
    pub origins: Vec<u32>,
}

pub struct Step {
    pub schema: SchemaRef,
    pub action: Action,
    /// The calls within its expressions that take a model or an encoder.
    pub model_calls: Vec<Expression>,
}

pub enum Action {
    /// The places of the columns that are read.
    Request(Vec<usize>),
    Project(Box<Step>, Vec<Expression>),
    Filter(Box<Step>, Expression),
    Join(Box<Step>, Box<Lookup>),
    General(Box<General>),
}

impl Step {
    pub fn run<'a>(&'a self, requests: &'a RecordBatch) -> BoxFuture<'a, Result<Rows>> {
        Box::pin(async move {
            match &self.action {
                Action::Request(places) => Ok(Rows {
                    batch: requests.project(places)?,
                    origins: (0..requests.num_rows() as u32).collect(),
                }),
                Action::Project(input, expressions) => self.project(input.run(requests).await?, expressions),
                Action::Filter(input, condition) => filter(input.run(requests).await?, condition),
                Action::Join(input, lookup) => lookup.join(&input.run(requests).await?, &self.schema),
                Action::General(general) => general.run(requests, &self.schema).await,
            }
        })
    }

    fn project(&self, Rows { batch, origins }: Rows, expressions: &[Expression]) -> Result<Rows> {
        if origins.is_empty() {
            return Ok(Rows { batch: RecordBatch::new_empty(Arc::clone(&self.schema)), origins });
        }
        Ok(Rows {
            batch: batch_of(&self.schema, evaluate_all(expressions, &batch)?, origins.len())?,
            origins,
        })
    }

    #[cfg(feature = "serve")]
    pub fn is_slow(&self) -> bool {
        match &self.action {
            Action::Request(_) => false,
            Action::Project(input, _) | Action::Filter(input, _) | Action::Join(input, _) => input.is_slow(),
            Action::General(_) => true,
        }
    }
}

fn filter(rows: Rows, condition: &Expression) -> Result<Rows> {
    if rows.origins.is_empty() {
        return Ok(rows);
    }
    let passes = passing(condition, &rows.batch)?;
    let origins = rows.origins.iter().zip(&passes).filter(|(_, passes)| *passes == Some(true));
    Ok(Rows {
        batch: filter_record_batch(&rows.batch, &passes)?,
        origins: origins.map(|(origin, _)| *origin).collect(),
    })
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

/// The columns of the rows at `places`. A NULL place gives a row of NULLs.
pub fn take_rows(batch: &RecordBatch, places: &UInt32Array) -> Result<Vec<ArrayRef>> {
    if places.null_count() == 0 && places.values().iter().copied().eq(0..batch.num_rows() as u32) {
        return Ok(batch.columns().to_vec());
    }
    let taken = |column: &ArrayRef| {
        Ok(match places.null_count() == places.len() {
            true => new_null_array(column.data_type(), places.len()),
            false => take(column, places, None)?,
        })
    };
    batch.columns().iter().map(taken).collect()
}
