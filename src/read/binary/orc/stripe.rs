//! Fetches the streams of a stripe's wanted columns, and checks the lengths in them.

use std::io;

use bytes::Bytes;
use foldhash::HashMap;
use orc_rust::reader::ChunkReader;
use orc_rust::schema::{DataType, RootDataType};
use orc_rust::stripe::{Stripe, StripeMetadata};

use super::lengths::{self, Totals};
use super::protobuf::Message;
use super::tail::Tail;
use crate::read::binary::fault::{Fault, check};
use crate::read::files::InputFile;

// The numbers of fields and of kinds of stream in ORC's `orc_proto.proto`.
const FOOTER_STREAMS: u64 = 1;
const FOOTER_ENCODINGS: u64 = 2;
const FOOTER_TIME_ZONE: u64 = 3;
const STREAM_KIND: u64 = 1;
const STREAM_COLUMN: u64 = 2;
const STREAM_LENGTH: u64 = 3;
const ENCODING_KIND: u64 = 1;
const ENCODING_DICTIONARY_SIZE: u64 = 2;
const PRESENT: u64 = 0;
const DATA: u64 = 1;
const LENGTH: u64 = 2;
const DICTIONARY_DATA: u64 = 3;
/// The kinds after this one are indexes.
const SECONDARY: u64 = 5;

/// Two bytes of a `PRESENT` stream can mark 130 bytes of NULLs.
const MAX_NULLS_PER_BYTE: u64 = 520;
/// The limit on the items of a stripe's lists where the file's statistics do not count them.
const MAX_UNCOUNTED_ITEMS: u64 = 1 << 27;

/// `orc-rust` would give times that are centuries off.
const NEGATIVE_NANOSECONDS: &str = "a timestamp has negative nanoseconds, as pyarrow writes for a part of a second before \
    1970; leave that column out, round it to seconds, or convert the file to Parquet";

pub fn read(
    file: &InputFile,
    tail: &Tail,
    place: &StripeMetadata,
    wanted: &RootDataType,
) -> Result<Stripe, Fault> {
    let footer_range = place.footer_offset()..place.footer_offset() + place.footer_length();
    let mut stored_footer = file.read_ranges(std::slice::from_ref(&footer_range))?.remove(0);
    let footer = tail.codec.decompress(&stored_footer)?;
    let footer = Message::parse(&footer)?;
    // `orc-rust` knows no zone such as Java's `GMT+08:00`. A fixed offset gives the same clock times as UTC.
    if footer.texts(FOOTER_TIME_ZONE).any(|zone| zone.starts_with(b"GMT+") || zone.starts_with(b"GMT-")) {
        stored_footer = tail.codec.append(&stored_footer, b"\x1a\x03UTC");
    }

    let (mut keys, mut ranges, mut offset) = (Vec::new(), Vec::new(), place.offset());
    for stream in footer.messages(FOOTER_STREAMS)? {
        let (column, kind) = (stream.number(STREAM_COLUMN) as usize, stream.number(STREAM_KIND));
        let range = offset..offset.saturating_add(stream.number(STREAM_LENGTH));
        offset = range.end;
        if kind <= SECONDARY && wanted.contains_column_index(column) {
            keys.push((column, kind));
            ranges.push(range);
        }
    }
    check(offset <= place.footer_offset(), "a stripe's streams are longer than the stripe")?;
    let fetched = file.read_ranges(&ranges)?;
    fetched.iter().try_for_each(|stream| tail.codec.capacity(stream).map(drop))?;
    let streams = Streams {
        tail,
        encodings: footer.messages(FOOTER_ENCODINGS)?,
        bytes: keys.into_iter().zip(fetched.clone()).collect(),
    };
    wanted.children().iter().try_for_each(|column| streams.check_lengths(column.data_type()))?;

    let parts = ranges.into_iter().zip(fetched).chain([(footer_range, stored_footer)]);
    let mut held =
        Held(parts.map(|(range, bytes)| ((range.start, range.end - range.start), bytes)).collect());
    Stripe::new(&mut held, &tail.metadata, wanted, place).map_err(Fault::damaged)
}

struct Streams<'a> {
    tail: &'a Tail,
    /// One for each column.
    encodings: Vec<Message<'a>>,
    /// By column and kind.
    bytes: HashMap<(usize, u64), Bytes>,
}

impl Streams<'_> {
    fn get(&self, column: usize, kind: u64) -> Bytes {
        self.bytes.get(&(column, kind)).cloned().unwrap_or_default()
    }

    /// Refuses a dictionary, texts or lists that are longer than their contents can be, and negative nanoseconds.
    fn check_lengths(&self, data_type: &DataType) -> Result<(), Fault> {
        let column = data_type.column_index();
        let encoding =
            self.encodings.get(column).ok_or_else(|| Fault::damaged("a column has no encoding"))?;
        // The kinds are direct and dictionary, in version 1 and then in version 2.
        let kind = encoding.number(ENCODING_KIND);
        check(kind < 4, "a column's encoding is not known")?;
        let totals =
            |stream| lengths::totals(&self.tail.codec.decompress(&self.get(column, stream))?, kind >= 2);
        let items: &[&DataType] = match data_type {
            DataType::String { .. }
            | DataType::Varchar { .. }
            | DataType::Char { .. }
            | DataType::Binary { .. } => {
                let (Totals { count, sum }, has_dictionary) = (totals(LENGTH)?, kind % 2 == 1);
                let bytes = self.get(column, if has_dictionary { DICTIONARY_DATA } else { DATA });
                check(
                    !has_dictionary || encoding.number(ENCODING_DICTIONARY_SIZE) <= count,
                    "a dictionary lacks entries",
                )?;
                return check(
                    sum <= self.tail.codec.capacity(&bytes)?,
                    "a column's texts are longer than its bytes",
                );
            }
            DataType::Timestamp { .. } | DataType::TimestampWithLocalTimezone { .. } => {
                let is_negative = totals(SECONDARY)?.sum.cast_signed() < 0;
                return if is_negative { Err(Fault::Other(NEGATIVE_NANOSECONDS.to_owned())) } else { Ok(()) };
            }
            DataType::Struct { children, .. } => {
                return children.iter().try_for_each(|child| self.check_lengths(child.data_type()));
            }
            DataType::Union { variants, .. } => {
                return variants.iter().try_for_each(|variant| self.check_lengths(variant));
            }
            DataType::List { child, .. } => &[child],
            DataType::Map { key, value, .. } => &[key, value],
            _ => return Ok(()),
        };
        let first = items[0].column_index();
        let values = self
            .tail
            .metadata
            .column_file_statistics()
            .get(first)
            .map(|statistics| statistics.number_of_values());
        let nulls = self.tail.codec.decompress(&self.get(first, PRESENT))?.len() as u64 * MAX_NULLS_PER_BYTE;
        let limit = values.filter(|&values| values > 0).unwrap_or(MAX_UNCOUNTED_ITEMS).saturating_add(nulls);
        check(totals(LENGTH)?.sum <= limit, "a column's lists are longer than its items")?;
        items.iter().try_for_each(|item| self.check_lengths(item))
    }
}

/// The parts of a file that were fetched, by offset and length. Any other is an index, which is asked for but not used.
struct Held(HashMap<(u64, u64), Bytes>);

impl ChunkReader for Held {
    type T = io::Empty;

    fn len(&self) -> u64 {
        u64::MAX
    }

    fn get_read(&self, _offset: u64) -> io::Result<Self::T> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn get_bytes(&self, offset: u64, length: u64) -> io::Result<Bytes> {
        Ok(self.0.get(&(offset, length)).cloned().unwrap_or_default())
    }
}
