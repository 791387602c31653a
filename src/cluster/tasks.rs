//! What a worker does for each kind of [`Work`].

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_err, internal_err};
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, TaskContext};
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::batches;
use super::job_state::JobState;
use super::shard_request::ShardRequest;
use super::work::{FileScan, Work, from_json, message, messages};
use crate::dialect::message::user_message;
use crate::storage::Extent;
use crate::values::to_json;

type Batches = BoxStream<'static, Result<RecordBatch>>;

pub struct Task {
    pub work: Work,
    pub schema: SchemaRef,
    pub job: Arc<JobState>,
    pub context: Arc<TaskContext>,
}

impl Task {
    pub fn run(self, input: SendableRecordBatchStream, output: SchemaRef) -> SendableRecordBatchStream {
        let job = Arc::clone(&self.job);
        let batches = stream::once(Arc::new(self).start(input))
            .try_flatten()
            .map(move |batch| job.check_cancelled().and(batch))
            .map_err(|error| match error {
                // Ballista would print its fields.
                DataFusionError::IoError(_) => DataFusionError::Execution(user_message(&error)),
                other => other,
            });
        make_cooperative(Box::pin(RecordBatchStreamAdapter::new(output, batches)))
    }

    async fn start(self: Arc<Self>, input: SendableRecordBatchStream) -> Result<Batches> {
        self.job.check_stage()?;
        if let Work::Store { folder } = &self.work {
            let extents = batches::write(input, &self.schema, folder).await?;
            return Ok(stream::iter([message(to_json(&extents).as_bytes())]).boxed());
        }
        let assignments: Vec<RecordBatch> = input.try_collect().await?;
        let assignments: Vec<Vec<u8>> = assignments.iter().flat_map(messages).map(<[u8]>::to_vec).collect();
        Ok(stream::iter(assignments)
            .then(move |assignment| Arc::clone(&self).run_assignment(assignment))
            .try_flatten()
            .boxed())
    }

    async fn run_assignment(self: Arc<Self>, assignment: Vec<u8>) -> Result<Batches> {
        Ok(match &self.work {
            Work::CountThreads { threads } => stream::iter([message(to_json(threads).as_bytes())]).boxed(),
            Work::Read(scan) => {
                let plan = Arc::clone(self.job.file_scans.lock().entry(to_json(scan)).or_default());
                let plan = plan.get_or_try_init(|| self.plan(scan)).await?;
                plan.execute(from_json(&assignment)?, Arc::clone(&self.context))?.boxed()
            }
            Work::Load { columns, .. } => {
                let (columns, schema) = (columns.clone(), Arc::clone(&self.schema));
                let read = move |extent: Extent| {
                    batches::read(&extent, columns.clone(), Arc::clone(&schema)).map(stream::iter)
                };
                stream::iter(from_json::<Vec<Extent>>(&assignment)?).map(read).try_flatten().boxed()
            }
            Work::Train => {
                let job = Arc::clone(&self.job);
                let answer = move |request: ShardRequest| {
                    let job = Arc::clone(&job);
                    async move {
                        let answer = SpawnedTask::spawn_blocking(move || request.run(&job)).join().await;
                        message(&answer.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??)
                    }
                };
                stream::iter(from_json::<Vec<ShardRequest>>(&assignment)?).then(answer).boxed()
            }
            Work::Store { .. } => return internal_err!("storing has no assignments"),
        })
    }

    /// The client's settings come with the task, so this is the plan that the client made.
    async fn plan(&self, scan: &FileScan) -> Result<Arc<dyn ExecutionPlan>> {
        let table = scan.table.open(&self.job.runtime.monitor)?;
        let state = SessionStateBuilder::new().with_config(self.context.session_config().clone()).build();
        let plan = table.scan(&state, scan.projection.as_ref(), &[], scan.limit).await?;
        if plan.schema().fields() != self.schema.fields()
            || plan.output_partitioning().partition_count() != scan.partitions
        {
            return exec_err!(
                "a worker finds other columns or rows in the files than the client does; were they changed?"
            );
        }
        Ok(plan)
    }
}
