//! Runs a query so that a frame's rows come back in their order, since callers put results beside their frames.
//!
//! The partitions of a table's scan are consecutive ranges of its rows. They run side by side, and are read in turn.

use std::sync::Arc;

use ctrsql::bindings::is_table_scan;
use ctrsql::datafusion::common::Result;
use ctrsql::datafusion::execution::{SendableRecordBatchStream, TaskContext};
use ctrsql::datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use ctrsql::datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, execute_stream, execute_stream_partitioned,
};
use futures::{StreamExt, stream};
use tokio::sync::Semaphore;

/// How far a partition runs ahead of a caller who may not want all the rows in memory.
const BATCHES_AHEAD: usize = 16;

/// `keeps_all` says that the caller will hold every row, so that no partition need wait.
pub fn execute(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    keeps_all: bool,
) -> Result<SendableRecordBatchStream> {
    if plan.output_partitioning().partition_count() < 2 || !(keeps_all || has_independent_partitions(&*plan))
    {
        return execute_stream(plan, context);
    }
    let (schema, capacity) = (plan.schema(), if keeps_all { Semaphore::MAX_PERMITS } else { BATCHES_AHEAD });
    let run_ahead = |mut partition: SendableRecordBatchStream| {
        let mut builder = RecordBatchReceiverStream::builder(partition.schema(), capacity);
        let sender = builder.tx();
        builder.spawn(async move {
            while let Some(batch) = partition.next().await {
                let has_failed = batch.is_err();
                if sender.send(batch).await.is_err() || has_failed {
                    break;
                }
            }
            Ok(())
        });
        builder.build()
    };
    let partitions: Vec<_> = execute_stream_partitioned(plan, context)?.into_iter().map(run_ahead).collect();
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(partitions).flatten())))
}

/// Whether one partition can run to its end while the others wait.
fn has_independent_partitions(plan: &dyn ExecutionPlan) -> bool {
    let children = plan.children();
    let streamed = match plan.name() {
        _ if is_table_scan(plan) => return true,
        "ProjectionExec" | "FilterExec" | "UnnestExec" | "CooperativeExec" | "ScalarSubqueryExec" => {
            children.first()
        }
        // The other side is read whole, once.
        "CrossJoinExec" => children.last(),
        _ => None,
    };
    streamed.is_some_and(|child| has_independent_partitions(&***child))
}
