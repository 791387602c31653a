//! Tests of the faults whose workarounds must stay outside this folder.

use super::stock::assert_fault;

#[tokio::test]
async fn datafusion_still_takes_two_calls_of_a_table_function_for_one() {
    let sql = "SELECT (SELECT max(value) FROM range(2)) AS a, (SELECT max(value) FROM range(9)) AS b";
    assert_fault(sql, "[1, 1]", "src/functions/support/distinct_scans.rs").await;
}

#[tokio::test]
async fn a_datafusion_view_still_reads_a_table_that_was_replaced() {
    let sql = "CREATE TABLE t AS VALUES (1); CREATE VIEW v AS SELECT * FROM t; \
               CREATE OR REPLACE TABLE t AS VALUES (2); SELECT * FROM v";
    assert_fault(sql, "[1]", "src/engine/views.rs").await;
}

#[tokio::test]
async fn datafusion_still_trusts_a_key_that_it_does_not_enforce() {
    let sql = "CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1), (1); SELECT DISTINCT id FROM t";
    assert_fault(sql, "[1][1]", "the removal of constraints in src/engine/tables.rs").await;
}
