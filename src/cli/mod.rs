//! The command line.

use std::process::ExitCode;

/// Runs the `ctrsql` command.
pub fn run() -> ExitCode {
    ExitCode::FAILURE
}
