//! The bundled scripts on logs of any shape, from train.sql through score.sql and retrain.sql to the server.

use std::path::Path;

use serde_json::Value;

use super::scripts::{assert_served_as_scored, excerpt, script};
use super::{assert_has, column, results, run};

/// A synthetic log with no id, in which `plan` and `spend` tell who renews.
const CUSTOMERS: &str = "SELECT ['basic', 'plus', 'pro'][1 + value % 3] AS \"Plan\", (value * 37 % 200) / 4.0 AS spend,
    CASE WHEN value % 9 <> 4 THEN 10000 + value % 7 END AS zip, DATE '2024-01-01' + (value / 20)::INT AS joined,
    stable_random(value) < 0.1 + 0.25 * (value % 3) + 0.3 * (value * 37 % 200 > 100)::INT AS renewed FROM range(600)";

fn project() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run(folder.path(), &["init", "."]).0, 0);
    folder
}

fn write(folder: &Path, name: &str, columns: &str) {
    results(
        folder,
        &["--threads", "1", "-c", &format!("COPY (SELECT {columns} FROM ({CUSTOMERS})) TO '{name}'")],
    );
}

fn scores(folder: &Path, variables: &[&str]) -> Vec<f64> {
    script(folder, "score.sql", variables);
    column(&results(folder, &["-c", "SELECT probability FROM 'scores.csv' ORDER BY id"]), "probability")
}

#[test]
fn the_format_and_the_spelling_of_the_label_do_not_change_the_model() {
    let project = project();
    let folder = project.path();
    let cases = [
        ("log.parquet", "renewed", ""),
        ("log.csv", "CASE WHEN renewed THEN 'Yes' ELSE 'No' END", ""),
        ("log.jsonl", "2.0 * renewed::INT - 1", ""),
        ("log.tsv.gz", "CASE WHEN renewed THEN 'stayed' ELSE 'left' END", "stayed"),
    ];
    let outcomes = cases.map(|(name, label, positive)| {
        write(folder, name, &format!("* REPLACE ({label} AS renewed)"));
        script(
            folder,
            "train.sql",
            &[&format!("input={name}"), "label=RENEWED", &format!("positive={positive}")],
        )
    });
    assert!(
        outcomes[0]["auc"].as_f64() > Some(0.7) && outcomes.iter().all(|other| *other == outcomes[0]),
        "{outcomes:?}"
    );

    // The saved model remembers its label and which value is the click.
    let retrained = script(folder, "retrain.sql", &["input=log.tsv.gz"]);
    assert!(
        retrained["old_auc"].as_f64() > Some(0.7) && retrained["new_auc"].as_f64() > Some(0.7),
        "{retrained}"
    );

    write(folder, "new.parquet", "zip::VARCHAR AS zip, 'extra' AS note, joined, spend, \"Plan\" AS plan");
    let scored = scores(folder, &["input=new.parquet"]);
    assert_eq!(scored, scores(folder, &["input=log.csv"]));
    for arguments in [&["models/current.parquet"][..], &["-f", "serve.sql"]] {
        assert_served_as_scored(folder, arguments, "SELECT * FROM 'log.csv'", &scored);
    }
}

#[test]
fn training_reports_roles_and_columns_and_can_test_on_the_newest_rows() {
    let project = project();
    let folder = project.path();
    write(folder, "log.csv", "*, CASE WHEN renewed THEN spend END AS invoice");
    let arguments = [
        "--format",
        "ndjson",
        "-f",
        "train.sql",
        "--var",
        "input=log.csv",
        "--var",
        "label=renewed",
        "--var",
        "time=joined",
    ];
    let (status, output, errors) = run(folder, &arguments);
    assert_eq!(status, 0, "{errors}");
    assert_has(&errors, "column invoice is left out as a leak");
    let rows: Vec<Value> =
        output.lines().filter(|line| !line.is_empty()).map(|line| line.parse().unwrap()).collect();
    let roles: Vec<_> = rows.iter().filter_map(|row| row["role"].as_str()).collect();
    assert_eq!(roles, ["category", "number", "category", "time", "label", "ignored"]);
    let columns: Vec<_> = rows.iter().filter_map(|row| row["column_name"].as_str()).collect();
    assert_eq!(columns[..2], ["Plan", "spend"]);
    // The last 9 of 30 days.
    assert_eq!(rows.last().unwrap()["test_rows"], 180);
    assert_eq!(
        results(folder, &["-c", "SELECT model.rows AS rows FROM 'models/current.parquet'"])[0]["rows"],
        600
    );
}

