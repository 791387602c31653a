//! Large charts, on a stock context.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch};
use ctrsql::datafusion::datasource::MemTable;
use ctrsql::datafusion::prelude::{SessionConfig, SessionContext};

use super::Folder;

type Row = [f64; 3];

/// The payload of the chart that `call` makes of x, y and s, read in this order and in this many parts.
async fn payload(call: &str, rows: &[Row], partitions: usize) -> Vec<u8> {
    let mut ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(partitions));
    ctrsql::register(&mut ctx).unwrap();
    let batch = |rows: &[Row]| {
        let column =
            |index: usize| Arc::new(rows.iter().map(|row| row[index]).collect::<Float64Array>()) as ArrayRef;
        RecordBatch::try_from_iter([("x", column(0)), ("y", column(1)), ("s", column(2))]).unwrap()
    };
    let parts =
        rows.chunks(rows.len().div_ceil(partitions)).map(|part| part.chunks(4000).map(batch).collect());
    let table = MemTable::try_new(batch(&[]).schema(), parts.collect()).unwrap();
    ctx.register_table("t", Arc::new(table)).unwrap();
    let batches = ctx.sql(&format!("SELECT {call} FROM t")).await.unwrap().collect().await.unwrap();
    batches[0].column(0).as_struct().column_by_name("payload").unwrap().as_binary_view().value(0).to_vec()
}

/// The points end the payload, before its checksum.
fn holds(payload: &[u8], row: Row) -> bool {
    let point = row.map(f64::to_le_bytes).concat();
    payload[..payload.len() - 8].rchunks(point.len()).any(|stored| stored == point)
}

#[tokio::test(flavor = "multi_thread")]
async fn row_order_and_partitions_change_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    // Ties in x, and a heavy tail that keeps widening the extent.
    let row = |_| [f64::from(random.u16(..9000)), 1.0 / random.f64() - 1.5, f64::from(random.u8(..6))];
    let mut rows: Vec<_> = (0..36_000).map(row).collect();
    for call in [
        "plot(x, y, s)",
        "plot(y, x, {log_x: true})",
        "plot(s::VARCHAR, y, {kind: 'scatter'})",
        "plot(x, y, s, {kind: 'scatter'})",
    ] {
        rows.sort_by(|a, b| a[1].total_cmp(&b[1]));
        let sorted = payload(call, &rows, 1).await;
        random.shuffle(&mut rows);
        assert!(sorted == payload(call, &rows, 2).await, "{call}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn thinning_keeps_the_ends_spikes_and_outliers() {
    let mut rows: Vec<Row> = (0..30_000).map(f64::from).map(|x| [x, (x / 3000.0).sin(), 0.0]).collect();
    let spikes = [(1234, 9.0), (7001, 4.0), (15_555, -3.0), (29_000, -7.0)];
    spikes.iter().for_each(|&(index, y)| rows[index][1] = y);
    for call in ["plot(x, y)", "plot(x, y, {kind: 'scatter'})"] {
        let payload = payload(call, &rows, 2).await;
        assert!(payload.len() < 5000 * size_of::<Row>(), "{call}");
        for index in spikes.iter().map(|(index, _)| *index).chain([0, 29_999]) {
            assert!(holds(&payload, rows[index]), "{call} lost row {index}");
        }
    }
}

#[test]
fn a_million_points_fit_in_less_memory_than_they_take() {
    let sql = "SELECT plot(value, sin(value / 1e5)) FROM range(1000000)";
    let chart = Folder::new().output(&["--memory-limit", "8M", "--threads", "1", "-c", sql]);
    assert!(chart.contains("Thinned from 1,000,000 points to "), "{chart}");
}
