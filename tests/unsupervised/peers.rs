//! Default options against the figures of Spark 4.3.0 and scikit-learn 1.9.1.

use crate::modelling::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

/// How much worse than the peer's best a result that depends on chance may be.
const MARGIN: f64 = 1.005;

/// The losses of four clusters, plain and bisecting, and the silhouettes of two groupings.
async fn check_clusters(files: Files, losses: [f64; 2], silhouettes: [f64; 2]) {
    let columns = "vector(age, balance, day, duration, campaign, pdays, previous)";
    let sql = format!(
        "CREATE TABLE bank AS SELECT age, pdays, {columns} AS raw FROM '{}';
         SELECT kmeans_train(v, {{k: 4}})['loss'], kmeans_train(v, {{k: 4, method: 'bisecting'}})['loss'],
                silhouette(v, age // 20), silhouette(v, pdays >= 0)
         FROM (SELECT age, pdays, scale((SELECT scale_fit(raw) FROM bank), raw) AS v FROM bank)",
        files("bank/bank-full.csv")
    );
    let found = numbers(&quiet_engine(2), &sql).await;
    assert!(found[0] <= MARGIN * losses[0] && found[1] <= MARGIN * losses[1], "{found:?}");
    assert_near(&found[2..], &silhouettes, 1e-9);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn clusters_of_the_bank_data() {
    check_clusters(real_file, [212_882.216, 225_545.5], [-0.034_063_489_6, 0.474_349_917_3]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn clusters_of_its_twin() {
    check_clusters(twin_file, figure("kmeans_losses"), figure("silhouettes")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn planted_topics_are_found_with_each_of_20_seeds() {
    let engine = quiet_engine(2);
    let documents = "
        CREATE TABLE documents AS
        SELECT d, array_agg(10 * ((d + (j >= 20 + d // 3 % 21)::INT) % 3) + (d + j) % 10) AS words
        FROM range(300) AS ds(d), range(40) AS js(j) GROUP BY d;
        CREATE TABLE fitted AS SELECT one_hot_fit(words) AS encoder FROM documents;
        CREATE TABLE counts AS SELECT d, one_hot(encoder, words) AS v FROM documents, fitted;
        CREATE TABLE models AS SELECT seed, lda_train(v, {k: 3, seed: seed}) AS model FROM counts, range(20) AS s(seed) GROUP BY seed;
        CREATE TABLE found AS
        SELECT seed, topic, value::INT // 10 AS planted, sum(weight) AS weight
        FROM topic_terms(models) JOIN vocabulary(fitted) USING (index) GROUP BY ALL";
    rows(&engine, documents).await;
    let counts = "SELECT count(*), count(DISTINCT seed, planted) FROM found";
    assert_eq!(numbers(&engine, counts).await, [60.0, 60.0]);
    let quality =
        "SELECT (SELECT min(weight) FROM found), exp(min(model.loss)), exp(max(model.loss)) FROM models";
    assert_near(&numbers(&engine, quality).await, &[0.9982, 18.628, 18.628], 1e-3);
    let shares = "SELECT max(abs(vector_to_array(topics(model, v))[topic + 1] - (20 + d // 3 % 21) / 40.0))
                  FROM counts JOIN found ON planted = d % 3 JOIN models USING (seed) WHERE seed < 2";
    assert!(numbers(&engine, shares).await[0] < 0.017);
}

/// The test RMSE of the defaults and of the biases alone, and NDCG@10 with ratings of 4 or more as events.
async fn recommend(ratings: &str) -> Vec<f64> {
    let sql = format!(
        "CREATE TABLE r AS {ratings};
         CREATE TABLE m AS
         SELECT als_train(u, i, rating) AS model, als_train(u, i, rating, {{rank: 1, l2: 1e9, max_iter: 50}}) AS biases,
                als_train(u, i, 1, {{implicit: true}}) FILTER (WHERE rating >= 4) AS events
         FROM r WHERE NOT is_test;
         CREATE TABLE liked AS
         SELECT u, list_position(best, i::VARCHAR) AS rank
         FROM (SELECT u, i FROM r, m WHERE is_test AND rating >= 4 AND als_predict(events, u, i) IS NOT NULL)
         JOIN (SELECT u, transform(recommend(events, u), entry -> entry['item']) AS best FROM (SELECT DISTINCT u FROM r), m) USING (u);
         SELECT sqrt(avg(power(als_predict(model, u, i) - rating, 2))), sqrt(avg(power(als_predict(biases, u, i) - rating, 2))),
                (SELECT avg(gain / ideal)
                 FROM (SELECT least(count(*), 10) AS places, coalesce(sum(1 / log2(rank + 1.0)), 0) AS gain FROM liked GROUP BY u)
                 JOIN (SELECT places, sum(1 / log2(places + 1.0)) OVER (ORDER BY places) AS ideal FROM range(1, 11) AS t(places)) USING (places))
         FROM r, m WHERE is_test"
    );
    numbers(&quiet_engine(2), &sql).await
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn recommendations_of_movielens() {
    let path = real_file("movielens/ratings.csv.gz");
    let found = recommend(&format!(
        "SELECT userId AS u, movieId AS i, rating, timestamp % 5 = 0 AS is_test FROM '{path}'"
    ))
    .await;
    assert!(found[0] < 0.86 && found[2] * MARGIN >= 0.233, "{found:?}");
    assert_near(&found[1..2], &[0.863_406], 1e-5);
}

#[tokio::test(flavor = "multi_thread")]
async fn recommendations_of_the_synthetic_sample() {
    let columns =
        "user_id AS u, product_id AS i, rating, (user_id + substr(product_id, 2)::INT) % 5 = 0 AS is_test";
    let found = recommend(&format!("SELECT {columns} FROM 'data/ratings.csv'")).await;
    let [biases, popular]: [f64; 2] = figure("recommender_baselines");
    assert!(found[0] < 0.95 * biases && found[2] > popular, "{found:?}");
    assert_near(&found[1..2], &[biases], 1e-5);
}
