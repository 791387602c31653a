//! Why a request gets no answer, or a query is not served.

use std::fmt;

use datafusion::common::DataFusionError;

use crate::charts::text::abridged;
use crate::dialect::message::user_message;

#[derive(Clone, Copy, Debug)]
pub enum ErrorKind {
    /// The request does not fit the table `request`.
    Malformed,
    TooLarge,
    /// The query failed on a request that fits.
    Unanswerable,
}

#[derive(Debug)]
pub struct RequestError {
    pub fault: ErrorKind,
    /// Counted from 0.
    pub row: Option<usize>,
    pub key: Option<String>,
    pub reason: String,
}

impl RequestError {
    pub fn malformed(row: Option<usize>, key: Option<&str>, reason: impl Into<String>) -> Self {
        Self { fault: ErrorKind::Malformed, row, key: key.map(shortened), reason: reason.into() }
    }
}

pub fn depends_on_other_rows(operation: &str) -> DataFusionError {
    DataFusionError::Plan(format!(
        "{operation} over request would make the answer for a row depend on other rows; \
         a served query scores each row by itself, so leave that to the caller"
    ))
}

/// The start of a text that a request brought.
pub fn shortened(text: &str) -> String {
    const MAX_CHARS: usize = 100;
    abridged(text, MAX_CHARS).into_owned()
}

impl fmt::Display for RequestError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.row, &self.key) {
            (Some(row), Some(key)) => write!(f, "row {row}, key {key:?}: ")?,
            (Some(row), None) => write!(f, "row {row}: ")?,
            (None, Some(key)) => write!(f, "column {key}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.reason)
    }
}

impl From<DataFusionError> for RequestError {
    fn from(error: DataFusionError) -> Self {
        Self { fault: ErrorKind::Unanswerable, row: None, key: None, reason: user_message(&error) }
    }
}

impl From<RequestError> for DataFusionError {
    fn from(request_error: RequestError) -> Self {
        Self::Execution(request_error.to_string())
    }
}
