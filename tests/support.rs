//! Helpers shared by the tests.

use std::path::PathBuf;

use ctrsql::datafusion::arrow::array::RecordBatch;
use ctrsql::datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

/// A file under `CTRSQL_DATA`. Mark its tests `#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]`,
/// and give each a twin that runs on `twins::twin_file`.
pub fn real_file(name: &str) -> String {
    let folder = PathBuf::from(std::env::var_os("CTRSQL_DATA").expect("CTRSQL_DATA is set"));
    folder.join(name).to_str().unwrap().to_owned()
}

/// Every cell as text, with `NULL` for a missing one.
pub fn cells(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = Vec::new();
    for batch in batches {
        let columns = batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options).unwrap());
        let columns: Vec<_> = columns.collect();
        for row in 0..batch.num_rows() {
            rows.push(columns.iter().map(|column| column.value(row).to_string()).collect());
        }
    }
    rows
}
