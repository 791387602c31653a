//! Deep and long statements run or are refused, on the small stacks of an ordinary Tokio runtime.

use ctrsql::Engine;

use super::{error, value};

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    format!("{}{inner}{}", open.repeat(depth), close.repeat(depth))
}

#[tokio::test(flavor = "multi_thread")]
async fn statements_at_the_limits_run() {
    let engine = Engine::builder().threads(2).build().unwrap();
    engine.query("CREATE TABLE t AS SELECT 1 AS x FROM range(10000)").await.unwrap();
    assert_eq!(value(&engine, &format!("SELECT {} FROM t", nested("abs(", "x", ")", 64))).await, "1");
    assert_eq!(
        value(&engine, &format!("SELECT * FROM {}", nested("(SELECT * FROM ", "t", ")", 64))).await,
        "1"
    );
    assert_eq!(value(&engine, &format!("SELECT x{} AS s FROM t", "+x".repeat(500))).await, "501");
    let unions = format!("SELECT count(*) FROM (SELECT 1{})", " UNION ALL SELECT 1".repeat(499));
    assert_eq!(value(&engine, &unions).await, "500");
}

#[tokio::test(flavor = "multi_thread")]
async fn statements_past_the_limits_are_refused() {
    let engine = Engine::new().unwrap();
    let steps: String = (0..600).map(|step| format!(", q{} AS (SELECT x FROM q{step})", step + 1)).collect();
    let doubling: String =
        (0..30).map(|n| format!("CREATE MACRO m{}(x) AS m{n}(x) + m{n}(x);", n + 1)).collect();
    for (sql, refusal) in [
        (format!("SELECT {}", nested("(", "1", ")", 65)), "brackets may nest at most 64 deep"),
        (format!("SELECT {}", nested("(", "1", ")", 50_000)), "brackets may nest at most 64 deep"),
        (format!("SELECT {}", nested("CASE WHEN true THEN ", "1", " END", 5000)), "nest at most 64 deep"),
        (format!("SELECT {}1", "- ".repeat(5000)), "nest at most 64 deep"),
        (format!("SELECT 1{}", "+1".repeat(501)), "chain at most 500 operators"),
        (format!("SELECT 1{}", "+1".repeat(24_000)), "chain at most 500 operators"),
        (format!("SELECT 1{}", "+pow(1,1)".repeat(30_000)), "chain at most 500 operators"),
        (format!("SELECT 1{}", " UNION SELECT 1".repeat(5000)), "combine at most 500 queries"),
        (format!("SELECT NULL::INT{}", "[]".repeat(5000)), "at most 1000 list types"),
        (format!("SELECT 1 FROM t{}", ", t".repeat(5000)), "at most 1000 tables"),
        (format!("WITH q0 AS (SELECT 1 AS x){steps} SELECT * FROM q600"), "500 deep"),
        (format!("CREATE MACRO m0(x) AS x; {doubling} SELECT m30(1)"), "with its macros expanded"),
        (format!("SELECT '{}'", "x".repeat(5 << 20)), "at most 4 MiB"),
    ] {
        let message = error(&engine, &sql).await;
        assert!(message.contains(refusal), "{}: {message:.200}", &sql[..40]);
    }
}

#[test]
fn settings_out_of_range_are_refused() {
    for (builder, refusal) in [
        (Engine::builder().threads(0), "threads must be from 1 to 1024, not 0"),
        (Engine::builder().memory_limit(5), "the memory limit must be at least 1048576 bytes, not 5"),
        (Engine::builder().variable("a b", ""), "'a b' is not a variable name"),
    ] {
        assert!(builder.build().unwrap_err().message().contains(refusal));
    }
}
