//! A window that slides over a stream of text.

use std::io::{self, Read};

use super::row_error::RowError;
use super::split::{Dialect, MAX_RECORD_BYTES, last_record_end};
use crate::read::files::Input;

/// Small enough to stay in a core's cache from the read until the last column is decoded.
const WINDOW_BYTES: usize = 256 << 10;

pub struct TextBuffer {
    input: Input,
    bytes: Vec<u8>,
    /// `bytes[start..end]` is read and not yet consumed.
    start: usize,
    end: usize,
    /// Where in the file `bytes[start]` is.
    offset: u64,
    is_last: bool,
    /// Held back until the text before it is used up, so that it is reported at its own line.
    failure: Option<io::Error>,
}

impl TextBuffer {
    pub fn new(input: Input, offset: u64) -> Self {
        Self { input, bytes: Vec::new(), start: 0, end: 0, offset, is_last: false, failure: None }
    }

    pub fn holding(bytes: Vec<u8>, offset: u64) -> Self {
        Self { end: bytes.len(), bytes, is_last: true, ..Self::new(Box::new(io::empty()), offset) }
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Offers ever more text to `consume` until it takes some. Gives `false` at the end of the text.
    /// `consume` is also told whether the text is the last, and may then be given none.
    pub fn feed(
        &mut self,
        mut consume: impl FnMut(&[u8], bool) -> Result<usize, RowError>,
    ) -> Result<bool, RowError> {
        loop {
            let text = &self.bytes[self.start..self.end];
            let taken = consume(text, self.is_last).map_err(|error| error.after(self.offset))?;
            if taken > 0 || self.is_last {
                self.start += taken;
                self.offset += taken as u64;
                return Ok(taken > 0);
            }
            self.read_more(WINDOW_BYTES)?;
        }
    }

    /// Moves about `size` bytes of whole records to a buffer of their own.
    pub fn take_chunk(&mut self, size: usize, dialect: Dialect) -> Result<Option<Self>, RowError> {
        if self.end - self.start < size && !self.is_last && self.failure.is_none() {
            self.read_more(size)?;
        }
        let (offset, mut chunk) = (self.offset, Vec::new());
        let any = self.feed(|text, is_last| {
            let end = if is_last { text.len() } else { last_record_end(text, dialect) };
            chunk = text[..end].to_vec();
            Ok(end)
        })?;
        Ok(any.then(|| Self::holding(chunk, offset)))
    }

    fn read_more(&mut self, window: usize) -> Result<(), RowError> {
        let held = self.end - self.start;
        if let Some(error) = self.failure.take() {
            return Err(RowError::new(held, error.to_string()).after(self.offset));
        }
        if held >= MAX_RECORD_BYTES {
            let limit = MAX_RECORD_BYTES >> 20;
            let message =
                format!("a row is longer than {limit} MiB, the limit; look for a quote that is never closed");
            return Err(RowError::new(0, message).after(self.offset));
        }
        self.bytes.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, held);
        self.bytes.resize(window.max(held * 2).min(MAX_RECORD_BYTES), 0);
        while self.end < self.bytes.len() && !self.is_last && self.failure.is_none() {
            match self.input.read(&mut self.bytes[self.end..]) {
                Ok(0) => self.is_last = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.failure = Some(error),
            }
        }
        Ok(())
    }
}
