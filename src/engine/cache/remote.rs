//! The interface through which a cluster runs an engine's queries and stores its tables.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::future::BoxFuture;

/// Rows that a backend has stored. It frees them when the last clone is dropped.
#[derive(Clone)]
pub struct RemoteRows {
    pub rows: usize,
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    pub handle: Arc<dyn Any + Send + Sync>,
}

pub trait RemoteBackend: Debug + Send + Sync {
    /// Gives a session the planner and the settings that run its queries remotely.
    fn configure(self: Arc<Self>, state: SessionStateBuilder) -> SessionStateBuilder;

    /// Stores the rows of `plan`, cast to `schema`.
    fn store(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'_, Result<RemoteRows>>;

    /// A plan that reads `columns` of `parts`. It may give more rows than `limit`.
    fn scan(
        &self,
        parts: &[RemoteRows],
        schema: &SchemaRef,
        columns: Vec<usize>,
        limit: Option<usize>,
        config: &SessionConfig,
    ) -> Result<Arc<dyn ExecutionPlan>>;
}
