//! Models of many classes and the statistics on the bank data and its twin, beside scikit-learn and SciPy.

use ctrsql::datafusion::arrow::array::RecordBatch;
use ctrsql::{Engine, Model, Scorer};
use serde_json::{Value, json};

use super::QUICK;
use crate::modelling::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

/// An engine with the tables `bank`, and `log` of `y`, `is_test`, and the vectors `x` and `counts`.
async fn bank(file: Files, renamed: &str) -> Engine {
    let engine = quiet_engine(2);
    let setup = format!(
        "CREATE TABLE bank AS SELECT *{renamed} FROM read_csv('{}');
         CREATE MACRO numbers() AS vector(age, balance, day, duration, campaign, pdays, previous);
         CREATE TABLE e AS SELECT scale_fit(numbers()) AS z, one_hot_fit(job) AS jobs, one_hot_fit(job, marital) AS pairs FROM bank;
         CREATE TABLE log AS
         SELECT education AS y, (age + day + duration) % 4 = 0 AS is_test,
                vector_concat(scale(z, numbers()), one_hot(jobs, job)) AS x, one_hot(pairs, job, marital) AS counts
         FROM bank, e",
        file("bank/bank-full.csv")
    );
    rows(&engine, &setup).await;
    engine
}

/// The test rows' accuracy, log loss, macro F1 and weighted F1.
async fn measures(engine: &Engine, kind: &str, features: &str, options: &str) -> Vec<f64> {
    let sql = format!(
        "CREATE OR REPLACE TABLE m AS SELECT {kind}_train({features}, y, {{{options}}}) AS model FROM log WHERE NOT is_test;
         SELECT s.accuracy, s.log_loss, s.macro_f1, s.weighted_f1
         FROM (SELECT multiclass_metrics(y, class_probabilities(model, {features})) AS s FROM log, m WHERE is_test)"
    );
    numbers(engine, &sql).await
}

async fn check_exact_models(engine: &Engine, expected: &[f64]) {
    let models = [
        ("logreg", "x", "task: 'multiclass', l2: 0.001"),
        ("logreg", "x", "task: 'one_vs_rest', l2: 0.001"),
        ("naive_bayes", "counts", "task: 'multiclass'"),
        ("tree", "counts", "task: 'multiclass', max_depth: 3"),
    ];
    for ((kind, features, options), expected) in models.into_iter().zip(expected.chunks(4)) {
        assert_near(&measures(engine, kind, features, options).await, expected, 1e-6);
    }
}

async fn check_tests(engine: &Engine, expected: &[f64]) {
    let sql = "SELECT ks_test((age - mean) / deviation)['statistic'], chi_square_test(marital)['statistic'],
                      chi_square_test(education, marital)['statistic']
               FROM bank, (SELECT avg(age) AS mean, stddev(age) AS deviation FROM bank)";
    let ratios: Vec<f64> =
        numbers(engine, sql).await.iter().zip(expected).map(|(found, peer)| found / peer).collect();
    assert_near(&ratios, &[1.0; 3], 1e-7);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn many_classes_and_statistics_on_bank() {
    let engine = bank(real_file, "").await;
    let expected = [
        [0.676280, 0.805158, 0.464609, 0.646235],
        [0.673756, 0.807216, 0.441362, 0.636088],
        [0.670963, 0.815071, 0.457957, 0.635996],
    ];
    check_exact_models(&engine, expected.as_flattened()).await;
    check_tests(&engine, &[0.09598041, 16585.8246, 1337.50987]).await;
    let sql = "CREATE TABLE cuts AS SELECT monotonic_bins_fit(balance, y = 'yes') AS a, monotonic_bins_fit(duration, y = 'yes') AS b FROM bank;
               SELECT woe_fit(bins(a, balance), y = 'yes')['information_value'], woe_fit(bins(b, duration), y = 'yes')['information_value']
               FROM bank, cuts";
    assert_near(&numbers(&engine, sql).await, &[0.1090787, 1.6328396], 1e-7);
    let greatest =
        numbers(&engine, "SELECT max(balance) FROM bank, cuts GROUP BY bins(a, balance) ORDER BY 1").await;
    assert_eq!(greatest, [-1, 43, 175, 341, 577, 955, 1649, 3295, 102_127].map(f64::from));
}

#[tokio::test(flavor = "multi_thread")]
async fn many_classes_and_statistics_on_the_bank_twin() {
    let engine = bank(twin_file, ", month AS job, poutcome AS marital").await;
    check_exact_models(&engine, &figure::<Vec<f64>>("bank_classes")).await;
    check_tests(&engine, &figure::<Vec<f64>>("bank_tests")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_model_of_many_classes_is_stored_reopened_and_served() {
    let (engine, folder) = (quiet_engine(2), tempfile::tempdir().unwrap());
    let log = "CREATE TABLE log AS SELECT 's' || (value % 4) AS site, 'a' || (value % 3) AS app, 'c' || (value % 12 % 5) AS y FROM range(240);
               CREATE TABLE e AS SELECT auto_features_fit(*, {label: 'y'}) AS encoder FROM log;
               SELECT 's1' AS site, 'a2' AS app";
    let row: RecordBatch = engine.query(log).await.unwrap().remove(0);
    let learners = QUICK
        .into_iter()
        .chain([("logreg", "l2: 0.01")])
        .filter(|(kind, _)| !["linreg", "svm"].contains(kind));
    for (kind, options) in learners {
        let has_multiclass = !["fm", "ffm", "deepfm", "dcn"].contains(&kind);
        for task in ["one_vs_rest"].into_iter().chain(has_multiclass.then_some("multiclass")) {
            let path = folder.path().join(format!("{kind}-{task}.parquet"));
            let sql = format!(
                "CREATE OR REPLACE TABLE m AS SELECT {kind}_train(auto_features(encoder, log.*), y, {{task: '{task}', {options}}}) AS model FROM log, e;
                 COPY m TO '{}';
                 SELECT p['probability'] FROM (SELECT unnest(class_probabilities(model, {{site: 's1', app: 'a2'}})) AS p FROM m)",
                path.display()
            );
            let (expected, model) = (numbers(&engine, &sql).await, Model::load(&path).unwrap());
            assert_eq!(
                (model.kind(), model.classes().unwrap().join(" ")),
                (kind, "c0 c1 c2 c3 c4".to_owned())
            );
            let best = (0..5).rev().max_by(|&a, &b| expected[a].total_cmp(&expected[b])).unwrap();
            assert_eq!(model.predict_class(&row).unwrap().value(0), format!("c{best}"), "{kind} {task}");
            assert!(model.predict(&row).is_err());
            if kind == "logreg" {
                let scorer = Scorer::from_model(quiet_engine(1), &model).await.unwrap();
                let answer: Value =
                    scorer.score_json(r#"{"site": "s1", "app": "a2"}"#).await.unwrap().parse().unwrap();
                let entry = |(class, p)| json!({"class": format!("c{class}"), "probability": p});
                let listed: Vec<Value> = expected.iter().enumerate().map(entry).collect();
                assert_eq!(answer, json!({"class": format!("c{best}"), "probabilities": listed}));
            }
            let reopened = format!(
                "SELECT p['probability'] FROM (SELECT unnest(class_probabilities(model, {{site: 's1', app: 'a2'}})) AS p FROM '{}')",
                path.display()
            );
            assert_eq!(numbers(&engine, &reopened).await, expected, "{kind} {task}");
        }
    }
}
