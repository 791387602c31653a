//! Streams the records of a text file through a format's decoder, on one thread or several.

mod boundary;
mod buffer;
mod fault;
mod split;

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_err};
use encoding_rs::{Encoding, UTF_8};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::spawn_blocking;

pub use self::buffer::TextBuffer;
pub use self::fault::{Fault, Skipped, excerpt, line_breaks};
pub use self::split::{Dialect, Split};
use super::files::{Input, InputFile, to_utf8};
use super::scan::{Batches, Piece, Scan, Source};
use crate::monitor::{Monitor, Watch};

/// The longest row. Knowing it is what lets a file be cut without reading it from the start.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// Ends a batch of very long rows early.
const MAX_BATCH_BYTES: u64 = 64 << 20;

/// Turns records into rows.
pub trait Decoder: Send {
    /// Takes whole records from the start of `text`, about `room` at most, and says how many bytes they
    /// had: 0 if it needs more text. Bad records go to `faults` and give no row. An `Err` cannot be skipped.
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        room: usize,
        faults: &mut Vec<Fault>,
    ) -> Result<usize, Fault>;

    /// The rows held.
    fn rows(&self) -> usize;

    fn take_batch(&mut self) -> Result<RecordBatch>;
}

/// A file as UTF-8 text. All offsets count the bytes of that text.
#[derive(Clone, Debug)]
pub struct TextFile {
    pub file: InputFile,
    pub encoding: &'static Encoding,
    /// The part that holds the records. It may reach beyond the end.
    pub records: Range<u64>,
}

impl TextFile {
    /// Whether offsets are those of the stored bytes.
    fn is_plain(&self) -> bool {
        self.encoding == UTF_8 && !self.file.is_compressed()
    }

    fn open(&self, range: Range<u64>, monitor: Option<&Arc<Monitor>>) -> Result<TextBuffer> {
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

    /// Gives the records that start before `end` to `visit`, which answers as [`Decoder::decode`] does.
    pub fn visit(
        &self,
        end: u64,
        watch: &Watch,
        mut visit: impl FnMut(&[u8], bool) -> Result<usize, Fault>,
    ) -> Result<()> {
        let mut buffer = self.open(self.records.clone(), None)?;
        while buffer.offset() < end && buffer.feed(&mut visit).map_err(|fault| self.error(&fault))? {
            if watch.is_cancelled() {
                return exec_err!("cancelled");
            }
        }
        Ok(())
    }
}

pub type NewDecoder = Box<dyn Fn(&Arc<Scan>) -> Box<dyn Decoder> + Send + Sync>;

pub struct TextSource {
    pub text: TextFile,
    /// How to find the ends of records, where that can be done without decoding.
    pub framing: Option<Dialect>,
    pub new_decoder: NewDecoder,
}

impl Source for TextSource {
    fn pieces(self: Arc<Self>, scan: &Arc<Scan>, threads: usize) -> Result<Vec<Piece>> {
        let in_sequence = |range: Range<u64>, stored_bytes| {
            let (source, scan) = (Arc::clone(&self), Arc::clone(scan));
            let open = move || {
                let buffer = source.text.open(range.clone(), Some(&scan.monitor))?;
                Ok(stream::iter(source.batches(buffer, &scan)).boxed())
            };
            Piece { stored_bytes, open: Box::new(open) }
        };
        let stored_bytes = self.text.file.size;
        let Some(dialect) = self.framing.filter(|_| threads > 1) else {
            return Ok(vec![in_sequence(self.text.records.clone(), stored_bytes)]);
        };
        if self.text.is_plain()
            && !scan.needs_whole_files
            && let Some(ranges) = boundary::cut(&self.text, dialect, threads)?
        {
            return Ok(ranges
                .into_iter()
                .map(|range| in_sequence(range.clone(), range.end - range.start))
                .collect());
        }
        let (source, scan) = (Arc::clone(&self), Arc::clone(scan));
        let open = move || Arc::clone(&source).in_pipeline(Arc::clone(&scan), dialect, threads);
        Ok(vec![Piece { stored_bytes, open: Box::new(open) }])
    }
}

impl TextSource {
    fn batches(self: &Arc<Self>, buffer: TextBuffer, scan: &Arc<Scan>) -> BatchReader {
        BatchReader {
            decoder: (self.new_decoder)(scan),
            source: Arc::clone(self),
            scan: Arc::clone(scan),
            buffer,
        }
    }

    /// One thread reads the file in order and cuts it into chunks, which others decode.
    fn in_pipeline(self: Arc<Self>, scan: Arc<Scan>, dialect: Dialect, threads: usize) -> Result<Batches> {
        let chunk_bytes = scan.least_piece_bytes.min(1 << 20) as usize * 4;
        let buffer = self.text.open(self.text.records.clone(), Some(&scan.monitor))?;
        let source = Arc::clone(&self);
        let chunks = stream::try_unfold(buffer, move |mut buffer| {
            let source = Arc::clone(&source);
            let cut = move || {
                let chunk =
                    buffer.take_chunk(chunk_bytes, dialect).map_err(|fault| source.text.error(&fault))?;
                Ok(chunk.map(|chunk| (chunk, buffer)))
            };
            beside_the_runtime(threads, cut)
        });
        let decode = move |chunk: Result<TextBuffer>| {
            let batches = chunk.map(|chunk| self.batches(chunk, &scan));
            beside_the_runtime(threads, || batches?.collect::<Result<Vec<_>>>())
        };
        let decoded = chunks.map(decode).buffered(threads + 1);
        Ok(decoded.map_ok(|batches| stream::iter(batches).map(Ok)).try_flatten().boxed())
    }
}

/// Runs `work` on a thread of its own, unless the session is to use only one.
async fn beside_the_runtime<T: Send + 'static>(
    threads: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if threads == 1 {
        tokio::task::yield_now().await;
        return work();
    }
    spawn_blocking(work).await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

struct BatchReader {
    source: Arc<TextSource>,
    scan: Arc<Scan>,
    buffer: TextBuffer,
    decoder: Box<dyn Decoder>,
}

impl BatchReader {
    /// Decodes up to a batch, and says whether there was any text left.
    fn fill(&mut self) -> Result<bool, Fault> {
        let (start, batch_rows) = (self.buffer.offset(), self.scan.batch_rows());
        let mut faults = Vec::new();
        while self.decoder.rows() < batch_rows && self.buffer.offset() - start < MAX_BATCH_BYTES {
            let (offset, room) = (self.buffer.offset(), batch_rows - self.decoder.rows());
            if !self.buffer.feed(|text, is_last| self.decoder.decode(text, is_last, room, &mut faults))? {
                break;
            }
            let count = faults.len();
            if let Some(first) = faults.drain(..).min_by_key(|fault| fault.offset) {
                match &self.scan.skipped {
                    Some(skipped) => skipped.add(count, &self.source.text, first.after(offset)),
                    None => return Err(first.after(offset)),
                }
            }
        }
        Ok(self.buffer.offset() > start)
    }
}

impl Iterator for BatchReader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.fill() {
            Ok(any) => any.then(|| self.decoder.take_batch()),
            Err(fault) => {
                self.buffer = TextBuffer::holding(Vec::new(), 0);
                Some(Err(self.source.text.error(&fault)))
            }
        }
    }
}
