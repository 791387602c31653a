//! The command line.

mod arguments;
#[cfg_attr(not(feature = "cluster"), path = "no_cluster.rs")]
mod cluster;
mod commands;
mod console;
mod init;
mod interrupts;
mod output;
mod progress;
mod report;
mod resources;
mod scripts;
#[cfg(feature = "serve")]
mod serve;
mod session;
mod shell;
mod source;
mod stop;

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
    let (line, inputs) = CommandLine::read();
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
        Ok(()) | Err(Stop::Quit) => ExitCode::SUCCESS,
        Err(Stop::Failed(report)) => {
            console.error(&report);
            ExitCode::FAILURE
        }
        Err(Stop::Interrupted(signal) | Stop::Killed(signal)) => {
            console.note("cancelled");
            ExitCode::from(128 + signal)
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
    let ran = if is_interactive {
        shell::run(&mut session)
    } else {
        sources.iter().try_for_each(|source| session.run_script(source))
    };
    session.finish(ran)?;
    session.warn_of_unused_variables();
    Ok(())
}
