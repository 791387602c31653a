//! Runs scripts. Statements run on the Tokio workers, while this thread watches for Ctrl-C and draws progress.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use datafusion::common::{Result as SqlResult, exec_err};
use futures::TryStreamExt;
use tokio::runtime::{Handle, Runtime};

use super::arguments::Arguments;
use super::cluster::{ClusterArguments, Connection};
use super::console::Console;
use super::interrupts::Interrupts;
use super::output::Printer;
use super::report::{Report, Transcript};
use super::source::Source;
use super::{commands, progress};
use crate::dialect::failure::Failure;
use crate::dialect::script::{Script, StatementText};
use crate::engine::{Engine, Outcome, STACK_BYTES, default_threads, guarded};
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
    report: Option<Report>,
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
            workers: runtime.handle().clone(),
            runtime: Some(runtime),
            _cluster: cluster,
        })
    }

    /// Stops at the first failure.
    pub fn run_script(&mut self, source: &Source) -> Result<(), Stop> {
        if let Some(Err(refusal)) = self.report.as_mut().map(|report| report.begin_script(source)) {
            self.report = None;
            return Err(refusal);
        }
        let ran = self.run_statements(source);
        // The script that read this one ends in the same way.
        if let (Err(stop), 0) = (&ran, self.open_scripts) {
            self.record(|report| report.stop(stop));
        }
        ran
    }

    fn run_statements(&mut self, source: &Source) -> Result<(), Stop> {
        let mut end = 0;
        for statement in Script::new(&source.text) {
            self.interrupts.check()?;
            self.record(|report| report.comments(&source.text[end..statement.offset]));
            end = statement.offset + statement.text.len();
            let failure = if statement.text.starts_with('.') {
                self.record(|report| report.command(&statement.text));
                commands::run(self, &statement.text)?
                    .err()
                    .map(|message| Failure { message, offset: statement.offset })
            } else {
                self.run_statement(&statement)?.err().map(|error| Failure::new(&error, &statement))
            };
            if let Some(failure) = failure {
                return Err(Stop::Failed(source.report(&failure)));
            }
        }
        self.record(|report| report.comments(&source.text[end..]));
        Ok(())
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

    fn record(&mut self, add: impl FnOnce(&mut Report)) {
        if let Some(report) = &mut self.report {
            add(report);
        }
    }

    fn run_statement(&mut self, statement: &StatementText) -> Result<SqlResult<()>, Stop> {
        let started = Instant::now();
        let transcript = self.report.as_ref().map(Report::transcript);
        let outcome = self.watch(run_and_print(
            Arc::clone(&self.engine),
            statement.clone(),
            self.printer.clone(),
            transcript,
        ));
        let changed = match &outcome {
            Ok(Ok(changed)) => Some(*changed),
            _ => None,
        };
        self.record(|report| match changed {
            Some(changed) => report.statement(&statement.text, started.elapsed(), changed),
            None => report.unfinished_statement(&statement.text, started.elapsed()),
        });
        Ok(outcome?.map(|changed| {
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

/// Returns how many rows the statement changed, if it is of a kind that does.
async fn run_and_print(
    engine: Arc<Engine>,
    statement: StatementText,
    printer: Printer,
    transcript: Option<Transcript>,
) -> SqlResult<Option<u64>> {
    let (mut rows, is_plan) = match engine.run(&statement).await? {
        Outcome::Rows(rows) => (rows, false),
        Outcome::Plan(rows) => (rows, true),
        Outcome::Changed(rows) => return Ok(Some(rows)),
        Outcome::Done => return Ok(None),
    };
    if let Some(transcript) = &transcript {
        rows = transcript.listen(rows, is_plan);
    }
    if is_plan {
        printer.print_plan(&mut rows).await?
    } else {
        printer.print(&mut rows).await?
    }
    // A report needs the rows even when the reader of the output has gone.
    while transcript.is_some() && rows.try_next().await?.is_some() {
        tokio::task::yield_now().await;
    }
    Ok(None)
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
