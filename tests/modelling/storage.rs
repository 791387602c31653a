//! Models, encoders and vectors in Parquet.

use std::process::Command;
use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, AsArray, BinaryViewArray, StructArray};

use super::{quiet_engine, rows, set_table};

const FIT: &str = "CREATE TABLE log AS SELECT * FROM synthetic_clicks(500);
    CREATE TABLE e AS SELECT one_hot_fit(site_id, C15) AS encoder FROM log;
    CREATE TABLE m AS SELECT logreg_train(one_hot(encoder, *), click, {l2: 0.01}) AS model FROM log, e;";

#[tokio::test(flavor = "multi_thread")]
async fn a_new_process_predicts_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display();
    let sql = format!(
        "{FIT}
         COPY (SELECT * FROM e, m) TO '{path}/fitted.parquet';
         COPY (SELECT id, site_id, C15, one_hot(encoder, *) AS v FROM log, e) TO '{path}/rows.parquet';
         SELECT logreg_predict(model, one_hot(encoder, *)) FROM log, e, m ORDER BY id"
    );
    let expected: Vec<f64> = super::numbers(&quiet_engine(2), &sql).await;
    for features in ["v", "one_hot(encoder, *)"] {
        let sql = format!(
            "SELECT logreg_predict(model, {features}) FROM '{path}/rows.parquet', '{path}/fitted.parquet' ORDER BY id"
        );
        let output = Command::new(env!("CARGO_BIN_EXE_ctrsql"))
            .args(["--format", "csv", "-c", &sql])
            .output()
            .unwrap();
        let found: Vec<f64> = str::from_utf8(&output.stdout)
            .unwrap()
            .lines()
            .skip(1)
            .map(|line| line.parse().unwrap())
            .collect();
        assert_eq!(found, expected, "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_payload_is_an_error() {
    let engine = quiet_engine(1);
    rows(&engine, FIT).await;
    let uses = [
        ("m", "SELECT logreg_predict(fitted, one_hot(encoder, *)) FROM log, e, t"),
        ("e", "SELECT one_hot(fitted, *) FROM log, t"),
    ];
    for (table, sql) in uses {
        let sound =
            engine.query(&format!("SELECT * FROM {table}")).await.unwrap()[0].column(0).as_struct().clone();
        let (fields, mut columns, _) = sound.into_parts();
        let payload = columns.pop().unwrap().as_binary_view().value(0).to_vec();
        let with_payload = |payload: &[u8]| {
            let columns =
                columns.iter().cloned().chain([Arc::new(BinaryViewArray::from(vec![payload])) as ArrayRef]);
            set_table(
                engine.context(),
                vec![("fitted", Arc::new(StructArray::new(fields.clone(), columns.collect(), None)))],
                1,
            );
        };
        with_payload(&payload);
        assert_eq!(rows(&engine, sql).await.len(), 500);
        for place in (0..payload.len()).step_by(payload.len() / 7).chain([5, payload.len() - 1]) {
            let mut flipped = payload.clone();
            flipped[place] ^= 1;
            for damaged in [&flipped[..], &payload[..place]] {
                with_payload(damaged);
                let error = engine.query(sql).await.unwrap_err().to_string();
                assert!(error.contains("the payload is damaged"), "{error}");
            }
        }
    }
}

/// The fixture was written by format version 1, and every later release must open it.
#[tokio::test(flavor = "multi_thread")]
async fn format_version_1_opens() {
    // It holds sites a and b with click rates of 1/2 and 3/4, fitted with no penalty.
    let sql = "SELECT logreg_predict(hashed_model, hash_features(site)), logreg_predict(hashed_model, hashed),
                      logreg_predict(one_hot_model, one_hot(encoder, site)), logreg_predict(one_hot_model, one_hot)
               FROM 'tests/fixtures/format_1.parquet' ORDER BY site";
    super::assert_near(&super::numbers(&quiet_engine(1), sql).await, &[[0.5; 4], [0.75; 4]].concat(), 1e-9);
}
