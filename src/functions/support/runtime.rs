//! What the functions of one context share: threads, memory, the monitor and decoded models.

use std::fmt;
use std::sync::{Arc, OnceLock};

use ctrsql_learn::{Host, Need};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use datafusion::prelude::SessionContext;

use crate::monitor::{Monitor, Watch};
use crate::storage::Stores;
use crate::values::prepared::DecodedSteps;
use crate::values::{AutoEncoder, DecodedCache, Encoder, Model, Unsupervised};

/// What can spill stays in memory while the pool is less full than this.
const SPILLABLE_SHARE: f64 = 0.6;

pub struct Runtime {
    pub monitor: Arc<Monitor>,
    pub models: DecodedCache<Model>,
    pub unsupervised: DecodedCache<Model<Unsupervised>>,
    pub encoders: DecodedCache<Encoder>,
    pub auto_encoders: DecodedCache<AutoEncoder>,
    pub steps: DecodedSteps,
    pub stores: Stores,
    /// On a worker, the job's folder.
    #[cfg(feature = "cluster")]
    pub stage: Option<crate::storage::Folder>,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
    thread_count: usize,
    threads: OnceLock<std::result::Result<rayon::ThreadPool, rayon::ThreadPoolBuildError>>,
}

impl Runtime {
    pub fn new(ctx: &SessionContext, monitor: &Arc<Monitor>) -> Arc<Self> {
        let runtime =
            Self::on(&ctx.runtime_env().memory_pool, ctx.copied_config().target_partitions(), monitor);
        Arc::new(Self { stores: Stores::of(ctx), ..runtime })
    }

    pub fn on(pool: &Arc<dyn MemoryPool>, threads: usize, monitor: &Arc<Monitor>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            monitor: Arc::clone(monitor),
            models: DecodedCache::default(),
            unsupervised: DecodedCache::default(),
            encoders: DecodedCache::default(),
            auto_encoders: DecodedCache::default(),
            steps: DecodedSteps::default(),
            stores: Stores::default(),
            reservation: MemoryConsumer::new("ctrsql aggregates").register(pool),
            #[cfg(feature = "cluster")]
            stage: None,
            pool: Arc::clone(pool),
            thread_count: threads.clamp(1, cores),
            threads: OnceLock::new(),
        }
    }

    /// Runs `work` on the context's own threads, which start at first use.
    pub fn in_parallel<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        match self
            .threads
            .get_or_init(|| rayon::ThreadPoolBuilder::new().num_threads(self.thread_count).build())
        {
            Ok(threads) => threads.install(work),
            Err(error) => Err(exec_datafusion_err!("cannot start {} threads: {error}", self.thread_count)),
        }
    }

    /// A host for work that begins now.
    pub fn host(self: &Arc<Self>) -> Arc<dyn Host> {
        Arc::new(Job { runtime: Arc::clone(self), watch: self.monitor.watch() })
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}

struct Job {
    runtime: Arc<Runtime>,
    watch: Watch,
}

impl Host for Job {
    fn try_reserve(&self, bytes: usize, need: Need) -> bool {
        let Runtime { pool, reservation, .. } = &*self.runtime;
        let fits = match (pool.memory_limit(), need) {
            (MemoryLimit::Finite(limit), Need::Spillable) => {
                pool.reserved() + bytes <= (limit as f64 * SPILLABLE_SHARE) as usize
            }
            // Asking first spares the pool its report of the largest consumers.
            (MemoryLimit::Finite(limit), Need::Essential) => pool.reserved().saturating_add(bytes) <= limit,
            _ => true,
        };
        fits && reservation.try_grow(bytes).is_ok()
    }

    fn release(&self, bytes: usize) {
        self.runtime.reservation.shrink(bytes);
    }

    fn is_cancelled(&self) -> bool {
        self.watch.is_cancelled()
    }

    fn report(&self, iteration: usize, loss: f64) {
        self.runtime.monitor.report(|progress| progress.training = Some((iteration, loss)));
    }
}

/// Puts the function's name before an error that lacks it.
pub fn named(function: &str) -> impl Fn(DataFusionError) -> DataFusionError {
    move |error| {
        let prefix = format!("{function}: ");
        let with_name =
            |message: String| if message.starts_with(&prefix) { message } else { prefix.clone() + &message };
        match error {
            DataFusionError::Plan(message) => DataFusionError::Plan(with_name(message)),
            DataFusionError::Execution(message) => DataFusionError::Execution(with_name(message)),
            DataFusionError::ArrowError(error, _) => DataFusionError::Execution(with_name(error.to_string())),
            other => other,
        }
    }
}
