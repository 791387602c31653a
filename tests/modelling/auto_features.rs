//! The quality of `auto_features` with nothing set, and what must not affect its encoder.

use super::{numbers, quiet_engine, rows};
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

/// The test AUC and log loss of a learner on automatic features. `clicked` is an expression of `label`.
async fn measure(learner: &str, label: &str, clicked: &str, train: &str, test: &str) -> [f64; 2] {
    let script = format!(
        "CREATE TABLE train AS {train};
         CREATE TABLE recipe AS SELECT auto_features_fit(*, {{label: '{label}'}}) AS encoder FROM train;
         CREATE TABLE m AS SELECT {learner}(auto_features(encoder, train.*), {clicked}) AS model FROM train, recipe;
         SELECT auc({clicked}, p), log_loss({clicked}, p) FROM (SELECT {label}, predict(model, test.*) AS p FROM ({test}) AS test, m)"
    );
    numbers(&quiet_engine(2), &script).await.try_into().unwrap()
}

fn rows_of(path: &str, condition: &str) -> String {
    format!("SELECT * FROM '{path}' WHERE {condition}")
}

/// The bounds are a little below what scikit-learn and LightGBM reach on the same rows with features made by hand.
async fn check_logs(file: Files, criteo_loss: f64, bank_auc: f64, talkingdata_auc: f64) {
    let criteo =
        |name| format!("SELECT * FROM read_csv('{}', {{names: 'click,I1..I13,C1..C26'}})", file(name));
    let [_, loss] =
        measure("logreg_train", "click", "click", &criteo("criteo/train.txt"), &criteo("criteo/test.txt"))
            .await;
    assert!(loss <= criteo_loss, "Criteo: {loss}");

    let [train, test] = ["<>", "="]
        .map(|is| rows_of(&file("bank/bank-full.csv"), &format!("(age + day + duration) % 4 {is} 0")));
    let [auc, _] = measure("gbdt_train", "y", "y = 'yes'", &train, &test).await;
    assert!(auc >= bank_auc, "bank: {auc}");

    let [train, test] = ["<", ">="].map(|is| {
        rows_of(&file("talkingdata/train_sample.csv.gz"), &format!("click_time {is} '2017-11-09'"))
    });
    let test = format!("SELECT * EXCLUDE (attributed_time) FROM ({test})");
    let [auc, _] = measure("logreg_train", "is_attributed", "is_attributed", &train, &test).await;
    assert!(auc >= talkingdata_auc, "TalkingData: {auc}");
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn real_logs_need_nothing_but_their_label() {
    check_logs(real_file, 0.486, 0.932, 0.95).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn twins_need_nothing_but_their_label() {
    // On a thousand test rows, an AUC has a standard error of 0.01 to 0.02.
    let least_auc = |key| figure::<f64>(key) - 0.02;
    let criteo_loss = figure::<f64>("criteo_best_log_loss") + 0.005;
    check_logs(twin_file, criteo_loss, least_auc("bank_gbdt_auc"), least_auc("talkingdata_best_auc")).await;
}

/// A synthetic log whose true probability `truth` depends on a code, a skewed amount, an hour and a word.
fn synthetic(rows: std::ops::Range<usize>, strength: f64) -> String {
    format!(
        "SELECT *, stable_random(id, {{seed: 9}}) < truth AS click FROM (
           SELECT *, 1 / (1 + exp(1.5 - {strength} * (1.5 * (shop % 2) + sin(ln(amount)) + (date_part('hour', seen) < 8)::INT
                                                       + (title LIKE '%sale')::INT - 1.5))) AS truth
           FROM (SELECT value AS id, 7 * floor(30 * stable_random(value, {{seed: 1}}))::BIGINT AS shop,
                        exp(12 * stable_random(value, {{seed: 2}})) AS amount,
                        to_timestamp(1700000000 + floor(1e7 * stable_random(value, {{seed: 3}}))::BIGINT) AS seen,
                        'item ' || floor(200 * stable_random(value, {{seed: 4}})) || CASE WHEN value % 3 = 0 THEN ' on sale' ELSE '' END AS title
                 FROM range({}, {})))",
        rows.start, rows.end
    )
}

/// The log loss of the model, of the true probabilities, and of the constant click rate.
async fn synthetic_losses(strength: f64) -> [f64; 3] {
    let (train, test) = (synthetic(0..4000, strength), synthetic(4000..12_000, strength));
    let [_, loss] =
        measure("logreg_train", "click", "click", &format!("SELECT * EXCLUDE (truth) FROM ({train})"), &test)
            .await;
    let sql = format!(
        "SELECT log_loss(click, truth), log_loss(click, (SELECT avg(click::INT) FROM ({train}))) FROM ({test})"
    );
    let known = numbers(&quiet_engine(2), &sql).await;
    [loss, known[0], known[1]]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_synthetic_log_gives_most_of_what_its_true_probabilities_do() {
    let [loss, best, baseline] = synthetic_losses(1.0).await;
    assert!(baseline - loss > 0.8 * (baseline - best), "{loss} against {best} and {baseline}");
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_signal_the_model_is_the_baseline() {
    let [loss, _, baseline] = synthetic_losses(0.0).await;
    assert!(loss < baseline + 5e-4, "{loss} against {baseline}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_encoder_does_not_depend_on_threads_or_the_order_of_rows() {
    let mut digests = Vec::new();
    for (threads, order) in [(1, "id"), (3, "id DESC"), (4, "amount")] {
        // More rows than the sample holds.
        let sql = format!(
            "CREATE TABLE log AS SELECT * FROM ({}) ORDER BY {order};
             SELECT md5(encode(auto_features_fit(id, shop, amount, seen, click, {{label: 'click'}}).payload, 'hex')) FROM log",
            synthetic(0..30_000, 1.0)
        );
        digests.push(rows(&quiet_engine(threads), &sql).await);
    }
    assert!(digests.iter().all(|digest| *digest == digests[0]), "{digests:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn two_thousand_columns_train_and_score() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wide.csv");
    let mut random = fastrand::Rng::with_seed(5);
    let mut text = (0..2000).map(|column| format!("c{column},")).collect::<String>() + "click\n";
    for row in 0..30 {
        text.extend((0..2000).map(|_| format!("{},", random.u8(..4))));
        text += ["0\n", "1\n"][row % 2];
    }
    std::fs::write(&path, text).unwrap();
    let sql = format!(
        "CREATE TABLE log AS SELECT * FROM '{}';
         CREATE TABLE recipe AS SELECT auto_features_fit(*, {{label: 'click'}}) AS encoder FROM log;
         CREATE TABLE m AS SELECT logreg_train(auto_features(encoder, log.*), click, {{l2: 1}}) AS model FROM log, recipe;
         SELECT auc(click, predict(model, log.*)), (SELECT count(*) FROM column_roles(m)) FROM log, m",
        path.display()
    );
    // So many columns can tell any 30 rows apart.
    assert_eq!(numbers(&quiet_engine(1), &sql).await, [1.0, 2001.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn models_of_the_first_release_score_raw_columns() {
    let sql = "SELECT predict(hashed_model, t.*) - rate, predict(pipeline(one_hot_model, encoder), t.*) - rate
               FROM (SELECT *, CASE site WHEN 'a' THEN 0.5 ELSE 0.75 END AS rate FROM 'tests/fixtures/format_1/logreg.parquet') AS t";
    let differences = numbers(&quiet_engine(1), sql).await;
    assert!(
        !differences.is_empty() && differences.iter().all(|difference| difference.abs() < 1e-9),
        "{differences:?}"
    );
}
