//! The end of an ORC file: the footer, the postscript, and the postscript's length.

use std::io::Read;

use bytes::Bytes;
use orc_rust::compression::{Compression, CompressionType, Decompressor};
use orc_rust::reader::metadata::{FileMetadata, read_metadata};

use super::protobuf::Message;
use crate::read::binary::fault::{Fault, check};
use crate::read::binary::varint;
use crate::read::files::InputFile;

// The numbers of fields in ORC's `orc_proto.proto`.
const POSTSCRIPT_FOOTER_LENGTH: u8 = 1;
const POSTSCRIPT_COMPRESSION: u64 = 2;
const POSTSCRIPT_BLOCK_SIZE: u64 = 3;
const POSTSCRIPT_METADATA_LENGTH: u8 = 5;
const FOOTER_TYPES: u64 = 4;
const FOOTER_WRITER: u64 = 9;
const FOOTER_ENCRYPTION: u64 = 10;
const FOOTER_CALENDAR: u64 = 11;
const TYPE_SUBTYPES: u64 = 2;
const TYPE_ATTRIBUTES: u64 = 7;
const ATTRIBUTE_VALUE: u64 = 2;

/// A footer with one type, a struct of no fields.
const EMPTY_FOOTER: &[u8] = b"\x22\x02\x08\x0c";
const DEFAULT_BLOCK_BYTES: u64 = 256 << 10;
/// A chunk's header has 23 bits for its length.
const MAX_BLOCK_BYTES: u64 = 1 << 23;
const MAX_NESTING: usize = 64;

pub struct Tail {
    pub metadata: FileMetadata,
    pub codec: Codec,
    /// Days before 15 October 1582 are counted in the Julian calendar.
    pub is_julian: bool,
    /// The columns of whole numbers in which Spark keeps timestamps with no zone.
    pub spark_timestamps: Vec<usize>,
}

impl Tail {
    pub fn read(file: &InputFile) -> Result<Self, Fault> {
        let before = |end: u64, length: u64| -> Result<Bytes, Fault> {
            check(length <= end, "its footer is longer than the file")?;
            Ok(file.read_ranges(std::slice::from_ref(&(end - length..end)))?.remove(0))
        };
        let end = before(file.size, file.size.min(256))?;
        let postscript =
            end.split_last().and_then(|(&length, rest)| rest.get(rest.len().checked_sub(length.into())?..));
        let postscript = postscript
            .filter(|bytes| bytes.ends_with(b"ORC"))
            .ok_or_else(|| Fault::damaged("it has no footer"))?;
        let fields = Message::parse(postscript)?;
        let block_bytes = Some(fields.number(POSTSCRIPT_BLOCK_SIZE))
            .filter(|&bytes| bytes > 0)
            .unwrap_or(DEFAULT_BLOCK_BYTES);
        let is_compressed = fields.number(POSTSCRIPT_COMPRESSION) != 0;
        check(!is_compressed || block_bytes <= MAX_BLOCK_BYTES, "its block size is too large")?;

        // `orc-rust` gives its decompressor only with a footer, and the file's own has to be checked first.
        let stand_in = if is_compressed { original_chunk(EMPTY_FOOTER) } else { EMPTY_FOOTER.to_vec() };
        let length = [POSTSCRIPT_FOOTER_LENGTH << 3, stand_in.len() as u8];
        let codec = Codec {
            compression: metadata(&stand_in, &[postscript, &length].concat())?.compression(),
            block_bytes,
        };

        let stored =
            before(file.size - 1 - postscript.len() as u64, fields.number(POSTSCRIPT_FOOTER_LENGTH.into()))?;
        let footer = codec.decompress(&stored)?;
        let footer = Message::parse(&footer)?;
        if footer.texts(FOOTER_ENCRYPTION).next().is_some() {
            return Err(Fault::Other("it has encrypted columns; decrypt it first".to_owned()));
        }
        let types = footer.messages(FOOTER_TYPES)?;
        check_tree(&types)?;
        let mut spark_timestamps = Vec::new();
        for (column, fields) in types.iter().enumerate() {
            let attributes = fields.messages(TYPE_ATTRIBUTES)?;
            let mut values = attributes.iter().flat_map(|attribute| attribute.texts(ATTRIBUTE_VALUE));
            spark_timestamps.extend(values.any(|value| value == b"timestamp_ntz").then_some(column));
        }
        let metadata = metadata(&stored, postscript)?;
        check_stripes(&metadata, file.size)?;
        // Calendar 1 is the Julian. Writer 0 is Java's, which used that before it said so.
        let is_julian =
            matches!((footer.number(FOOTER_CALENDAR), footer.number(FOOTER_WRITER)), (1, _) | (0, 0));
        Ok(Self { metadata, codec, is_julian, spark_timestamps })
    }
}

