//! Figures from Spark 4.3.0 and scikit-learn 1.9.1 on real logs, and from scikit-learn and SciPy on their twins.

use std::collections::BTreeMap;

use ctrsql::Engine;

use super::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

const AVAZU_COLUMNS: &str = "exclude: ['id', 'click', 'hour', 'device_id', 'device_ip']";
const CRITEO_NAMES: &str = "names: ['label', 'I1..I13', 'C1..C26']";

/// How far `l2: 'auto'` may be from the test log loss of the penalty that is best in hindsight. On a twin it
/// has only a few hundred rows to choose by.
const AUTO_MARGIN: f64 = 0.004;

/// Partitions, and the order of the rows.
const ARRANGEMENTS: [(usize, &str); 3] = [(1, "ASC"), (7, "ASC"), (7, "DESC")];

/// An engine whose table `train` holds the file's rows in this arrangement.
async fn arranged(path: &str, (partitions, order): (usize, &str)) -> Engine {
    let engine = quiet_engine(partitions);
    let sql = format!(
        "SELECT * EXCLUDE (row_number) FROM read_csv('{path}', {{row_number: true}}) ORDER BY row_number {order}"
    );
    let batches = engine.query(&sql).await.unwrap();
    let whole = ctrsql::datafusion::arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap();
    let names = whole.schema_ref().fields().iter().map(|field| field.name().as_str());
    super::set_table(engine.context(), names.zip(whole.columns().iter().cloned()).collect(), partitions);
    engine.query("CREATE VIEW train AS SELECT * FROM t").await.unwrap();
    engine
}

