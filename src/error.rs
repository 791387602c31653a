//! Turns the errors of `ctrsql-learn`, which does not know DataFusion, into DataFusion's.

use ctrsql_learn::Error;
use datafusion::common::{DataFusionError, human_readable_size};

pub fn sql_error(error: Error) -> DataFusionError {
    DataFusionError::Execution(match error {
        Error::Refused(message) => message,
        Error::OutOfMemory { what, bytes } => format!(
            "{what} would take {}, which the memory limit does not leave; raise --memory-limit, \
             or use fewer columns, levels or buckets",
            human_readable_size(bytes)
        ),
        Error::ModelTooLarge { what, bytes, fix } => format!(
            "{what} would take {}, which the memory limit does not leave; raise --memory-limit, or {fix}",
            human_readable_size(bytes)
        ),
        Error::Spill(error) => format!(
            "cannot spill to {}: {error}; free some space there, set TMPDIR to another folder, or raise --memory-limit",
            std::env::temp_dir().display()
        ),
        Error::Cancelled => "cancelled".to_owned(),
    })
}