#[test]
fn a_log_of_few_distinct_rows_is_split_row_by_row() {
    let project = project();
    let folder = project.path();
    write(folder, "log.csv", "\"Plan\", renewed AS click");
    let measured = script(folder, "train.sql", &["input=log.csv"]);
    // 30% of 600, within four standard deviations.
    assert!(
        (135..=225).contains(&measured["test_rows"].as_i64().unwrap())
            && measured["auc"].as_f64() > Some(0.65),
        "{measured}"
    );
}

#[test]
fn logs_with_no_header_are_matched_by_position() {
    let project = project();
    let folder = project.path();
    write(folder, "log.csv", "renewed::INT AS click, spend, \"Plan\"");
    let text = std::fs::read_to_string(folder.join("log.csv")).unwrap();
    let without = |name: &str, cut: usize| {
        let lines = text.lines().skip(1).map(|line| line.splitn(cut + 1, ',').last().unwrap());
        std::fs::write(folder.join(name), lines.collect::<Vec<_>>().join("\n")).unwrap();
        format!("input={name}")
    };
    let (labelled, unlabelled) = (without("labelled", 0), without("unlabelled", 1));
    script(folder, "train.sql", &[&labelled]);
    assert_eq!(scores(folder, &[&unlabelled]), scores(folder, &[&labelled]));

    excerpt(folder, "criteo_sample.tsv", 0..150, "day_0", |line| line);
    excerpt(folder, "criteo_sample.tsv", 0..150, "day_0_unlabelled", |line| &line[2..]);
    excerpt(folder, "criteo_sample.tsv", 150..400, "day_1", |line| line);
    script(folder, "train.sql", &["input=day_0"]);
    assert_eq!(script(folder, "retrain.sql", &["input=day_1", "previous=day_0"])["test_rows"], 50);
    let scored = scores(folder, &["input=day_0_unlabelled"]);
    assert_eq!(scored, scores(folder, &["input=day_0"]));
    let rows = "SELECT * FROM read_csv('day_0_unlabelled', {names: 'I1..I13,C1..C26'})";
    assert_served_as_scored(folder, &["-f", "criteo_request.sql", "-f", "serve.sql"], rows, &scored);
    assert_has(
        &run(folder, &["-f", "score.sql", "--var", &labelled]).2,
        "its 3 columns are not those of the training log",
    );
}

#[test]
fn a_libsvm_file_trains_and_a_folder_is_scored_by_file_and_row() {
    let project = project();
    let folder = project.path();
    std::fs::create_dir(folder.join("parts")).unwrap();
    let line = |row: usize| {
        format!(
            "{} {}:1 {}:0.5\n",
            if row.is_multiple_of(4) != row.is_multiple_of(7) { "+1" } else { "-1" },
            1 + row % 4,
            5 + row % 50
        )
    };
    for (name, rows) in [("parts/a", 0..200), ("parts/b", 200..300)] {
        std::fs::write(folder.join(name), rows.map(line).collect::<String>()).unwrap();
    }
    assert!(script(folder, "train.sql", &["input=parts"])["auc"].as_f64() > Some(0.7));
    script(folder, "score.sql", &["input=parts"]);
    let ids =
        &results(folder, &["-c", "SELECT count(DISTINCT id) AS ids, min(id) AS first FROM 'scores.csv'"])[0];
    assert_eq!((&ids["ids"], &ids["first"]), (&300.into(), &"parts/a:1".into()));
}

#[test]
fn the_first_day_needs_no_model_and_a_model_of_the_first_release_goes_on() {
    let project = project();
    let folder = project.path();
    let scored = scores(folder, &[]);
    let rows = "SELECT * FROM 'data/avazu_next_day.csv' ORDER BY id LIMIT 20";
    for arguments in [&["data/avazu_sample_model.parquet"][..], &["-f", "serve.sql"]] {
        assert_served_as_scored(folder, arguments, rows, &scored[..20]);
    }
    excerpt(folder, "avazu_next_day.csv", 0..501, "today.csv", |line| line);
    let first = script(folder, "retrain.sql", &["input=today.csv"]);
    assert!(
        first["kept"] == "new" && first["old_log_loss"].is_null() && first["training_rows"] == 400,
        "{first}"
    );
    std::fs::copy(folder.join("data/avazu_sample_model.parquet"), folder.join("models/current.parquet"))
        .unwrap();
    assert!(script(folder, "retrain.sql", &["input=today.csv"])["old_auc"].as_f64() > Some(0.6));
}

