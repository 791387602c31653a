//! Boosted trees on the categories of a real log, with default options. `benchmarks/run catboost` has a larger one.

use ctrsql::Engine;

use crate::modelling::{numbers, quiet_engine};
use crate::support::real_file;
use crate::twins::{Files, twin_file};

/// The test AUC of the trees, and that of a logistic regression.
async fn on_amazon(file: Files, is_test: &str) -> Vec<f64> {
    let sql = format!(
        "CREATE TABLE log AS SELECT * EXCLUDE (split, row_number), {is_test} AS is_test FROM read_parquet('{}', {{row_number: true}});
         CREATE VIEW training AS SELECT * EXCLUDE (is_test) FROM log WHERE NOT is_test;
         CREATE TABLE recipe AS SELECT auto_features_fit(*, {{label: 'click'}}) AS encoder FROM training;
         CREATE TABLE m AS SELECT gbdt_train(v, click) AS trees, logreg_train(v, click) AS linear
         FROM (SELECT click, auto_features(encoder, training.*) AS v FROM training, recipe);
         SELECT auc(click, predict(trees, log.*)), auc(click, predict(linear, log.*)) FROM log, m WHERE is_test",
        file("amazon/employee_access.parquet")
    );
    numbers(&quiet_engine(2), &sql).await
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn amazon_reaches_catboost() {
    let found = on_amazon(real_file, "split = 'test'").await;
    assert!(found[0] >= 0.875 && found[0] > found[1], "{found:?}");
}

/// The twin's labels come from a logistic model, so the trees can at best draw level: within a standard error.
#[tokio::test(flavor = "multi_thread")]
async fn the_amazon_twin_comes_near_its_true_model() {
    let found = on_amazon(twin_file, "row_number % 4 = 0").await;
    assert!(found[0] >= found[1] - 0.02, "{found:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_memory_limit_does_not_change_the_model() {
    // The rows and their shuffled copy take over 5 MB.
    let sql = "CREATE VIEW log AS SELECT value % 200 AS a, value % 67 AS b, value % 13 AS c, value % 1000 / 7.0 AS x,
                                         stable_random(value) < stable_random({a: value % 200}) AS click FROM range(30000);
               CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM (SELECT * FROM log WHERE c = 0 OR a = 0);
               SELECT gbdt_train(auto_features(encoder, log.*), click, {trees: 2, leaves: 30})['loss'] FROM log, recipe";
    let tight = Engine::builder().threads(1).memory_limit(5 << 20).on_warning(|_| ()).build().unwrap();
    assert_eq!(numbers(&tight, sql).await, numbers(&quiet_engine(2), sql).await);
}
