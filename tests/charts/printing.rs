//! Charts on standard output.

use serde_json::Value;

use super::{AWKWARD, Folder};

fn printed(sql: &str) -> String {
    Folder::new().output(&["-c", sql])
}

/// The first word of each bar's line.
fn bar_names(sql: &str) -> Vec<String> {
    let bars = printed(sql);
    let lines = bars.lines().skip(1).filter(|line| !line.is_empty());
    lines.map(|line| line.split_whitespace().next().unwrap().to_owned()).collect()
}

#[test]
fn bars_are_as_long_as_their_values() {
    let bars = printed(
        "SELECT plot(site, n) FROM (VALUES ('a', 10), ('b', 40), ('c', 0), ('d', -20)) AS t(site, n)",
    );
    let length = |name: &str| {
        bars.lines().find(|line| line.starts_with(&format!("{name} "))).unwrap().matches('█').count() as f64
    };
    assert!(length("b") > 50.0 && length("c") == 0.0, "{bars}");
    assert!(
        (length("b") / 4.0 - length("a")).abs() <= 1.0 && (length("b") / 2.0 - length("d")).abs() <= 1.0,
        "{bars}"
    );
    assert!(bars.contains("█│\n"), "a negative bar ends at the axis: {bars}");
}

#[test]
fn bars_come_in_a_useful_order() {
    let bars = |rows: &str, options: &str| {
        bar_names(&format!("SELECT plot(x, y{options}) FROM (VALUES {rows}) AS t(x, y)"))
    };
    let words = "('C10', 2), ('C2', 1), ('c3', 3)";
    assert_eq!(bars(words, ""), ["c3", "C10", "C2"]);
    assert_eq!(bars(words, ", {sort: 'x'}"), ["C2", "c3", "C10"]);
    let ranges = "('(10,20]', 4), ('(-5,2]', 1), ('(2,10]', 3), ('(-inf,-5]', 2)";
    assert_eq!(bars(ranges, ""), ["(-inf,-5]", "(-5,2]", "(2,10]", "(10,20]"]);
    assert_eq!(bars("(0.4, 1), (0.1, 2), (0.2, 3)", ", {kind: 'bar'}"), ["0.1", "0.2", "⋮", "0.4"]);
    assert_eq!(
        bars("(DATE '2024-03-01', 1), (DATE '2024-02-29', 1)", ", {kind: 'bar'}"),
        ["2024-02-29", "2024-03-01"]
    );
}

#[test]
fn piped_series_differ_without_colour() {
    let chart = printed(
        "SELECT plot(x, x * slope, slope, {title: 'Slopes', y_label: 'height'})
         FROM range(11) AS a(x), (VALUES (1), (-1)) AS b(slope)",
    );
    let lines: Vec<_> = chart.lines().collect();
    assert_eq!(lines[..2], ["Slopes", "height"]);
    assert!(lines[2].starts_with(" 10 ┤") && lines[2].ends_with('o'), "{chart}");
    assert!(lines.iter().any(|line| line.starts_with("-10 ┤") && line.ends_with('*')), "{chart}");
    assert!(chart.contains("slope:   * -1   o 1") && !chart.contains('\x1b'), "{chart}");
}

#[test]
fn a_heatmap_is_a_grid_of_its_values() {
    let sql = "SELECT plot(l2, solver, loss, {kind: 'heatmap'})
               FROM (VALUES (0.1, 'gd', 0.5), (0.01, 'gd', 0.25), (0.1, 'batch', 0.125)) AS t(l2, solver, loss)";
    let expected = "\
loss by l2 (across) and solver (down)
        0.01    0.1
batch      ·  0.125
gd     0.250  0.500

";
    assert_eq!(printed(sql), expected);
}

