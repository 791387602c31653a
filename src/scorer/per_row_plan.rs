//! A step that cannot be compiled, such as a `UNION` or `unnest`. DataFusion plans and runs it for each request row.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, internal_datafusion_err};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::physical_plan::{ExecutionPlan, collect};

use super::rows::batch_of;

pub struct PerRowPlan {
    plan: LogicalPlan,
    state: SessionState,
}

impl PerRowPlan {
    /// `inputs` has an empty batch for each input of `plan`. Fails if DataFusion cannot run it.
    pub async fn new(plan: LogicalPlan, inputs: Vec<RecordBatch>, mut state: SessionState) -> Result<Self> {
        state.config_mut().options_mut().execution.target_partitions = 1;
        let planned = Self { plan, state };
        planned.plan_over(inputs).await?;
        Ok(planned)
    }

    /// `inputs` has a batch for each input of the plan.
    pub async fn run(&self, inputs: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
        collect(self.plan_over(inputs).await?, self.state.task_ctx()).await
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
    let fields = fields.map(|(position, field)| field.as_ref().clone().with_name(format!("#{position}")));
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
