//! The steps of a prepared query. Each works row by row, and knows which request row a row came from.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::future::BoxFuture;

use super::lookup::Lookup;
use super::per_row_plan::PerRowPlan;
use super::rows::{Expression, Rows, batch_of, evaluate_all, passing};
use crate::engine::guarded;

pub struct Step {
    pub schema: SchemaRef,
    pub action: Action,
    /// The calls within its expressions that take a model or an encoder.
    pub model_calls: Vec<Expression>,
}

pub enum Action {
    /// The positions of the columns that are read.
    Request(Vec<usize>),
    Project(Box<Step>, Vec<Expression>),
    Filter(Box<Step>, Expression),
    Join(Box<Step>, Box<Lookup>),
    PerRow(Vec<Input>, Box<PerRowPlan>),
}

pub enum Input {
    /// Rows that do not depend on `request`.
    Fixed(RecordBatch),
    Requested(Step),
}

impl Input {
    pub fn empty(&self) -> RecordBatch {
        match self {
            Self::Fixed(table) => table.slice(0, 0),
            Self::Requested(step) => RecordBatch::new_empty(Arc::clone(&step.schema)),
        }
    }
}

impl Step {
    pub fn run<'a>(&'a self, requests: &'a RecordBatch) -> BoxFuture<'a, Result<Rows>> {
        Box::pin(async move {
            match &self.action {
                Action::Request(positions) => Ok(Rows {
                    batch: requests.project(positions)?,
                    request_rows: (0..requests.num_rows() as u32).collect(),
                }),
                Action::Project(input, expressions) => self.project(input.run(requests).await?, expressions),
                Action::Filter(input, condition) => filter(input.run(requests).await?, condition),
                Action::Join(input, lookup) => lookup.join(&input.run(requests).await?, &self.schema),
                Action::PerRow(inputs, plan) => self.per_row(inputs, plan, requests).await,
            }
        })
    }

    async fn per_row(&self, inputs: &[Input], plan: &PerRowPlan, requests: &RecordBatch) -> Result<Rows> {
        let (mut batches, mut request_rows) = (Vec::new(), Vec::new());
        for row in 0..requests.num_rows() {
            let run_alone = async {
                let (request, mut given) = (requests.slice(row, 1), Vec::new());
                for input in inputs {
                    given.push(match input {
                        Input::Fixed(table) => table.clone(),
                        Input::Requested(step) => step.run(&request).await?.batch,
                    });
                }
                plan.run(given).await
            };
            for batch in guarded(run_alone).await? {
                request_rows.resize(request_rows.len() + batch.num_rows(), row as u32);
                batches.push(batch_of(&self.schema, batch.columns().to_vec(), batch.num_rows())?);
            }
        }
        Ok(Rows { batch: concat_batches(&self.schema, &batches)?, request_rows })
    }

    fn project(&self, Rows { batch, request_rows }: Rows, expressions: &[Expression]) -> Result<Rows> {
        if request_rows.is_empty() {
            return Ok(Rows { batch: RecordBatch::new_empty(Arc::clone(&self.schema)), request_rows });
        }
        Ok(Rows {
            batch: batch_of(&self.schema, evaluate_all(expressions, &batch)?, request_rows.len())?,
            request_rows,
        })
    }

    #[cfg(feature = "serve")]
    pub fn is_slow(&self) -> bool {
        match &self.action {
            Action::Request(_) => false,
            Action::Project(input, _) | Action::Filter(input, _) | Action::Join(input, _) => input.is_slow(),
            Action::PerRow(..) => true,
        }
    }
}

fn filter(rows: Rows, condition: &Expression) -> Result<Rows> {
    if rows.request_rows.is_empty() {
        return Ok(rows);
    }
    let passes = passing(condition, &rows.batch)?;
    let request_rows = rows.request_rows.iter().zip(&passes).filter(|(_, passes)| *passes == Some(true));
    Ok(Rows {
        batch: filter_record_batch(&rows.batch, &passes)?,
        request_rows: request_rows.map(|(request_row, _)| *request_row).collect(),
    })
}
