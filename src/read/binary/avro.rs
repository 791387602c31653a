//! Avro's object container files: a header with the schema, and then blocks of records.
//!
//! A block is its count of records, its length, its bytes and the file's sync marker. They are read here, since
//! `arrow-avro` takes a cut-off block for the end of the file, checks no marker, and never ends where a count is too low.

use std::io::{BufReader, Read, Take};
use std::ops::Range;
use std::sync::Arc;

use arrow_avro::compression::CompressionCodec;
use arrow_avro::reader::{ReaderBuilder, read_header_info};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use memchr::memmem;

use super::fault::{Fault, check};
use super::{BinaryFile, Decoded, varint};
use crate::read::files::{InputFile, Slice};
use crate::read::merge::{UUID_EXTENSION, map_children};
use crate::read::scan::Scan;

const SYNC_BYTES: usize = 16;
const MAX_HEADER_BYTES: u64 = 16 << 20;
/// Writers end a block at about 64 kB unless told otherwise.
const MAX_BLOCK_BYTES: u64 = 1 << 30;
/// Ends a batch of very long records early.
const MAX_BATCH_BYTES: u64 = 16 << 20;
const BUFFER_BYTES: usize = 128 << 10;
/// Snappy's longest copy makes 64 bytes from 3.
const MAX_SNAPPY_RATIO: u64 = 22;

pub struct AvroFile {
    file: InputFile,
    /// It ends with the sync marker.
    header: Vec<u8>,
    is_snappy: bool,
    fields: Fields,
}

impl AvroFile {
    pub fn open(file: &InputFile) -> Result<Self, Fault> {
        let stored = file.slice(0, MAX_HEADER_BYTES)?;
        let info = read_header_info(BufReader::new(stored.clone())).map_err(Fault::damaged)?;
        let mut header = vec![0; info.header_len() as usize];
        stored.clone().read_exact(&mut header)?;
        let schema = ReaderBuilder::new().build(&header[..]).map(|reader| reader.schema()).map_err(|error| {
            Fault::Other(format!(
                "its Avro schema is damaged, is not a record, or holds itself ({error}); get the file again, or convert it"
            ))
        })?;
        Ok(Self {
            file: file.clone(),
            header,
            is_snappy: info.compression().map_err(Fault::damaged)? == Some(CompressionCodec::Snappy),
            fields: schema.fields().iter().map(|field| marking_uuids(field)).collect(),
        })
    }

    fn sync(&self) -> &[u8] {
        &self.header[self.header.len() - SYNC_BYTES..]
    }

    /// The offset of the first block that starts within `bytes`, or one beyond them.
    fn first_block(&self, stored: &Slice, bytes: &Range<u64>) -> Result<u64, Fault> {
        if bytes.start <= self.header.len() as u64 {
            return Ok(self.header.len() as u64);
        }
        let (mut offset, mut window) = (bytes.start - SYNC_BYTES as u64, Vec::new());
        while offset < bytes.end {
            window.clear();
            stored.starting_at(offset).take((BUFFER_BYTES + SYNC_BYTES) as u64).read_to_end(&mut window)?;
            if let Some(found) = memmem::find(&window, self.sync()) {
                return Ok(offset + (found + SYNC_BYTES) as u64);
            }
            offset += BUFFER_BYTES as u64;
        }
        Ok(bytes.end)
    }

    /// Reads the block at the start of `input`, whose limit is the rest of the file.
    fn decode_block(
        &self,
        input: &mut Take<BufReader<Slice>>,
        columns: &[usize],
    ) -> Result<Option<RecordBatch>, Fault> {
        let count = varint::zigzag(input)?;
        let length = varint::zigzag(input)?.cast_unsigned();
        check(count >= 0 && length < input.limit(), "it ends too early")?;
        check(length <= MAX_BLOCK_BYTES, "a block is over 1 GiB, the limit")?;
        let mut block = [i64::MAX.cast_unsigned(), length].into_iter().flat_map(encoded).collect::<Vec<_>>();
        let start = block.len();
        block.resize(start + length as usize + SYNC_BYTES, 0);
        input.read_exact(&mut block[start..])?;
        check(block.ends_with(self.sync()), "a block lacks its sync marker")?;
        if self.is_snappy {
            check(
                varint::unsigned(&mut &block[start..])? <= length * MAX_SNAPPY_RATIO,
                "a block claims more than it can hold",
            )?;
        }
        // With an endless count, the reader gives a batch of the true count, and then fails if any bytes are left.
        let builder = ReaderBuilder::new().with_batch_size(count.max(1) as usize);
        let mut reader = builder.build((&self.header[..]).chain(&block[..]))?;
        let batch = reader.next().transpose()?;
        let rows = batch.as_ref().map_or(0, RecordBatch::num_rows);
        check(
            rows as i64 == count && reader.next().is_none(),
            "a block has more or fewer records than it says",
        )?;
        Ok(batch.map(|batch| batch.project(columns)).transpose()?)
    }
}

/// A number that is not negative, as [`varint::zigzag`] reads it.
fn encoded(number: u64) -> impl Iterator<Item = u8> {
    let rests = std::iter::successors(Some(number << 1), |rest| (*rest >= 0x80).then_some(rest >> 7));
    rests.map(|rest| rest as u8 & 0x7f | if rest >= 0x80 { 0x80 } else { 0 })
}

/// `arrow-avro` gives a UUID as 16 bytes.
fn marking_uuids(field: &Field) -> Field {
    let is_uuid = field.metadata().get("logicalType").is_some_and(|logical| logical == "uuid");
    match field.data_type() {
        DataType::FixedSizeBinary(16) if is_uuid => field
            .clone()
            .with_metadata([("ARROW:extension:name".to_owned(), UUID_EXTENSION.to_owned())].into()),
        other => field.clone().with_data_type(map_children(other, &mut marking_uuids)),
    }
}

impl BinaryFile for AvroFile {
    fn fields(&self) -> Fields {
        self.fields.clone()
    }

    fn read(self: Arc<Self>, bytes: Range<u64>, columns: Vec<usize>, scan: &Scan) -> Result<Decoded, Fault> {
        let (stored, size, batch_rows) =
            (self.file.slice(0, self.file.size)?, self.file.size, scan.batch_rows());
        let start = self.first_block(&stored, &bytes)?;
        let mut input = BufReader::with_capacity(BUFFER_BYTES, stored.starting_at(start)).take(size - start);
        let mut next = move || {
            let (mut batches, mut rows) = (Vec::new(), 0);
            let end = bytes.end.min(size - input.limit() + MAX_BATCH_BYTES);
            while size - input.limit() < bytes.end
                && (rows == 0 || size - input.limit() < end)
                && rows < batch_rows
            {
                let batch = self.decode_block(&mut input, &columns)?;
                rows += batch.as_ref().map_or(0, RecordBatch::num_rows);
                batches.extend(batch);
            }
            Ok(batches.first().map(|first| concat_batches(&first.schema(), &batches)).transpose()?)
        };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
    }
}
