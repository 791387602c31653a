//! Arrow's IPC formats: the stream, and the file, which is also Feather version 2.
//!
//! A stream is a run of messages: a schema, and then dictionaries and batches. A file adds a footer that lists them.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::{Buffer, MutableBuffer};
use datafusion::arrow::datatypes::{Fields, SchemaRef};
use datafusion::arrow::ipc::reader::{FileDecoder, read_footer_length};
use datafusion::arrow::ipc::{self, Block, CompressionType, MetadataVersion};

use super::fault::{Fault, check};
use super::{BinaryFile, Decoded};
use crate::read::files::{InputFile, Slice};
use crate::read::scan::Scan;

/// Starts each message, before the length of its header.
const CONTINUATION: [u8; 4] = [0xff; 4];
/// The most that each codec can expand a byte: LZ4 by its match lengths, and zstd by a block of one repeated byte.
const MAX_LZ4_RATIO: u64 = 255;
const MAX_ZSTD_RATIO: u64 = 32 << 10;

pub struct ArrowFile {
    file: InputFile,
    schema: SchemaRef,
    messages: Messages,
}

enum Messages {
    /// The offset after the schema.
    Stream(u64),
    /// The offsets that the footer lists.
    File { dictionaries: Vec<u64>, batches: Vec<u64> },
}

impl ArrowFile {
    pub fn open(file: &InputFile) -> Result<Self, Fault> {
        let stored = file.slice(0, file.size)?;
        let (schema, messages) = if read(&stored, 0, 4)?[..] == CONTINUATION {
            let first = Message::read(&stored, 0)?.ok_or_else(|| Fault::damaged("it has no schema"))?;
            (schema_of(first.header()?.header_as_schema())?, Messages::Stream(first.bytes.len() as u64))
        } else {
            let mut end = [0; 10];
            let end_offset = file.size.saturating_sub(end.len() as u64);
            stored.starting_at(end_offset).read_exact(&mut end)?;
            let length = read_footer_length(end)? as u64;
            let footer = read(&stored, end_offset.saturating_sub(length), length)?;
            let footer =
                ipc::root_as_footer(&footer).map_err(|_| Fault::damaged("its footer is not valid"))?;
            let offset = |block: &Block| block.offset().cast_unsigned();
            let dictionaries = footer.dictionaries().into_iter().flatten().map(offset).collect();
            let batches: Vec<_> = footer.recordBatches().into_iter().flatten().map(offset).collect();
            check(batches.iter().all(|&offset| offset < file.size), "a batch lies beyond its end")?;
            (schema_of(footer.schema())?, Messages::File { dictionaries, batches })
        };
        Ok(Self { file: file.clone(), schema, messages })
    }
}

fn schema_of(schema: Option<ipc::Schema>) -> Result<SchemaRef, Fault> {
    let schema = schema.ok_or_else(|| Fault::damaged("it has no schema"))?;
    if !schema.endianness().equals_to_target_endianness() {
        return Err(Fault::Other(
            "it has the byte order of another kind of machine; convert it to Parquet".to_owned(),
        ));
    }
    Ok(Arc::new(ipc::convert::fb_to_schema(schema)))
}

impl BinaryFile for ArrowFile {
    fn fields(&self) -> Fields {
        self.schema.fields().clone()
    }

    fn is_splittable(&self) -> bool {
        matches!(self.messages, Messages::File { .. })
    }

    fn read(self: Arc<Self>, bytes: Range<u64>, columns: Vec<usize>, scan: &Scan) -> Result<Decoded, Fault> {
        let stored = self.file.slice(0, self.file.size)?;
        // The first version turns off the check that each message has the footer's version.
        let mut decoder =
            FileDecoder::new(Arc::clone(&self.schema), MetadataVersion::V1).with_projection(columns);
        match &self.messages {
            Messages::File { dictionaries, batches } => {
                let offsets =
                    dictionaries.iter().chain(batches.iter().filter(|offset| bytes.contains(offset)));
                let decode = move |offset| {
                    let message = Message::read(&stored, offset)?
                        .ok_or_else(|| Fault::damaged("a batch is missing"))?;
                    message.decode(&mut decoder)
                };
                let offsets: Vec<u64> = offsets.copied().collect();
                Ok(Box::new(offsets.into_iter().map(decode).filter_map(Result::transpose)))
            }
            &Messages::Stream(mut offset) => {
                let monitor = Arc::clone(&scan.monitor);
                let mut next = move || {
                    while offset < self.file.size {
                        let Some(message) = Message::read(&stored, offset)? else {
                            // Streams that were joined with `cat` would otherwise lose all but the first.
                            check(offset + 8 >= self.file.size, "there is more after its end")?;
                            return Ok(None);
                        };
                        offset += message.bytes.len() as u64;
                        if let Some(batch) = message.decode(&mut decoder)? {
                            return Ok(Some(batch));
                        }
                    }
                    // The format allows this.
                    let name = &self.file.name;
                    monitor.warn(&format!(
                        "read_arrow: '{name}' has no end-of-stream marker, so it may be cut off"
                    ));
                    Ok(None)
                };
                Ok(Box::new(std::iter::from_fn(move || next().transpose())))
            }
        }
    }
}

