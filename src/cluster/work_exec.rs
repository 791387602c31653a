//! The one plan node that ctrsql adds to Ballista's plans.
//!
//! Ballista can distribute only the sources that it knows. So this node's input is an in-memory table with one
//! row for each partition. That row is the partition's assignment: which file range, extents or shards it handles.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
    StatisticsArgs,
};
use serde::Serialize;

use super::job_state::JobState;
use super::tasks::Task;
use super::work::{Work, message, message_schema};
use crate::storage::Scratch;
use crate::values::to_json;

pub fn properties(schema: SchemaRef, partitions: usize) -> Arc<PlanProperties> {
    let (columns, partitions) =
        (EquivalenceProperties::new(schema), Partitioning::UnknownPartitioning(partitions));
    Arc::new(PlanProperties::new(columns, partitions, EmissionType::Incremental, Boundedness::Bounded))
}

#[derive(Clone)]
pub struct WorkExec {
    pub work: Work,
    /// Of the rows that are read or stored.
    pub schema: SchemaRef,
    pub input: Arc<dyn ExecutionPlan>,
    /// `None` on the client.
    pub job: Option<Arc<JobState>>,
    /// The folders that must last as long as the plan.
    pub folders: Vec<Arc<Scratch>>,
    properties: Arc<PlanProperties>,
}

impl WorkExec {
    pub fn new(work: Work, schema: SchemaRef, input: Arc<dyn ExecutionPlan>) -> Self {
        let gives_rows = matches!(work, Work::Read(_) | Work::Load { .. });
        let output = if gives_rows { Arc::clone(&schema) } else { message_schema() };
        let properties = properties(output, input.output_partitioning().partition_count());
        Self { work, schema, input, job: None, folders: Vec::new(), properties }
    }

    /// With a partition for each assignment.
    pub fn with_assignments(work: Work, schema: SchemaRef, assignments: &[impl Serialize]) -> Result<Self> {
        let partitions =
            assignments.iter().map(|assignment| Ok(vec![message(to_json(assignment).as_bytes())?]));
        let input = MemorySourceConfig::try_new_exec(
            &partitions.collect::<Result<Vec<_>>>()?,
            message_schema(),
            None,
        )?;
        Ok(Self::new(work, schema, input))
    }
}

impl fmt::Debug for WorkExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for WorkExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.work {
            Work::CountThreads { .. } => f.write_str("WorkExec: count threads"),
            Work::Read(_) => f.write_str("WorkExec: read"),
            Work::Load { rows, .. } => write!(f, "WorkExec: staged, rows={rows}"),
            Work::Store { .. } => f.write_str("WorkExec: store"),
            Work::Train => f.write_str("WorkExec: train"),
        }
    }
}

impl ExecutionPlan for WorkExec {
    fn name(&self) -> &str {
        "WorkExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // Ballista asks this of a union's branch, and on a refusal gives the branch a stage of its own. Otherwise
        // tasks would get steps with no partitions, which some steps do not survive.
        if children.iter().any(|input| input.output_partitioning().partition_count() == 0) {
            return internal_err!("a step needs a partition");
        }
        let Self { work, schema, job, folders, .. } = Arc::unwrap_or_clone(self);
        Ok(Arc::new(Self { job, folders, ..Self::new(work, schema, children.swap_remove(0)) }))
    }

    /// Rows and no bytes, as for a table in memory.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let unknown = Statistics::new_unknown(self.properties.eq_properties.schema());
        Ok(Arc::new(match (&self.work, args.partition()) {
            (Work::Load { rows, .. }, None) => unknown.with_num_rows(Precision::Exact(*rows)),
            _ => unknown,
        }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let Some(job) = &self.job else { return internal_err!("a worker's step was run by the client") };
        let input = self.input.execute(partition, Arc::clone(&context))?;
        let task =
            Task { work: self.work.clone(), schema: Arc::clone(&self.schema), job: Arc::clone(job), context };
        Ok(task.run(input, ExecutionPlan::schema(self)))
    }
}
