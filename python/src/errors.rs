//! Raises the exceptions of `ctrsql.errors`.

use ctrsql::datafusion::common::{DataFusionError, Result};
use ctrsql::{Cancelled, bindings};
use pyo3::prelude::*;

pub fn exception(class: &str, message: &str) -> PyErr {
    Python::attach(|py| {
        let made = py
            .import("ctrsql.errors")
            .and_then(|errors| errors.call_method1("from_engine", (class, message)));
        made.map_or_else(|error| error, PyErr::from_value)
    })
}

/// For the error of a statement.
pub fn query_error(error: DataFusionError) -> PyErr {
    match error.find_root() {
        _ if Cancelled::is_cause_of(&error) => exception("CancelledError", "the query was cancelled"),
        DataFusionError::ResourcesExhausted(_) => exception("MemoryLimitError", &error.message()),
        _ => exception("QueryError", &error.message()),
    }
}

pub fn input_error(error: DataFusionError) -> PyErr {
    exception("InputError", &bindings::message(&error))
}

/// Runs `work` on a caller's data. Arrow's kernels panic on some of what they do not support.
pub fn checked<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    without_panic(work).map_err(input_error)
}

pub fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let unsupported =
        || Err(DataFusionError::Execution("the data is damaged, or of a type that is not supported".into()));
    bindings::catching_panics(work).unwrap_or_else(unsupported)
}
