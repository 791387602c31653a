//! `ctrsql::Model`, and serving a model with no script.

use ctrsql::datafusion::arrow::array::{AsArray, RecordBatch};
use ctrsql::datafusion::scalar::ScalarValue;
use ctrsql::{Model, Scorer};
use serde_json::Value;

use super::{MODEL, assert_has, column, run};
use crate::modelling::{assert_near, numbers, quiet_engine};

const LOG: &str = "CREATE TABLE log AS
    SELECT 's' || (value % 4) AS site, 100000 + value % 5 AS shop, CASE WHEN value % 8 > 0 THEN (value % 13 / 10.0)::REAL END AS price,
           to_timestamp(1700000000 + value * 5000) AS seen, ['t' || (value % 3), 'x'] AS tags, {os: 'os' || (value % 2)} AS device,
           MAP {'sport': value % 7 / 7.0} AS interests, value % 2 = 0 AS mobile, stable_random(value) < 0.1 + 0.2 * (value % 4) AS click
    FROM range(200);
    CREATE TABLE fitted AS SELECT auto_features_fit(*, {label: 'click'}) AS auto, one_hot_fit(site, shop, tags) AS levels FROM log;";

async fn model_of(engine: &ctrsql::Engine, script: &str) -> Model {
    Model::from_array(engine.query(&format!("{script} SELECT model FROM m")).await.unwrap()[0].column(0), 0)
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn sql_the_library_and_the_scorer_give_one_number() {
    let engine = quiet_engine(1);
    engine.query(LOG).await.unwrap();
    let log: RecordBatch = engine.query("SELECT * FROM log").await.unwrap().remove(0);
    let mut writer = ctrsql::datafusion::arrow::json::WriterBuilder::new()
        .with_explicit_nulls(true)
        .build::<_, ctrsql::datafusion::arrow::json::writer::JsonArray>(Vec::new());
    writer.write(&log).unwrap();
    writer.finish().unwrap();
    let json = String::from_utf8(writer.into_inner()).unwrap();
    for (features, stored) in [
        ("auto_features(auto, log.*)", "auto"),
        (
            "hash_features(site, shop::VARCHAR, tags, mobile, {hour: date_part('hour', seen) || '', log_shop: ln(shop)})",
            "NULL",
        ),
        ("vector_concat(one_hot(levels, log.*), vector(mobile, {price: coalesce(price, 0)}))", "levels"),
    ] {
        let train = format!(
            "CREATE OR REPLACE TABLE m AS SELECT pipeline(model, {stored}) AS model
             FROM (SELECT logreg_train({features}, click, {{l2: 0.01}}) AS model FROM log, fitted), fitted;"
        );
        let model = model_of(&engine, &train).await;
        let expected =
            numbers(&engine, &format!("SELECT predict((SELECT model FROM m), {features}) FROM log, fitted"))
                .await;
        assert_eq!(model.predict(&log).unwrap().values(), &expected[..]);
        let names = log.schema_ref().fields().iter().map(|field| field.name().as_str());
        let row: Vec<_> = names
            .zip(log.columns().iter().map(|column| ScalarValue::try_from_array(column, 3).unwrap()))
            .collect();
        assert_eq!(model.predict_row(&row).unwrap(), expected[3]);

        let scorer = Scorer::from_model(quiet_engine(1), &model).await.unwrap();
        let answers: Value = scorer.score_json(&json).await.unwrap().parse().unwrap();
        assert_near(&column(answers.as_array().unwrap(), "probability"), &expected, 0.0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_to_a_model_names_what_is_missing_or_of_another_kind() {
    let train = "CREATE TABLE m AS SELECT logreg_train(auto_features(encoder, log.*), click, {l2: 0.01}) AS model
                 FROM log, (SELECT auto_features_fit(site, shop, price, click, {label: 'click'}) AS encoder FROM log);";
    let model = model_of(&quiet_engine(1), &format!("{LOG} {train}")).await;
    let scorer = Scorer::from_model(quiet_engine(1), &model).await.unwrap();
    let answer =
        async |request: &str| scorer.score_json(request).await.unwrap_or_else(|error| error.to_string());
    // Some training rows had no price, so that key may be left out.
    let plain = answer(r#"{"site": "s1", "shop": 100001}"#).await;
    assert_has(&plain, r#"{"probability":0."#);
    assert_eq!(
        answer(r#"{"SITE": "s1", "shop": "100001", "price": null, "other": {"a": [1]}}"#).await,
        plain
    );
    assert_eq!(answer(r#"{"site": "s1", "shop": 100001.0}"#).await, plain);
    assert_has(&answer(r#"{"site": "unseen", "shop": null}"#).await, r#"{"probability":0."#);
    assert_has(&answer(r#"{"sight": "s1", "shop": 1}"#).await, r#"key "site": the model needs this column"#);
    assert_has(
        &answer(r#"{"site": "s1", "shop": 1, "price": "low"}"#).await,
        "column price was a number at the fit, but now holds 'low'",
    );
    assert_has(&answer(r#"{"site": ["s1"], "shop": 1}"#).await, r#"key "site": expected text"#);
    assert_has(
        &answer(r#"{"site": "s1", "shop": 123456789012345678901234}"#).await,
        r#"key "shop": expected text"#,
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_loaded_model_shows_its_weights() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let copy = |rows: &str, name: &str| format!("COPY ({rows}) TO '{}';", path(name).display());
    let line =
        "SELECT 'first' AS note, linreg_train(vector({x: value}), 1 + 2 * value) AS line FROM range(5)";
    let script = [
        MODEL,
        &copy(line, "line.parquet"),
        &copy("SELECT model FROM m, range(2)", "two.parquet"),
        &copy("FROM ads", "ads.parquet"),
    ];
    quiet_engine(1).query(&script.concat()).await.unwrap();

    let model = Model::load(path("line.parquet")).unwrap();
    assert_eq!(
        (model.kind(), model.predicts_probability(), model.columns().unwrap()),
        ("linreg", false, vec!["value".to_owned()])
    );
    let weights = model.weights().unwrap();
    assert_near(
        weights["weight"].as_primitive::<ctrsql::datafusion::arrow::datatypes::Float64Type>().values(),
        &[1.0, 2.0],
        1e-9,
    );
    assert_eq!(model.feature_importance().unwrap()["name"].as_string_view().value(0), "x");
    assert_eq!(model.column_roles().unwrap()["role"].as_string_view().value(0), "number");
    let row = RecordBatch::try_from_iter([("value", ScalarValue::from(3).to_array().unwrap())]).unwrap();
    assert_eq!(model.contributions(&row, None).unwrap().value_length(0), 3);
    assert_has(
        &model.predict_row(&[("x2", 1.into())]).unwrap_err().to_string(),
        "the model needs column value",
    );
    let scorer = Scorer::from_model(quiet_engine(1), &model).await.unwrap();
    assert_has(&scorer.score_json(r#"{"value": 3}"#).await.unwrap(), r#"{"prediction":"#);

    std::fs::write(path("text.parquet"), "not Parquet").unwrap();
    for name in ["two.parquet", "ads.parquet", "text.parquet", "absent.parquet"] {
        assert_has(
            &Model::load(path(name)).unwrap_err().to_string(),
            &format!("cannot load a model from '{}'", path(name).display()),
        );
        if cfg!(feature = "serve") {
            let (status, _, errors) = run(folder.path(), &["serve", name, "--listen", "127.0.0.1:0"]);
            assert_eq!(status, 1);
            assert_has(&errors, &format!("cannot serve {name}"));
        }
    }
}
