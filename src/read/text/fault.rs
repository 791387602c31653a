//! Bad rows: where they are, and the count of those skipped.

use std::sync::Arc;

use datafusion::common::DataFusionError;
use memchr::memchr2_iter;
use parking_lot::Mutex;

use super::TextFile;
use crate::monitor::Monitor;

/// Something wrong at a place in a text. Its line is worked out only if it is reported.
#[derive(Debug)]
pub struct Fault {
    pub offset: u64,
    message: String,
}

impl Fault {
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset: offset as u64, message: message.into() }
    }

    /// The same fault, counted from `bytes` earlier.
    pub fn after(self, bytes: u64) -> Self {
        Self { offset: self.offset + bytes, ..self }
    }
}

/// The start of a value, fit to show in a message.
pub fn excerpt(value: &[u8]) -> String {
    const LETTERS: usize = 60;
    let text = String::from_utf8_lossy(&value[..value.len().min(LETTERS * 4 + 1)]);
    let mut shown = String::new();
    for (count, letter) in text.chars().enumerate() {
        match letter {
            _ if count == LETTERS => return shown + "...",
            control if control.is_control() => shown.extend(control.escape_default()),
            _ => shown.push(letter),
        }
    }
    shown
}

/// The offset after each LF, CRLF or CR.
pub fn line_breaks(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n")).map(|at| at + 1)
}

impl TextFile {
    pub fn error(&self, fault: &Fault) -> DataFusionError {
        DataFusionError::Execution(self.describe(fault))
    }

    fn describe(&self, fault: &Fault) -> String {
        let mut line = 1;
        let before = Self { records: 0..fault.offset, ..self.clone() };
        if let Ok(mut buffer) = before.open(before.records.clone(), None) {
            let mut count = |text: &[u8], is_last: bool| {
                // The LF of a CRLF may be in the next window.
                let text = text.strip_suffix(b"\r").filter(|_| !is_last).unwrap_or(text);
                line += line_breaks(text).count();
                Ok(text.len())
            };
            while buffer.feed(&mut count).unwrap_or(false) {}
        }
        let separator = if fault.message.starts_with("column ") { "," } else { ":" };
        format!("'{}' line {line}{separator} {}", self.file.name, fault.message)
    }
}

/// Counts the rows that all threads skip, to warn once.
pub struct Skipped {
    function: &'static str,
    monitor: Arc<Monitor>,
    /// The count, and the earliest of them.
    rows: Mutex<Option<(usize, TextFile, Fault)>>,
}

impl Skipped {
    pub fn new(function: &'static str, monitor: &Arc<Monitor>) -> Self {
        Self { function, monitor: Arc::clone(monitor), rows: Mutex::default() }
    }

    pub fn add(&self, count: usize, text: &TextFile, first: Fault) {
        let mut rows = self.rows.lock();
        *rows = Some(match rows.take() {
            Some((total, file, fault))
                if (&file.file.name, fault.offset) < (&text.file.name, first.offset) =>
            {
                (total + count, file, fault)
            }
            earlier => (earlier.map_or(0, |(total, ..)| total) + count, text.clone(), first),
        });
    }

    pub fn report(&self) {
        let Some((count, text, fault)) = self.rows.lock().take() else { return };
        let rows = if count == 1 { "row" } else { "rows" };
        let first = text.describe(&fault).replace(Self::MEND, "");
        self.monitor.warn(&format!("{}: skipped {count} bad {rows}; the first is {first}", self.function));
    }

    /// Ends the message of a fault that can be skipped.
    pub const MEND: &str = ", or pass over such rows with {on_error: 'skip'}";
}

/// A scan under a LIMIT never reaches its end.
impl Drop for Skipped {
    fn drop(&mut self) {
        self.report();
    }
}
