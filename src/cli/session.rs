//! Runs scripts. Statements run on the Tokio workers, while this thread watches for Ctrl-C and draws progress.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use datafusion::common::{Result as SqlResult, exec_err};
use tokio::runtime::{Handle, Runtime};

use super::arguments::Arguments;
use super::console::Console;
use super::interrupts::Interrupts;
use super::output::Printer;
use super::source::Source;
use super::{commands, progress};
use crate::engine::{Engine, Failure, Outcome, Piece, STACK_BYTES, Script, default_threads, guarded};
use crate::monitor::Progress;

const TICK: Duration = Duration::from_millis(100);
const QUIET_START: Duration = Duration::from_secs(1);
/// How long cancelled work gets to clean up after itself.
const GRACE: Duration = Duration::from_millis(700);

/// Why a script ended early.
pub enum Stop {
    Failed(String),
    /// By Ctrl-C, which the shell survives. With the signal's number.
    Interrupted(u8),
    Killed(u8),
    Quit,
}

pub struct Session {
    pub engine: Arc<Engine>,
    pub console: Arc<Console>,
    pub interrupts: Interrupts,
    pub printer: Printer,
    pub shows_time: bool,
    /// How many `.read` commands are under way.
    pub open_scripts: usize,
    is_interactive: bool,
    workers: Handle,
    runtime: Option<Runtime>,
}

impl Session {
    pub fn new(arguments: &Arguments, console: &Arc<Console>, is_interactive: bool) -> Result<Self, Stop> {
        let threads = arguments.threads.unwrap_or_else(default_threads);
        let warned = Arc::clone(console);
        let mut builder =
            Engine::builder().threads(threads).on_warning(move |message| warned.warning(message));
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
            .enable_time()
            .build()
            .map_err(|error| cannot_start(&error))?;
        Ok(Self {
            engine: Arc::new(builder.build().map_err(|error| cannot_start(&error.message()))?),
            console: Arc::clone(console),
            interrupts: Interrupts::catch().map_err(|error| cannot_start(&error))?,
            printer: Printer::new(console, arguments.format),
            shows_time: false,
            open_scripts: 0,
            is_interactive,
            workers: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    /// Stops at the first failure.
    pub fn run_script(&mut self, source: &Source) -> Result<(), Stop> {
        for piece in Script::new(&source.text) {
            self.interrupts.check()?;
            let failure = if piece.text.starts_with('.') {
                commands::run(self, &piece.text)?
                    .err()
                    .map(|message| Failure { message, offset: piece.offset })
            } else {
                self.run_statement(&piece)?.err().map(|error| Failure::new(&error, &piece))
            };
            if let Some(failure) = failure {
                return Err(Stop::Failed(source.report(&failure)));
            }
        }
        Ok(())
    }

    /// Ends a run that went as `ran` says.
    pub fn finish(&mut self, ran: Result<(), Stop>) -> Result<(), Stop> {
        ran
    }

    fn run_statement(&mut self, piece: &Piece) -> Result<SqlResult<()>, Stop> {
        let started = Instant::now();
        let (engine, printer, piece) = (Arc::clone(&self.engine), self.printer.clone(), piece.clone());
        let outcome = self.watch(async move {
            match engine.run(&piece).await? {
                Outcome::Rows(rows) => printer.print(rows).await.map(|()| None),
                Outcome::Plan(rows) => printer.print_plan(rows).await.map(|()| None),
                Outcome::Changed(rows) => Ok(Some(rows)),
                Outcome::Done => Ok(None),
            }
        })?;
        Ok(outcome.map(|changed| {
            if let Some(rows) = changed.filter(|_| self.is_interactive) {
                self.console.note(&progress::counted(rows, "row"));
            }
            if self.shows_time {
                self.console.note(&format!("time: {:.3} s", started.elapsed().as_secs_f64()));
            }
        }))
    }

    /// Waits for `work`, and cancels it at Ctrl-C.
    pub fn watch<T: Send + 'static>(
        &self,
        work: impl Future<Output = SqlResult<T>> + Send + 'static,
    ) -> Result<SqlResult<T>, Stop> {
        let monitor = self.engine.monitor();
        monitor.report(|progress| *progress = Progress::default());
        let started = Instant::now();
        let (sender, receiver) = mpsc::channel();
        let task = self.workers.spawn(async move { drop(sender.send(guarded(work).await)) });
        let outcome = loop {
            match receiver.recv_timeout(TICK) {
                Ok(outcome) => break Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    break Ok(exec_err!("the statement ended unexpectedly"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Err(stop) = self.interrupts.check() {
                task.abort();
                break self.wind_down(&receiver, stop);
            }
            if started.elapsed() >= QUIET_START {
                self.console.show_progress(&progress::line(monitor.progress(), started.elapsed()));
            }
        };
        if !matches!(outcome, Ok(Ok(_))) {
            // Other partitions may still be training.
            monitor.cancel();
        }
        drop(self.console.erase_progress());
        outcome
    }

    /// Waits for aborted work to end. The shell waits as long as it takes, lest the work change a table later.
    fn wind_down<T>(&self, work: &mpsc::Receiver<T>, stop: Stop) -> Result<T, Stop> {
        let started = Instant::now();
        loop {
            // Each time, since training that starts after a cancellation does not see it.
            self.engine.monitor().cancel();
            if !matches!(work.recv_timeout(TICK / 10), Err(RecvTimeoutError::Timeout)) {
                return Err(stop);
            }
            if started.elapsed() < GRACE {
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
