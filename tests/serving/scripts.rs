//! Users' copies of the first release's scripts, from train.sql through score.sql and retrain.sql to serve.sql.

use std::path::Path;

use serde_json::Value;

use super::{assert_has, column, results, run};
use crate::modelling::assert_near;
use crate::support::real_file;
use crate::twins::{Files, twin_file};

/// A folder that `init` wrote, with the kept copies in place of today's scripts.
fn project() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run(folder.path(), &["init", "."]).0, 0);
    for script in glob::glob("tests/fixtures/released_scripts/*.sql").unwrap().flatten() {
        std::fs::copy(&script, folder.path().join(script.file_name().unwrap())).unwrap();
    }
    folder
}

/// The last row that a script prints.
pub fn script(folder: &Path, name: &str, variables: &[&str]) -> Value {
    let variables = variables.iter().flat_map(|variable| ["--var", variable]);
    results(folder, &["-f", name].into_iter().chain(variables).collect::<Vec<_>>()).pop().unwrap()
}

/// Writes some lines of a sample under another name, to keep the tests quick.
pub fn excerpt(
    folder: &Path,
    sample: &str,
    lines: std::ops::Range<usize>,
    name: &str,
    change: fn(&str) -> &str,
) {
    let text = std::fs::read_to_string(folder.join("data").join(sample)).unwrap();
    let lines: Vec<_> = text.lines().take(lines.end).skip(lines.start).map(change).collect();
    std::fs::write(folder.join(name), lines.join("\n")).unwrap();
}

#[cfg(all(unix, feature = "serve"))]
pub fn assert_served_as_scored(folder: &Path, scripts: &[&str], rows: &str, scores: &[f64]) {
    let rows = results(folder, &["--threads", "1", "-c", rows]);
    let server = super::running::Running::start(folder, scripts);
    let (status, answers) = server.connect().predict(&Value::from(rows).to_string());
    assert_eq!(status, 200, "{answers}");
    assert_near(&column(answers.as_array().unwrap(), "probability"), scores, 1e-9);
}

#[cfg(not(all(unix, feature = "serve")))]
pub fn assert_served_as_scored(_: &Path, _: &[&str], _: &str, _: &[f64]) {}

#[test]
fn the_scripts_share_one_recipe() {
    let recipe = |name: &str| {
        let text = std::fs::read_to_string(format!("tests/fixtures/released_scripts/{name}.sql")).unwrap();
        text.lines().find(|line| line.starts_with("CREATE MACRO features")).unwrap().to_owned()
    };
    for name in ["score", "retrain", "serve"] {
        assert_eq!(recipe(name), recipe("train"));
    }
}

#[test]
fn each_script_runs_with_no_arguments_on_the_first_day() {
    let project = project();
    let folder = project.path();
    assert_eq!(script(folder, "score.sql", &[])["model"], "data/avazu_sample_model.parquet");
    let scores = results(folder, &["-c", "SELECT probability FROM 'scores.csv' ORDER BY id"]);
    assert_eq!(scores.len(), 3000);
    let rows = "SELECT * FROM 'data/avazu_next_day.csv' ORDER BY id LIMIT 20";
    assert_served_as_scored(folder, &["-f", "serve.sql"], rows, &column(&scores[..20], "probability"));

    let (status, _, errors) = run(folder, &["-f", "score.sql", "--var", "input=data/avazu_sample.csv"]);
    assert_eq!(status, 1, "only its own sample may be scored with the sample model");
    assert_has(&errors, "models/current.parquet");

    let first = script(folder, "retrain.sql", &[]);
    assert!(
        first["kept"] == "new" && first["old_log_loss"].is_null() && first["max_psi"].is_number(),
        "{first}"
    );
    assert_eq!((&first["training_rows"], &first["test_rows"]), (&2400.into(), &600.into()));
    assert!(folder.join("models/current.parquet").exists());
}

#[test]
fn a_criteo_shaped_log_goes_from_training_to_serving() {
    let project = project();
    let folder = project.path();
    excerpt(folder, "criteo_sample.tsv", 0..150, "day_0", |line| line);
    excerpt(folder, "criteo_sample.tsv", 150..1150, "day_1", |line| line);
    excerpt(folder, "criteo_sample.tsv", 1150..1200, "unlabelled", |line| &line[2..]);
    script(folder, "train.sql", &["input=day_0"]);

    let better = script(folder, "retrain.sql", &["input=day_1", "previous=day_0"]);
    assert!(
        better["kept"] == "new" && better["new_log_loss"].as_f64() < better["old_log_loss"].as_f64(),
        "{better}"
    );
    // In this log the earlier rows have the wrong labels, so learning from them can only harm.
    let day_1 = std::fs::read_to_string(folder.join("day_1")).unwrap();
    let flip = |(row, line): (usize, &str)| {
        format!("{}{}\n", u8::from(line.starts_with('1') != (row < 240)), &line[1..])
    };
    std::fs::write(folder.join("day_2"), day_1.lines().take(300).enumerate().map(flip).collect::<String>())
        .unwrap();
    assert_eq!(script(folder, "retrain.sql", &["input=day_2"])["kept"], "old");
    let log = "SELECT kept, options, r.model.payload = c.model.payload AS is_current
               FROM 'models/runs' AS r, 'models/current.parquet' AS c ORDER BY time";
    let log = results(folder, &["-c", log]);
    assert_eq!(
        log.iter().map(|run| (run["kept"].as_str().unwrap(), run["is_current"] == true)).collect::<Vec<_>>(),
        [("new", true), ("old", true)]
    );
    assert_has(log[0]["options"].as_str().unwrap(), "online");

    script(folder, "score.sql", &["input=unlabelled", "output=scores.parquet"]);
    let scores = results(folder, &["-c", "SELECT * FROM 'scores.parquet' ORDER BY id"]);
    assert_eq!(column(&scores, "id"), (1..=50).map(f64::from).collect::<Vec<_>>());
    let rows = "SELECT * FROM read_csv('unlabelled', {names: ['I1..I13', 'C1..C26']})";
    assert_served_as_scored(
        folder,
        &["-f", "criteo_request.sql", "-f", "serve.sql"],
        rows,
        &column(&scores, "probability"),
    );
}

