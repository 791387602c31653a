//! An engine and its Tokio runtime. Work runs there, while the caller waits without the GIL and watches for Ctrl-C.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ctrsql::bindings;
use ctrsql::datafusion::common::{DataFusionError, Result, ScalarValue, TableReference};
use pyo3::prelude::*;
use tokio::runtime::Runtime;

use crate::array::Array;
use crate::errors::{checked, exception, input_error, query_error};
use crate::fork::{self, Busy, Owned};
use crate::rows::Rows;
use crate::table::Table;

/// How often Ctrl-C is checked.
pub const TICK: Duration = Duration::from_millis(50);
/// How long cancelled work gets to clean up after itself.
const GRACE_PERIOD: Duration = Duration::from_millis(600);
/// Past this many since they were last taken, warnings are dropped.
const MAX_WARNINGS: usize = 1000;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A runtime that any thread may drop, without waiting for its work.
pub struct Workers(Option<Runtime>);

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub struct Session {
    engine: Arc<ctrsql::Engine>,
    threads: usize,
    /// Started when they are needed.
    workers: Mutex<Option<Arc<Workers>>>,
    warnings: Arc<Mutex<Vec<String>>>,
    cancellations: AtomicU64,
}

impl Session {
    pub fn workers(&self) -> PyResult<Arc<Workers>> {
        let mut workers = lock(&self.workers);
        if let Some(workers) = &*workers {
            return Ok(Arc::clone(workers));
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(self.threads)
            .thread_stack_size(bindings::STACK_BYTES)
            .on_thread_start(fork::prepare_thread)
            .enable_all()
            .build()?;
        Ok(Arc::clone(workers.insert(Arc::new(Workers(Some(runtime))))))
    }

    pub fn cancellations(&self) -> u64 {
        self.cancellations.load(SeqCst)
    }

    pub fn reset_progress(&self) {
        bindings::reset_progress(&self.engine);
    }

    fn cancel(&self) {
        self.cancellations.fetch_add(1, SeqCst);
        self.engine.cancel();
    }

    /// Waits for `work`, and calls `tick` meanwhile. An exception from that or from a signal's handler cancels it.
    pub fn wait<T: Send + 'static>(
        &self,
        tick: &Bound<'_, PyAny>,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> PyResult<Result<T>> {
        let (py, (sender, mut receiver)) = (tick.py(), mpsc::channel());
        let (busy, workers) = (Busy::new(py)?, self.workers()?);
        let work = bindings::until_cancelled(&self.engine, work);
        let task = async move {
            let outcome = work.await;
            drop(busy);
            drop(sender.send(outcome));
        };
        drop(workers.0.as_ref().map(|runtime| runtime.spawn(task)));
        let mut receive = |time| {
            let receiver = &mut receiver;
            py.detach(move || receiver.recv_timeout(time))
        };
        loop {
            match receive(TICK) {
                Ok(outcome) => {
                    // Other partitions of a query that has started may still be training.
                    if outcome
                        .as_ref()
                        .is_err_and(|error| !matches!(error.find_root(), DataFusionError::Plan(_)))
                    {
                        self.cancel();
                    }
                    return Ok(outcome);
                }
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(exception("QueryError", "the statement ended unexpectedly"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Err(interrupt) = py.check_signals().and_then(|()| tick.call0()) {
                self.cancel();
                if receive(GRACE_PERIOD).is_err() {
                    // The next statement gets threads that are free.
                    drop(lock(&self.workers).take());
                }
                return Err(interrupt);
            }
        }
    }
}

#[pyclass(frozen, module = "ctrsql._native")]
pub struct Statement(bindings::Statement);

#[pymethods]
impl Statement {
    #[staticmethod]
    fn split(py: Python<'_>, sql: &str) -> Vec<Self> {
        py.detach(|| bindings::Statement::split(sql).into_iter().map(Self).collect())
    }
}

#[pyclass(frozen, module = "ctrsql._native")]
pub struct Engine(pub Owned<Session>);

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python<'_>, threads: Option<usize>, memory_limit: Option<&str>) -> PyResult<Self> {
        let (_busy, warnings) = (Busy::new(py)?, Arc::<Mutex<Vec<String>>>::default());
        let (threads, queue) = (threads.unwrap_or_else(cores), Arc::clone(&warnings));
        let mut builder = ctrsql::Engine::builder().threads(threads).on_warning(move |message| {
            let mut queue = lock(&queue);
            if queue.len() < MAX_WARNINGS {
                queue.push(message.to_owned());
            }
        });
        if let Some(text) = memory_limit {
            let refuse =
                |fault| exception("InputError", &format!("memory_limit cannot be '{text}': {fault}"));
            builder = builder.memory_limit(bindings::memory_limit(text).map_err(refuse)?);
        }
        let engine = Arc::new(py.detach(|| builder.build()).map_err(input_error)?);
        let session =
            Session { engine, threads, workers: Mutex::default(), warnings, cancellations: 0.into() };
        Ok(Self(Owned::new(session)))
    }

    fn prepare(
        &self,
        statement: &Statement,
        parameters: Vec<(String, PyRef<'_, Array>)>,
        tick: &Bound<'_, PyAny>,
    ) -> PyResult<(Option<Rows>, Vec<String>)> {
        let (session, statement) = (self.0.get()?, &statement.0);
        let value = |(name, array): &(String, PyRef<'_, Array>)| {
            Ok((name.clone(), ScalarValue::try_from_array(&array.values, 0)?))
        };
        let parameters = checked(|| parameters.iter().map(value).collect())?;
        let (engine, prepared) = (Arc::clone(&session.engine), statement.clone());
        session.reset_progress();
        let outcome = session.wait(tick, async move { prepared.prepare(&engine, parameters).await })?;
        let (answer, unused) = outcome.map_err(|error| query_error(statement.explain(error)))?;
        Ok((Rows::new(tick.py(), session, statement, answer)?, unused))
    }

    fn register(
        &self,
        name: String,
        table: &Table,
        is_lent: bool,
        tick: &Bound<'_, PyAny>,
    ) -> PyResult<String> {
        let session = self.0.get()?;
        let (engine, table) = (Arc::clone(&session.engine), table.clone());
        let work =
            async move { bindings::register(&engine, &name, &table.schema, &table.batches, is_lent).await };
        session.wait(tick, work)?.map_err(query_error)
    }

    fn forget(&self, name: &str) -> PyResult<()> {
        let context = self.0.get()?.engine.context();
        context.deregister_table(TableReference::bare(name)).map(drop).map_err(query_error)
    }

    fn cancel(&self) -> PyResult<()> {
        self.0.get().map(Session::cancel)
    }

    fn take_warnings(&self) -> PyResult<Vec<String>> {
        Ok(std::mem::take(&mut lock(&self.0.get()?.warnings)))
    }

    fn progress(&self, seconds: f64) -> PyResult<String> {
        let elapsed = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        Ok(bindings::progress_line(bindings::progress(&self.0.get()?.engine), elapsed))
    }

    fn stop_idle_threads(&self, py: Python<'_>) {
        let Ok(session) = self.0.get() else { return };
        let idle = lock(&session.workers).take_if(|workers| Arc::strong_count(workers) == 1);
        if let Some(runtime) = idle.and_then(Arc::into_inner).and_then(|mut workers| workers.0.take()) {
            py.detach(|| runtime.shutdown_timeout(GRACE_PERIOD));
        }
    }
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