#[test]
fn a_model_with_embeddings_goes_on_and_is_served() {
    let project = project();
    let folder = project.path();
    write(folder, "log.csv", "\"Plan\", spend, renewed AS click");
    let train = "CREATE TABLE log AS SELECT * FROM 'log.csv';
                 COPY (SELECT dcn_train(auto_features(encoder, log.*), click, {factors: 2, layers: 4, cross_rank: 2, validation: 0}) AS model
                       FROM log, (SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM log)) TO 'models/current.parquet'";
    assert_eq!(run(folder, &["-c", train]).0, 0);
    let retrained = script(folder, "retrain.sql", &["input=log.csv"]);
    assert!(retrained["new_auc"].as_f64() > Some(0.7), "{retrained}");
    assert_has(&run(folder, &["-c", "SELECT options FROM 'models/runs'"]).1, "cross_rank");
    let scored = scores(folder, &["input=log.csv"]);
    assert_served_as_scored(folder, &["models/current.parquet"], "SELECT * FROM 'log.csv'", &scored);
}

#[test]
fn awkward_days_are_scored_and_retrained() {
    let project = project();
    let folder = project.path();
    let columns = "\"Plan\" AS filename, spend AS row_number, renewed AS click";
    write(folder, "monday.csv", &format!("{columns}, zip"));
    // The codes become text, and the newest rows have no label yet.
    let late = columns.replace("renewed", "CASE WHEN joined < '2024-01-21' THEN renewed END");
    write(folder, "tuesday.csv", &format!("{late}, coalesce(zip::VARCHAR, 'A12') AS zip"));
    script(folder, "train.sql", &["input=monday.csv"]);
    assert_eq!(scores(folder, &["input=tuesday.csv"]).len(), 600);
    let retrained = script(folder, "retrain.sql", &["input=tuesday.csv", "previous=monday.csv"]);
    assert!(retrained["test_rows"] == 80 && retrained["old_log_loss"].is_number(), "{retrained}");

    write(folder, "days.jsonl", "spend, renewed AS click, to_char(joined, '%d/%m/%Y') AS day");
    let errors = run(folder, &["-f", "train.sql", "--var", "input=days.jsonl", "--var", "time=day"]).2;
    assert_has(&errors, "day is text that does not start with its year");
}

#[test]
fn bad_input_is_explained_and_leaves_the_saved_model() {
    let project = project();
    let folder = project.path();
    std::fs::create_dir(folder.join("models")).unwrap();
    std::fs::write(folder.join("models/current.parquet"), "yesterday's model").unwrap();
    write(folder, "log.csv", "*, 'x' AS same, 1 + renewed::INT AS status");
    write(folder, "useless.csv", "row_number() OVER () AS id, 'x' AS same, renewed");
    std::fs::write(folder.join("empty.csv"), "").unwrap();
    std::fs::write(folder.join("header.csv"), "site,click\n").unwrap();
    for (input, variable, said) in [
        ("log.csv", "label=renwed", "The columns are Plan, spend, zip, joined, renewed, same, status"),
        ("log.csv", "label=same", "the label has only one value, 'x'"),
        ("log.csv", "label=plan", "the label has 3 values ('basic', 'plus', 'pro')"),
        ("log.csv", "label=status", "it is not clear which of the label's values '1', '2' means a click"),
        ("useless.csv", "label=renewed", "no usable column is left among id (a row id"),
        ("header.csv", "label=click", "no row has a label"),
        ("empty.csv", "label=click", "empty"),
    ] {
        let (status, _, errors) =
            run(folder, &["-f", "train.sql", "--var", &format!("input={input}"), "--var", variable]);
        assert_eq!(status, 1, "{variable}");
        assert_has(&errors, said);
    }
    assert_eq!(std::fs::read_to_string(folder.join("models/current.parquet")).unwrap(), "yesterday's model");
}

#[test]
fn the_tutorial_runs_and_its_model_is_served() {
    let project = project();
    let folder = project.path();
    let page = std::fs::read_to_string("docs/tutorial.md").unwrap();
    let sql: String = page.split("```sql\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let rows = results(folder, &["-c", &sql]);
    let measured = rows.iter().find(|row| row["baseline_log_loss"].is_number()).unwrap();
    assert!(measured["log_loss"].as_f64() < measured["baseline_log_loss"].as_f64(), "{measured}");
    let scored = results(folder, &["-c", "SELECT probability FROM 'scores.parquet' ORDER BY id LIMIT 5"]);
    let requests = "SELECT * FROM 'data/avazu_next_day.csv' ORDER BY id LIMIT 5";
    assert_served_as_scored(folder, &["ctr.parquet"], requests, &column(&scored, "probability"));
}
