//! How an engine hands its queries and tables to other processes.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::future::BoxFuture;

/// Rows of a table, which last as long as this.
#[derive(Clone)]
pub struct Part {
    pub rows: usize,
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    pub place: Arc<dyn Any + Send + Sync>,
}

pub trait Elsewhere: Debug + Send + Sync {
    /// Gives a session the planner and the settings that send its queries away.
    fn adapt(self: Arc<Self>, state: SessionStateBuilder) -> SessionStateBuilder;

    /// Keeps the rows of `plan`, as a table of `schema` would.
    fn store(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'_, Result<Part>>;

    /// `limit` is a hint.
    fn scan(
        &self,
        parts: &[Part],
        schema: &SchemaRef,
        columns: Vec<usize>,
        limit: Option<usize>,
        config: &SessionConfig,
    ) -> Result<Arc<dyn ExecutionPlan>>;
}