#[test]
fn a_chart_says_what_it_leaves_out() {
    let chart = printed(
        "SELECT value % 2 AS half, plot(value, CASE WHEN value % 2 = 1 THEN NULL ELSE value END, {log_x: true})
         FROM range(12000) GROUP BY half ORDER BY half",
    );
    let (even, odd) = chart.split_once("half = 1\n").unwrap();
    assert!(even.starts_with("half = 0\n") && even.contains("Thinned from 5,999 points to "), "{even}");
    assert!(
        even.contains("Rows left out: 1 at or below zero on a log scale.")
            && even.contains("value (log scale)")
    );
    assert_eq!(odd, "No points to draw.\nRows left out: 6,000 with a NULL.\n\n");
    assert!(printed("SELECT plot(value, value) FROM range(0)").starts_with("No chart: there were no rows"));
}

#[test]
fn each_format_has_a_form_of_a_chart() {
    let sql = "SELECT plot(value, value, {title: '```', y_label: 'same'}) AS c FROM range(3)";
    let printed = |format| Folder::new().output(&["--format", format, "-c", sql]);
    assert_eq!(printed("csv"), "c\nline chart of same by value (3 points)\n");
    let markdown = printed("markdown");
    assert!(
        markdown.contains('┤') && markdown.lines().all(|line| line.is_empty() || line.starts_with("    "))
    );
    let chart = &serde_json::from_str::<Value>(&printed("ndjson")).unwrap()["c"];
    assert_eq!((chart["points"].as_u64(), chart.get("payload")), (Some(3), None));
    assert!(chart["svg"].as_str().unwrap().starts_with("<svg "));
}

#[test]
fn odd_values_and_labels_draw_within_the_width() {
    let numbers = ["0", "1", "-1", "0.1", "5e-324", "1e-300", "1e15", "1.7976931348623157e308", "-1.7e308"];
    let labels = [AWKWARD, "''", "repeat('長い', 500)", "repeat('word ', 500)"];
    let mut random = fastrand::Rng::with_seed(5);
    let mut script = String::new();
    for kind in ["line", "scatter", "bar", "heatmap"].repeat(10) {
        let mut number = || format!("{}::DOUBLE", random.choice(numbers).unwrap());
        let rows = format!("({}, {}, 1), ({}, {}, 2)", number(), number(), number(), number());
        let label = random.choice(labels).unwrap();
        let name = format!("{label} || n");
        let x = random.choice(["x", &name, "DATE '2024-01-31' + n", "to_timestamp(n * n * 1000)"]).unwrap();
        let (y, z) = if kind == "heatmap" { (name.as_str(), "y") } else { ("y", name.as_str()) };
        let is_log = kind != "heatmap" && random.bool();
        script += &format!(
            "SELECT plot({x}, {y}, {z}, {{kind: '{kind}', title: {label}, x_label: {label}, log_y: {is_log}}})
             FROM (VALUES {rows}) AS t(x, y, n);"
        );
    }
    let folder = Folder::new();
    let charts = folder.output(&["-c", &script, "--report", "run.html"]);
    assert!(!charts.contains('\x1b') && !charts.contains("NaN") && !folder.read("run.html").contains("NaN"));
    for line in charts.lines() {
        assert!(line.chars().count() + line.matches(['長', 'い']).count() <= 100, "{line}");
    }
}

#[cfg(unix)]
#[test]
fn a_terminal_gets_colour_and_its_own_width() {
    let folder = Folder::new();
    let sql = format!("SELECT plot(value, value * value, {AWKWARD} || (value % 2)) FROM range(20)");
    let mut command = folder.command(&["-c", &sql]);
    command.env("TERM", "xterm").env_remove("NO_COLOR");
    let chart = rexpect::session::spawn_command(command, Some(30_000)).unwrap().exp_eof().unwrap();
    // The terminal's text arrives byte by byte.
    let chart = String::from_utf8(chart.chars().map(|byte| byte as u8).collect()).unwrap();
    assert!(
        chart.contains("\x1b[34m") && chart.contains("\x1b[33m") && !chart.contains("\x1b[2J"),
        "{chart}"
    );
    assert_eq!(chart.lines().find(|line| line.contains('└')).unwrap().trim_end().chars().count(), 79);
}
