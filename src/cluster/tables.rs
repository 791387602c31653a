//! The tables that a client keeps in the stage folder.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;

use super::batches;
use super::client::Cluster;
use super::remote_exec::RemoteExec;
use super::work::{Work, from_json, messages};
use super::work_exec::WorkExec;
use crate::engine::RemoteRows;
use crate::storage::{Extent, Scratch, split_evenly};

/// Rows of a table.
struct Stored {
    scratch: Arc<Scratch>,
    extents: Vec<Extent>,
}

impl Cluster {
    /// Writes the rows of `plan` to the stage: on the workers if it runs there, and otherwise here.
    pub(super) async fn store_rows(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> Result<RemoteRows> {
        let scratch = Scratch::within(&self.stage.0, "table")?;
        let extents = match plan.downcast_ref::<RemoteExec>() {
            Some(remote) => {
                let store = WorkExec::new(
                    Work::Store { folder: scratch.0.clone() },
                    schema,
                    Arc::clone(&remote.plan),
                );
                let (folder, config) = (self.job_folder()?, context.session_config());
                let answers: Vec<RecordBatch> =
                    self.run(&folder, Arc::new(store), config, TryStreamExt::try_collect).await?;
                answers
                    .iter()
                    .flat_map(messages)
                    .map(from_json::<Vec<Extent>>)
                    .collect::<Result<Vec<_>>>()?
                    .concat()
            }
            None => batches::write(execute_stream(plan, context)?, &schema, &scratch.0).await?,
        };
        let rows = extents.iter().map(|extent| extent.rows as usize).sum();
        Ok(RemoteRows { rows, handle: Arc::new(Stored { scratch, extents }) })
    }
}

/// A plan that reads `parts`. `partitions` chooses the number of partitions from their size in bytes.
pub fn load(
    parts: &[RemoteRows],
    schema: &SchemaRef,
    columns: Vec<usize>,
    partitions: impl FnOnce(u64) -> usize,
) -> Result<Arc<dyn ExecutionPlan>> {
    let stored = parts.iter().map(|part| part.handle.downcast_ref::<Stored>());
    let stored = stored
        .collect::<Option<Vec<_>>>()
        .ok_or_else(|| internal_datafusion_err!("a table is not staged"))?;
    let extents: Vec<Extent> = stored.iter().flat_map(|stored| stored.extents.clone()).collect();
    let partitions = partitions(extents.iter().map(Extent::len).sum()).max(1);
    let mut assignments = split_evenly(&extents, partitions);
    assignments.resize(partitions, Vec::new());
    let (schema, rows) = (Arc::new(schema.project(&columns)?), parts.iter().map(|part| part.rows).sum());
    let mut load = WorkExec::with_assignments(Work::Load { columns, rows }, schema, &assignments)?;
    load.folders = stored.iter().map(|stored| Arc::clone(&stored.scratch)).collect();
    Ok(Arc::new(load))
}
