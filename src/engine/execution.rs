//! Executes logical plans.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;

use crate::dialect::upstream::printed_subqueries::physical_plan;

pub async fn start(state: &SessionState, plan: LogicalPlan) -> Result<SendableRecordBatchStream> {
    execute_stream(physical_plan(state, plan).await?, state.task_ctx())
}

/// Runs a plan that writes rows and answers with their count.
pub async fn count_written(state: &SessionState, plan: LogicalPlan) -> Result<u64> {
    let batches: Vec<_> = start(state, plan).await?.try_collect().await?;
    let counts = batches.iter().filter_map(|batch| batch.columns().first()?.as_primitive_opt::<UInt64Type>());
    Ok(counts.flatten().flatten().sum())
}
