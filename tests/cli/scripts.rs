//! Flags, scripts, exit statuses, and what is left on disk.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use super::{command, file_names, run, run_in};

#[test]
fn scripts_run_in_the_order_given() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.sql"), "\u{feff}SET $n = 2;\r\nINSERT INTO t VALUES ($n)").unwrap();
    let arguments =
        ["-c", "CREATE TABLE t AS SELECT 1 AS x", "-f", "a.sql", "-f", "-", "-c", "SELECT * FROM t"];
    let run = run_in(
        folder.path(),
        &[&arguments[..], &["--var", "n=5", "--format", "csv"]].concat(),
        "INSERT INTO t VALUES (9)",
    );
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (Some(0), "x\n1\n5\n9\n", ""));
}

#[test]
fn piped_input_is_a_script_that_may_have_dot_commands() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a b.sql"), "CREATE TABLE T (Id INT); CREATE VIEW v AS SELECT 1 AS x")
        .unwrap();
    let script =
        ".read 'a b.sql'\n.tables\n.schema t\n-- it's\n.format ndjson\nSELECT * FROM v;\n.quit\nnonsense";
    let run = run_in(folder.path(), &[], script);
    assert_eq!((run.status, run.output.as_str()), (Some(0), "T\nv (view)\nT\n  Id  Int32\n{\"x\":1}\n"));

    fs::write(folder.path().join("loop.sql"), ".read loop.sql").unwrap();
    assert!(run_in(folder.path(), &["-f", "loop.sql"], "").errors.contains(".read may nest at most 16 deep"));
}

#[test]
fn the_first_failure_stops_the_script_with_its_place() {
    let folder = tempfile::tempdir().unwrap();
    let script = "SELECT 1 AS a;\r\n\r\nSELECT 'é;',\r\n  valu FROM range(1);\r\nSELECT 3 AS c;";
    fs::write(folder.path().join("bad.sql"), script).unwrap();
    let run = run_in(folder.path(), &["-f", "bad.sql", "--format", "csv"], "");
    assert_eq!((run.status, run.output.as_str()), (Some(1), "a\n1\n"));
    let expected = "\
error: no column named valu; did you mean value?
The columns are value
 --> bad.sql:4:3
4 |   valu FROM range(1);
  |   ^
";
    assert_eq!(run.errors, expected);
    assert!(run_in(folder.path(), &["-c", "SELECT 1;\n SELECT (1 2)"], "").errors.contains("--> -c:2:12\n"));
}

#[test]
fn a_missing_script_fails_before_anything_runs() {
    let run = run(&["-c", "SELECT 1", "-f", "none.sql"]);
    assert_eq!((run.status, run.output.as_str()), (Some(1), ""));
    assert!(run.errors.starts_with("error: cannot read the script none.sql"), "{run:?}");
}

#[test]
fn a_wrong_call_exits_with_2() {
    for wrong in [
        "--threads=0",
        "--format=xml",
        "--var=x",
        "--var=1=2",
        "--memory-limit=2",
        "--memory-limit=2X",
        "--no",
    ] {
        let run = run(&[wrong]);
        assert_eq!((run.status, run.output.as_str()), (Some(2), ""), "{wrong}");
    }
    assert_eq!(run(&["--version"]).output, format!("ctrsql {}\n", env!("CARGO_PKG_VERSION")));
    assert!(run(&["--help"]).output.contains("--memory-limit <SIZE>"));
}

#[test]
fn an_unused_variable_is_a_warning() {
    let run = run(&["--var", "used=1", "--var", "inptu=x", "-c", "SELECT $used"]);
    assert_eq!(run.status, Some(0));
    assert_eq!(run.errors, "warning: --var inptu was given, but no statement uses $inptu\n");
}

#[test]
fn a_closed_pipe_is_no_error_and_the_script_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let script = "SELECT * FROM range(1000000000000); COPY (SELECT 1 AS x) TO 'after.csv'";
    let mut command = command(folder.path(), &["--format", "csv", "-c", script]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let finished = child.wait_with_output().unwrap();
    assert_eq!((finished.status.code(), finished.stderr.len()), (Some(0), 0));
    assert_eq!(fs::read_to_string(folder.path().join("after.csv")).unwrap(), "x\n1\n");
}

