//! Processes that tests start on loopback, and runs of the binary.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::Value;

/// Only so that a broken process fails its test in place of hanging it.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Killed when dropped.
pub struct Process {
    child: Child,
    errors: Receiver<String>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (lines, (sender, errors)) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), mpsc::channel());
        std::thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, errors }
    }

    /// Standard error, up to the line that has `text`.
    pub fn wait_for(&self, text: &str) -> String {
        let mut said = String::new();
        while !said.contains(text) {
            said += &self.errors.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("no {text:?} in {said:?}"));
            said.push('\n');
        }
        said
    }

    /// The word that follows `text` on standard error.
    pub fn word_after(&self, text: &str) -> String {
        self.wait_for(text).split_once(text).unwrap().1.split_whitespace().next().unwrap().to_owned()
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

/// The binary, with nothing of this machine's environment: no credentials, and no proxy.
pub fn ctrsql() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
    command.env_clear().envs(std::env::var_os("TMPDIR").map(|folder| ("TMPDIR", folder)));
    command
}

/// The rows of every result, and standard error.
pub fn succeed(command: &mut Command) -> (Vec<Value>, String) {
    let output = command.args(["--format", "ndjson"]).output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{command:?}: {errors}");
    (serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect(), errors)
}

/// Standard error, which must have `text`, after exit status 1.
pub fn fail(command: &mut Command, text: &str) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && errors.contains(text),
        "no {text:?} from {command:?}: {errors}"
    );
    errors
}

/// The same rows, with numbers that differ by at most `tolerance`.
pub fn assert_same_rows(found: &[Value], expected: &[Value], tolerance: f64) {
    assert!(!expected.is_empty());
    for (found, expected) in found.iter().zip(expected) {
        let is_same = |(name, cell): (&String, &Value)| match (found[name].as_f64(), cell.as_f64()) {
            (Some(a), Some(b)) => (a - b).abs() <= tolerance,
            _ => found[name] == *cell,
        };
        assert!(expected.as_object().unwrap().iter().all(is_same), "{found}\nis not\n{expected}");
    }
    assert_eq!(found.len(), expected.len());
}
