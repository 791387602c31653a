//! What holds for every learner, on synthetic rows.

use ctrsql::Engine;

use super::QUICK;
use crate::modelling::{assert_near, numbers, quiet_engine, rows};

/// A table `log` of categories and numbers, with weights, in this order.
async fn engine_with_log(threads: usize, order: &str) -> Engine {
    let engine = quiet_engine(threads);
    let sql = format!(
        "SET datafusion.execution.batch_size = 200;
         CREATE TABLE log AS
         SELECT click, 0.5 + stable_random(id) AS w,
                vector_concat(hash_features(site_category, app_category, {{buckets: 64}}), vector(C14, C21)) AS v,
                vector(C14, C17, C21) AS fields
         FROM synthetic_clicks(1200) ORDER BY {order}"
    );
    rows(&engine, &sql).await;
    engine
}

/// The column of `log` that a learner takes.
fn vectors_for(kind: &str) -> &str {
    if ["ffm", "deepfm", "dcn"].contains(&kind) { "fields" } else { "v" }
}

#[tokio::test(flavor = "multi_thread")]
async fn models_and_folds_depend_on_neither_order_nor_threads() {
    let engines = [engine_with_log(1, "id").await, engine_with_log(5, "click DESC, C14").await];
    for (kind, options) in QUICK {
        let v = vectors_for(kind);
        let sql = format!(
            "CREATE OR REPLACE TABLE m AS SELECT {kind}_train({v}, click, w, {{{options}}}) AS model FROM log;
             SELECT predict(model, {v}) FROM log, m ORDER BY w"
        );
        let tolerance = if kind == "naive_bayes" { 1e-9 } else { 0.0 };
        assert_near(&numbers(&engines[0], &sql).await, &numbers(&engines[1], &sql).await, tolerance);
    }
    let sql = "SELECT max_depth, unnest(scores) FROM tune(log, v, click, {model: 'tree', grid: {max_depth: [1, 2, 3]}})";
    assert_near(&numbers(&engines[0], sql).await, &numbers(&engines[1], sql).await, 1e-12);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_seed_changes_a_random_learner() {
    let engine = engine_with_log(2, "id").await;
    for (kind, options) in QUICK
        .iter()
        .filter(|(kind, _)| ["fm", "ffm", "deepfm", "dcn", "gbdt", "forest", "mlp"].contains(kind))
    {
        let v = vectors_for(kind);
        let loss = |seed: u32| format!("{kind}_train({v}, click, {{{options}, seed: {seed}}})['payload']");
        assert_eq!(
            rows(&engine, &format!("SELECT {} = {} FROM log", loss(1), loss(2))).await,
            [["false"]],
            "{kind}"
        );
    }
}

/// The builder follows bins, and `predict` follows thresholds. There are rows enough to share among threads.
#[tokio::test(flavor = "multi_thread")]
async fn trees_predict_what_they_were_fitted_to() {
    let log = "CREATE TABLE log AS
               SELECT vector_concat(vector({x: nullif(value % 1000 - 300, 5), z: value % 3}, {nulls: 'missing'}),
                                    sparse_vector(40, [value % 37], [value % 5 - 2.0])) AS v,
                      value % 37 * (value % 5) + value % 1000 / 20 AS y
               FROM range(20000)";
    let mut losses = Vec::new();
    for threads in [1, 2] {
        let sql = format!(
            "{log}; CREATE TABLE m AS SELECT gbdt_train(v, y, {{task: 'regression', trees: 3, validation: 0}}) AS model FROM log;
             SELECT avg(pow(predict(model, v) - y, 2)), max(model.loss) FROM log, m"
        );
        let found = numbers(&quiet_engine(threads), &sql).await;
        assert_near(&found[..1], &found[1..], 1e-8);
        losses.push(found[1]);
    }
    assert_eq!(losses[0], losses[1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_past_the_memory_limit_is_refused_and_rows_spill() {
    let tight = Engine::builder().threads(2).memory_limit(8 << 20).on_warning(|_| ()).build().unwrap();
    let wide = "sparse_vector(100000, range(value * 10, value * 10 + 10)), value % 2";
    for (call, what) in [
        (format!("mlp_train({wide}, {{layers: [4096]}})"), "mlp_train: the network would take"),
        (
            format!("fm_train({wide}, {{factors: 256, min_count: 1}})"),
            "fm_train: the model's factors would take",
        ),
    ] {
        let error = tight.query(&format!("SELECT {call} FROM range(900)")).await.unwrap_err().to_string();
        assert!(error.contains(what) && error.contains("raise --memory-limit"), "{error}");
    }
    let fields = "vector({x: array_repeat(value::DOUBLE, 60)}), value % 2";
    for (call, fix) in [
        (format!("ffm_train({fields}, {{factors: 128}})"), "lower factors, or raise min_count"),
        (format!("dcn_train({fields}, {{layers: 4096}})"), "lower factors or layers"),
    ] {
        let error = tight.query(&format!("SELECT {call} FROM range(200)")).await.unwrap_err().to_string();
        assert!(error.contains("would take") && error.contains(fix), "{error}");
    }
    // 20,000 rows of 60 entries take 5 MB, and their shuffled copy as much again.
    let sql = "SELECT svm_train(sparse_vector(200, range(value % 131, value % 131 + 60)), value % 3 = 0, {max_iter: 1})['loss']
               FROM range(20000)";
    assert_eq!(numbers(&tight, sql).await, numbers(&quiet_engine(2), sql).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn fm_finds_planted_interactions() {
    let sql = "CREATE TABLE log AS
               SELECT hash_features(a, b, c, {numbers: 'category'}) AS v, value % 4 > 0 AS is_train,
                      stable_random(value) < 1 / (1 + exp(1 - sin(a) - 2 * cos(3 * a) * sin(5 * b))) AS click
               FROM (SELECT value, floor(20 * stable_random(value, {seed: 1})) AS a, floor(20 * stable_random(value, {seed: 2})) AS b,
                            floor(50 * stable_random(value, {seed: 3})) AS c FROM range(8000));
               CREATE TABLE m AS SELECT fm_train(v, click) AS fm, logreg_train(v, click) AS logreg FROM log WHERE is_train;
               SELECT auc(click, predict(fm, v)), auc(click, predict(logreg, v)) FROM log, m WHERE NOT is_train";
    let found = numbers(&quiet_engine(2), sql).await;
    assert!(found[0] >= found[1] + 0.01, "{found:?}");
}
