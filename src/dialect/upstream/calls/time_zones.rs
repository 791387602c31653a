//! DataFusion's faults with time zones. The workaround is `functions/spark/times/session_zone.rs`, below this layer,
//! since a model's stored expressions need it too.

use crate::dialect::upstream::stock::assert_fault;

const WORKAROUND: &str = "a part of src/functions/spark/times/session_zone.rs";

#[tokio::test]
async fn datafusion_still_shifts_a_unix_time() {
    let sql = "SET datafusion.execution.time_zone = '+05:30'; SELECT to_unixtime(to_timestamp(0))";
    assert_fault(sql, "[-19800]", WORKAROUND).await;
}

#[tokio::test]
async fn datafusion_still_refuses_a_repeated_local_time() {
    let sql = "SELECT TIMESTAMP '2024-11-03 01:30:00' AT TIME ZONE 'America/New_York'";
    assert_fault(sql, "Cannot cast timezone", WORKAROUND).await;
}

#[tokio::test]
async fn datafusion_still_drops_a_bound_on_a_skipped_local_time() {
    let sql = "SELECT count(*) OVER (ORDER BY t AT TIME ZONE 'America/New_York' RANGE INTERVAL '1 day' PRECEDING) AS n
               FROM (VALUES (TIMESTAMP '2024-01-01 00:00:00'), (TIMESTAMP '2024-03-11 02:30:00')) AS v(t) ORDER BY t";
    assert_fault(sql, "[1][2]", WORKAROUND).await;
}
