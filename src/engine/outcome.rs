//! What a statement gives.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use crate::storage::redacted;

pub enum Outcome {
    Rows(SendableRecordBatchStream),
    /// The rows of an `EXPLAIN`.
    Plan(SendableRecordBatchStream),
    /// How many rows were stored, written, updated or deleted.
    Changed(#[cfg_attr(not(feature = "cli"), expect(dead_code))] u64),
    Done,
}

/// A query that is planned and has not started, or the outcome of any other statement.
pub enum Prepared {
    Query(Arc<dyn ExecutionPlan>, Arc<TaskContext>),
    Ran(Outcome),
}

impl Outcome {
    /// A plan quotes its query's paths, which may hold secrets.
    pub(super) fn plan(rows: SendableRecordBatchStream) -> Self {
        let hide = |column: &ArrayRef| match column.as_string_opt::<i32>() {
            Some(texts) => Arc::new(texts.iter().map(|text| text.map(redacted)).collect::<StringArray>()),
            None => Arc::clone(column),
        };
        let schema = rows.schema();
        let rows = rows.map(move |batch| {
            let batch = batch?;
            Ok(RecordBatch::try_new(batch.schema(), batch.columns().iter().map(hide).collect())?)
        });
        Self::Plan(Box::pin(RecordBatchStreamAdapter::new(schema, rows)))
    }
}
