//! What a statement gives.

use datafusion::execution::SendableRecordBatchStream;

pub enum Outcome {
    Rows(SendableRecordBatchStream),
    /// The rows of an `EXPLAIN`.
    Plan(SendableRecordBatchStream),
    /// How many rows were stored, written, updated or deleted.
    Changed(#[cfg_attr(not(feature = "cli"), expect(dead_code))] u64),
    Done,
}
