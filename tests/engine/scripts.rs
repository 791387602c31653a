//! Scripts and variables with any content.

use std::sync::{Arc, Mutex};

use ctrsql::Engine;

use super::{rows, value};

fn awkward_text(random: &mut fastrand::Rng, longest: usize) -> String {
    let parts =
        [";", "'", "\"", "--", "/*", "*/", "\n", "\r\n", "\\", "$x", "$$", "é", "日", ".", " ", "a", ")"];
    (0..random.usize(..longest)).map(|_| parts[random.usize(..parts.len())]).collect()
}

#[tokio::test]
async fn statements_end_only_at_their_semicolons() {
    let mut random = fastrand::Rng::with_seed(1);
    let texts: Vec<_> = (0..60).map(|_| awkward_text(&mut random, 700)).collect();
    let mut script = "\u{feff}CREATE TABLE t (text VARCHAR);\r\n".to_owned();
    for text in &texts {
        let comment = awkward_text(&mut random, 500).replace(['\n', '\r'], " ");
        script += &format!("-- {comment}\r\nINSERT INTO t /* ; */ VALUES ('{}');", text.replace('\'', "''"));
    }
    assert_eq!(rows(&Engine::new().unwrap(), &(script + "SELECT * FROM t")).await.concat(), texts);
}

#[tokio::test]
async fn a_variable_is_one_literal_whatever_it_holds() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..20 {
        let text = awkward_text(&mut random, 30);
        let engine = Engine::builder().variable("x", &text).build().unwrap();
        let script = "CREATE MACRO m() AS $x; CREATE VIEW v AS SELECT m() AS x; SELECT x FROM v";
        assert_eq!(value(&engine, script).await, text);
    }
}

#[tokio::test]
async fn a_variable_is_a_number_only_when_nothing_is_lost() {
    let typed = [
        ("Int64", vec!["7", "0", "-9223372036854775808"]),
        ("UInt64", vec!["18446744073709551615"]),
        ("Float64", vec!["0.5", "-0.10", "1e-6", ".5", "0.0"]),
        ("Boolean", vec!["true"]),
        (
            "Utf8",
            vec!["007", "-0", "+1", "1.", "", " 1", "-", "inf", "NaN", "NULL", "12e45678", "1e-999", "1.csv"],
        ),
        ("Utf8", vec!["99999999999999999999", "0.12345678901234567891", "00.5"]),
    ];
    for (data_type, values) in typed {
        for given in values {
            let engine = Engine::builder().variable("x", given).build().unwrap();
            assert_eq!(value(&engine, "SET $x = 1; SELECT arrow_typeof($x)").await, data_type, "{given}");
            assert_eq!(rows(&engine, "SET $x = ''; SELECT $x, arrow_typeof($x)").await, [[given, "Utf8"]]);
        }
    }
}

#[tokio::test]
async fn only_a_final_query_returns_rows_and_warnings_reach_the_handler() {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&warnings);
    let engine =
        Engine::builder().on_warning(move |text| seen.lock().unwrap().push(text.to_owned())).build().unwrap();
    for script in
        ["", "-- nothing", "SELECT 1; CREATE TABLE t (x INT PRIMARY KEY)", "INSERT INTO t VALUES (1)"]
    {
        assert!(engine.query(script).await.unwrap().is_empty());
    }
    assert_eq!(*warnings.lock().unwrap(), ["PRIMARY KEY and UNIQUE are not enforced on t"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ratio_of_whole_numbers_keeps_its_meaning_and_warns_once() {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&warnings);
    let engine =
        Engine::builder().on_warning(move |text| sink.lock().unwrap().push(text.to_owned())).build().unwrap();
    let script = "CREATE TABLE t(click INT) AS VALUES (1), (0), (0);
        SELECT sum(click) / 2, sum(click)::DOUBLE / count(*), CAST(max(click) / count(*) AS BIGINT) FROM t;
        CREATE VIEW rate AS SELECT sum(click) / count(*) FROM t;
        FROM rate";
    assert_eq!(value(&engine, script).await, "0");
    let warnings = warnings.lock().unwrap();
    assert!(
        matches!(&warnings[..], [only] if only.starts_with("sum(t.click) / count(*) divides whole numbers")),
        "{warnings:?}"
    );
}
