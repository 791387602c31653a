//! Charts and the report.

mod in_browser;
mod pictures;
mod printing;
mod report;
mod thinning;

use std::fs;
use std::process::Command;

use tempfile::TempDir;

/// Would be markup in a page, and a command in a terminal.
const AWKWARD: &str = "'</title></svg><img src=x><b id=\"data\">&amp;' || chr(27) || '[2J'";

/// An empty folder that the command runs in.
struct Folder(TempDir);

struct Run {
    status: Option<i32>,
    output: String,
    errors: String,
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
        command.args(arguments).current_dir(self.0.path());
        command
    }

    fn run(&self, arguments: &[&str]) -> Run {
        let finished = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { status: finished.status.code(), output: text(finished.stdout), errors: text(finished.stderr) }
    }

    /// The output of a run that must succeed.
    fn output(&self, arguments: &[&str]) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, Some(0), "{}", run.errors);
        run.output
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn file_count(&self) -> usize {
        fs::read_dir(self.0.path()).unwrap().count()
    }
}

/// Every text between `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
}
