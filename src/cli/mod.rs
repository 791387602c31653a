//! The command line.

mod arguments;
#[cfg_attr(not(feature = "cluster"), path = "no_cluster.rs")]
mod cluster;
mod commands;
mod console;
mod init;
mod interrupts;
mod mlflow;
pub(crate) mod output;
pub(crate) mod progress;
pub(crate) mod report;
pub(crate) mod resources;
mod scripts;
#[cfg(feature = "serve")]
mod serve;
mod session;
mod shell;
mod source;
mod stop;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::sync::Arc;

use arguments::{CommandLine, Input, Verb};
use console::Console;
use session::Session;
use source::Source;
use stop::Stop;

/// Runs the `ctrsql` command.
pub fn run() -> ExitCode {
    run_with(std::env::args_os().collect()).into()
}

/// The same with these arguments, of which the first is the program. Returns the exit status.
pub fn run_with(arguments: Vec<OsString>) -> u8 {
    let (line, inputs) = CommandLine::read(arguments);
    let console = Arc::new(Console::new());
    let outcome = match &line.verb {
        None => run_inputs(&line, &inputs, &console),
        Some(Verb::Init { folder }) => init::run(folder, &console),
        #[cfg(feature = "serve")]
        Some(Verb::Serve(arguments)) => serve::run(arguments, &inputs, &console),
        Some(Verb::Scheduler(arguments)) => cluster::scheduler(arguments, &console),
        Some(Verb::Worker(arguments)) => cluster::worker(arguments, &console),
        Some(Verb::Completions { shell }) => console
            .print(&CommandLine::completions(*shell))
            .map_err(|error| Stop::Failed(format!("cannot print: {error}"))),
    };
    match outcome {
        Ok(()) | Err(Stop::Quit) => 0,
        Err(Stop::Failed(report)) => {
            console.error(&report);
            1
        }
        Err(Stop::Interrupted(signal) | Stop::Killed(signal)) => {
            console.note("cancelled");
            128 + signal
        }
    }
}

fn run_inputs(line: &CommandLine, inputs: &[Input], console: &Arc<Console>) -> Result<(), Stop> {
    let is_interactive = inputs.is_empty() && io::stdin().is_terminal();
    // Every file is read first, so that a misspelt second one does not wait for the first to train.
    let sources = match inputs {
        [] if !is_interactive => vec![Source::standard_input()?],
        _ => inputs.iter().map(Input::read).collect::<Result<_, _>>()?,
    };
    let mut session = Session::new(&line.run, Some(&line.cluster), console, is_interactive)?;
    let tracking = line.mlflow.begin(&mut session, &sources);
    let ran = if is_interactive {
        shell::run(&mut session)
    } else {
        sources.iter().try_for_each(|source| session.run_script(source))
    };
    let ran = session.finish(ran);
    let recorded = tracking.map_or(Ok(()), |run| run.record(&session, &ran, line.run.report.as_deref()));
    ran.and(recorded)?;
    session.warn_of_unused_variables();
    Ok(())
}
