//! The stored format's documentation is enough: examples/score.py follows it, and needs only `model_weights`.

use std::fs::File;
use std::process::Command;

use super::{column, results};
use crate::modelling::assert_near;

#[test]
fn python_scores_from_the_weights_alone() {
    let log = "CREATE TABLE log AS
        SELECT label, I1, I2 - 3 AS I2, I3 / 7.0 AS ratio, I4 * 1.0 AS whole, I5 * 1e-9 AS tiny, C1,
               C2 || ' München 点击' AS long_text, I6 > 5 AS mobile, [C3, C9] AS tags, [I7, 2] AS codes
        FROM synthetic_clicks(200, {shape: 'criteo'});
        COPY log TO 'rows.jsonl';";
    for (numbers, buckets) in [("value", "1000"), ("category", "262144"), ("log_bin", "99991")] {
        let folder = tempfile::tempdir().unwrap();
        let sql = format!(
            "{log}
             CREATE MACRO features() AS hash_features(*, {{exclude: 'label', numbers: '{numbers}', buckets: {buckets},
                                                           cross: [['tags', 'C1'], ['ratio', 'mobile', 'I1']]}});
             CREATE TABLE m AS SELECT logreg_train(features(), label, {{solver: 'online'}}) AS model FROM log;
             COPY (SELECT index, weight FROM model_weights(m)) TO 'weights.csv';
             SELECT logreg_predict(model, features()) AS p FROM log, m"
        );
        let expected = column(&results(folder.path(), &["--threads", "1", "-c", &sql]), "p");
        let output = Command::new("python3")
            .arg("examples/score.py")
            .arg(folder.path().join("weights.csv"))
            .args(["--numbers", numbers, "--buckets", buckets, "--exclude", "label"])
            .args(["--cross", "tags", "C1", "--cross", "ratio", "mobile", "I1"])
            .stdin(File::open(folder.path().join("rows.jsonl")).unwrap())
            .output()
            .expect("Python 3 is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let found: Vec<f64> =
            str::from_utf8(&output.stdout).unwrap().lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(expected.len(), 200);
        assert_near(&found, &expected, 1e-9);
    }
}
