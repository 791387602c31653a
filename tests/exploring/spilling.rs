//! Past the memory limit the answers stay exact, or the function refuses with the mend.

use ctrsql::datafusion::execution::memory_pool::MemoryConsumer;

use crate::modelling::spilling::tight_engine;
use crate::modelling::{assert_near, numbers, quiet_engine, rows};

#[tokio::test(flavor = "multi_thread")]
async fn a_million_levels_are_counted_in_a_megabyte() {
    // Each batch becomes a run on disk, and they are too many to merge at once. Values below 1,000 occur twice.
    let sql = "CREATE VIEW t AS SELECT value % 1000000 AS x FROM range(1001000);
               SELECT levels, min, median, max, mode, mode_count FROM profile(t)";
    assert_eq!(numbers(&tight_engine(1), sql).await, [1e6, 0.0, 499_499.5, 999_999.0, 0.0, 2.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn short_and_long_texts_spill() {
    let engine = tight_engine(2);
    let table = |name: &str, range: &str| {
        format!(
            "CREATE VIEW {name} AS SELECT value AS x, value % 2 AS click,
               CASE WHEN value % 3 = 0 THEN 'https://example.com/' ELSE '' END || value AS id FROM range({range});"
        )
    };
    rows(&engine, &(table("a", "40000") + &table("b", "10000, 50000"))).await;
    let sql = "SELECT unseen_share, unseen_levels, pooled_levels, coalesce(ks, -1) FROM drift(a, b, {exclude: 'click'})";
    assert_eq!(numbers(&engine, sql).await, [0.25, 10_000.0, 0.0, 0.25, 0.25, 10_000.0, 49_900.0, -1.0]);
    let sql =
        "SELECT levels, pooled_levels, degrees_of_freedom FROM rank_features(a, click, {include: 'id'})";
    assert_eq!(numbers(&engine, sql).await, [40_000.0, 39_900.0, 100.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn scores_are_walked_from_disk() {
    // With weights, 200,000 scores take 3 MB. The upper quarter clicks, and so does every other row below it.
    let engine = tight_engine(2);
    let sql = "CREATE VIEW t AS SELECT value >= 150000 OR value % 2 = 1 AS click, value / 2e5 AS p, 2 AS n FROM range(200000);
               SELECT m.tp, m.fp, m.auc FROM (SELECT binary_metrics(click, p, n) AS m FROM t)";
    let auc = (50_000.0 + 75_001.0 / 2.0) / 125_000.0;
    assert_near(&numbers(&engine, sql).await, &[150_000.0, 50_000.0, auc], 1e-9);
    let sql = "SELECT actual_rate FROM deciles(t, click, p, {weight: 'n', groups: 4})";
    assert_eq!(numbers(&engine, sql).await, [1.0, 0.5, 0.5, 0.5]);
}

#[tokio::test(flavor = "multi_thread")]
async fn whole_rows_are_sorted_on_disk() {
    // Each takes 2 to 3 MB.
    for call in
        ["group_auc(who, click, a)", "ndcg(who, click, a, {k: 9})", "auc_test(click, a, b)['standard_error']"]
    {
        let sql = format!(
            "SELECT {call} FROM (SELECT value % 1000 AS who, value % 7 < 2 AS click, value % 499 AS b,
                                        value % 1013 + 90 * (value % 7 < 2)::INT AS a FROM range(100000))"
        );
        assert_eq!(numbers(&tight_engine(1), &sql).await, numbers(&quiet_engine(2), &sql).await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn scores_spill_when_others_hold_all_the_memory() {
    let engine = tight_engine(2);
    let others = MemoryConsumer::new("others").register(&engine.context().runtime_env().memory_pool);
    others.grow(2 << 20);
    // The kth of 100,000 clicks outscores k of the 100,000 other rows.
    let sql = "SELECT auc(value % 2, value / 2e5, 2) FROM range(200000)";
    assert_near(&numbers(&engine, sql).await, &[100_001.0 / 200_000.0], 1e-9);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_spill_is_refused() {
    let engine = tight_engine(1);
    let view = "CREATE VIEW t AS SELECT value AS x, -value AS y, value % 2 AS click, sparse_vector(200000, [value]) AS v
                FROM range(150000)";
    rows(&engine, view).await;
    rows(&engine, "CREATE VIEW few AS SELECT * FROM t LIMIT 45000").await;
    for (call, mend) in [
        ("correlations(t, {method: 'spearman'})", "sample the rows"),
        ("histogram(few, x, {numbers: 'category', max_levels: 1000000})", "lower max_levels"),
        ("roc_curve(few, click, x, {max_points: 1000000})", "lower max_points"),
        ("feature_counts(few, v)", "raise min_count"),
    ] {
        let error = engine.query(&format!("SELECT * FROM {call}")).await.unwrap_err().to_string();
        let (name, _) = call.split_once('(').unwrap();
        assert!([name, mend, "raise --memory-limit"].iter().all(|part| error.contains(part)), "{error}");
    }
}
