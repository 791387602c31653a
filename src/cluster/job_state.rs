//! What a worker caches for one job, or for all the rounds of one training.
//!
//! Once the marker in the job's folder is gone, the worker cancels the job's tasks and frees this state.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use ctrsql_learn::logreg::distributed::Shard;
use datafusion::common::{Result, exec_err};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::physical_plan::ExecutionPlan;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use xxhash_rust::xxh3::xxh3_64;

use super::job_folder::{MARKER, MAX_WARNINGS, WARNING};
use crate::functions::remote::Runtime;
use crate::monitor::{Monitor, Watch};
use crate::storage::{Extent, Folder};

type Shared<Key, Value> = Mutex<HashMap<Key, Arc<Value>>>;

pub struct JobState {
    pub folder: Folder,
    pub runtime: Arc<Runtime>,
    /// The plans that read files, so that each worker detects them once.
    pub file_scans: Shared<String, OnceCell<Arc<dyn ExecutionPlan>>>,
    pub shards: Shared<Vec<Extent>, Mutex<Option<Shard>>>,
    was_seen: OnceLock<()>,
    watch: Watch,
}

impl JobState {
    /// Ballista drops a cancelled task, but leaves the tasks that it spawned running.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.watch.is_cancelled() { exec_err!("cancelled") } else { Ok(()) }
    }

    pub fn check_stage(&self) -> Result<()> {
        if self.was_seen.get().is_none() {
            let reason = match self.folder.has(MARKER) {
                Ok(true) => {
                    self.was_seen.get_or_init(|| ());
                    return Ok(());
                }
                Ok(false) => String::new(),
                Err(error) => format!(" ({error})"),
            };
            return exec_err!(
                "a worker cannot see the stage folder {}{reason}; give --stage a folder that every machine has \
                 under the same path, or an s3:// URL",
                self.folder
            );
        }
        Ok(())
    }
}

pub struct JobStates {
    pool: Arc<dyn MemoryPool>,
    threads: usize,
    open: Shared<Folder, JobState>,
}

impl JobStates {
    pub fn new(pool: Arc<dyn MemoryPool>, threads: usize) -> Self {
        Self { pool, threads, open: Mutex::default() }
    }

    /// A state that is not cached, as the scheduler needs to decode and encode a plan.
    pub fn uncached(&self, folder: Folder) -> Arc<JobState> {
        let (monitor, target, count) = (Arc::<Monitor>::default(), folder.clone(), AtomicUsize::new(0));
        monitor.on_warning(move |warning| {
            if count.fetch_add(1, Ordering::Relaxed) <= MAX_WARNINGS {
                // Named by its text, so that a task that is run again does not warn again.
                let name = format!("{WARNING}{:016x}", xxh3_64(warning.as_bytes()));
                drop(target.put(&name, warning.as_bytes()));
            }
        });
        let mut runtime = Runtime::on(&self.pool, self.threads, &monitor);
        runtime.stage = Some(folder.clone());
        let (file_scans, shards, was_seen) = Default::default();
        Arc::new(JobState {
            folder,
            runtime: Arc::new(runtime),
            file_scans,
            shards,
            was_seen,
            watch: monitor.watch(),
        })
    }

    pub fn get(&self, folder: Folder) -> Arc<JobState> {
        Arc::clone(self.open.lock().entry(folder.clone()).or_insert_with(|| self.uncached(folder)))
    }

    /// Cancels and frees the jobs whose client has removed their folder.
    pub fn sweep(&self) {
        let open: Vec<_> = self.open.lock().values().cloned().collect();
        for job in open {
            let never_started = |_| job.was_seen.get().is_none() && Arc::strong_count(&job) == 2;
            if job.folder.has(MARKER).map_or_else(never_started, |is_there| !is_there) {
                job.runtime.monitor.cancel();
                self.open.lock().remove(&job.folder);
            }
        }
    }

    pub fn cancel_all(&self) {
        self.open.lock().values().for_each(|job| job.runtime.monitor.cancel());
    }
}
