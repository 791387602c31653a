//! The one step that ctrsql adds to Ballista's plans.
//!
//! Ballista can share out only the sources that it knows. So a source of ours stands over an in-memory
//! table with one row for each partition: its *brief*, which says what that partition is to do.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, exec_datafusion_err, internal_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
    StatisticsArgs,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::tasks;
use super::visit::Visit;
use crate::functions::elsewhere::Portable;
use crate::storage::{Folder, Scratch};
use crate::values::to_json;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Answers with the threads of all the workers, which the scheduler fills in.
    Census { threads: usize },
    /// A brief is the number of a partition.
    Read(Box<Reading>),
    /// A brief lists extents.
    Load { columns: Vec<usize>, rows: usize },
    /// Stands over any plan, and answers with the extents that hold its rows.
    Store { folder: Folder },
    /// A brief lists errands, and each gets an answer.
    Train,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub table: Portable,
    pub projection: Option<Vec<usize>>,
    pub limit: Option<usize>,
    pub partitions: usize,
}

/// The schema of briefs and of answers.
pub fn message_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("message", DataType::LargeBinary, false)]))
}

pub fn message(bytes: &[u8]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(message_schema(), vec![Arc::new(LargeBinaryArray::from_vec(vec![bytes]))])?)
}

pub fn messages(batch: &RecordBatch) -> impl Iterator<Item = &[u8]> {
    batch.columns().iter().filter_map(|column| column.as_binary_opt::<i64>()).flatten().flatten()
}

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| {
        exec_datafusion_err!("a message cannot be read ({error}); run the same ctrsql on every machine")
    })
}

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
    pub visit: Option<Arc<Visit>>,
    /// The folders that must last as long as the plan.
    pub keeps: Vec<Arc<Scratch>>,
    properties: Arc<PlanProperties>,
}

impl WorkExec {
    pub fn new(work: Work, schema: SchemaRef, input: Arc<dyn ExecutionPlan>) -> Self {
        let gives_rows = matches!(work, Work::Read(_) | Work::Load { .. });
        let output = if gives_rows { Arc::clone(&schema) } else { message_schema() };
        let properties = properties(output, input.output_partitioning().partition_count());
        Self { work, schema, input, visit: None, keeps: Vec::new(), properties }
    }

    /// With a partition for each brief.
    pub fn briefed(work: Work, schema: SchemaRef, briefs: &[impl Serialize]) -> Result<Self> {
        let partitions = briefs.iter().map(|brief| Ok(vec![message(to_json(brief).as_bytes())?]));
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
            Work::Census { .. } => f.write_str("WorkExec: census"),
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
        let Self { work, schema, visit, keeps, .. } = Arc::unwrap_or_clone(self);
        Ok(Arc::new(Self { visit, keeps, ..Self::new(work, schema, children.swap_remove(0)) }))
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
        let Some(visit) = &self.visit else { return internal_err!("a worker's step was run by the client") };
        let input = self.input.execute(partition, Arc::clone(&context))?;
        Ok(tasks::run(self, Arc::clone(visit), input, context))
    }
}
