//! Warnings about features that would make a model silently bad.

use std::sync::{Arc, Mutex};

use ctrsql::Engine;

use super::rows;
use crate::support::real_file;
use crate::twins::{Files, twin_file};

/// The warnings of a script that are about its features.
async fn warnings(sql: &str) -> Vec<String> {
    let found = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&found);
    let engine =
        Engine::builder().threads(2).on_warning(move |text| sink.lock().unwrap().push(text.to_owned()));
    rows(&engine.build().unwrap(), sql).await;
    let found = found.lock().unwrap();
    found
        .iter()
        .filter(|text| text.contains("label away") || text.contains("act as codes"))
        .cloned()
        .collect()
}

#[track_caller]
fn assert_one(found: &[String], words: &str) {
    assert!(found.len() == 1 && found[0].contains(words), "expected '{words}' in {found:?}");
}

/// `advertiser` is a code. `age` has a U-shaped effect, and `visits` one that jumps after 0.
const NUMBERS: &str = "CREATE TABLE log AS
    SELECT *, stable_random(id) < 0.05 + 0.4 * stable_random(advertiser, {seed: 9}) + pow((age - 45) / 50.0, 2) + 0.15 * (visits > 0)::INT AS y
    FROM (SELECT value AS id, 1000 + value % 31 AS advertiser, floor(20 + 50 * stable_random(value, {seed: 1})) AS age,
                 floor(-4 * ln(stable_random(value, {seed: 2}))) AS visits FROM range(5000));";

/// `referrer` is often missing, but honestly so.
const PURCHASES: &str = "CREATE TABLE log AS
    SELECT *, CASE WHEN y THEN 't' || id END AS bought_at, CASE WHEN y AND id % 2 = 0 THEN 1 + id % 90 END AS price,
           CASE WHEN y AND id % 3 > 0 THEN 'o' || id END AS order_id, CASE WHEN NOT y THEN 'b' || id END AS left_at
    FROM (SELECT value AS id, stable_random(value) < 0.1 AS y, 's' || (value % 20) AS site,
                 CASE WHEN stable_random(value, {seed: 1}) < 0.3 THEN 'r' || value END AS referrer FROM range(3000));";

const TRAINERS: [&str; 10] = [
    "logreg_train(v, y, {l2: 0.1})",
    "logreg_train(v, y, {solver: 'online'})",
    "fm_train(v, y, {max_iter: 1, l2: 1})",
    "gbdt_train(v, y, {trees: 1})",
    "forest_train(v, y, {trees: 1})",
    "tree_train(v, y)",
    "mlp_train(v, y, {max_iter: 1, layers: 2})",
    "svm_train(v, y, {max_iter: 1})",
    "naive_bayes_train(v, y)",
    "linreg_train(v, y::INT)",
];

#[tokio::test(flavor = "multi_thread")]
async fn every_trainer_names_the_codes_and_not_the_quantities() {
    let encoded = format!(
        "{NUMBERS} CREATE TABLE t AS SELECT y, hash_features(advertiser, age, visits) AS v FROM log;"
    );
    let calls: String = TRAINERS.iter().map(|call| format!("SELECT {call} FROM t;")).collect();
    let found =
        warnings(&format!("{encoded} {calls} SELECT * FROM tune(t, v, y, {{grid: {{l2: 1}}}})")).await;
    assert_eq!(found.len(), TRAINERS.len() + 1, "{found:?}");
    for warning in found {
        assert!(
            warning.contains("numbers in advertiser as") && warning.contains("{numbers: 'category'}"),
            "{warning}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn copies_of_rows_do_not_make_a_quantity_look_like_a_code() {
    let sql =
        "SELECT naive_bayes_train(hash_features(age, visits, {user: 'u' || id}), y) FROM log, range(10)";
    assert_eq!(warnings(&format!("{NUMBERS} {sql}")).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_column_that_gives_the_label_away_is_named() {
    for (features, column) in [
        ("hash_features(site, referrer, bought_at)", "bought_at"),
        ("hash_features(site, referrer, order_id)", "order_id"),
        ("hash_features(site, referrer, price)", "price"),
        ("hash_features(site, left_at)", "left_at"),
        ("hash_features(site, referrer, {status: CASE WHEN y THEN 'paid' ELSE 'open' END})", "status"),
        ("vector_concat(vector(id), hash_features(site, referrer, order_id))", "order_id"),
        ("vector(id, {seconds: id % 10 + 20 * y::INT})", "seconds"),
        (
            "one_hot((SELECT one_hot_fit(site, referrer, bought_at) FROM log), site, referrer, bought_at)",
            "bought_at",
        ),
    ] {
        let found = warnings(&format!("{PURCHASES} SELECT naive_bayes_train({features}, y) FROM log")).await;
        assert_one(&found, &format!("the column {column} gives the label away"));
    }
    let honest = "SELECT naive_bayes_train(hash_features(site, referrer, {user: 'u' || id}), y) FROM log";
    assert_eq!(warnings(&format!("{PURCHASES} {honest}")).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_online_solver_warns_of_rows_that_it_does_not_keep() {
    let sql = "SELECT logreg_train(sparse_vector(200, array_append(range(150), 160 + (value % 5 = 0)::INT)), value % 5 = 0, {solver: 'online'})
               FROM range(20000)";
    assert_one(&warnings(sql).await, "the feature at index 160 gives the label away");
}

async fn check_warnings_on_logs(file: Files) {
    let train = |name: &str, label: &str, options: &str| {
        format!(
            "SELECT tree_train(hash_features(*, {{{options}}}), {label}, {{max_depth: 1}}) FROM '{}'",
            file(name)
        )
    };
    let amazon = train("amazon/employee_access.parquet", "click", "exclude: ['click', 'split']");
    assert_one(&warnings(&amazon).await, "act as codes");
    let downloads = train(
        "talkingdata/train_sample.csv.gz",
        "is_attributed",
        "exclude: 'is_attributed', numbers: 'category'",
    );
    assert_one(&warnings(&downloads).await, "the column attributed_time gives");
    assert_eq!(warnings(&train("bank/bank-full.csv", "y = 'yes'", "exclude: 'y'")).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn real_logs_warn_only_where_they_should() {
    check_warnings_on_logs(real_file).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn twins_warn_only_where_they_should() {
    check_warnings_on_logs(twin_file).await;
}
