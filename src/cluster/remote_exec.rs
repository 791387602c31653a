//! The client's plan node that runs a whole plan on the cluster and streams its rows.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::client::Cluster;
use super::jobs::Rows;
use super::work_exec::properties;
use crate::engine::conform;

#[derive(Debug)]
pub struct RemoteExec {
    cluster: Arc<Cluster>,
    pub plan: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl RemoteExec {
    pub fn new(cluster: &Arc<Cluster>, plan: Arc<dyn ExecutionPlan>) -> Self {
        Self { cluster: Arc::clone(cluster), properties: properties(plan.schema(), 1), plan }
    }
}

impl DisplayAs for RemoteExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for RemoteExec {
    fn name(&self) -> &str {
        "RemoteExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (cluster, plan, schema) = (Arc::clone(&self.cluster), Arc::clone(&self.plan), self.schema());
        let rows = async move {
            // Until the first batch is out, the job can be run again.
            let begin =
                |mut rows: Rows| async move { Ok(stream::iter(rows.try_next().await?.map(Ok)).chain(rows)) };
            cluster.run(&cluster.job_folder()?, plan, context.session_config(), begin).await
        };
        let rows = stream::once(rows).try_flatten().map(move |batch| conform(&schema, &batch?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}
