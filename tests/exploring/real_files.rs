//! Real data and its twins, against the figures of Spark, scikit-learn and SciPy.

use ctrsql::Engine;

use crate::modelling::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

async fn bank(file: Files) -> Engine {
    let engine = quiet_engine(2);
    let path = file("bank/bank-full.csv");
    rows(&engine, &format!("CREATE TABLE bank AS SELECT * REPLACE (y = 'yes' AS y) FROM '{path}'")).await;
    engine
}

async fn assert_five_digits(engine: &Engine, sql: &str, expected: &[f64]) {
    let found = numbers(engine, sql).await;
    assert_eq!(found.len(), expected.len(), "{sql}");
    let ratios: Vec<f64> = found.iter().zip(expected).map(|(ours, theirs)| ours / theirs).collect();
    assert_near(&ratios, &vec![1.0; expected.len()], 5e-6);
}

async fn check_associations(file: Files, p_value: &str, expected: [&[f64]; 7]) {
    let engine = bank(file).await;
    let ranking = "SELECT * FROM rank_features(bank, y, {include: ['education', 'poutcome', 'month']})";
    rows(&engine, &format!("CREATE TABLE ranked AS {ranking}")).await;
    let queries = [
        "SELECT information_value FROM ranked",
        "SELECT chi_square, degrees_of_freedom FROM ranked WHERE name = 'month'",
        "SELECT chi_square, degrees_of_freedom FROM ranked WHERE name = 'education'",
        &format!("SELECT {p_value} FROM ranked WHERE name = 'education'"),
        "SELECT sum(information_value) FROM woe(bank, poutcome, y)",
        "SELECT correlation FROM correlations(bank, {method: 'spearman', include: ['age', 'balance']}) WHERE a < b",
        // The regression of balance on the other six numbers.
        "SELECT r2 FROM vif(bank, {exclude: 'y'}) WHERE name = 'balance'",
    ];
    for (sql, expected) in queries.into_iter().zip(expected) {
        assert_five_digits(&engine, sql, expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn associations_are_scipys() {
    let expected: [&[f64]; 7] = [
        &[0.514609, 0.436131, 0.0501119],
        &[3061.839, 11.0],
        &[238.9235, 3.0],
        &[1.6267],
        &[0.514609],
        &[0.0963803],
        &[0.0105681],
    ];
    check_associations(real_file, "round(p_value * 1e51, 4)", expected).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn associations_on_the_twin() {
    let expected: [&[f64]; 7] = [
        &figure::<[f64; 3]>("bank_information_values"),
        &figure::<[f64; 2]>("bank_month_chi_square"),
        &figure::<[f64; 2]>("bank_education_chi_square"),
        &[figure("bank_education_p_value")],
        &[figure("bank_poutcome_information_value")],
        &[figure("bank_spearman")],
        &figure::<[f64; 2]>("bank_linear_metrics")[..1],
    ];
    check_associations(twin_file, "p_value", expected).await;
}

async fn check_metrics(
    file: Files,
    confusion: [f64; 4],
    metrics: [f64; 6],
    linear_weights: [f64; 7],
    r2_and_rmse: [f64; 2],
) {
    let engine = bank(file).await;
    let features = "vector(age, balance, day, duration, campaign, pdays, previous)";
    let sql = format!(
        "CREATE TABLE ctr AS SELECT logreg_train({features}, y, {{l2: 0}}) AS model FROM bank;
         CREATE TABLE scored AS SELECT y, logreg_predict(model, {features}) AS p FROM bank, ctr;
         CREATE TABLE measured AS SELECT binary_metrics(y, p) AS m FROM scored;
         SELECT m.tn, m.fp, m.fn, m.tp FROM measured"
    );
    assert_eq!(numbers(&engine, &sql).await, confusion);
    let sql = "SELECT m.auc, m.log_loss, m.average_precision, m.ks, m.brier, m.f1 FROM measured";
    assert_five_digits(&engine, sql, &metrics).await;
    assert_five_digits(&engine, "SELECT max(tpr - fpr) FROM roc_curve(scored, y, p)", &[metrics[3]]).await;
    let terms = ["1", "age", "day", "duration", "campaign", "pdays", "previous"].iter().zip(linear_weights);
    let prediction =
        terms.map(|(column, weight)| format!("({weight}) * {column}")).collect::<Vec<_>>().join(" + ");
    let sql =
        format!("SELECT m.r2, m.rmse FROM (SELECT regression_metrics(balance, {prediction}) AS m FROM bank)");
    assert_five_digits(&engine, &sql, &r2_and_rmse).await;
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn metrics_are_scikit_learns() {
    let confusion = [39289.0, 633.0, 4382.0, 907.0];
    let metrics = [0.830444, 0.293206, 0.406624, 0.502792, 0.0857193, 0.265632];
    let linear_weights = [124.9213, 28.08397, 3.305546, 0.2488284, -14.14268, -0.0824881, 23.46299];
    check_metrics(real_file, confusion, metrics, linear_weights, [0.0105681, 3028.601]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_on_the_twin() {
    let (confusion, metrics) = (figure("bank_confusion"), figure("bank_metrics"));
    check_metrics(
        twin_file,
        confusion,
        metrics,
        figure("bank_linear_weights"),
        figure("bank_linear_metrics"),
    )
    .await;
}

async fn check_criteo_profile(file: Files, expected: [f64; 5]) {
    let sql = format!(
        "CREATE VIEW clicks AS SELECT * FROM read_csv('{}', {{names: ['label', 'I1..I13', 'C1..C26']}});
         SELECT sum(levels), max(levels) FILTER (WHERE name = 'C3'), max(missing) FILTER (WHERE name = 'I12'),
                max(missing) FILTER (WHERE name = 'C22'), max(mean) FILTER (WHERE name = 'I5')
         FROM profile(clicks, {{exclude: 'label'}})",
        file("criteo/train.txt")
    );
    assert_near(&numbers(&quiet_engine(2), &sql).await, &expected, 5e-5);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn the_criteo_profile_has_the_known_counts() {
    check_criteo_profile(real_file, [71857.0, 8275.0, 11448.0, 11803.0, 17711.4605]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_criteo_profile_on_the_twin() {
    check_criteo_profile(twin_file, figure("criteo_profile")).await;
}
