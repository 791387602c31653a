//! How plans carry models and vectors.

use ctrsql::Engine;

use super::{plan, value};

const TRAIN: &str = "
    CREATE TABLE t AS SELECT value % 5 = 0 AS click, hash_features({level: (value % 50)::VARCHAR}) AS f
    FROM range(30000);
    CREATE TABLE m AS SELECT logreg_train(f, click, {l2: 0.01}) AS model FROM t";

#[tokio::test(flavor = "multi_thread")]
async fn the_model_is_the_side_that_a_join_holds() {
    let folder = tempfile::tempdir().unwrap();
    let (model, log) = (folder.path().join("m.parquet"), folder.path().join("log.csv"));
    let builder = Engine::builder().threads(3).variable("model", model.to_str().unwrap());
    let engine = builder.variable("log", log.to_str().unwrap()).build().unwrap();
    engine.query(TRAIN).await.unwrap();
    engine.query("COPY m TO $model; COPY (SELECT 'a' AS level FROM range(9)) TO $log").await.unwrap();
    for sql in [
        "SELECT sum(logreg_predict(model, f)) FROM t, m",
        "SELECT sum(logreg_predict(model, f)) FROM m, t",
        "SELECT count(*) FROM t, m WHERE logreg_predict(model, f) > 0.5",
        "SELECT sum(logreg_predict(model, f)) FROM t, read_parquet($model)",
        "SELECT sum(logreg_predict(model, hash_features(level))) FROM read_csv($log), m",
    ] {
        let plan = plan(&engine, sql).await;
        let held =
            plan.lines().find(|line| line.contains("DataSourceExec") || line.contains("TableExec")).unwrap();
        assert!(held.contains("rows=1,") || held.contains("read_parquet"), "{plan}");
        assert!(sql.contains("$log") || plan.contains("rows=30000, spilled_rows=0, partitions=3"), "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_from_a_subquery_is_never_printed() {
    let engine = Engine::new().unwrap();
    engine.query(TRAIN).await.unwrap();
    let sql = "EXPLAIN ANALYZE SELECT round(100 * logreg_predict((SELECT model FROM m), f)) FROM t";
    let plan = super::rows(&engine, sql).await.concat().concat();
    assert!(plan.contains("held_model") && !plan.contains("payload"), "{plan:.2000}");
}

#[tokio::test(flavor = "multi_thread")]
async fn spilled_vectors_keep_their_layouts() {
    let engine = Engine::builder().threads(2).memory_limit(1 << 20).build().unwrap();
    let hashed =
        |buckets| format!("SELECT hash_features(value, {{buckets: {buckets}}}) AS f FROM range(1, 40001)");
    engine.query(&format!("CREATE TABLE t AS {} UNION ALL {}", hashed(10), hashed(1000))).await.unwrap();
    assert!(!plan(&engine, "SELECT * FROM t").await.contains("spilled_rows=0"));
    assert_eq!(value(&engine, "SELECT sum(vector_size(f)) FROM t").await, (40_000 * 1010).to_string());
    assert_eq!(
        value(&engine, "SELECT sum(vector_values(f)[1])::BIGINT FROM t").await,
        (40_000 * 40_001).to_string()
    );
}
