//! Default options on real data and its twins, held to what LightGBM 4.7.0 and scikit-learn 1.9.1 reach.
//! benchmarks/learners.py checks forest, mlp and fm, which are too slow unoptimised.

use ctrsql::Engine;

use crate::modelling::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

/// How far a learner may fall short of its peer on a twin: about a standard error on its thousand test rows.
const TWIN_MARGIN: f64 = 0.01;

/// An engine with a table `log` of `v`, `y` and `is_test`.
async fn engine_with(setup: &str) -> Engine {
    let engine = quiet_engine(2);
    rows(&engine, setup).await;
    engine
}

/// A metric of `y` and the prediction `p` on the test rows.
async fn measure(engine: &Engine, kind: &str, options: &str, metric: &str) -> f64 {
    let sql = format!(
        "CREATE OR REPLACE TABLE m AS SELECT {kind}_train(v, y{options}) AS model FROM log WHERE NOT is_test;
         SELECT {metric} FROM (SELECT y, predict(model, v) AS p FROM log, m WHERE is_test)"
    );
    numbers(engine, &sql).await[0]
}

async fn check_on_bank(file: Files, kind: &str, least_auc: f64) {
    let setup = format!(
        "CREATE TABLE bank AS SELECT * FROM read_csv('{}');
         CREATE TABLE e AS SELECT one_hot_fit(*, {{exclude: ['y'], numbers: 'value'}}) AS encoder FROM bank;
         CREATE TABLE log AS SELECT one_hot(encoder, bank.*) AS v, y = 'yes' AS y, (age + day + duration) % 4 = 0 AS is_test FROM bank, e",
        file("bank/bank-full.csv")
    );
    let auc = measure(&engine_with(&setup).await, kind, "", "auc(y, p)").await;
    assert!(auc >= least_auc, "{kind}: {auc}");
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn gbdt_on_bank() {
    check_on_bank(real_file, "gbdt", 0.932).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn gbdt_on_the_bank_twin() {
    check_on_bank(twin_file, "gbdt", figure::<f64>("bank_gbdt_auc") - TWIN_MARGIN).await;
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn tree_on_bank() {
    check_on_bank(real_file, "tree", 0.87).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn tree_on_the_bank_twin() {
    check_on_bank(twin_file, "tree", figure::<f64>("bank_tree_auc") - TWIN_MARGIN).await;
}

async fn check_linreg(file: Files, expected: [f64; 7]) {
    let sql = format!(
        "CREATE TABLE m AS SELECT linreg_train(vector(age, day, duration, campaign, pdays, previous), balance, {{l2: 0}}) AS model
         FROM read_csv('{}');
         SELECT weight FROM model_weights(m)",
        file("bank/bank-full.csv")
    );
    let ratios: Vec<f64> = numbers(&quiet_engine(2), &sql)
        .await
        .iter()
        .zip(expected)
        .map(|(ours, theirs)| ours / theirs)
        .collect();
    assert_near(&ratios, &[1.0; 7], 1e-6);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn linreg_on_bank() {
    let expected = [124.9213, 28.08397, 3.305546, 0.2488284, -14.14268, -0.0824881, 23.46299];
    check_linreg(real_file, expected).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn linreg_on_the_bank_twin() {
    check_linreg(twin_file, figure("bank_linear_weights")).await;
}

async fn check_on_housing(file: Files, most_rmse: f64) {
    let setup = format!(
        "CREATE TABLE log AS SELECT vector(*, {{exclude: ['MedHouseVal']}}) AS v, MedHouseVal AS y, Population % 4 = 0 AS is_test
         FROM read_parquet('{}')",
        file("housing/california_housing.parquet.brotli")
    );
    let rmse =
        measure(&engine_with(&setup).await, "gbdt", ", {task: 'regression'}", "sqrt(avg(pow(y - p, 2)))")
            .await;
    assert!(rmse <= most_rmse, "{rmse}");
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn gbdt_on_housing() {
    check_on_housing(real_file, 0.475).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn gbdt_on_the_housing_twin() {
    check_on_housing(twin_file, figure::<f64>("housing_rmse") + TWIN_MARGIN).await;
}

/// A training file and a test file, each read by `read`.
fn two_files(columns: &str, read: impl Fn(&str) -> String, [train, test]: [String; 2]) -> String {
    format!(
        "CREATE TABLE log AS SELECT {columns}, false AS is_test FROM {} UNION ALL SELECT {columns}, true FROM {}",
        read(&train),
        read(&test)
    )
}

async fn check_on_a9a(file: Files, least_svm_auc: f64, naive_bayes_auc: f64) {
    let read = |path: &str| format!("read_libsvm('{path}', {{size: 123}})");
    let engine =
        engine_with(&two_files("features AS v, label AS y", read, ["libsvm/a9a", "libsvm/a9at"].map(file)))
            .await;
    let auc = measure(&engine, "svm", "", "auc(y, p)").await;
    assert!(auc >= least_svm_auc, "{auc}");
    assert_near(&[measure(&engine, "naive_bayes", "", "auc(y, p)").await], &[naive_bayes_auc], 1e-5);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn svm_and_naive_bayes_on_a9a() {
    check_on_a9a(real_file, 0.899, 0.892908).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn svm_and_naive_bayes_on_the_a9a_twin() {
    check_on_a9a(twin_file, figure::<f64>("a9a_svm_auc") - TWIN_MARGIN, figure("a9a_naive_bayes_auc")).await;
}
