//! Streams the records of a text file through a format's decoder, on one thread or several.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::spawn_blocking;

use super::boundary;
use super::buffer::TextBuffer;
use super::file::TextFile;
use super::row_error::RowError;
use super::split::Dialect;
use crate::read::scan::{Batches, Piece, Scan, Source};

/// What one thread decodes at a time in a pipeline: enough to outweigh the hand-over, and little to hold in memory.
const MAX_CHUNK_BYTES: u64 = 4 << 20;
/// Ends a batch of very long rows early.
const MAX_BATCH_BYTES: u64 = 64 << 20;

/// Turns records into rows.
pub trait Decoder: Send {
    /// Takes whole records from the start of `text`, about `room` at most, and says how many bytes they
    /// had: 0 if it needs more text. Bad records go to `errors` and give no row. An `Err` cannot be skipped.
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError>;

    /// The rows held.
    fn rows(&self) -> usize;

    fn take_batch(&mut self) -> Result<RecordBatch>;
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
        let chunk_bytes = scan.min_piece_bytes.saturating_mul(4).min(MAX_CHUNK_BYTES) as usize;
        let buffer = self.text.open(self.text.records.clone(), Some(&scan.monitor))?;
        let source = Arc::clone(&self);
        let chunks = stream::try_unfold(buffer, move |mut buffer| {
            let source = Arc::clone(&source);
            let cut = move || {
                let chunk =
                    buffer.take_chunk(chunk_bytes, dialect).map_err(|error| source.text.error(&error))?;
                Ok(chunk.map(|chunk| (chunk, buffer)))
            };
            run_blocking(threads, cut)
        });
        let decode = move |chunk: Result<TextBuffer>| {
            let batches = chunk.map(|chunk| self.batches(chunk, &scan));
            run_blocking(threads, || batches?.collect::<Result<Vec<_>>>())
        };
        let decoded = chunks.map(decode).buffered(threads + 1);
        Ok(decoded.map_ok(|batches| stream::iter(batches).map(Ok)).try_flatten().boxed())
    }
}

/// Runs `work` on a thread of its own, unless the session is to use only one.
async fn run_blocking<T: Send + 'static>(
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
    fn fill(&mut self) -> Result<bool, RowError> {
        let (start, batch_rows) = (self.buffer.offset(), self.scan.batch_rows());
        let mut errors = Vec::new();
        while self.decoder.rows() < batch_rows && self.buffer.offset() - start < MAX_BATCH_BYTES {
            let (offset, room) = (self.buffer.offset(), batch_rows - self.decoder.rows());
            if !self.buffer.feed(|text, is_last| self.decoder.decode(text, is_last, room, &mut errors))? {
                break;
            }
            let count = errors.len();
            if let Some(first) = errors.drain(..).min_by_key(|error| error.offset) {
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
            Err(error) => {
                self.buffer = TextBuffer::holding(Vec::new(), 0);
                Some(Err(self.source.text.error(&error)))
            }
        }
    }
}
