//! Seeded random tables with ties and gaps, against DataFusion's own aggregates and against identities.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array};
use ctrsql::datafusion::prelude::SessionContext;
use fastrand::Rng;

use super::stock_context::{context, run};
use crate::modelling::{assert_near, set_table};

/// `click`, `p`, `x` and `z`.
type Row = [Option<f64>; 4];

fn random_rows(seed: u64) -> Vec<Row> {
    let mut rng = Rng::with_seed(seed);
    let (count, levels) = (rng.usize(100..400), [4, 30, 1000][seed as usize % 3]);
    let row = |_| {
        let p = f64::from(rng.u32(1..levels)) / f64::from(levels);
        let x = f64::from(rng.u32(0..levels)) - 2.5;
        let cells = [f64::from(rng.f64() < p), p, x, x * p + f64::from(rng.u8(0..3))];
        cells.map(|cell| (rng.f64() < 0.9).then_some(cell))
    };
    (0..count).map(row).collect()
}

fn load(ctx: &SessionContext, rows: &[Row], partitions: usize) {
    let column =
        |place: usize| Arc::new(rows.iter().map(|row| row[place]).collect::<Float64Array>()) as ArrayRef;
    set_table(ctx, ["click", "p", "x", "z"].into_iter().zip((0..4).map(column)).collect(), partitions);
}

async fn numbers(ctx: &SessionContext, sql: &str) -> Vec<f64> {
    let numbers: Vec<f64> = run(ctx, sql).await.iter().flatten().map(|cell| cell.parse().unwrap()).collect();
    assert!(!numbers.is_empty(), "{sql}");
    numbers
}

async fn assert_agree(ctx: &SessionContext, pairs: &[(&str, &str)]) {
    for (ours, theirs) in pairs {
        assert_near(&numbers(ctx, ours).await, &numbers(ctx, theirs).await, 1e-9);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn statistics_agree_with_plain_sql() {
    let ctx = context(50);
    let pairs = [
        (
            "SELECT rows - missing, levels, mean, stddev, min, q25, median, q75, max FROM profile(t) WHERE name = 'x'",
            "SELECT count(x), count(DISTINCT x), avg(x), stddev(x), min(x), percentile_cont(x, 0.25), median(x),
                    percentile_cont(x, 0.75), max(x) FROM t",
        ),
        ("SELECT correlation FROM correlations(t) WHERE a = 'x' AND b = 'z'", "SELECT corr(x, z) FROM t"),
        (
            "SELECT correlation FROM correlations(t, {method: 'spearman'}) WHERE a = 'z' AND b = 'x'",
            "SELECT corr(a, b) FROM (SELECT rank() OVER (ORDER BY x) + count(*) OVER (PARTITION BY x) / 2.0 AS a,
                                            rank() OVER (ORDER BY z) + count(*) OVER (PARTITION BY z) / 2.0 AS b
                                     FROM t WHERE x + z IS NOT NULL)",
        ),
        ("SELECT r2 FROM vif(t, {include: ['x', 'z']}) LIMIT 1", "SELECT regr_r2(x, z) FROM t"),
        (
            "SELECT m['auc'], m['log_loss'], m['brier'], m['tp'] FROM (SELECT binary_metrics(click, p) AS m FROM t)",
            "SELECT auc(click, p), log_loss(click, p), avg(pow(click - p, 2)), sum(click) FILTER (WHERE p >= 0.5) FROM t",
        ),
    ];
    for seed in 0..3 {
        load(&ctx, &random_rows(seed), 3);
        assert_agree(&ctx, &pairs).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thinned_curve_keeps_exact_points_and_the_best() {
    let ctx = context(50);
    for (seed, most) in [(1, 5), (2, 6), (5, 20), (8, 50)] {
        load(&ctx, &random_rows(seed), 2);
        for (curve, best) in [("pr_curve", "max(f1)"), ("roc_curve", "max(abs(tpr - fpr))")] {
            let [whole, thinned] =
                [1000, most].map(|most| format!("{curve}(t, click, p, {{max_points: {most}}})"));
            let all = run(&ctx, &format!("SELECT * FROM {whole}")).await;
            let kept = run(&ctx, &format!("SELECT * FROM {thinned}")).await;
            assert!(kept.len() <= most && kept.len() >= most / 2 && all.len() > most, "{kept:?}");
            assert_eq!(all.iter().filter(|point| kept.contains(point)).cloned().collect::<Vec<_>>(), kept);
            assert_eq!((kept.first(), kept.last()), (all.first(), all.last()));
            let [whole, thinned] = [whole, thinned].map(|call| format!("SELECT {best} FROM {call}"));
            assert_eq!(run(&ctx, &whole).await, run(&ctx, &thinned).await);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_order_of_rows_changes_no_digit() {
    let ctx = context(50);
    for seed in 0..3 {
        let (mut rows, mut results) = (random_rows(seed), Vec::new());
        for partitions in [1, 4] {
            Rng::with_seed(seed).shuffle(&mut rows);
            load(&ctx, &rows, partitions);
            let mut result = run(&ctx, "SELECT binary_metrics(click, p) FROM t").await;
            for call in [
                "profile(t)",
                "histogram(t, x, {numbers: 'category', max_levels: 7})",
                "rank_features(t, click)",
                "deciles(t, click, p)",
                "pr_curve(t, click, p, {max_points: 10})",
            ] {
                result.extend(run(&ctx, &format!("SELECT * FROM {call}")).await);
            }
            results.push(result);
        }
        assert_eq!(results[0], results[1]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rolled_up_log_gives_the_raw_rows_results() {
    let ctx = context(50);
    for seed in 0..3 {
        load(&ctx, &random_rows(seed), 3);
        run(
            &ctx,
            "CREATE OR REPLACE TABLE r AS SELECT avg(click) AS click, p, count(click) AS n FROM t GROUP BY p",
        )
        .await;
        for sql in [
            "SELECT rows, positives, woe FROM woe(?, p, click?)",
            "SELECT information_value, chi_square, p_value FROM rank_features(?, click?) WHERE name = 'p'",
            "SELECT * FROM deciles(?, click, p?)",
            "SELECT * FROM pr_curve(?, click, p?)",
        ] {
            let fill = |table: &str, options: &str| sql.replacen('?', table, 1).replace('?', options);
            assert_agree(&ctx, &[(&fill("r", ", {weight: 'n'}"), &fill("t", ""))]).await;
        }
    }
}
