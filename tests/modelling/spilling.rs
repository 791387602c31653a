//! Past the memory limit, aggregates give the answers that they give within it.

use ctrsql::Engine;

use super::{assert_near, numbers, quiet_engine};

pub fn tight_engine(megabytes: usize) -> Engine {
    Engine::builder().threads(2).memory_limit(megabytes << 20).on_warning(|_| ()).build().unwrap()
}

pub async fn assert_same_when_tight(megabytes: usize, sql: &str, tolerance: f64) {
    assert_near(
        &numbers(&tight_engine(megabytes), sql).await,
        &numbers(&quiet_engine(2), sql).await,
        tolerance,
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn training_rows_spill() {
    // 60,000 rows of 60 entries take 14 MB.
    let sql = "SELECT logreg_train(sparse_vector(200, range(value % 131, value % 131 + 60)), stable_random(value) < (value % 131) / 200.0,
                                   {l2: 0.01, tol: 1e-7})['loss']
               FROM range(60000)";
    assert_same_when_tight(8, sql, 1e-7).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn scores_spill() {
    // With weights, 700,000 scores take 11 MB. Every odd value clicks, and beats the even ones below it.
    let found = numbers(&tight_engine(8), "SELECT auc(value % 2, value, 2) FROM range(700000)").await;
    assert_near(&found, &[350_001.0 / 700_000.0], 1e-12);
}

#[tokio::test(flavor = "multi_thread")]
async fn level_counts_spill() {
    // 400,000 levels take over 10 MB to count, and those below 1,000 occur twice.
    let sql = "CREATE TABLE e AS SELECT one_hot_fit({x: value % 400000}, {min_count: 2, unseen: 'keep'}) AS encoder FROM range(401000);
               SELECT count(*), sum(value::BIGINT), max(count) FROM vocabulary(e)";
    assert_eq!(numbers(&tight_engine(8), sql).await, [1001.0, 499_500.0, 399_000.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_encoder_that_cannot_fit_is_refused() {
    let error =
        tight_engine(8).query("SELECT one_hot_fit(value) FROM range(400000)").await.unwrap_err().to_string();
    assert!(error.contains("one_hot_fit: the encoder") && error.contains("raise --memory-limit"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn small_groups_cost_little_however_many_buckets() {
    for solver in ["batch", "online"] {
        let sql = format!(
            "SELECT count(model) FROM (
               SELECT logreg_train(hash_features({{x: value % 7}}, {{numbers: 'category', buckets: 1073741824}}), value % 2,
                                   {{solver: '{solver}', l2: 0.1}}) AS model
               FROM range(3000) GROUP BY value / 10)"
        );
        assert_eq!(numbers(&tight_engine(32), &sql).await, [300.0]);
    }
}