fn check_numbering_of_an_unlabelled_log(file: Files) {
    let project = project();
    let folder = project.path();
    excerpt(folder, "criteo_sample.tsv", 0..150, "day_0", |line| line);
    script(folder, "train.sql", &["input=day_0"]);
    let input = format!("input={}", file("criteo/unlabelled.txt"));
    let in_file_order = "SELECT logreg_predict((SELECT model FROM 'models/current.parquet'), hash_features(*, {numbers: 'category'})) AS p
                         FROM read_csv($input, {names: ['I1..I13', 'C1..C26']})";
    let expected = column(&results(folder, &["--threads", "1", "--var", &input, "-c", in_file_order]), "p");
    for threads in ["1", "5"] {
        let sorted = "SELECT * FROM 'scores.csv' ORDER BY id";
        let scores =
            results(folder, &["--threads", threads, "--var", &input, "-f", "score.sql", "-c", sorted]);
        assert_eq!(column(&scores, "id"), (1..=2000).map(f64::from).collect::<Vec<_>>());
        assert_near(&column(&scores, "probability"), &expected, 1e-12);
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
fn a_real_unlabelled_log_is_numbered_alike_at_any_thread_count() {
    check_numbering_of_an_unlabelled_log(real_file);
}

#[test]
fn a_twin_unlabelled_log_is_numbered_alike_at_any_thread_count() {
    check_numbering_of_an_unlabelled_log(twin_file);
}

#[test]
fn the_scripts_stop_before_they_save_or_use_a_missing_model() {
    let project = project();
    let folder = project.path();
    let refusal = |name: &str, variable: &str| {
        let (status, _, errors) = run(folder, &["-f", name, "--var", variable]);
        assert_eq!(status, 1, "{name} with {variable}");
        errors
    };
    std::fs::write(folder.join("one_id.csv"), "id,click,site\n1,0,a\n1,1,b\n").unwrap();
    excerpt(folder, "avazu_sample.csv", 0..2, "one_row.csv", |line| line);
    assert_has(&refusal("train.sql", "input=one_id.csv"), "no labelled row fell on the training side");
    assert_has(&refusal("retrain.sql", "input=one_row.csv"), "one_row.csv has too few labelled rows");
    assert_has(&refusal("retrain.sql", "newest_share=20"), "newest_share must be between 0 and 1");
    assert!(!folder.join("models").exists());

    let empty = "COPY (FROM 'data/avazu_sample_model.parquet' LIMIT 0) TO 'empty.parquet'";
    assert_eq!(run(folder, &["-c", empty]).0, 0);
    assert_has(&refusal("score.sql", "model=empty.parquet"), "empty.parquet must hold exactly one model");
    assert!(!folder.join("scores.csv").exists());
}

#[test]
fn training_takes_each_spelling_of_the_label() {
    let project = project();
    let folder = project.path();
    let outcomes = ["click", "click = 1", "2 * click - 1"].map(|label| {
        let rows = format!("SELECT id, {label} AS click, site_id FROM 'data/avazu_sample.csv' LIMIT 400");
        assert_eq!(run(folder, &["-c", &format!("COPY ({rows}) TO 'log.csv'")]).0, 0);
        script(folder, "train.sql", &["input=log.csv"])
    });
    assert!(
        outcomes[0]["baseline_log_loss"].is_number() && outcomes.iter().all(|other| *other == outcomes[0]),
        "{outcomes:?}"
    );
}

#[test]
fn a_folder_of_days_is_retrained_in_their_order_and_not_scored_with_repeated_ids() {
    let project = project();
    let folder = project.path();
    std::fs::create_dir(folder.join("days")).unwrap();
    excerpt(folder, "criteo_sample.tsv", 0..160, "days/day_9", |line| line);
    excerpt(folder, "criteo_sample.tsv", 160..200, "days/day_10", |line| line);
    let strays = "SELECT count(*) AS strays FROM (FROM newest EXCEPT FROM read_log('days/day_10', false))";
    let rows = results(folder, &["--var", "input=days", "-f", "retrain.sql", "-c", strays]);
    let [.., outcome, strays] = &rows[..] else { panic!("{rows:?}") };
    assert_eq!((&outcome["test_rows"], &strays["strays"]), (&40.into(), &0.into()));

    let (status, _, errors) = run(folder, &["-f", "score.sql", "--var", "input=days"]);
    assert_eq!(status, 1);
    assert_has(&errors, "row numbers would repeat");
}