#[test]
fn copy_writes_the_format_that_the_name_says() {
    let folder = tempfile::tempdir().unwrap();
    let names = ["a [1].tsv", "b.jsonl", "c.csv.gz", "empty.csv", "plain"];
    let script = "CREATE TABLE t AS SELECT 1 AS X, 'a' AS y; COPY t TO 'a [1].tsv'; COPY t TO 'b.jsonl';
        COPY t TO 'c.csv.gz'; COPY (SELECT * FROM t WHERE x = 0) TO 'empty.csv'; COPY t TO 'plain' STORED AS CSV";
    assert_eq!(run_in(folder.path(), &["-c", script], "").errors, "");
    assert_eq!(file_names(folder.path()), names);
    let mut contents = names.map(|name| fs::read(folder.path().join(name)).unwrap());
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(&contents[2][..]).read_to_end(&mut unpacked).unwrap();
    contents[2] = unpacked;
    let expected = ["X\ty\n1\ta\n", "{\"X\":1,\"y\":\"a\"}\n", "X,y\n1,a\n", "X,y\n", "X,y\n1,a\n"];
    assert_eq!(contents.map(|bytes| String::from_utf8(bytes).unwrap()), expected);
}

#[test]
fn a_killed_copy_leaves_the_old_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("out.csv"), "old").unwrap();
    let endless = "COPY (SELECT * FROM range(1000000000000)) TO 'out.csv'";
    let mut child = command(folder.path(), &["-c", endless]).spawn().unwrap();
    while file_names(folder.path()).len() == 1 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    child.kill().unwrap();
    assert_eq!(child.wait().unwrap().code(), None);
    assert_eq!(fs::read_to_string(folder.path().join("out.csv")).unwrap(), "old");
}

#[test]
fn spill_files_are_gone_after_success_and_failure() {
    let folder = tempfile::tempdir().unwrap();
    let spill = "CREATE TABLE t AS SELECT value FROM range(600000) ORDER BY value % 1000, value;";
    let status = |temporary: &std::path::Path, rest: &str| {
        let script = format!("{spill} {rest}");
        let mut command = command(folder.path(), &["--memory-limit", "4M", "--threads", "1", "-c", &script]);
        command.env("TMPDIR", temporary).output().unwrap().status.code()
    };
    assert_eq!(status(folder.path(), ""), Some(0));
    assert_eq!(status(folder.path(), "SELECT 1 / 0"), Some(1));
    assert_eq!(file_names(folder.path()), [""; 0]);
    // With nowhere to spill it fails, which shows that it did spill above.
    fs::write(folder.path().join("file"), "").unwrap();
    assert_eq!(status(&folder.path().join("file"), ""), Some(1));
}

#[test]
#[cfg(unix)]
fn copy_to_standard_output_joins_the_other_output() {
    let folder = tempfile::tempdir().unwrap();
    let output = folder.path().join("output");
    let script = "SELECT 1 AS a; COPY (SELECT 2 AS b) TO '/dev/stdout' STORED AS CSV; SELECT 3 AS c";
    let mut command = command(folder.path(), &["--format", "ndjson", "-c", script]);
    assert!(command.stdout(fs::File::create(&output).unwrap()).status().unwrap().success());
    assert_eq!(fs::read_to_string(output).unwrap(), "{\"a\":1}\nb\n2\n{\"c\":3}\n");
}

/// A cap on the size of files stands in for a full disk.
#[cfg(unix)]
#[test]
fn a_failed_spill_says_what_to_do_and_leaves_no_files() {
    let rows = "(SELECT value AS k, repeat('x', 200) || value AS s FROM range(200000))";
    for query in [
        format!("SELECT count(a.s || b.s) FROM {rows} AS a JOIN {rows} AS b ON a.k = b.k"),
        format!("SELECT count(l) FROM (SELECT lag(s) OVER (ORDER BY -k) AS l FROM {rows})"),
        format!("SELECT max(n) FROM (SELECT count(*) AS n FROM {rows} GROUP BY s)"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let finished = std::process::Command::new("sh")
            .args(["-c", r#"trap "" XFSZ; ulimit -f 100; exec "$0" "$@""#, env!("CARGO_BIN_EXE_ctrsql")])
            .args(["--threads", "1", "--memory-limit", "16M", "-c", &query])
            .env("TMPDIR", folder.path())
            .output()
            .unwrap();
        let errors = String::from_utf8(finished.stderr).unwrap();
        assert_eq!(finished.status.code(), Some(1), "{query}: {errors}");
        assert!(
            errors.contains("set TMPDIR to another folder, or raise --memory-limit"),
            "{query}: {errors}"
        );
        assert!(file_names(folder.path()).is_empty());
    }
}
