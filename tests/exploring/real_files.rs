//! Real data, against the figures of Spark, scikit-learn and SciPy.

use ctrsql::Engine;

use crate::modelling::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;

async fn bank() -> Engine {
    let engine = quiet_engine(2);
    let file = real_file("bank/bank-full.csv");
    rows(&engine, &format!("CREATE TABLE bank AS SELECT * REPLACE (y = 'yes' AS y) FROM '{file}'")).await;
    engine
}

async fn assert_five_digits(engine: &Engine, sql: &str, expected: &[f64]) {
    let found = numbers(engine, sql).await;
    assert_eq!(found.len(), expected.len(), "{sql}");
    let ratios: Vec<f64> = found.iter().zip(expected).map(|(ours, theirs)| ours / theirs).collect();
    assert_near(&ratios, &vec![1.0; expected.len()], 5e-6);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn associations_are_scipys() {
    let engine = bank().await;
    let ranking = "SELECT * FROM rank_features(bank, y, {include: ['education', 'poutcome', 'month']})";
    rows(&engine, &format!("CREATE TABLE ranked AS {ranking}")).await;
    for (sql, expected) in [
        ("SELECT information_value FROM ranked", &[0.514609, 0.436131, 0.0501119][..]),
        ("SELECT chi_square, degrees_of_freedom FROM ranked WHERE name = 'month'", &[3061.839, 11.0]),
        ("SELECT chi_square, degrees_of_freedom FROM ranked WHERE name = 'education'", &[238.9235, 3.0]),
        ("SELECT round(p_value * 1e51, 4) FROM ranked WHERE name = 'education'", &[1.6267]),
        ("SELECT sum(information_value) FROM woe(bank, poutcome, y)", &[0.514609]),
        (
            "SELECT correlation FROM correlations(bank, {method: 'spearman', include: ['age', 'balance']}) WHERE a < b",
            &[0.0963803],
        ),
        // The regression of balance on the other six numbers.
        ("SELECT r2 FROM vif(bank, {exclude: 'y'}) WHERE name = 'balance'", &[0.0105681]),
    ] {
        assert_five_digits(&engine, sql, expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn metrics_are_scikit_learns() {
    let engine = bank().await;
    let features = "vector(age, balance, day, duration, campaign, pdays, previous)";
    let sql = format!(
        "CREATE TABLE ctr AS SELECT logreg_train({features}, y, {{l2: 0}}) AS model FROM bank;
         CREATE TABLE scored AS SELECT y, logreg_predict(model, {features}) AS p FROM bank, ctr;
         CREATE TABLE measured AS SELECT binary_metrics(y, p) AS m FROM scored;
         SELECT m.tn, m.fp, m.fn, m.tp FROM measured"
    );
    assert_eq!(numbers(&engine, &sql).await, [39289.0, 633.0, 4382.0, 907.0]);
    let sql = "SELECT m.auc, m.log_loss, m.average_precision, m.ks, m.brier, m.f1 FROM measured";
    assert_five_digits(&engine, sql, &[0.830444, 0.293206, 0.406624, 0.502792, 0.0857193, 0.265632]).await;
    assert_five_digits(&engine, "SELECT max(tpr - fpr) FROM roc_curve(scored, y, p)", &[0.502792]).await;
    let sql = "SELECT m.r2, m.rmse FROM (
                 SELECT regression_metrics(balance, 124.9213 + 28.08397 * age + 3.305546 * day + 0.2488284 * duration
                                                    - 14.14268 * campaign - 0.0824881 * pdays + 23.46299 * previous) AS m
                 FROM bank)";
    assert_five_digits(&engine, sql, &[0.0105681, 3028.601]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn the_criteo_profile_has_the_known_counts() {
    let sql = format!(
        "CREATE VIEW clicks AS SELECT * FROM read_csv('{}', {{names: ['label', 'I1..I13', 'C1..C26']}});
         SELECT sum(levels), max(levels) FILTER (WHERE name = 'C3'), max(missing) FILTER (WHERE name = 'I12'),
                max(missing) FILTER (WHERE name = 'C22'), max(mean) FILTER (WHERE name = 'I5')
         FROM profile(clicks, {{exclude: 'label'}})",
        real_file("criteo/train.txt")
    );
    assert_near(
        &numbers(&quiet_engine(2), &sql).await,
        &[71857.0, 8275.0, 11448.0, 11803.0, 17711.4605],
        5e-5,
    );
}