/// Leaves out the stripes' statistics, which are not used.
fn metadata(footer: &[u8], postscript: &[u8]) -> Result<FileMetadata, Fault> {
    let no_statistics = [POSTSCRIPT_METADATA_LENGTH << 3, 0];
    let length = u8::try_from(postscript.len() + no_statistics.len()).map_err(Fault::damaged)?;
    read_metadata(&mut Bytes::from([footer, postscript, &no_statistics, &[length]].concat()))
        .map_err(Fault::damaged)
}

/// A type that held itself would overflow the stack.
fn check_tree(types: &[Message]) -> Result<(), Fault> {
    let mut depths = vec![0; types.len()];
    for (parent, fields) in types.iter().enumerate() {
        let children = fields.numbers(TYPE_SUBTYPES)?;
        check(children.is_sorted(), "its types are out of order")?;
        for child in children.into_iter().map(|child| child as usize) {
            check(child > parent && depths.get(child) == Some(&0), "its types are not a tree")?;
            depths[child] = depths[parent] + 1;
            check(depths[child] <= MAX_NESTING, "its types are nested over 64 deep, the limit")?;
        }
    }
    Ok(())
}

fn check_stripes(metadata: &FileMetadata, size: u64) -> Result<(), Fault> {
    let (mut rows, mut end) = (0u64, 0);
    for stripe in metadata.stripe_metadatas() {
        let lengths = [stripe.index_length(), stripe.data_length(), stripe.footer_length()];
        let start =
            std::mem::replace(&mut end, lengths.into_iter().fold(stripe.offset(), u64::saturating_add));
        check(start <= stripe.offset() && end < size, "a stripe is out of place")?;
        rows = rows.saturating_add(stripe.number_of_rows());
    }
    check(rows == metadata.number_of_rows(), "its stripes have more or fewer rows than it says")
}

/// A compressed stream is a run of chunks, each of which gives at most a block.
pub struct Codec {
    compression: Option<Compression>,
    block_bytes: u64,
}

impl Codec {
    /// Checks the chunks of a stream, and gives the most bytes that it can hold.
    pub fn capacity(&self, mut stream: &[u8]) -> Result<u64, Fault> {
        let Some(compression) = self.compression else { return Ok(stream.len() as u64) };
        let mut capacity = 0;
        while !stream.is_empty() {
            let mut header = [0; 4];
            stream.read_exact(&mut header[..3])?;
            let header = u32::from_le_bytes(header) as usize;
            let mut chunk =
                stream.split_off(..header >> 1).ok_or_else(|| Fault::damaged("a chunk is cut off"))?;
            let bytes = match compression.compression_type() {
                _ if header & 1 == 1 => chunk.len() as u64,
                CompressionType::Snappy => varint::unsigned(&mut chunk)?,
                _ => self.block_bytes,
            };
            check(bytes <= MAX_BLOCK_BYTES, "a chunk claims more than a block")?;
            capacity += bytes;
        }
        Ok(capacity)
    }

    pub fn decompress(&self, stream: &Bytes) -> Result<Vec<u8>, Fault> {
        let (capacity, mut bytes) = (self.capacity(stream)?, Vec::new());
        let decompressor = Decompressor::new(stream.clone(), self.compression, Vec::new());
        decompressor.take(capacity + 1).read_to_end(&mut bytes).map_err(Fault::damaged)?;
        check(bytes.len() as u64 <= capacity, "a chunk holds more than a block")?;
        Ok(bytes)
    }

    /// `stream` with a few more `bytes` at its end.
    pub fn append(&self, stream: &[u8], bytes: &[u8]) -> Bytes {
        let stored = if self.compression.is_some() { original_chunk(bytes) } else { bytes.to_vec() };
        [stream, &stored].concat().into()
    }
}

/// A chunk of a few bytes that are not compressed.
fn original_chunk(bytes: &[u8]) -> Vec<u8> {
    [&[(bytes.len() as u8) << 1 | 1, 0, 0], bytes].concat()
}
