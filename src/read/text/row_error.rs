//! An error in a row of text, and helpers for its message.

use memchr::memchr2_iter;

/// An error at a byte offset of a text. Its line is worked out only if it is reported.
#[derive(Debug)]
pub struct RowError {
    pub offset: u64,
    pub message: String,
}

impl RowError {
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset: offset as u64, message: message.into() }
    }

    /// The same error, counted from `bytes` earlier.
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
