//! `--report`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::{Folder, between};

const SCRIPT: &str = "\
-- # Clicks
-- The first paragraph
-- has `code`.
--
--   ctrsql -f run.sql
--
-- - one
--   item
-- - two
CREATE TABLE t AS SELECT value AS n, value / 3.0 AS third FROM range($rows);

/* All of it. */
SELECT * FROM t ORDER BY n;
.read more.sql
-- The end.
";

#[test]
fn the_page_has_prose_statements_results_warnings_and_times() {
    let folder = Folder::new();
    folder.write("run.sql", SCRIPT);
    folder.write("ragged.csv", "a,b\n1,2\n3,4\n5,6,7\n8,9\n");
    folder.write("more.sql", "SELECT plot(a, b) FROM read_csv('ragged.csv', {on_error: 'skip'})");
    let arguments = ["-f", "run.sql", "--var", "rows=1500"];
    let output = folder.output(&[&arguments[..], &["--report", "new/run.html"]].concat());
    assert_eq!(output, folder.output(&arguments));

    let page = folder.read("new/run.html");
    let mut rest = page.as_str();
    for part in [
        "<h1>run.sql, more.sql</h1>",
        "Finished",
        "3 statements in ",
        "--var rows=1500",
        "<h2>Clicks</h2>\n<p>The first paragraph has <code>code</code>.</p>\n<pre>  ctrsql -f run.sql</pre>",
        "<ul><li>one item</li><li>two</li></ul>",
        "<b>CREATE</b> <b>TABLE</b> t",
        "1,500 rows · ",
        "<p>All of it.</p>",
        "title=\"0.3333333333333333\">0.333333<",
        "The first 200 of 1,500 rows are shown.",
        ".read more.sql",
        "<strong>Warning</strong>",
        "<svg ",
        "<p>The end.</p>",
    ] {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("no {part} in {rest}")).1;
    }
    assert_eq!(page.matches("<tr>").count(), 1 + 200);
    assert!(between(&page, "class=\"time\">", "<").iter().all(|time| time.ends_with('s')));
}

#[test]
fn a_failure_is_shown_after_the_results_before_it() {
    let folder = Folder::new();
    folder.write("run.html", "<!doctype html>old");
    let run = folder.run(&["--report", "run.html", "-c", "SELECT 6 * 7; SELECT nope; SELECT 'unreached'"]);
    let page = folder.read("run.html");
    assert_eq!((run.status, folder.file_count()), (Some(1), 1));
    assert!(page.contains(">42<") && page.contains("href=\"#stop\">Failed<"), "{page}");
    assert!(between(&page, "id=\"stop\"", "</div>")[0].contains("no column named nope"));
    assert_eq!(page.matches("<section>").count(), 2);
}

#[cfg(unix)]
#[test]
fn a_cancelled_run_has_its_report() {
    let folder = Folder::new();
    let sql = "SELECT 6 * 7; SELECT max(value % 7) FROM range(1000000000000)";
    let mut command = folder.command(&["--report", "run.html", "-c", sql]);
    command.env("TERM", "xterm");
    let mut run = rexpect::session::spawn_command(command, Some(30_000)).unwrap();
    run.exp_string(" 42 |").unwrap();
    // The progress line of the second statement.
    run.exp_string(" s").unwrap();
    run.send_control('c').unwrap();
    run.exp_eof().unwrap();
    let page = folder.read("run.html");
    assert!(page.contains(">42<") && page.contains("href=\"#stop\">Cancelled<"), "{page}");
}

#[test]
fn a_closed_pipe_leaves_the_report_whole() {
    let folder = Folder::new();
    let mut command =
        folder.command(&["--report", "run.html", "-c", "SELECT * FROM range(50000); SELECT 6 * 7"]);
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    assert!(child.wait().unwrap().success());
    let page = folder.read("run.html");
    assert!(page.contains("of 50,000 rows") && page.contains(">42<"));
}

#[test]
fn a_bad_path_is_refused_before_any_work() {
    let folder = Folder::new();
    let files = [("run.sql", "SELECT 1"), ("later.html", "SELECT 2"), ("empty.sql", "")];
    files.iter().for_each(|(name, text)| folder.write(name, text));
    for (path, reason) in [
        ("run.sql", "it exists and is not an HTML page"),
        ("./later.html", "it exists and is not an HTML page"),
        ("empty.sql", "it is a script of this run"),
        (".", "it is a folder"),
        ("run.sql/inside.html", ""),
    ] {
        let run = folder.run(&["-f", "empty.sql", "-f", "run.sql", "-f", "later.html", "--report", path]);
        assert_eq!((run.status, run.output.as_str()), (Some(1), ""));
        assert!(run.errors.contains(&format!("cannot write the report {path}: {reason}")), "{}", run.errors);
    }
    assert!(files.iter().all(|(name, text)| folder.read(name) == *text) && folder.file_count() == 3);
}
