//! The settings of an engine, and the context made from them.

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;

use datafusion::common::{Result, config_err};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{DiskManager, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use parking_lot::Mutex;

use super::cache::{Cache, RemoteBackend};
use super::memory::{self, MIN_MEMORY_LIMIT, Pool};
use super::state::Engine;
use crate::dialect::names;
use crate::dialect::upstream::execution::uninterruptible_joins::InterruptibleJoins;
use crate::dialect::upstream::execution::{physical_rules, repartition_spill, sort_reservation};
use crate::dialect::upstream::rewrites;
use crate::dialect::variables::Variables;
use crate::monitor::Monitor;
use crate::operators::{Planner, SharedTempFiles, Substitute};

pub const MAX_THREADS: usize = 1024;

impl Engine {
    /// An engine with the default settings.
    pub fn new() -> Result<Self> {
        Self::builder().build()
    }

    /// The settings of a new engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }
}

/// The settings of an [`Engine`].
#[derive(Default)]
#[must_use]
pub struct EngineBuilder {
    threads: Option<usize>,
    memory_limit: Option<usize>,
    variables: Vec<(String, String)>,
    monitor: Arc<Monitor>,
    remote: Option<Arc<dyn RemoteBackend>>,
}

impl EngineBuilder {
    /// The number of partitions and training threads, from 1 to 1,024. The default is the number of cores.
    ///
    /// Queries run on the caller's Tokio runtime, which should have as many workers.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// The bytes that tables and queries may hold before they spill to temporary files; at least 1 MiB.
    ///
    /// The default is 60% of the machine's or container's memory.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Gives `$name` a value, which wins over a script's `SET $name = ...`.
    ///
    /// The value is one literal: a number or boolean if it reads as one with nothing lost and the
    /// script's default is not text, and otherwise text.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// Sends warnings to `handler` in place of standard error.
    pub fn on_warning(self, handler: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.monitor.on_warning(handler);
        self
    }

    /// Makes the engine, or says which setting is out of range.
    pub fn build(self) -> Result<Engine> {
        let threads = self.threads.unwrap_or_else(default_threads);
        if !(1..=MAX_THREADS).contains(&threads) {
            return config_err!("threads must be from 1 to {MAX_THREADS}, not {threads}");
        }
        let memory_limit = self.memory_limit.unwrap_or_else(memory::default_limit);
        if memory_limit < MIN_MEMORY_LIMIT {
            return config_err!(
                "the memory limit must be at least {MIN_MEMORY_LIMIT} bytes, not {memory_limit}"
            );
        }
        let variables = Variables::new(self.variables)?;

        let pool = Pool::new(memory_limit, threads);
        let mut config = SessionConfig::new().with_target_partitions(threads).with_information_schema(true);
        let execution = &mut config.options_mut().execution;
        sort_reservation::configure(execution, pool.guaranteed_bytes());
        repartition_spill::configure(execution)?;

        // The joins of src/operators fill in no dynamic filter.
        config.options_mut().optimizer.enable_join_dynamic_filter_pushdown = false;

        let merge_fan_in = pool.merge_fan_in();
        let pool: Arc<dyn MemoryPool> = Arc::new(pool);
        let cache = Cache::new(&pool, memory_limit, &self.monitor, self.remote.clone());
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(pool)
            .with_disk_manager_builder(
                DiskManager::builder().with_temp_file_factory(Arc::new(SharedTempFiles::default())),
            )
            .with_max_spill_merge_fan_in(merge_fan_in)
            // A cached listing would hide files written since.
            .with_object_list_cache_limit(0)
            .build_arc()?;

        let state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime)
            // Before the default features, so that it is asked first.
            .with_expr_planners(vec![Arc::new(names::AnyCaseFields)])
            .with_default_features()
            .with_physical_optimizer_rules(physical_rules());
        let state = rewrites::configure(state);
        let state = match self.remote {
            Some(remote) => remote.configure(state).build(),
            None => state
                .with_physical_optimizer_rule(Arc::new(InterruptibleJoins(Arc::clone(&self.monitor))))
                .with_physical_optimizer_rule(Arc::new(Substitute))
                .with_query_planner(Arc::new(Planner))
                .build(),
        };
        let mut ctx = SessionContext::new_with_state(state);
        crate::functions::register_monitored(&mut ctx, &self.monitor)?;
        Ok(Engine {
            ctx,
            monitor: self.monitor,
            cache,
            variables: Mutex::new(variables),
            macros: Mutex::default(),
            views: Mutex::default(),
            division_warnings: Mutex::default(),
            saved_models: Mutex::default(),
        })
    }
}

#[cfg(feature = "cluster")]
impl EngineBuilder {
    pub(crate) fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }

    pub(crate) fn set_remote_backend(&mut self, remote: Arc<dyn RemoteBackend>) {
        self.remote = Some(remote);
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EngineBuilder")
            .field("threads", &self.threads)
            .field("memory_limit", &self.memory_limit)
            .finish_non_exhaustive()
    }
}

pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS)
}
