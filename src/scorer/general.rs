//! A step that has no quick form, such as a `UNION` or `unnest`. DataFusion runs it on each request row alone.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, internal_datafusion_err};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::physical_plan::{ExecutionPlan, collect};

use super::step::{Rows, Step, batch_of};
use crate::engine::guarded;

pub enum Input {
    Fixed(RecordBatch),
    Requested(Step),
}

pub struct General {
    plan: LogicalPlan,
    pub inputs: Vec<Input>,
    state: SessionState,
}

impl General {
    /// `inputs` stand for those of `plan`. Fails if DataFusion cannot run it.
    pub async fn new(plan: LogicalPlan, inputs: Vec<Input>, mut state: SessionState) -> Result<Self> {
        state.config_mut().options_mut().execution.target_partitions = 1;
        let empty = |input: &Input| match input {
            Input::Fixed(table) => table.slice(0, 0),
            Input::Requested(step) => RecordBatch::new_empty(Arc::clone(&step.schema)),
        };
        let batches = inputs.iter().map(empty).collect();
        let general = Self { plan, inputs, state };
        general.plan_over(batches).await?;
        Ok(general)
    }

    pub async fn run(&self, requests: &RecordBatch, schema: &SchemaRef) -> Result<Rows> {
        let (mut batches, mut origins) = (Vec::new(), Vec::new());
        for row in 0..requests.num_rows() {
            for batch in guarded(self.run_alone(&requests.slice(row, 1))).await? {
                origins.resize(origins.len() + batch.num_rows(), row as u32);
                batches.push(batch_of(schema, batch.columns().to_vec(), batch.num_rows())?);
            }
        }
        Ok(Rows { batch: concat_batches(schema, &batches)?, origins })
    }

    async fn run_alone(&self, request: &RecordBatch) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for input in &self.inputs {
            batches.push(match input {
                Input::Fixed(table) => table.clone(),
                Input::Requested(step) => step.run(request).await?.batch,
            });
        }
        collect(self.plan_over(batches).await?, self.state.task_ctx()).await
    }

    async fn plan_over(&self, batches: Vec<RecordBatch>) -> Result<Arc<dyn ExecutionPlan>> {
        let mut batches = batches.into_iter();
        let plan = self.plan.clone().map_children(|input| {
            let batch = batches.next().ok_or_else(|| internal_datafusion_err!("a step lacks an input"))?;
            scan(&batch, input.schema()).map(Transformed::yes)
        })?;
        self.state.query_planner().create_physical_plan(&plan.data, &self.state).await
    }
}

/// Reads `batch` under the names of `schema`, which may belong to several tables.
fn scan(batch: &RecordBatch, schema: &DFSchema) -> Result<LogicalPlan> {
    let fields = batch.schema_ref().fields().iter().enumerate();
    let fields = fields.map(|(place, field)| field.as_ref().clone().with_name(format!("#{place}")));
    let numbered = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let batch = batch_of(&numbered, batch.columns().to_vec(), batch.num_rows())?;
    let table = provider_as_source(Arc::new(MemTable::try_new(numbered, vec![vec![batch]])?));
    let scan = LogicalPlanBuilder::scan("rows", table, None)?.build()?;
    let named = scan.schema().iter().zip(schema.iter()).map(|(column, (table, field))| {
        Expr::Column(Column::from(column)).alias_qualified(table.cloned(), field.name())
    });
    let named = named.collect();
    Projection::try_new(named, Arc::new(scan)).map(LogicalPlan::Projection)
}
