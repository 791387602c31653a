//! Requests and answers as JSON.

mod cells;
mod decoder;
mod times;

use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch, StructArray};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use datafusion::arrow::json::writer::{EncoderOptions, make_encoder};
use datafusion::common::{DataFusionError, Result, plan_err};

use super::request_error::RequestError;
use crate::dialect::types::holds;
use crate::values::is_fitted;
pub use decoder::Decoder;
use times::Times;

/// What one body held.
pub struct Shape {
    pub rows: usize,
    is_array: bool,
}

pub struct Answer {
    pub json: Vec<u8>,
    #[cfg_attr(not(feature = "serve"), expect(dead_code))]
    pub rows: usize,
}

/// Refuses columns that cannot be the keys and values of an object.
pub fn check_answer(schema: &SchemaRef) -> Result<()> {
    let mut names = foldhash::HashSet::default();
    for field in schema.fields() {
        if holds(field.data_type(), is_fitted) {
            return plan_err!("the answer's column {} holds a model or encoder; leave it out", field.name());
        }
        if !names.insert(field.name()) {
            return plan_err!("the answer has two columns named {}; rename one with AS", field.name());
        }
    }
    Ok(encode(RecordBatch::new_empty(Arc::clone(schema)), &[]).map(drop)?)
}

/// Deals the rows out to the bodies that they answer.
pub fn encode(answers: RecordBatch, shapes: &[Shape]) -> Result<Vec<Answer>, RequestError> {
    let answers = StructArray::from(answers);
    let field = Arc::new(Field::new("", answers.data_type().clone(), false));
    let times = Arc::new(Times::default());
    let options =
        EncoderOptions::default().with_explicit_nulls(true).with_encoder_factory(Arc::clone(&times) as _);
    let mut encoder = make_encoder(&field, &answers, &options).map_err(DataFusionError::from)?;
    let mut first = 0;
    let answer = |&Shape { rows, is_array }: &Shape| {
        let mut json = Vec::with_capacity(32 * rows + 2);
        json.extend(is_array.then_some(b'['));
        for row in 0..rows {
            json.extend((row > 0).then_some(b','));
            encoder.encode(first + row, &mut json);
            if let Some(reason) = times.failure() {
                return Err(RequestError { row: Some(row), ..DataFusionError::Execution(reason).into() });
            }
        }
        json.extend(is_array.then_some(b']'));
        first += rows;
        Ok(Answer { json, rows })
    };
    shapes.iter().map(answer).collect()
}
