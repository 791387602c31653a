//! What every model must do, whatever its numbers.

use crate::modelling::spilling::{assert_same_when_tight, tight_engine};
use crate::modelling::{quiet_engine, rows};

const TABLES: &str = "
    CREATE TABLE customers AS SELECT * FROM 'data/customers.csv';
    CREATE TABLE ads AS SELECT * FROM 'data/ads.csv';
    CREATE TABLE ratings AS SELECT * FROM 'data/ratings.csv';";

/// For each model: its table, the call that trains it, and one that scores a row.
const MODELS: [(&str, &str, &str); 5] = [
    ("customers", "kmeans_train(vector(visits, orders), {k: 4})", "predict_cluster(model, customers.*)"),
    (
        "customers",
        "kmeans_train(hash_features(channel, orders), visits, {k: 4, method: 'bisecting'})",
        "predict_cluster(model, customers.*)",
    ),
    (
        "ads",
        "lda_train(hash_features({word: tokenize(text)}), {k: 3, restarts: 2})",
        "vector_values(topics(model, text))",
    ),
    (
        "ratings",
        "als_train(user_id, product_id, rating, {rank: 3})",
        "als_predict(model, user_id, product_id)",
    ),
    (
        "ratings",
        "als_train(user_id, product_id, rating, {implicit: true})",
        "to_json(recommend(model, user_id, {k: 2}))",
    ),
];

#[tokio::test(flavor = "multi_thread")]
async fn a_model_is_the_same_on_any_threads_and_scores_the_same_when_reopened() {
    let (folder, one, three) = (tempfile::tempdir().unwrap(), quiet_engine(1), quiet_engine(3));
    rows(&one, TABLES).await;
    rows(&three, &format!("SET datafusion.execution.batch_size = 100; {TABLES}")).await;
    for (number, (table, train, score)) in MODELS.into_iter().enumerate() {
        let path = format!("'{}/{number}.parquet'", folder.path().display());
        let fit = format!(
            "CREATE OR REPLACE TABLE m AS SELECT {train} AS model FROM {table}; SELECT md5(model.payload) FROM m"
        );
        assert_eq!(rows(&one, &fit).await, rows(&three, &fit).await, "{train}");
        let scores = |model: &str| {
            format!(
                "SELECT {score}::VARCHAR AS score FROM (FROM {table} ORDER BY ALL LIMIT 50) AS {table}, {model} ORDER BY score"
            )
        };
        let before = rows(&one, &format!("COPY m TO {path}; {}", scores("m"))).await;
        assert!(before[0] != before[49], "{train}");
        assert_eq!(before, rows(&three, &scores(&path)).await, "{train}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_and_ratings_spill() {
    // 30,000 rows of 60 entries take 7 MB, and 300,000 ratings 8 MB.
    let vectors = "(SELECT sparse_vector(200, range(value % 131, value % 131 + 60)) AS v FROM range(30000))";
    let ratings = "SELECT als_train(value % 1009, value % 503, value % 5, {rank: 2, l2: 0.1, max_iter: 1}).loss FROM range(300000)";
    assert_same_when_tight(
        8,
        &format!("SELECT kmeans_train(v, {{k: 2, restarts: 1}}).loss FROM {vectors}"),
        0.0,
    )
    .await;
    assert_same_when_tight(10, ratings, 0.0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_that_cannot_fit_is_refused() {
    let words = "sparse_vector(5000, [value])";
    for (call, what, fix) in [
        ("als_train(value, value, 1, {rank: 500})".to_owned(), "als_train: the factors", "lower rank"),
        (format!("kmeans_train({words}, {{k: 500}})"), "kmeans_train: the centers", "lower k"),
        (format!("lda_train({words}, {{k: 500}})"), "lda_train: the topics", "lower k"),
    ] {
        let error =
            tight_engine(16).query(&format!("SELECT {call} FROM range(5000)")).await.unwrap_err().to_string();
        assert!(error.contains(what) && error.contains("--memory-limit") && error.contains(fix), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rust_type_holds_such_a_model_and_refuses_to_score() {
    let engine = quiet_engine(1);
    let batches =
        engine.query("SELECT kmeans_train(vector(value), {k: 2}), 1 AS value FROM range(4)").await.unwrap();
    let model = ctrsql::Model::from_array(batches[0].column(0), 0).unwrap();
    assert_eq!((model.kind(), model.predicts_probability()), ("kmeans", false));
    let error = model.predict(&batches[0]).unwrap_err().to_string();
    assert!(error.contains("from kmeans_train; use predict_cluster"), "{error}");
}
