//! The interface between the table and the formats: a dataset, its files, and one scan of them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{Field, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::stream::BoxStream;

use super::condition::Condition;
use super::text::SkippedRows;
use crate::monitor::Monitor;

/// Bounds the memory of a batch of a very wide table.
const MAX_BATCH_CELLS: usize = 4 << 20;

/// Files of one format, as detected.
pub struct Dataset {
    pub fields: Vec<Field>,
    /// One for each file, in order; `None` for an empty file.
    pub sources: Vec<Option<Arc<dyn Source>>>,
    /// Warnings about what was guessed or left out.
    pub notes: Vec<String>,
}

pub trait Source: Send + Sync {
    /// Cuts the file into pieces, in row order, that keep about `threads` threads busy.
    fn pieces(self: Arc<Self>, scan: &Arc<Scan>, threads: usize) -> Result<Vec<Piece>>;

    /// Whether its pieces wait for a store without blocking, so that it pays to open several at once.
    fn overlaps_requests(&self) -> bool {
        false
    }
}

/// A column that has one value throughout each file, and is not stored in it.
pub struct PartitionColumn {
    pub name: String,
    /// Among the table's columns. With none, it follows the dataset's own.
    pub position: Option<usize>,
    /// One for each file.
    pub values: ArrayRef,
}

/// What the log of a table knows of its files.
pub trait TableLog: Send + Sync {
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    fn version(&self) -> u64;

    /// For each file, whether a row of it may satisfy `condition`. `None` if the log does not tell.
    fn may_match(&self, condition: &Condition) -> Option<BooleanBuffer>;
}

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A run of rows that can be read on its own.
pub struct Piece {
    pub stored_bytes: u64,
    pub open: Box<dyn Fn() -> Result<Batches> + Send + Sync>,
}

/// One scan of a dataset.
pub struct Scan {
    /// The wanted columns, as positions in [`Dataset::fields`].
    pub columns: Vec<usize>,
    /// The fields of those columns.
    pub schema: SchemaRef,
    /// Rows that do not satisfy this may be left out.
    pub condition: Option<Condition>,
    pub batch_size: usize,
    /// Less than this is not worth a thread of its own.
    pub min_piece_bytes: u64,
    /// Rows are numbered, so each file must be read as one piece.
    pub needs_whole_files: bool,
    pub monitor: Arc<Monitor>,
    /// Present when bad rows are to be skipped.
    pub skipped: Option<SkippedRows>,
    pub context: Arc<TaskContext>,
    /// What `EXPLAIN ANALYZE` shows.
    pub metrics: ExecutionPlanMetricsSet,
}

impl Scan {
    pub fn batch_rows(&self) -> usize {
        self.batch_size.min(MAX_BATCH_CELLS / self.columns.len().max(1)).max(1)
    }

    pub fn batch(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }
}
