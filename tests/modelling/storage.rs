//! Models, encoders and vectors in Parquet.

use std::process::Command;
use std::sync::Arc;

use ctrsql::Engine;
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
async fn a_damaged_or_newer_payload_is_an_error() {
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

        // The version follows the four bytes of the signature, and the checksum covers it.
        let mut newer = payload[..payload.len() - 8].to_vec();
        newer[4..8].copy_from_slice(&2u32.to_le_bytes());
        newer.extend(xxhash_rust::xxh3::xxh3_64(&newer).to_le_bytes());
        with_payload(&newer);
        let error = engine.query(sql).await.unwrap_err().to_string();
        assert!(error.contains("has format version 2, and this ctrsql reads up to 1; upgrade"), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_vector_is_refused() {
    let sql = r#"SELECT vector_size({size: 4, indices: [1], values: [1.0], layout: '{"version":2}'})"#;
    let error = quiet_engine(1).query(sql).await.unwrap_err().to_string();
    assert!(error.contains("a vector has format version 2, and this ctrsql reads up to 1"), "{error}");
}

/// The README in that folder says how a file is kept there.
#[tokio::test(flavor = "multi_thread")]
async fn files_of_format_version_1_open() {
    let files: Vec<_> = glob::glob("tests/fixtures/format_1/*.parquet").unwrap().flatten().collect();
    assert!(files.len() >= 2);
    for file in files {
        let engine = Engine::builder().threads(1).variable("file", file.to_str().unwrap()).build().unwrap();
        let script = std::fs::read_to_string(file.with_extension("sql")).unwrap();
        let numbers = super::numbers(&engine, &script).await;
        let (pairs, unpaired) = numbers.as_chunks();
        assert!(!pairs.is_empty() && unpaired.is_empty(), "{file:?} gives {numbers:?}");
        for [found, expected] in pairs {
            assert!((found - expected).abs() <= 1e-9, "{file:?} gives {found}, not {expected}");
        }
    }
}
