//! Features, training and metrics, beyond what the sqllogictest files can say.

mod auto_features;
mod fast_paths;
mod history;
mod optimality;
mod peers;
mod properties;
mod scripts;
pub mod spilling;
mod stock_context;
mod storage;
mod warnings;

use ctrsql::Engine;
use ctrsql::datafusion::arrow::array::{ArrayRef, RecordBatch};
use ctrsql::datafusion::datasource::MemTable;
use ctrsql::datafusion::prelude::SessionContext;

use crate::support::cells;

pub fn quiet_engine(threads: usize) -> Engine {
    Engine::builder().threads(threads).on_warning(|_| ()).build().unwrap()
}

pub async fn rows(engine: &Engine, sql: &str) -> Vec<Vec<String>> {
    cells(&engine.query(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}")))
}

/// Every cell of the result as a number, row after row; NaN for NULL.
pub async fn numbers(engine: &Engine, sql: &str) -> Vec<f64> {
    let number = |cell: &String| if cell == "NULL" { f64::NAN } else { cell.parse().unwrap() };
    rows(engine, sql).await.iter().flatten().map(number).collect()
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near =
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near, "{found:?} is not within {tolerance} of {expected:?}");
}

/// Makes `t` a table of these columns, cut into `partitions`.
pub fn set_table(ctx: &SessionContext, columns: Vec<(&str, ArrayRef)>, partitions: usize) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let cut = |part: usize| part * batch.num_rows() / partitions;
    let parts = (0..partitions).map(|part| vec![batch.slice(cut(part), cut(part + 1) - cut(part))]);
    ctx.deregister_table("t").unwrap();
    ctx.register_table("t", std::sync::Arc::new(MemTable::try_new(batch.schema(), parts.collect()).unwrap()))
        .unwrap();
}
