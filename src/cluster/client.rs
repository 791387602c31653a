//! A client's connection to a cluster, and the tables that it keeps in the stage folder.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err};
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use futures::future::BoxFuture;

use super::codec::NO_WORKERS;
use super::jobs::{Jobs, Rows};
use super::planner::ClusterPlanner;
use super::remote::RemoteExec;
use super::visit::JobFolder;
use super::work::{Work, WorkExec, from_json, message_schema, messages};
use super::{SchedulerAddress, batches};
use crate::engine::{Elsewhere, Part};
use crate::monitor::Monitor;
use crate::storage::{Extent, Folder, S3Path, Scratch, background, split_evenly};

/// How long a scheduler and its first worker get to start.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Cluster {
    pub(super) jobs: Jobs,
    pub(super) stage: Arc<Scratch>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) on_note: Box<dyn Fn(&str) + Send + Sync>,
    /// Of all the workers, when the client connected.
    threads: usize,
}

/// Rows of a table.
struct Stored {
    scratch: Arc<Scratch>,
    extents: Vec<Extent>,
}

impl Cluster {
    /// Makes a folder of its own under `stage`, and checks that a worker can see it. It blocks.
    pub fn connect(
        address: &SchedulerAddress,
        stage: &str,
        monitor: &Arc<Monitor>,
        on_note: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<Arc<Self>> {
        let unusable =
            |error| exec_datafusion_err!("cannot use --stage {}: {error}", S3Path::redacted(stage));
        let stage =
            Folder::at(stage).and_then(|stage| Scratch::within(&stage, "ctrsql")).map_err(unusable)?;
        let (jobs, monitor) = (Jobs::new(address)?, Arc::clone(monitor));
        let mut cluster = Self { jobs, stage, monitor, on_note: Box::new(on_note), threads: 0 };
        let (started, folder) = (Instant::now(), cluster.job_folder()?);
        cluster.threads = loop {
            let may_mend =
                |message: &str| message.contains(NO_WORKERS) || message.starts_with("cannot reach");
            match background()?.block_on(cluster.census(&folder)) {
                Err(error) if started.elapsed() < PATIENCE && may_mend(&error.message()) => {
                    std::thread::sleep(PATIENCE / 25)
                }
                counted => break counted?,
            }
        };
        Ok(Arc::new(cluster))
    }

    async fn census(&self, folder: &JobFolder) -> Result<usize> {
        let plan = Arc::new(WorkExec::briefed(Work::Census { threads: 0 }, message_schema(), &[()])?);
        let config = SessionConfig::new().with_round_robin_repartition(false);
        let answers: Vec<RecordBatch> =
            self.jobs.run(folder, plan, &config, TryStreamExt::try_collect).await?;
        from_json(answers.iter().flat_map(messages).next().unwrap_or_default())
    }

    /// Cancels what still runs, and removes the client's folder.
    pub fn close(&self) {
        self.jobs.close();
        if let Err(error) = self.stage.0.remove() {
            self.monitor.warn(&format!("{error}; remove it yourself"));
        }
    }

    pub(super) fn job_folder(&self) -> Result<JobFolder> {
        JobFolder::new(&self.stage.0)
    }

    /// [`Jobs::run`], and then the workers' warnings.
    pub(super) async fn run<T, Read: Future<Output = Result<T>>>(
        &self,
        folder: &JobFolder,
        plan: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
        read: impl Fn(Rows) -> Read,
    ) -> Result<T> {
        let outcome = self.jobs.run(folder, plan, config, read).await?;
        folder.relay_warnings(&self.monitor).map(|()| outcome)
    }

    async fn store_rows(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> Result<Part> {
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
        Ok(Part { rows, place: Arc::new(Stored { scratch, extents }) })
    }
}

impl Elsewhere for Cluster {
    fn adapt(self: Arc<Self>, mut state: SessionStateBuilder) -> SessionStateBuilder {
        let options = state.config().get_or_insert_default().options_mut();
        options.execution.target_partitions = self.threads;
        // Ballista drops this step from a plan, and cannot carry these filters between stages.
        options.optimizer.enable_round_robin_repartition = false;
        options.optimizer.enable_dynamic_filter_pushdown = false;
        options.optimizer.enable_join_dynamic_filter_pushdown = false;
        options.optimizer.enable_topk_dynamic_filter_pushdown = false;
        options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        // Ballista turns some joins that hold one side into partitioned ones, under steps that counted on that side.
        options.optimizer.hash_join_single_partition_threshold = 0;
        options.optimizer.hash_join_single_partition_threshold_rows = 0;
        // Each partition has its one brief.
        options.optimizer.repartition_file_scans = false;
        state.with_query_planner(Arc::new(ClusterPlanner(self)))
    }

    fn store(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'_, Result<Part>> {
        Box::pin(self.store_rows(plan, schema, context))
    }

    fn scan(
        &self,
        parts: &[Part],
        schema: &SchemaRef,
        columns: Vec<usize>,
        limit: Option<usize>,
        config: &SessionConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let least_bytes = config.options().optimizer.repartition_file_min_size.max(1) as u64;
        // One partition makes LIMIT give the first rows.
        let most = if limit.is_some() { 1 } else { config.target_partitions().max(1) };
        load(parts, schema, columns, |bytes| ((bytes / least_bytes) as usize).clamp(1, most))
    }
}

/// The step that reads these parts, in as many partitions as suit their size in bytes.
pub fn load(
    parts: &[Part],
    schema: &SchemaRef,
    columns: Vec<usize>,
    partitions: impl FnOnce(u64) -> usize,
) -> Result<Arc<dyn ExecutionPlan>> {
    let stored = parts.iter().map(|part| part.place.downcast_ref::<Stored>());
    let stored = stored
        .collect::<Option<Vec<_>>>()
        .ok_or_else(|| internal_datafusion_err!("a table is not staged"))?;
    let extents: Vec<Extent> = stored.iter().flat_map(|stored| stored.extents.clone()).collect();
    let partitions = partitions(extents.iter().map(Extent::len).sum()).max(1);
    let mut briefs = split_evenly(&extents, partitions);
    briefs.resize(partitions, Vec::new());
    let (schema, rows) = (Arc::new(schema.project(&columns)?), parts.iter().map(|part| part.rows).sum());
    let mut load = WorkExec::briefed(Work::Load { columns, rows }, schema, &briefs)?;
    load.keeps = stored.iter().map(|stored| Arc::clone(&stored.scratch)).collect();
    Ok(Arc::new(load))
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").finish_non_exhaustive()
    }
}
