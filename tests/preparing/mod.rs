//! The preparing functions against their peers.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array};

use crate::modelling::spilling::assert_same_when_tight;
use crate::modelling::{assert_near, numbers, quiet_engine, rows, set_table};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

async fn check_pca_and_mean(file: Files, explained_variance: [f64; 6], mean: f64) {
    let engine = quiet_engine(2);
    let sql = format!(
        "CREATE TABLE t AS SELECT vector(age, balance, day, duration, campaign, pdays, previous) AS v FROM '{}';
         CREATE TABLE p AS SELECT 0 AS scaled, pca_fit(v, {{k: 3}}) AS axes FROM t
         UNION ALL SELECT 1, pca_fit(scale(z, v), {{k: 3}}) FROM t, (SELECT scale_fit(v) AS z FROM t);
         SELECT explained_variance FROM pca_components(p) WHERE index = 0 ORDER BY scaled, component",
        file("bank/bank-full.csv")
    );
    let ratios: Vec<f64> = numbers(&engine, &sql)
        .await
        .iter()
        .zip(explained_variance)
        .map(|(ours, theirs)| ours / theirs)
        .collect();
    assert_near(&ratios, &[1.0; 6], 5e-6);

    let sql = format!(
        "SELECT vector_to_array(impute(impute_fit(vector(I5, {{nulls: 'missing'}})), vector({{I5: NULL}}, {{nulls: 'missing'}})))[1]
         FROM read_csv('{}', {{names: ['label', 'I1..I13', 'C1..C26']}})",
        file("criteo/train.txt")
    );
    assert_near(&numbers(&engine, &sql).await, &[mean], 1e-4);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn bank_pca_and_the_criteo_mean_are_the_peers() {
    let spark = [0.991815, 0.00709197, 0.00107278, 0.215613, 0.165002, 0.156717];
    check_pca_and_mean(real_file, spark, 17711.4605).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn bank_pca_and_the_criteo_mean_on_the_twins() {
    check_pca_and_mean(twin_file, figure("bank_explained_variance"), figure("criteo_mean_of_i5")).await;
}

/// 300 features are too many for the direct method, the leading variances are close, and the last mean is large.
#[tokio::test(flavor = "multi_thread")]
async fn sparse_pca_is_scikit_learns() {
    let engine = quiet_engine(2);
    let sql = "CREATE MACRO row_of(v, base) AS sparse_vector(300, [v % 7, 7 + v * v % 53, 60 + v * 7919 % 239, 299], [1 + v % 3, 2, 1, base + v % 2]);
               CREATE TABLE p AS SELECT pca_fit(row_of(value, 1e6), {k: 3}) AS axes FROM range(600);
               CREATE TABLE svd AS SELECT pca_fit(row_of(value, 1), {k: 3, center: false}) AS axes FROM range(600)";
    rows(&engine, sql).await;
    let shares = |table| format!("SELECT explained_variance FROM pca_components({table}) WHERE index = 0");
    assert_near(
        &numbers(&engine, &shares("p")).await,
        &[0.0739219965007, 0.0734884238181, 0.0731417621118],
        1e-10,
    );
    assert_near(
        &numbers(&engine, &shares("svd")).await,
        &[0.2617495306475, 0.0558451317286, 0.0555160369576],
        1e-10,
    );
    let scores = numbers(&engine, "SELECT unnest(vector_to_array(pca(axes, row_of(5, 1e6)))) FROM p").await;
    assert_near(&scores, &[0.1151168, 0.1822972, 2.1227631], 1e-5);
}

#[tokio::test(flavor = "multi_thread")]
async fn fills_and_scales_agree_with_sql_aggregates_in_any_partitions() {
    for seed in 0..8 {
        let (mut random, engine) = (fastrand::Rng::with_seed(seed), quiet_engine(3));
        let mut values = vec![Some(-2.5), Some(4.0)];
        values.extend(
            (0..random.usize(0..60)).map(|_| (random.u8(..5) > 0).then(|| f64::from(random.i8(-2..4)))),
        );
        let column: ArrayRef = Arc::new(Float64Array::from(values));
        set_table(engine.context(), vec![("x", column)], 1 + seed as usize % 4);
        let sql = "CREATE MACRO v(a) AS vector({x: a}, {nulls: 'missing'});
                   CREATE MACRO only_value(a) AS vector_to_array(a)[1];
                   SELECT only_value(impute(impute_fit(v(x)), v(NULL))) - avg(x),
                          only_value(impute(impute_fit(v(x), {method: 'median'}), v(NULL))) - median(x),
                          only_value(scale(scale_fit(v(x)) FILTER (WHERE x IS NOT NULL), v(9))) - (9 - avg(x)) / stddev(x)
                   FROM t";
        assert_near(&numbers(&engine, sql).await, &[0.0; 3], 1e-12);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folds_labels_have_no_part_in_its_target_encoding() {
    let engine = quiet_engine(2);
    let sql = "CREATE TABLE t AS SELECT value % 40 AS site, value % 3 AS fold, stable_random(value) < 0.3 AS click FROM range(500);
               CREATE TABLE f AS SELECT target_encode_fit(site, click, fold) AS real,
                                        target_encode_fit(site, click <> (fold = 0), fold) AS flipped FROM t;
               SELECT count(*) FILTER (WHERE target_encode(real, site, fold) <> target_encode(flipped, site, fold))
               FROM t, f GROUP BY fold ORDER BY fold";
    assert_eq!(numbers(&engine, sql).await, [0.0, 167.0, 166.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn medians_are_the_same_past_the_memory_limit() {
    // 20,000 rows of 40 values take 10 MB, and 6 MB more to sort.
    let sql = "SELECT unnest(vector_to_array(scale(scale_fit(sparse_vector(40, range(40), range(value, value + 40)), {method: 'robust'}),
                                                 sparse_vector(40, []))))
               FROM range(20000)";
    assert_same_when_tight(6, sql, 0.0).await;
}