async fn check_avazu_features(file: Files, first_indices: &[f64], levels: f64) {
    let engine = arranged(&file("avazu/train"), ARRANGEMENTS[0]).await;
    let first = format!(
        "SELECT unnest(vector_indices(hash_features(*, {{{AVAZU_COLUMNS}, numbers: 'category', buckets: 10000}}))) FROM (SELECT * FROM train LIMIT 1)"
    );
    assert_eq!(numbers(&engine, &first).await, first_indices);
    assert_eq!(
        numbers(&engine, &format!("SELECT one_hot_fit(*, {{{AVAZU_COLUMNS}}})['features'] FROM train")).await,
        [levels]
    );
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn avazu_features_are_sparks() {
    let spark = [
        365, 1228, 1289, 1524, 1695, 3161, 4173, 4489, 4777, 5205, 5619, 6529, 7337, 7628, 8665, 8878, 9580,
        9676, 9843,
    ];
    check_avazu_features(real_file, &spark.map(f64::from), 5212.0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn avazu_features_on_the_twin() {
    check_avazu_features(twin_file, &figure::<Vec<_>>("avazu_first_indices"), figure("avazu_levels")).await;
}

/// Each fit has its options, objective, non-zero weights, test AUC and test log loss.
async fn check_avazu_fits(file: Files, fits: &[(&str, f64, f64, f64, f64)]) {
    let features = format!("hash_features(*, {{{AVAZU_COLUMNS}, numbers: 'category', buckets: 10000}})");
    for arrangement in ARRANGEMENTS {
        let engine = arranged(&file("avazu/train"), arrangement).await;
        rows(
            &engine,
            &format!(
                "CREATE TABLE test AS SELECT click, {features} AS v FROM read_csv('{}')",
                file("avazu/test.gz")
            ),
        )
        .await;
        for &(options, objective, nonzero, auc, log_loss) in fits {
            let sql = format!(
                "CREATE OR REPLACE TABLE m AS SELECT logreg_train({features}, click, {{{options}}}) AS model FROM train;
                 SELECT max(model.loss), max(model.nonzero_weights), min(model.converged::INT),
                        auc(click, logreg_predict(model, v)), log_loss(click, logreg_predict(model, v))
                 FROM test, m"
            );
            let found = numbers(&engine, &sql).await;
            assert_near(&found[..1], &[objective], 1e-6);
            assert_near(&found[1..2], &[nonzero], 0.02 * nonzero);
            assert_near(&found[2..], &[1.0, auc, log_loss], 1e-4);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn avazu_fits_are_sparks() {
    let spark = [
        ("l2: 3e-4", 0.40158344, 4046.0, 0.729961, 0.399343),
        ("l1: 2e-4, l2: 2e-4", 0.41936317, 220.0, 0.722153, 0.403137),
        ("l2: 0.1, standardize: true", 0.38393700, 4046.0, 0.713617, 0.408897),
        ("l1: 0.002, l2: 0.008, standardize: true", 0.40860030, 1098.0, 0.726570, 0.403678),
    ];
    check_avazu_fits(real_file, &spark).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn avazu_fits_on_the_twin() {
    let scipy: BTreeMap<String, [f64; 4]> = figure("avazu_fits");
    let fits = scipy.iter().map(|(options, fit)| (options.as_str(), fit[0], fit[1], fit[2], fit[3]));
    check_avazu_fits(twin_file, &fits.collect::<Vec<_>>()).await;
}

async fn check_bank_regression(file: Files, weights: [f64; 8], auc_and_log_loss: &[f64], levels: &[&str]) {
    let features = "vector(age, balance, day, duration, campaign, pdays, previous)";
    for arrangement in ARRANGEMENTS {
        let engine = arranged(&file("bank/bank-full.csv"), arrangement).await;
        let sql = format!(
            "CREATE TABLE m AS SELECT logreg_train({features}, y = 'yes', {{l2: 0}}) AS model FROM train;
             SELECT weight FROM model_weights(m)"
        );
        let ratios: Vec<f64> =
            numbers(&engine, &sql).await.iter().zip(weights).map(|(ours, theirs)| ours / theirs).collect();
        assert_near(&ratios, &[1.0; 8], 1e-5);
        let sql = format!(
            "SELECT auc(y = 'yes', p), log_loss(y = 'yes', p) FROM (SELECT y, logreg_predict(model, {features}) AS p FROM train, m)"
        );
        assert_near(&numbers(&engine, &sql).await, auc_and_log_loss, 1e-6);
        let sql = "CREATE TABLE e AS SELECT one_hot_fit(education) AS encoder FROM train; SELECT value FROM vocabulary(e)";
        assert_eq!(rows(&engine, sql).await.concat(), levels);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn the_unscaled_bank_regression_is_sparks() {
    let spark =
        [-3.469904, 0.00795925, 0.0000371814, -0.00164985, 0.00363720, -0.128043, 0.00211357, 0.0859383];
    let levels = ["secondary", "tertiary", "primary", "unknown"];
    check_bank_regression(real_file, spark, &[0.830444, 0.293206], &levels).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_unscaled_bank_regression_on_the_twin() {
    let (metrics, levels): (Vec<f64>, [String; 4]) =
        (figure("bank_metrics"), figure("bank_education_levels"));
    let levels = levels.each_ref().map(String::as_str);
    check_bank_regression(twin_file, figure("bank_logistic_weights"), &metrics[..2], &levels).await;
}

/// The test AUC and log loss, and the l2, of a one-hot model of the table `train`.
async fn one_hot_fit(engine: &Engine, test: &str, label: &str, encoding: &str, training: &str) -> Vec<f64> {
    let sql = format!(
        "CREATE OR REPLACE TABLE e AS SELECT one_hot_fit(*, {{{encoding}}}) AS encoder FROM train;
         CREATE OR REPLACE TABLE m AS SELECT logreg_train(one_hot(encoder, *), {label}{training}) AS model FROM train, e;
         SELECT auc({label}, p), log_loss({label}, p), max(l2)
         FROM (SELECT {label}, model.l2 AS l2, logreg_predict(model, one_hot(encoder, *)) AS p FROM {test}, e, m)"
    );
    numbers(engine, &sql).await
}

async fn check_criteo_one_hot(file: Files, levels: f64, l2: &str, at_l2: [f64; 2], most_log_loss: f64) {
    let engine = quiet_engine(2);
    let read = |name| format!("read_csv('{}', {{{CRITEO_NAMES}}})", file(name));
    rows(&engine, &format!("CREATE TABLE train AS SELECT * FROM {}", read("criteo/train.txt"))).await;
    assert_eq!(
        numbers(&engine, "SELECT one_hot_fit(*, {exclude: 'label'})['features'] FROM train").await,
        [levels]
    );
    let (test, encoding) = (read("criteo/test.txt"), "exclude: 'label', numbers: 'log_bin'");
    let fixed = one_hot_fit(&engine, &test, "label", encoding, &format!(", {{l2: {l2}}}")).await;
    assert_near(&fixed[..2], &at_l2, 1e-5);
    let automatic = one_hot_fit(&engine, &test, "label", encoding, "").await;
    assert!(automatic[1] <= most_log_loss, "{automatic:?}");
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn criteo_one_hot_is_scikit_learns_and_auto_is_near_its_best() {
    // scikit-learn at C = 1/20, with no feature for an empty cell.
    check_criteo_one_hot(real_file, 71857.0, "20.0 / 14824", [0.756987, 0.484739], 0.4850).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn criteo_one_hot_on_the_twin() {
    let most_log_loss = figure::<f64>("criteo_best_log_loss") + AUTO_MARGIN;
    check_criteo_one_hot(
        twin_file,
        figure("criteo_levels"),
        "20.0 / 2000",
        figure("criteo_one_hot"),
        most_log_loss,
    )
    .await;
}

async fn check_auto_on_avazu(file: Files, most_log_loss: f64) {
    let test = format!("read_csv('{}')", file("avazu/test.gz"));
    let mut fits = Vec::new();
    for arrangement in [ARRANGEMENTS[0], ARRANGEMENTS[2]] {
        fits.push(
            one_hot_fit(
                &arranged(&file("avazu/train"), arrangement).await,
                &test,
                "click",
                AVAZU_COLUMNS,
                "",
            )
            .await,
        );
    }
    assert!(fits[0][1] <= most_log_loss, "{fits:?}");
    assert_near(&fits[0], &fits[1], 1e-6);
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn auto_does_well_on_avazu_in_any_arrangement() {
    check_auto_on_avazu(real_file, 0.4015).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn auto_does_well_on_the_avazu_twin() {
    check_auto_on_avazu(twin_file, figure::<f64>("avazu_best_log_loss") + AUTO_MARGIN).await;
}
