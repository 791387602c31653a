//! The cases of `tests/fixtures/lake`, through the command line.

use std::process::Command;

use serde_json::{Value, json};

use crate::processes::{assert_same_rows, ctrsql, fail, succeed};
use crate::support::real_file;

const CASES: &str = "tests/fixtures/lake/cases";

/// Runs each case with `command`, which may be the client of a cluster.
pub fn check_cases(command: impl Fn() -> Command) {
    let cases: Vec<Value> = serde_json::from_str(include_str!("fixtures/lake/cases/cases.json")).unwrap();
    let (output, mut all, mut expected) = (tempfile::tempdir().unwrap(), command(), Vec::new());
    for case in &cases {
        let sql = case["sql"].as_str().unwrap().replace("CREATE TABLE", "CREATE OR REPLACE TABLE");
        let sql = sql.replace("'out/", &format!("'{}/", output.path().display()));
        for word in case["error"].as_array().into_iter().flatten() {
            fail(command().current_dir(CASES).args(["-c", &sql]), word.as_str().unwrap());
        }
        if let Some(rows) = case["rows"].as_array() {
            all.args(["-c", &sql]);
            expected.extend(rows.clone());
        }
    }
    assert_same_rows(&succeed(all.current_dir(CASES)).0, &expected, 1e-9);
}

/// Filters and training on the Delta tables under `folder`, which holds those of `made/`.
pub fn delta_script(folder: &str) -> String {
    format!(
        "SELECT count(*) AS n, sum(id) AS ids FROM '{folder}/deletion_vectors' WHERE id BETWEEN 50 AND 350;
         SELECT count(*) AS n FROM read_delta('{folder}/deletion_vectors', {{version: 1}});
         SELECT id, country FROM '{folder}/typed_partitions' WHERE country LIKE 'a%' OR slot = 10 ORDER BY id;
         SELECT price FROM '{folder}/mapped_by_id' WHERE price > 15;
         SELECT logreg_train(hash_features(site), id % 3 = 0, {{l2: 0.1}}).loss AS loss FROM '{folder}/deletion_vectors'"
    )
}

#[test]
fn files_of_the_usual_tools_give_their_rows() {
    check_cases(ctrsql);
}

#[test]
fn a_delta_table_trains_the_model_of_its_current_rows() {
    let (rows, _) = succeed(ctrsql().args(["-c", &delta_script("tests/fixtures/lake/made")]));
    let same = "SELECT logreg_train(hash_features({site: 's' || (id % 5)}), id % 3 = 0, {l2: 0.1}).loss AS loss
        FROM range(400) AS t(id) WHERE id NOT IN (300, 399) AND id NOT BETWEEN 100 AND 199 AND (id >= 300 OR id % 7 > 0)";
    assert_same_rows(&rows[rows.len() - 1..], &succeed(ctrsql().args(["-c", same])).0, 1e-9);
}

#[test]
fn rows_that_a_log_may_have_withdrawn_come_with_a_warning() {
    let stream = tempfile::tempdir().unwrap();
    std::fs::create_dir(stream.path().join("_spark_metadata")).unwrap();
    std::fs::copy("data/examples/clicks.parquet", stream.path().join("a.parquet")).unwrap();
    for (path, warning) in [
        (stream.path().to_str().unwrap(), "rows of failed batches"),
        ("data/clicks_delta/part-0.parquet", "also hold deleted and replaced rows"),
    ] {
        let (rows, errors) = succeed(ctrsql().args(["-c", &format!("SELECT * FROM '{path}'")]));
        assert!(rows.len() == 3 && errors.contains(warning), "{errors}");
    }
}

#[test]
fn a_time_beyond_the_year_262142_is_printed() {
    let sql = "SELECT arrow_cast(t, 'Timestamp(Microsecond, None)') AS t
               FROM (VALUES (9223372036854775807), (-9223372036854775807), (0)) AS v(t)";
    // NumPy's datetime64.
    let expected = ["+294247-01-10T04:00:54.775807", "-290308-12-21T19:59:05.224193", "1970-01-01T00:00:00"];
    assert_eq!(succeed(ctrsql().args(["-c", sql])).0, expected.map(|time| json!({"t": time})));
}

/// The rows are pyarrow's. The INT96 times are Spark's, since pyarrow's nanoseconds wrap around.
#[test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
fn files_of_other_writers_give_their_rows() {
    let column = |name: &str, expr: &str| {
        let sql =
            format!("SELECT {expr} AS x FROM '{}'", real_file(&format!("parquet-testing/{name}.parquet")));
        Value::from_iter(succeed(ctrsql().args(["-c", &sql])).0.into_iter().map(|row| row["x"].clone()))
    };
    assert_eq!(column("dict-page-offset-zero", "l_partkey"), json!(vec![1552; 39]));
    assert_eq!(
        column("repeated_no_annotation", "array_length(phoneNumbers.phone)"),
        json!([null, null, 0, 1, 1, 3])
    );
    assert_eq!(column("map_no_value", "my_map_no_v"), json!([[1, 2, 3], [4, 5, 6], [7, 8, 9]]));
    assert_eq!(column("nested_maps.snappy", "map_keys(a)[1]"), json!(["a", "b", "c", "d", "e", "f"]));
    let times = json!([
        "2024-01-01T20:34:56.123456Z",
        "2024-01-01T01:00:00Z",
        "9999-12-31T03:00:00Z",
        "2024-12-30T23:00:00Z",
        null,
        "+290000-12-30T23:00:00Z"
    ]);
    assert_eq!(column("int96_from_spark", "a"), times);
}
