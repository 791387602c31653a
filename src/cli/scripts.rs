//! Runs a script's statements and commands, prints their results, and records them for the report.

use std::sync::Arc;
use std::time::Instant;

use datafusion::common::Result as SqlResult;
use futures::TryStreamExt;

use super::commands::{self, Action};
use super::mlflow::Metrics;
use super::output::Printer;
use super::progress;
use super::report::{Report, Transcript};
use super::session::Session;
use super::source::Source;
use super::stop::Stop;
use crate::dialect::failure::Failure;
use crate::dialect::parameters::Parameters;
use crate::dialect::script::{Script, StatementText};
use crate::engine::{Engine, Outcome};

impl Session {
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
                self.run_command(&statement.text)?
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

    /// Returns the command's error message, if it has one.
    fn run_command(&mut self, line: &str) -> Result<Option<String>, Stop> {
        self.record(|report| report.command(line));
        match commands::run(self, line)? {
            Action::Done => Ok(None),
            Action::Fail(message) => Ok(Some(message)),
            Action::Read(source) => {
                self.open_scripts += 1;
                let ran = self.run_script(&source);
                self.open_scripts -= 1;
                ran.map(|()| None)
            }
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
            self.metrics.clone(),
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
}

/// Returns how many rows the statement changed, if it is of a kind that does.
async fn run_and_print(
    engine: Arc<Engine>,
    statement: StatementText,
    printer: Printer,
    transcript: Option<Transcript>,
    metrics: Option<Metrics>,
) -> SqlResult<Option<u64>> {
    let (mut rows, is_plan) = match engine.run(&statement, &mut Parameters::default()).await? {
        Outcome::Rows(rows) => (rows, false),
        Outcome::Plan(rows) => (rows, true),
        Outcome::Changed(rows) => return Ok(Some(rows)),
        Outcome::Done => return Ok(None),
    };
    if let Some(transcript) = &transcript {
        rows = transcript.listen(rows, is_plan);
    }
    if let Some(metrics) = &metrics {
        rows = metrics.listen(rows);
    }
    if is_plan {
        printer.print_plan(&mut rows).await?
    } else {
        printer.print(&mut rows).await?
    }
    // A report and metrics need the rows even when the reader of the output has gone.
    while (transcript.is_some() || metrics.is_some()) && rows.try_next().await?.is_some() {
        tokio::task::yield_now().await;
    }
    Ok(None)
}
