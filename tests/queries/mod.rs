//! Runs generated queries with compare.py, and checks them against DuckDB's stored answers.

use std::process::Command;

/// The seeds must be among those of answers.txt.
fn compare(target: &str, seeds: &str) {
    let mut command = Command::new("python3");
    command.args(["-B", "tests/queries/compare.py", env!("CARGO_BIN_EXE_ctrsql"), "--stored", target, seeds]);
    let output = command.args(["--", "--threads", "2"]).output().expect("these tests need python3");
    let (said, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && said.contains(" 0 differences"), "{said}{errors}");
}

#[test]
fn one_machine_answers_as_duckdb_does() {
    compare("--local", "50:350");
}

#[cfg(feature = "cluster")]
#[test]
fn a_cluster_answers_as_duckdb_does() {
    compare("--cluster", "180:220");
}

#[cfg(feature = "serve")]
#[test]
fn the_server_answers_as_duckdb_does() {
    compare("--server", "180:220");
}