/// With the alignment that Arrow's arrays need.
fn read(stored: &Slice, offset: u64, length: u64) -> Result<Buffer, Fault> {
    check(offset.checked_add(length).is_some_and(|end| end <= stored.end()), "it ends too early")?;
    let mut bytes = MutableBuffer::from_len_zeroed(length as usize);
    stored.starting_at(offset).read_exact(&mut bytes)?;
    Ok(bytes.into())
}

struct Message {
    bytes: Buffer,
    header: Range<usize>,
}

impl Message {
    /// `None` for the marker that ends a stream.
    fn read(stored: &Slice, offset: u64) -> Result<Option<Self>, Fault> {
        // Files from before Arrow 0.15 have the length alone.
        let start = if read(stored, offset, 4)?[..] == CONTINUATION { 8 } else { 4 };
        let mut length = [0; 4];
        stored.starting_at(offset + start - 4).read_exact(&mut length)?;
        let end = start + u64::from(u32::from_le_bytes(length));
        if end == start {
            return Ok(None);
        }
        let head = Self { bytes: read(stored, offset, end)?, header: start as usize..end as usize };
        let length = end.saturating_add(head.header()?.bodyLength().cast_unsigned());
        Ok(Some(Self { bytes: read(stored, offset, length)?, ..head }))
    }

    fn header(&self) -> Result<ipc::Message<'_>, Fault> {
        ipc::root_as_message(&self.bytes[self.header.clone()])
            .map_err(|_| Fault::damaged("a message is not valid"))
    }

    /// A dictionary is kept by the decoder, and gives no batch.
    fn decode(&self, decoder: &mut FileDecoder) -> Result<Option<RecordBatch>, Fault> {
        let header = self.header()?;
        let dictionary = header.header_as_dictionary_batch();
        let batch = dictionary.map_or(header.header_as_record_batch(), |dictionary| dictionary.data());
        self.check_lengths(batch.ok_or_else(|| Fault::damaged("a message is not a batch"))?)?;
        let block = Block::new(0, self.header.end as i32, header.bodyLength());
        if dictionary.is_some() {
            decoder.read_dictionary(&block, &self.bytes)?;
            return Ok(None);
        }
        Ok(decoder.read_record_batch(&block, &self.bytes)?)
    }

    fn check_lengths(&self, batch: ipc::RecordBatch) -> Result<(), Fault> {
        // Nothing else checks the number of rows where a query uses no column.
        let first_column = batch.nodes().into_iter().flatten().next();
        let rows = first_column.map_or(0, |column| column.length());
        check(rows >= 0 && rows == batch.length(), "a batch and its columns differ in length")?;
        let counts_buffers = |count: i64| count.cast_unsigned() <= self.header.len() as u64;
        check(
            batch.variadicBufferCounts().into_iter().flatten().all(counts_buffers),
            "a column has too many buffers",
        )?;
        let Some(compression) = batch.compression() else { return Ok(()) };
        for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() != 0) {
            let stored = self.bytes[self.header.end..]
                .get(buffer.offset() as usize..)
                .and_then(|rest| rest.get(..buffer.length() as usize)?.split_first_chunk());
            let (length, compressed) =
                stored.ok_or_else(|| Fault::damaged("a buffer lies beyond its batch"))?;
            let limit = match compression.codec() {
                CompressionType::ZSTD => {
                    let declared = zstd::zstd_safe::get_frame_content_size(compressed).ok().flatten();
                    declared.unwrap_or(u64::MAX).min(compressed.len() as u64 * MAX_ZSTD_RATIO)
                }
                _ => compressed.len() as u64 * MAX_LZ4_RATIO,
            };
            // -1 marks a buffer that is not compressed.
            check(
                (-1..=limit as i64).contains(&i64::from_le_bytes(*length)),
                "a buffer claims more than it can hold",
            )?;
        }
        Ok(())
    }
}
