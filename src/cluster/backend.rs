//! Connects an engine to a cluster: its planner, its settings and its tables.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::future::BoxFuture;

use super::ballista_faults::disable_optimizations;
use super::client::Cluster;
use super::planner::ClusterPlanner;
use super::tables::load;
use crate::engine::{RemoteBackend, RemoteRows};

impl RemoteBackend for Cluster {
    fn configure(self: Arc<Self>, mut state: SessionStateBuilder) -> SessionStateBuilder {
        let options = state.config().get_or_insert_default().options_mut();
        options.execution.target_partitions = self.threads;
        disable_optimizations(&mut options.optimizer);
        // Each partition must keep exactly one assignment.
        options.optimizer.repartition_file_scans = false;
        state.with_query_planner(Arc::new(ClusterPlanner(self)))
    }

    fn store(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'_, Result<RemoteRows>> {
        Box::pin(self.store_rows(plan, schema, context))
    }

    fn scan(
        &self,
        parts: &[RemoteRows],
        schema: &SchemaRef,
        columns: Vec<usize>,
        limit: Option<usize>,
        config: &SessionConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let min_bytes = config.options().optimizer.repartition_file_min_size.max(1) as u64;
        // One partition makes LIMIT give the first rows.
        let max_partitions = if limit.is_some() { 1 } else { config.target_partitions().max(1) };
        load(parts, schema, columns, |bytes| ((bytes / min_bytes) as usize).clamp(1, max_partitions))
    }
}
