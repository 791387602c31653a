//! The report and a picture, as a browser lays them out.

use serde_json::{Value, json};

use super::{AWKWARD, Folder, between};
use crate::browser::chromium;

/// The report runs no script, so this page opens it in frames and measures it from outside.
const INSPECTOR: &str = include_str!("inspector.html");

#[test]
#[cfg_attr(not(browser), ignore = "needs Chromium")]
fn the_report_fits_wide_and_narrow_screens_and_keeps_data_as_text() {
    let folder = Folder::new();
    let script = format!(
        "-- A comment with <img src=x> and `<b id=\"data\">`.
         CREATE TABLE t AS SELECT value AS n, {AWKWARD} || (value % 3) AS \"<img src=x>\" FROM range(39);
         SELECT *, repeat('wide', 60) FROM t ORDER BY n LIMIT 3;
         SELECT plot(n, n * n * 1e6, \"<img src=x>\", {{title: repeat({AWKWARD}, 3)}}) FROM t;
         SELECT plot(n, 1 / (n + 1.0), {{kind: 'scatter', log_x: true, log_y: true}}) FROM t;
         SELECT plot(\"<img src=x>\" || n, n - 9) FROM t;
         SELECT plot(n / 7.0, n, {{kind: 'bar'}}) FROM t;
         CREATE TABLE map AS SELECT plot('column ' || (n % 13), \"<img src=x>\", sin(n), {{kind: 'heatmap'}}) FROM t;
         SELECT * FROM map;
         COPY map TO 'map.svg';
         SELECT ({AWKWARD})::INT"
    );
    let run = folder.run(&["--report", "run.html", "-c", &script]);
    assert!(run.errors.contains("Cannot cast"), "{}", run.errors);
    folder.write("inspector.html", INSPECTOR);

    let path = folder.0.path().display();
    let mut browser = chromium();
    browser.args([
        "--allow-file-access-from-files",
        "--dump-dom",
        &format!("--user-data-dir={path}/profile"),
    ]);
    let finished = browser.arg(format!("file://{path}/inspector.html")).output().unwrap();
    let page = String::from_utf8_lossy(&finished.stdout);
    let found = between(&page, "<output>", "</output>").concat();
    let found: Value = serde_json::from_str(&found).unwrap_or_else(|_| panic!("{finished:?}"));

    let report = json!({
        "charts": 5, "clipped_labels": [], "overlapping_labels": [], "has_tiny_labels": false, "foreign_elements": 0,
        "scrolls_sideways": false, "is_styled": true, "cell_is_text": true, "shows_error": true, "runs_scripts": false,
    });
    let picture = json!({
        "charts": 1, "clipped_labels": [], "overlapping_labels": [], "has_tiny_labels": false, "foreign_elements": 0,
    });
    assert_eq!(found, json!({"wide": report, "narrow": report, "picture": picture}));
}
