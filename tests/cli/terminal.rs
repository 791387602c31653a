//! The shell, and Ctrl-C, through a pseudo-terminal.

use std::fs;
use std::path::Path;

use rexpect::process::WaitStatus;
use rexpect::session::{PtySession, spawn_command};

use super::{command, file_names};

/// Only a hang takes this long.
const PATIENCE_MS: u64 = 30_000;
const PROMPT: &str = "ctrsql> ";

struct Terminal(PtySession);

impl Terminal {
    fn open(folder: &Path, arguments: &[&str]) -> Self {
        let mut command = command(folder, arguments);
        command.env("TERM", "xterm").env("TMPDIR", folder).env_remove("NO_COLOR");
        Self(spawn_command(command, Some(PATIENCE_MS)).unwrap())
    }

    fn press(&mut self, keys: &str) {
        self.0.send(keys).unwrap();
        self.0.flush().unwrap();
    }

    /// Returns what came before `text`.
    fn wait_for(&mut self, text: &str) -> String {
        self.0.exp_string(text).unwrap()
    }

    /// Types at the next prompt. Keys sent before the editor takes over the terminal may be lost.
    fn enter(&mut self, keys: &str) {
        const BRACKETED_PASTE_ON: &str = "\x1b[?2004h";
        self.wait_for(BRACKETED_PASTE_ON);
        self.wait_for(PROMPT);
        self.press(keys);
    }

    fn exit_status(mut self) -> i32 {
        self.0.exp_eof().unwrap();
        match self.0.process().wait().unwrap() {
            WaitStatus::Exited(_, status) => status,
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn the_shell_edits_completes_and_survives_errors() {
    let folder = tempfile::tempdir().unwrap();
    let mut shell = Terminal::open(folder.path(), &[]);
    shell.enter("CREATE TABLE Visits AS\rSELECT value * 7 AS Campaign\rFROM range(500);\r");
    shell.wait_for("\x1b[1;34mCREATE\x1b[0m");
    shell.wait_for("500 rows");
    shell.enter("SELECT nope;\r");
    shell.wait_for("no column named nope");
    shell.enter("sele\t approx_dist\t(camp\t) > 1, max(camp\t) FROM vis\t;\r");
    shell.wait_for(" 3493 |");
    shell.enter("SELECT * FROM visits;\r");
    shell.wait_for("500 rows; 400 rows not shown");
    let wide: Vec<_> = (0..30).map(|place| format!("repeat('x', 50) AS c{place}")).collect();
    shell.enter(&format!("SELECT {};\r", wide.join(",")));
    shell.wait_for("+-");
    let table = shell.wait_for("26 columns not shown, from c4 on");
    // The terminal's text arrives byte by byte.
    let table = String::from_utf8(table.chars().map(|byte| byte as u8).collect()).unwrap();
    assert!(table.lines().all(|line| line.chars().count() <= 80), "{table}");
    shell.enter(".help date_trunc\r");
    shell.wait_for("Truncates a timestamp");
    shell.enter(".help logreg_train\r");
    shell.wait_for("Options:");
    shell.enter(".timer on\r");
    shell.enter("SELECT 6 * 7 AS answer;\r");
    shell.wait_for("time: ");
    shell.enter("\x04");
    assert_eq!(shell.exit_status(), 0);

    let mut shell = Terminal::open(folder.path(), &[]);
    shell.enter("\x1b[A\r");
    shell.wait_for(" 42 |");
    shell.enter(".quit\r");
    assert_eq!(shell.exit_status(), 0);
}

#[test]
fn ctrl_c_cancels_a_statement_and_keeps_the_tables() {
    let folder = tempfile::tempdir().unwrap();
    let mut shell = Terminal::open(folder.path(), &["--threads", "1"]);
    shell.enter("CREATE TABLE t AS SELECT 6 * 7 AS x;\r");
    shell.enter("CREATE OR REPLACE TABLE t AS SELECT max(x + value) FROM t, range(1000000000000);\r");
    shell.wait_for(" s | 1 row");
    shell.press("\x03");
    shell.wait_for("cancelled");
    // Training blocks the only worker.
    let options = "{solver: 'gd', max_iter: 1000000, tol: 0, learning_rate: 1e-9}";
    shell.enter(&format!("SELECT logreg_train(vector(value), value > 9, {options}) FROM range(50000);\r"));
    shell.wait_for(", loss ");
    shell.press("\x03");
    shell.wait_for("cancelled");
    shell.enter("SELECT x FROM t;\r");
    shell.wait_for("| 42 |");
}

#[test]
fn ctrl_c_stops_a_script_and_leaves_no_files() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("out.csv"), "old").unwrap();
    let endless = "COPY (SELECT * FROM range(1000000000000) ORDER BY -value) TO 'out.csv'";
    let mut script =
        Terminal::open(folder.path(), &["--memory-limit", "8M", "--threads", "1", "-c", endless]);
    // The old file, and the draft's folder. The sort's files have no names.
    let has_begun = (0..600).any(|_| {
        script.wait_for(" s");
        file_names(folder.path()).len() == 2
    });
    assert!(has_begun);
    script.press("\x03");
    assert_eq!(script.exit_status(), 130);
    assert_eq!(file_names(folder.path()), ["out.csv"]);
    assert_eq!(fs::read_to_string(folder.path().join("out.csv")).unwrap(), "old");
}
