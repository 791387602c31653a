//! What a worker keeps for one job, or for the rounds of one training.
//!
//! The client makes a folder for that work, with a marker in it. Warnings go back through the folder.
//! Once the marker is gone, the worker stops what still runs and frees what it kept.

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

use crate::functions::elsewhere::Runtime;
use crate::monitor::{Monitor, Watch};
use crate::storage::{Extent, Folder, Scratch};

const MARKER: &str = "in-use";
const WARNING: &str = "warning-";
/// From one worker, and shown by the client.
const MAX_WARNINGS: usize = 10;

/// The client's end.
pub struct JobFolder {
    scratch: Arc<Scratch>,
    relayed: Mutex<Vec<Extent>>,
}

impl JobFolder {
    pub fn new(stage: &Folder) -> Result<Self> {
        let scratch = Scratch::within(stage, "job")?;
        scratch.0.put(MARKER, &[])?;
        Ok(Self { scratch, relayed: Mutex::default() })
    }

    pub fn folder(&self) -> &Folder {
        &self.scratch.0
    }

    pub fn relay_warnings(&self, monitor: &Monitor) -> Result<()> {
        let mut relayed = self.relayed.lock();
        for file in self.folder().files(WARNING)? {
            if relayed.len() < MAX_WARNINGS && !relayed.contains(&file) {
                monitor.warn(&String::from_utf8_lossy(&file.read()?));
                relayed.push(file);
            } else if relayed.len() == MAX_WARNINGS && !relayed.contains(&file) {
                monitor.warn("the workers have more warnings, which are not shown");
                relayed.push(file);
            }
        }
        Ok(())
    }
}

type Kept<Key, Value> = Mutex<HashMap<Key, Arc<Value>>>;

pub struct Visit {
    pub folder: Folder,
    pub runtime: Arc<Runtime>,
    /// The plans that read files, so that each worker detects them once.
    pub readings: Kept<String, OnceCell<Arc<dyn ExecutionPlan>>>,
    pub shards: Kept<Vec<Extent>, Mutex<Option<Shard>>>,
    was_seen: OnceLock<()>,
    watch: Watch,
}

impl Visit {
    /// Ballista calls a cancelled task off, but leaves what it has spawned running.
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

pub struct Visits {
    pool: Arc<dyn MemoryPool>,
    threads: usize,
    open: Kept<Folder, Visit>,
}

impl Visits {
    pub fn new(pool: Arc<dyn MemoryPool>, threads: usize) -> Self {
        Self { pool, threads, open: Mutex::default() }
    }

    /// One that is not remembered, for a process that only passes plans on.
    pub fn passing(&self, folder: Folder) -> Arc<Visit> {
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
        let (readings, shards, was_seen) = Default::default();
        Arc::new(Visit {
            folder,
            runtime: Arc::new(runtime),
            readings,
            shards,
            was_seen,
            watch: monitor.watch(),
        })
    }

    pub fn get(&self, folder: Folder) -> Arc<Visit> {
        Arc::clone(self.open.lock().entry(folder.clone()).or_insert_with(|| self.passing(folder)))
    }

    /// Ends the visits whose client has left.
    pub fn sweep(&self) {
        let open: Vec<_> = self.open.lock().values().cloned().collect();
        for visit in open {
            let has_failed_to_begin = |_| visit.was_seen.get().is_none() && Arc::strong_count(&visit) == 2;
            if visit.folder.has(MARKER).map_or_else(has_failed_to_begin, |is_there| !is_there) {
                visit.runtime.monitor.cancel();
                self.open.lock().remove(&visit.folder);
            }
        }
    }

    pub fn cancel_all(&self) {
        self.open.lock().values().for_each(|visit| visit.runtime.monitor.cancel());
    }
}
