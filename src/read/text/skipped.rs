//! The bad rows that `{on_error: 'skip'}` leaves out.

use std::sync::Arc;

use parking_lot::Mutex;

use super::file::TextFile;
use super::row_error::RowError;
use crate::monitor::Monitor;

/// Counts the rows that all threads skip, to warn once.
pub struct SkippedRows {
    function: &'static str,
    monitor: Arc<Monitor>,
    /// The count, and the earliest of them.
    rows: Mutex<Option<(usize, TextFile, RowError)>>,
}

impl SkippedRows {
    pub fn new(function: &'static str, monitor: &Arc<Monitor>) -> Self {
        Self { function, monitor: Arc::clone(monitor), rows: Mutex::default() }
    }

    pub fn add(&self, count: usize, text: &TextFile, first: RowError) {
        let mut rows = self.rows.lock();
        *rows = Some(match rows.take() {
            Some((total, file, error))
                if (&file.file.name, error.offset) < (&text.file.name, first.offset) =>
            {
                (total + count, file, error)
            }
            earlier => (earlier.map_or(0, |(total, ..)| total) + count, text.clone(), first),
        });
    }

    pub fn report(&self) {
        let Some((count, text, error)) = self.rows.lock().take() else { return };
        let rows = if count == 1 { "row" } else { "rows" };
        let first = text.describe(&error).replace(Self::HINT, "");
        self.monitor.warn(&format!("{}: skipped {count} bad {rows}; the first is {first}", self.function));
    }

    /// Ends the message of an error that can be skipped.
    pub const HINT: &str = ", or skip such rows with {on_error: 'skip'}";
}

/// A scan under a LIMIT never reaches its end.
impl Drop for SkippedRows {
    fn drop(&mut self) {
        self.report();
    }
}
