//! Figures from Spark 4.3.0 and scikit-learn 1.9.1 on real logs.

use ctrsql::Engine;

use super::{assert_near, numbers, quiet_engine, rows};
use crate::support::real_file;

const AVAZU_COLUMNS: &str = "exclude: ['id', 'click', 'hour', 'device_id', 'device_ip']";
const CRITEO_NAMES: &str = "names: ['label', 'I1..I13', 'C1..C26']";

/// Partitions, and the order of the rows.
const ARRANGEMENTS: [(usize, &str); 3] = [(1, "ASC"), (7, "ASC"), (7, "DESC")];

/// An engine whose table `train` holds the file's rows in this arrangement.
async fn arranged(file: &str, (partitions, order): (usize, &str)) -> Engine {
    let engine = quiet_engine(partitions);
    let sql = format!(
        "SELECT * EXCLUDE (row_number) FROM read_csv('{}', {{row_number: true}}) ORDER BY row_number {order}",
        real_file(file)
    );
    let batches = engine.query(&sql).await.unwrap();
    let whole = ctrsql::datafusion::arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap();
    let names = whole.schema_ref().fields().iter().map(|field| field.name().as_str());
    super::set_table(engine.context(), names.zip(whole.columns().iter().cloned()).collect(), partitions);
    engine.query("CREATE VIEW train AS SELECT * FROM t").await.unwrap();
    engine
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn avazu_features_are_sparks() {
    let engine = arranged("avazu/train", ARRANGEMENTS[0]).await;
    let first = format!(
        "SELECT unnest(vector_indices(hash_features(*, {{{AVAZU_COLUMNS}, numbers: 'category', buckets: 10000}}))) FROM (SELECT * FROM train LIMIT 1)"
    );
    let spark = [
        365, 1228, 1289, 1524, 1695, 3161, 4173, 4489, 4777, 5205, 5619, 6529, 7337, 7628, 8665, 8878, 9580,
        9676, 9843,
    ];
    assert_eq!(numbers(&engine, &first).await, spark.map(f64::from));
    assert_eq!(
        numbers(&engine, &format!("SELECT one_hot_fit(*, {{{AVAZU_COLUMNS}}})['features'] FROM train")).await,
        [5212.0]
    );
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
    let features = format!("hash_features(*, {{{AVAZU_COLUMNS}, numbers: 'category', buckets: 10000}})");
    for arrangement in ARRANGEMENTS {
        let engine = arranged("avazu/train", arrangement).await;
        rows(
            &engine,
            &format!(
                "CREATE TABLE test AS SELECT click, {features} AS v FROM read_csv('{}')",
                real_file("avazu/test.gz")
            ),
        )
        .await;
        for (options, objective, nonzero, auc, log_loss) in spark {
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
async fn the_unscaled_bank_regression_is_sparks() {
    let spark =
        [-3.469904, 0.00795925, 0.0000371814, -0.00164985, 0.00363720, -0.128043, 0.00211357, 0.0859383];
    let features = "vector(age, balance, day, duration, campaign, pdays, previous)";
    for arrangement in ARRANGEMENTS {
        let engine = arranged("bank/bank-full.csv", arrangement).await;
        let sql = format!(
            "CREATE TABLE m AS SELECT logreg_train({features}, y = 'yes', {{l2: 0}}) AS model FROM train;
             SELECT weight FROM model_weights(m)"
        );
        let ratios: Vec<f64> =
            numbers(&engine, &sql).await.iter().zip(spark).map(|(ours, theirs)| ours / theirs).collect();
        assert_near(&ratios, &[1.0; 8], 1e-5);
        let sql = format!(
            "SELECT auc(y = 'yes', p), log_loss(y = 'yes', p) FROM (SELECT y, logreg_predict(model, {features}) AS p FROM train, m)"
        );
        assert_near(&numbers(&engine, &sql).await, &[0.830444, 0.293206], 1e-6);
        let sql = "CREATE TABLE e AS SELECT one_hot_fit(education) AS encoder FROM train; SELECT value FROM vocabulary(e)";
        assert_eq!(rows(&engine, sql).await.concat(), ["secondary", "tertiary", "primary", "unknown"]);
    }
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

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn criteo_one_hot_is_scikit_learns_and_auto_is_near_its_best() {
    let engine = quiet_engine(2);
    let read = |file| format!("read_csv('{}', {{{CRITEO_NAMES}}})", real_file(file));
    rows(&engine, &format!("CREATE TABLE train AS SELECT * FROM {}", read("criteo/train.txt"))).await;
    assert_eq!(
        numbers(&engine, "SELECT one_hot_fit(*, {exclude: 'label'})['features'] FROM train").await,
        [71857.0]
    );
    let (test, encoding) = (read("criteo/test.txt"), "exclude: 'label', numbers: 'log_bin'");
    let fixed = one_hot_fit(&engine, &test, "label", encoding, ", {l2: 20.0 / 14824}").await;
    // scikit-learn at C = 1/20, with no feature for an empty cell.
    assert_near(&fixed[..2], &[0.756987, 0.484739], 1e-5);
    let automatic = one_hot_fit(&engine, &test, "label", encoding, "").await;
    assert!(automatic[1] <= 0.4850, "{automatic:?}");
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn auto_does_well_on_avazu_in_any_arrangement() {
    let test = format!("read_csv('{}')", real_file("avazu/test.gz"));
    let mut fits = Vec::new();
    for arrangement in [ARRANGEMENTS[0], ARRANGEMENTS[2]] {
        fits.push(
            one_hot_fit(&arranged("avazu/train", arrangement).await, &test, "click", AVAZU_COLUMNS, "").await,
        );
    }
    assert!(fits[0][1] <= 0.4015, "{fits:?}");
    assert_near(&fits[0], &fits[1], 1e-6);
}
