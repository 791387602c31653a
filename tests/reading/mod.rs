//! The file readers, on files that the tests write and on the real ones.

mod binary_formats;
mod compression;
mod dialects;
mod folders;
mod fuzz;
mod large_files;
mod parquet;
mod real_files;
mod round_trip;
mod skipping;
mod tables;
mod text_formats;
mod warnings;

use ctrsql::datafusion::error::Result;
use ctrsql::datafusion::prelude::{SessionConfig, SessionContext};

use crate::support::cells;

/// A stock context, and a folder that `__TMP__` stands for in its SQL.
struct Scratch {
    ctx: SessionContext,
    folder: tempfile::TempDir,
}

impl Scratch {
    fn new() -> Self {
        Self::with_config(SessionConfig::new())
    }

    /// Cuts even the smallest file among `partitions`.
    fn splitting(partitions: usize, batch_size: usize) -> Self {
        let config = SessionConfig::new().with_target_partitions(partitions).with_batch_size(batch_size);
        Self::with_config(config.with_repartition_file_min_size(16))
    }

    fn with_config(config: SessionConfig) -> Self {
        let mut ctx = SessionContext::new_with_config(config);
        ctrsql::register(&mut ctx).unwrap();
        Self { ctx, folder: tempfile::tempdir().unwrap() }
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    fn sql(&self, sql: &str) -> String {
        sql.replace("__TMP__", self.folder.path().to_str().unwrap())
    }

    /// The rows in the order of their partitions.
    async fn try_cells(&self, sql: &str) -> Result<Vec<Vec<String>>> {
        Ok(cells(&self.ctx.sql(&self.sql(sql)).await?.collect_partitioned().await?.concat()))
    }

    /// Each row with `|` between its cells.
    async fn rows(&self, sql: &str) -> Vec<String> {
        let rows = self.try_cells(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        rows.iter().map(|row| row.join("|")).collect()
    }

    /// Each column's name and type.
    async fn columns(&self, sql: &str) -> String {
        let frame = self.ctx.sql(&self.sql(sql)).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let columns =
            frame.schema().fields().iter().map(|field| format!("{} {}", field.name(), field.data_type()));
        columns.collect::<Vec<_>>().join(", ")
    }

    async fn assert_fails(&self, sql: &str, expected: &str) {
        let error = self.try_cells(sql).await.expect_err(sql).to_string();
        assert!(error.contains(&self.sql(expected)), "{sql}: expected \"{expected}\" in: {error}");
    }
}
