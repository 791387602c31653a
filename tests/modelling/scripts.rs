//! The scripts under sql/, and warnings, through the binary.

use serde_json::Value;

use crate::processes::{ctrsql, succeed};
use crate::support::real_file;
use crate::twins::twin_file;

/// The rows of every result, and standard error.
fn run(args: &[&str]) -> (Vec<Value>, String) {
    succeed(ctrsql().args(args))
}

/// The rows of a script, which must give no warning.
fn results(script: &str, input: Option<&str>) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let model = format!("model={}/model.parquet", folder.path().display());
    let variable = input.map(|path| format!("input={path}"));
    let variable = variable.iter().flat_map(|variable| ["--var", variable]);
    let saved = (script == "sql/train.sql").then_some(["--var", &model]).into_iter().flatten();
    let (rows, errors) = run(&["-f", script].into_iter().chain(variable).chain(saved).collect::<Vec<_>>());
    assert_eq!(errors, "");
    rows
}

/// Runs a script, which must give `count` rows with an AUC, the best of them better than chance.
fn check(script: &str, input: Option<&str>, count: usize) -> Vec<Value> {
    let rows = results(script, input);
    let aucs: Vec<f64> = rows.iter().filter_map(|row| row["auc"].as_f64()).collect();
    assert!(aucs.len() == count && aucs.iter().any(|&auc| auc > 0.6), "{script} on {input:?}: {aucs:?}");
    rows
}

#[test]
fn train_beats_the_baseline_on_its_sample() {
    let rows = check("sql/train.sql", None, 1);
    let measured = rows.last().unwrap();
    assert!(measured["log_loss"].as_f64() < measured["baseline_log_loss"].as_f64());
}

#[test]
fn avazu_names_weights_and_levels_on_its_sample() {
    let rows = check("sql/avazu.sql", None, 4);
    assert_eq!(rows.iter().filter(|row| row["weight"].is_number() && row["value"].is_string()).count(), 10);
    assert_eq!(rows.iter().filter(|row| row["levels"].is_number()).count(), 21);
}

#[test]
fn criteo_runs_on_its_sample() {
    check("sql/criteo.sql", None, 4);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
fn the_avazu_scripts_run_on_real_logs() {
    for input in ["avazu/train", "avazu/test.gz"] {
        check("sql/train.sql", Some(&real_file(input)), 1);
        check("sql/avazu.sql", Some(&real_file(input)), 4);
    }
}

#[test]
fn the_avazu_scripts_run_on_a_twin() {
    let input = twin_file("avazu/test.gz");
    check("sql/train.sql", Some(&input), 1);
    check("sql/avazu.sql", Some(&input), 4);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
fn the_criteo_script_runs_on_real_logs() {
    for input in ["criteo/train.txt", "criteo/day_0"] {
        check("sql/criteo.sql", Some(&real_file(input)), 4);
    }
}

#[test]
fn the_criteo_script_runs_on_a_twin() {
    check("sql/criteo.sql", Some(&twin_file("criteo/train.txt")), 4);
}

#[test]
fn doubtful_fits_are_reported_on_standard_error() {
    let cases = [
        (
            "vector(value), value % 7 = 0, {l2: 0, max_iter: 1}",
            "logreg_train: did not converge in 1 iterations",
        ),
        ("vector(value), value > 40, {l2: 0}", "separate the classes perfectly"),
        ("vector({renamed: value % 2}), value % 2", "check that the label is not among the features"),
    ];
    for (arguments, warning) in cases {
        let (_, errors) = run(&["-c", &format!("SELECT logreg_train({arguments}) AS model FROM range(100)")]);
        assert!(errors.contains(warning), "{errors}");
    }
}

#[test]
fn the_online_solver_warns_of_a_stream_that_is_grouped_by_label() {
    // Enough entries that the rows no longer wait to be shuffled.
    let features = "sparse_vector(200, range(100 * (value % 2), 100 * (value % 2) + 100))";
    for (label, is_grouped) in [("value > 9000", true), ("stable_random(value) < 0.2", false)] {
        let sql = format!(
            "SELECT logreg_train({features}, {label}, {{solver: 'online'}}) AS model FROM range(12000)"
        );
        let (_, errors) = run(&["--threads", "1", "-c", &sql]);
        assert_eq!(errors.contains("the rows came grouped by label"), is_grouped, "{label}: {errors}");
    }
}

#[test]
fn an_svm_that_is_a_constant_says_so() {
    // At neither level are clicks the majority, so the hinge loss is least with no weights.
    let sql = "SELECT svm_train(vector({x: value % 2}), value % 10 IN (0, 1, 3)) AS model FROM range(200)";
    assert!(run(&["-c", sql]).1.contains("svm_train: the model is no better than a constant"));
}

fn charts_in(rows: &[Value]) -> usize {
    rows.iter()
        .flat_map(|row| row.as_object().unwrap().values())
        .filter(|cell| cell["points"].is_number())
        .count()
}

fn check_explore(input: Option<&str>) {
    let rows = results("sql/explore.sql", input);
    assert_eq!(charts_in(&rows), 6);
    let shares = rows.iter().filter(|row| row["label"].is_string()).map(|row| row["share"].as_f64().unwrap());
    assert!((shares.sum::<f64>() - 1.0).abs() < 1e-3);
}

fn check_evaluate(input: Option<&str>) {
    let rows = check("sql/evaluate.sql", input, 4);
    assert_eq!(charts_in(&rows), 4);
    let calibration = |trained_on: &str| {
        rows.iter().find(|row| row["trained_on"] == trained_on).unwrap()["calibration"].as_f64().unwrap()
    };
    assert!(calibration("a quarter of the non-clicks") > 2.0);
    assert!((calibration("a quarter of the non-clicks, weighted") - 1.0).abs() < 0.15);
}

#[test]
fn the_charting_scripts_run_on_their_samples() {
    check_explore(None);
    check_evaluate(None);
    assert_eq!(charts_in(&check("sql/criteo_dense.sql", None, 4)), 2);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
fn the_charting_scripts_run_on_real_logs() {
    check_explore(Some(&real_file("avazu/test.gz")));
    check_evaluate(Some(&real_file("avazu/test.gz")));
    check("sql/criteo_dense.sql", Some(&real_file("criteo/day_0")), 4);
}

#[test]
fn the_charting_scripts_run_on_twins() {
    check_explore(Some(&twin_file("avazu/test.gz")));
    check_evaluate(Some(&twin_file("avazu/test.gz")));
    check("sql/criteo_dense.sql", Some(&twin_file("criteo/day_0")), 4);
}

#[test]
fn the_examples_of_the_page_on_spark_run() {
    let page = std::fs::read_to_string("docs/from-spark.md").unwrap();
    let script: String =
        page.split("```sql\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let (rows, errors) = run(&["-c", &script]);
    assert_eq!(errors, "");
    assert!(
        rows.iter().any(|row| row["explained_variance"].is_number())
            && rows.last().unwrap().as_object().unwrap().len() == 3
    );
}
