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
use super::errands::Errand;
use super::visit::Visit;
use super::work::{Reading, Work, WorkExec, from_json, message, messages};
use crate::dialect::message::user_message;
use crate::storage::Extent;
use crate::values::to_json;

type Batches = BoxStream<'static, Result<RecordBatch>>;

pub fn run(
    step: &WorkExec,
    visit: Arc<Visit>,
    input: SendableRecordBatchStream,
    context: Arc<TaskContext>,
) -> SendableRecordBatchStream {
    let task = Arc::new(Task { work: step.work.clone(), schema: Arc::clone(&step.schema), visit, context });
    let visit = Arc::clone(&task.visit);
    let batches = stream::once(task.start(input))
        .try_flatten()
        .map(move |batch| visit.check_cancelled().and(batch))
        .map_err(|error| match error {
            // Ballista would print its fields.
            DataFusionError::IoError(_) => DataFusionError::Execution(user_message(&error)),
            other => other,
        });
    make_cooperative(Box::pin(RecordBatchStreamAdapter::new(ExecutionPlan::schema(step), batches)))
}

struct Task {
    work: Work,
    schema: SchemaRef,
    visit: Arc<Visit>,
    context: Arc<TaskContext>,
}

impl Task {
    async fn start(self: Arc<Self>, input: SendableRecordBatchStream) -> Result<Batches> {
        self.visit.check_stage()?;
        if let Work::Store { folder } = &self.work {
            let extents = batches::write(input, &self.schema, folder).await?;
            return Ok(stream::iter([message(to_json(&extents).as_bytes())]).boxed());
        }
        let briefs: Vec<RecordBatch> = input.try_collect().await?;
        let briefs: Vec<Vec<u8>> = briefs.iter().flat_map(messages).map(<[u8]>::to_vec).collect();
        Ok(stream::iter(briefs).then(move |brief| Arc::clone(&self).follow(brief)).try_flatten().boxed())
    }

    async fn follow(self: Arc<Self>, brief: Vec<u8>) -> Result<Batches> {
        Ok(match &self.work {
            Work::Census { threads } => stream::iter([message(to_json(threads).as_bytes())]).boxed(),
            Work::Read(reading) => {
                let plan = Arc::clone(self.visit.readings.lock().entry(to_json(reading)).or_default());
                let plan = plan.get_or_try_init(|| self.plan(reading)).await?;
                plan.execute(from_json(&brief)?, Arc::clone(&self.context))?.boxed()
            }
            Work::Load { columns, .. } => {
                let (columns, schema) = (columns.clone(), Arc::clone(&self.schema));
                let read = move |extent: Extent| {
                    batches::read(&extent, columns.clone(), Arc::clone(&schema)).map(stream::iter)
                };
                stream::iter(from_json::<Vec<Extent>>(&brief)?).map(read).try_flatten().boxed()
            }
            Work::Train => {
                let visit = Arc::clone(&self.visit);
                let answer = move |errand: Errand| {
                    let visit = Arc::clone(&visit);
                    async move {
                        let answer = SpawnedTask::spawn_blocking(move || errand.run(&visit)).join().await;
                        message(&answer.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??)
                    }
                };
                stream::iter(from_json::<Vec<Errand>>(&brief)?).then(answer).boxed()
            }
            Work::Store { .. } => return internal_err!("storing has no briefs"),
        })
    }

    /// The client's settings come with the task, so this is the plan that the client made.
    async fn plan(&self, reading: &Reading) -> Result<Arc<dyn ExecutionPlan>> {
        let table = reading.table.open(&self.visit.runtime.monitor)?;
        let state = SessionStateBuilder::new().with_config(self.context.session_config().clone()).build();
        let plan = table.scan(&state, reading.projection.as_ref(), &[], reading.limit).await?;
        if plan.schema().fields() != self.schema.fields()
            || plan.output_partitioning().partition_count() != reading.partitions
        {
            return exec_err!(
                "a worker finds other columns or rows in the files than the client does; were they changed?"
            );
        }
        Ok(plan)
    }
}
