//! An engine and its Tokio runtime. Statements run on the workers, while this thread watches for Ctrl-C and
//! draws progress.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use datafusion::common::{Result as SqlResult, exec_err};
use tokio::runtime::{Handle, Runtime};

use super::arguments::Arguments;
use super::cluster::{ClusterArguments, Connection};
use super::console::Console;
use super::interrupts::Interrupts;
use super::mlflow::Metrics;
use super::output::Printer;
use super::progress;
use super::report::Report;
use super::stop::Stop;
use crate::engine::{Engine, STACK_BYTES, cancellable, default_threads};

/// How often Ctrl-C is checked and the progress line is redrawn.
const TICK: Duration = Duration::from_millis(100);
/// Shorter statements show no progress line.
const PROGRESS_DELAY: Duration = Duration::from_secs(1);
/// How long cancelled work gets to clean up after itself.
const GRACE_PERIOD: Duration = Duration::from_millis(700);

pub struct Session {
    pub engine: Arc<Engine>,
    pub console: Arc<Console>,
    pub interrupts: Interrupts,
    pub printer: Printer,
    pub shows_time: bool,
    /// How many `.read` commands are under way.
    pub open_scripts: usize,
    pub is_interactive: bool,
    pub report: Option<Report>,
    /// Set for `--mlflow`.
    pub metrics: Option<Metrics>,
    workers: Handle,
    runtime: Option<Runtime>,
    /// Last, so that the engine has let go of its tables.
    _cluster: Option<Connection>,
}

impl Session {
    pub fn new(
        arguments: &Arguments,
        cluster: Option<&ClusterArguments>,
        console: &Arc<Console>,
        is_interactive: bool,
    ) -> Result<Self, Stop> {
        let threads = arguments.threads.unwrap_or_else(default_threads);
        let report =
            arguments.report.as_ref().map(|path| Report::new(path, &arguments.variables)).transpose()?;
        let (warned, transcript) = (Arc::clone(console), report.as_ref().map(Report::transcript));
        let mut builder = Engine::builder().threads(threads).on_warning(move |message| {
            warned.warning(message);
            if let Some(transcript) = &transcript {
                transcript.warn(message);
            }
        });
        if let Some(bytes) = arguments.memory_limit {
            builder = builder.memory_limit(bytes);
        }
        for (name, value) in &arguments.variables {
            builder = builder.variable(name, value);
        }
        let cannot_start = |reason: &dyn std::fmt::Display| Stop::Failed(format!("cannot start: {reason}"));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()
            .map_err(|error| cannot_start(&error))?;
        let interrupts = Interrupts::catch().map_err(|error| cannot_start(&error))?;
        let cluster = cluster.map(|cluster| cluster.connect(&mut builder, console)).transpose()?;
        Ok(Self {
            engine: Arc::new(builder.build().map_err(|error| cannot_start(&error.message()))?),
            console: Arc::clone(console),
            interrupts,
            printer: Printer::new(console, arguments.format),
            shows_time: false,
            open_scripts: 0,
            is_interactive,
            report,
            metrics: None,
            workers: runtime.handle().clone(),
            runtime: Some(runtime),
            _cluster: cluster,
        })
    }

    /// Ends a run that went as `ran` says, and writes its report.
    pub fn finish(&mut self, ran: Result<(), Stop>) -> Result<(), Stop> {
        match (self.report.take().map(Report::write), &ran) {
            (Some(Err(message)), Ok(()) | Err(Stop::Quit)) => Err(Stop::Failed(message)),
            (Some(Err(message)), Err(_)) => {
                self.console.error(&message);
                ran
            }
            _ => ran,
        }
    }

    pub fn warn_of_unused_variables(&self) {
        for name in self.engine.unused_variables() {
            self.console.warning(&format!("--var {name} was given, but no statement uses ${name}"));
        }
    }

    /// Waits for `work`, and cancels it at Ctrl-C.
    pub fn watch<T: Send + 'static>(
        &self,
        work: impl Future<Output = SqlResult<T>> + Send + 'static,
    ) -> Result<SqlResult<T>, Stop> {
        let monitor = self.engine.monitor();
        monitor.begin_statement(0);
        let (watch, started) = (monitor.watch_new_call(), Instant::now());
        let (sender, receiver) = mpsc::channel();
        self.workers.spawn(async move { drop(sender.send(cancellable(&watch, work).await)) });
        let outcome = loop {
            match receiver.recv_timeout(TICK) {
                Ok(outcome) => break Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    break Ok(exec_err!("the statement ended unexpectedly"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Err(stop) = self.interrupts.check() {
                self.engine.cancel();
                break self.wait_until_stopped(&receiver, stop);
            }
            if started.elapsed() >= PROGRESS_DELAY {
                self.console.show_progress(&progress::line(monitor.progress(), started.elapsed()));
            }
        };
        if !matches!(outcome, Ok(Ok(_))) {
            // Other partitions may still be training.
            self.engine.cancel();
        }
        drop(self.console.erase_progress());
        outcome
    }

    /// Waits for cancelled work to end. The shell waits without limit, so that no table changes afterwards.
    fn wait_until_stopped<T>(&self, work: &mpsc::Receiver<T>, stop: Stop) -> Result<T, Stop> {
        let started = Instant::now();
        loop {
            if !matches!(work.recv_timeout(TICK / 10), Err(RecvTimeoutError::Timeout)) {
                return Err(stop);
            }
            if started.elapsed() < GRACE_PERIOD {
                continue;
            }
            if !(self.is_interactive && matches!(stop, Stop::Interrupted(_))) {
                return Err(stop);
            }
            if let Err(Stop::Interrupted(signal) | Stop::Killed(signal)) = self.interrupts.check() {
                return Err(Stop::Killed(signal));
            }
            self.console.show_progress("stopping; press Ctrl-C again to quit");
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_timeout(2 * TICK);
        }
        // Work that has not stopped keeps DataFusion from removing these itself.
        for folder in self.engine.context().runtime_env().disk_manager.temp_dir_paths() {
            drop(std::fs::remove_dir_all(folder));
        }
    }
}
