//! A text file, decompressed and converted to UTF-8.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, exec_err};
use encoding_rs::{Encoding, UTF_8};

use super::buffer::TextBuffer;
use super::row_error::{RowError, line_breaks};
use crate::monitor::{Monitor, Watch};
use crate::read::files::{Input, InputFile, Sample, to_utf8};

/// A file as UTF-8 text. All offsets count the bytes of that text.
#[derive(Clone, Debug)]
pub struct TextFile {
    pub file: InputFile,
    pub encoding: &'static Encoding,
    /// The part that holds the records. It may reach beyond the end.
    pub records: Range<u64>,
}

impl TextFile {
    /// All of a file after its byte-order mark.
    pub fn whole(file: &InputFile, sample: &Sample) -> Self {
        Self { file: file.clone(), encoding: sample.encoding, records: sample.start() as u64..u64::MAX }
    }

    /// Whether offsets are those of the stored bytes.
    pub fn is_plain(&self) -> bool {
        self.encoding == UTF_8 && !self.file.is_compressed()
    }

    pub fn open(&self, range: Range<u64>, monitor: Option<&Arc<Monitor>>) -> Result<TextBuffer> {
        let input: Input = if self.is_plain() {
            Box::new(self.file.slice(range.start, range.end)?.reporting_to(monitor))
        } else {
            let mut text = to_utf8(self.file.content(monitor)?, self.encoding).take(range.end);
            io::copy(&mut (&mut text).take(range.start), &mut io::sink())
                .map_err(|error| self.file.unreadable(error))?;
            Box::new(text)
        };
        Ok(TextBuffer::new(input, range.start))
    }

    /// Gives the records that start before `end` to `visit`, which answers as `Decoder::decode` does.
    pub fn visit(
        &self,
        end: u64,
        watch: &Watch,
        mut visit: impl FnMut(&[u8], bool) -> Result<usize, RowError>,
    ) -> Result<()> {
        let mut buffer = self.open(self.records.clone(), None)?;
        while buffer.offset() < end && buffer.feed(&mut visit).map_err(|error| self.error(&error))? {
            if watch.is_cancelled() {
                return exec_err!("cancelled");
            }
        }
        Ok(())
    }

    pub fn error(&self, error: &RowError) -> DataFusionError {
        DataFusionError::Execution(self.describe(error))
    }

    pub fn describe(&self, error: &RowError) -> String {
        let mut line = 1;
        let before = Self { records: 0..error.offset, ..self.clone() };
        if let Ok(mut buffer) = before.open(before.records.clone(), None) {
            let mut count = |text: &[u8], is_last: bool| {
                // The LF of a CRLF may be in the next window.
                let text = text.strip_suffix(b"\r").filter(|_| !is_last).unwrap_or(text);
                line += line_breaks(text).count();
                Ok(text.len())
            };
            while buffer.feed(&mut count).unwrap_or(false) {}
        }
        let separator = if error.message.starts_with("column ") { "," } else { ":" };
        format!("'{}' line {line}{separator} {}", self.file.name, error.message)
    }
}
