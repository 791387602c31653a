//! A client's connection to a cluster.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;

use super::address::SchedulerAddress;
use super::codec::NO_WORKERS;
use super::job_folder::JobFolder;
use super::jobs::{Jobs, Rows};
use super::work::{Work, from_json, message_schema, messages};
use super::work_exec::WorkExec;
use crate::monitor::Monitor;
use crate::storage::{Folder, Scratch, background, redacted};

/// How long a scheduler and its first worker get to start.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

pub struct Cluster {
    pub(super) jobs: Jobs,
    pub(super) stage: Arc<Scratch>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) on_note: Box<dyn Fn(&str) + Send + Sync>,
    /// Of all the workers, when the client connected.
    pub(super) threads: usize,
}

impl Cluster {
    /// Makes a folder of its own under `stage`, and checks that a worker can see it. It blocks.
    pub fn connect(
        address: &SchedulerAddress,
        stage: &str,
        monitor: &Arc<Monitor>,
        on_note: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<Arc<Self>> {
        let unusable = |error| exec_datafusion_err!("cannot use --stage {}: {error}", redacted(stage));
        let stage =
            Folder::at(stage).and_then(|stage| Scratch::within(&stage, "ctrsql")).map_err(unusable)?;
        let (jobs, monitor) = (Jobs::new(address)?, Arc::clone(monitor));
        let mut cluster = Self { jobs, stage, monitor, on_note: Box::new(on_note), threads: 0 };
        let (started, folder) = (Instant::now(), cluster.job_folder()?);
        cluster.threads = loop {
            let is_transient =
                |message: &str| message.contains(NO_WORKERS) || message.starts_with("cannot reach");
            match background()?.block_on(cluster.count_threads(&folder)) {
                Err(error) if started.elapsed() < STARTUP_TIMEOUT && is_transient(&error.message()) => {
                    std::thread::sleep(RETRY_INTERVAL)
                }
                counted => break counted?,
            }
        };
        Ok(Arc::new(cluster))
    }

    async fn count_threads(&self, folder: &JobFolder) -> Result<usize> {
        let plan =
            Arc::new(WorkExec::with_assignments(Work::CountThreads { threads: 0 }, message_schema(), &[()])?);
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
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").finish_non_exhaustive()
    }
}
