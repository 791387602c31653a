//! sql/champion.sql, through the binary.

use std::process::Command;

use serde_json::Value;

use crate::modelling::{quiet_engine, rows};

#[tokio::test(flavor = "multi_thread")]
async fn the_best_on_validation_rows_is_saved() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("champion.parquet");
    let output = Command::new(env!("CARGO_BIN_EXE_ctrsql"))
        .args([
            "--format",
            "ndjson",
            "-f",
            "sql/champion.sql",
            "--var",
            &format!("output={}", path.display()),
        ])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let results: Vec<Value> =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect();
    let losses: Vec<f64> = results.iter().filter_map(|row| row["validation_log_loss"].as_f64()).collect();
    assert!(losses.len() == 9 && losses.is_sorted(), "{results:?}");
    let (best, tested) = (&results[0]["learner"], &results[9]);
    assert!(tested["champion"] == *best && tested["auc"].as_f64() > Some(0.6), "{results:?}");
    let number = |name: &str| tested[name].as_f64().unwrap();
    assert!(tested["runner_up"] == results[1]["learner"], "{results:?}");
    assert!(number("auc_low") < number("auc") && number("auc") < number("auc_high"), "{results:?}");
    assert_eq!(tested["verdict"] == "the lead could be chance", number("p_value") >= 0.05, "{results:?}");
    let saved =
        rows(&quiet_engine(1), &format!("SELECT learner FROM '{}' WHERE model.rows > 0", path.display()))
            .await;
    assert_eq!(saved, [[best.as_str().unwrap()]]);
}
