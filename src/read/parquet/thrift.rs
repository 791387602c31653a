//! Checks the sizes in a footer and in page headers, which the `parquet` crate would allocate unchecked.
//!
//! Both are structs in Thrift's compact protocol. The field numbers are those of `parquet.thrift`.

use xxhash_rust::xxh3::xxh3_128;

/// Far more than the format's own structs need.
const MAX_STRUCT_DEPTH: usize = 16;
/// A schema is converted by recursion. A list or a map takes two levels.
const MAX_SCHEMA_DEPTH: usize = 100;

const FILE_SCHEMA: i64 = 2;
const FILE_PROPERTIES: i64 = 5;
/// The way from the file to the metadata of a column chunk.
const COLUMN_METADATA: [i64; 3] = [4, 1, 3];
const BLOOM_FILTER_LENGTH: i64 = 15;
/// The header of a list in field 100, which the format does not have.
const UNKNOWN_LIST_HEADER: [u8; 3] = [0x09, 0xc8, 0x01];
const ELEMENT_CHILDREN: i64 = 5;
const PAGE_UNCOMPRESSED_SIZE: i64 = 2;
const PAGE_COMPRESSED_SIZE: i64 = 3;
const PAGE_DICTIONARY_HEADER: i64 = 7;
const DICTIONARY_VALUES: i64 = 1;

/// A footer in a form that the `parquet` crate can decode.
pub struct EncodedFooter {
    pub bytes: Vec<u8>,
    /// Of the schema and of the writer's properties. Files with equal digests have equal columns.
    pub schema_digest: [u128; 2],
}

pub fn checked_footer(footer: &[u8]) -> Result<EncodedFooter, &'static str> {
    // For each group of the schema that is open, how many of its children are still to come.
    let mut open: Vec<i64> = Vec::new();
    let mut child_counts: Vec<i64> = Vec::new();
    let mut note = |path: &[i64], value: Option<i64>| match (path, value, child_counts.last_mut()) {
        ([FILE_SCHEMA], None, _) => child_counts.push(0),
        ([FILE_SCHEMA, ELEMENT_CHILDREN], Some(count), Some(last)) => *last = count,
        _ => {}
    };
    let mut walk = Walk::new(footer, &mut note);
    walk.fields().ok_or("its footer cannot be decoded")?;
    let Walk { foreign_lists, outer_fields, .. } = walk;
    let encoded =
        |wanted| outer_fields.iter().rfind(|(number, _)| *number == wanted).map(|(_, bytes)| *bytes);
    let schema_digest =
        [FILE_SCHEMA, FILE_PROPERTIES].map(|number| xxh3_128(encoded(number).unwrap_or_default()));
    for count in child_counts {
        if let Some(left) = open.last_mut() {
            *left -= 1;
        }
        open.push(count);
        if open.len() > MAX_SCHEMA_DEPTH {
            return Err("its schema is over 100 levels deep");
        }
        while open.pop_if(|left| *left == 0).is_some() {}
    }
    if !open.is_empty() {
        return Err("its schema lacks fields");
    }
    let (mut renumbered, mut copied) = (Vec::new(), 0);
    for header in foreign_lists.into_iter().map(|bytes_after| footer.len() - bytes_after - 1) {
        renumbered.extend([&footer[copied..header], &UNKNOWN_LIST_HEADER].concat());
        copied = header + 1;
    }
    renumbered.extend(&footer[copied..]);
    Ok(EncodedFooter { bytes: renumbered, schema_digest })
}

/// `pages` starts at a page header. No page may be larger than `most_bytes` when decompressed.
pub fn check_pages(mut pages: &[u8], most_bytes: i64) -> Result<(), &'static str> {
    while !pages.is_empty() {
        let (mut uncompressed, mut compressed, mut dictionary_values) = (0, 0, 0);
        let mut note = |path: &[i64], value: Option<i64>| match (path, value) {
            ([PAGE_UNCOMPRESSED_SIZE], Some(value)) => uncompressed = value,
            ([PAGE_COMPRESSED_SIZE], Some(value)) => compressed = value,
            ([PAGE_DICTIONARY_HEADER, DICTIONARY_VALUES], Some(value)) => dictionary_values = value,
            _ => {}
        };
        let mut walk = Walk::new(pages, &mut note);
        walk.fields().ok_or("a page header cannot be decoded")?;
        let rest = walk.rest;
        // A value takes at least a bit.
        if !(0..=most_bytes).contains(&uncompressed)
            || !(0..=uncompressed * 8 + 1).contains(&dictionary_values)
        {
            return Err("a page header has impossible sizes");
        }
        pages =
            usize::try_from(compressed).ok().and_then(|size| rest.get(size..)).ok_or("a page is cut off")?;
    }
    Ok(())
}

/// Passes over a struct. `note` gets the field numbers that lead to each integer, and to the start of each struct.
struct Walk<'a, F> {
    rest: &'a [u8],
    path: Vec<i64>,
    note: F,
    /// Dremio wrote a list of its own under a number that the format has since given to an integer. The `parquet`
    /// crate goes by the number alone. For each such list, this has the count of bytes that follow its header.
    foreign_lists: Vec<usize>,
    /// The number and the bytes of each list in the outermost struct.
    outer_fields: Vec<(i64, &'a [u8])>,
}

impl<'a, F: FnMut(&[i64], Option<i64>)> Walk<'a, F> {
    const STOP: u8 = 0;
    const TRUE: u8 = 1;
    const FALSE: u8 = 2;
    const BYTE: u8 = 3;
    const I16: u8 = 4;
    const I32: u8 = 5;
    const I64: u8 = 6;
    const DOUBLE: u8 = 7;
    const BINARY: u8 = 8;
    const LIST: u8 = 9;
    const SET: u8 = 10;
    const STRUCT: u8 = 12;

    fn new(bytes: &'a [u8], note: F) -> Self {
        Self { rest: bytes, path: Vec::new(), note, foreign_lists: Vec::new(), outer_fields: Vec::new() }
    }

    fn fields(&mut self) -> Option<()> {
        if self.path.len() > MAX_STRUCT_DEPTH {
            return None;
        }
        (self.note)(&self.path, None);
        let mut number: i64 = 0;
        loop {
            let header = self.byte()?;
            let (step, kind) = (header >> 4, header & 15);
            if kind == Self::STOP {
                return Some(());
            }
            number = if step == 0 { self.integer()? } else { number.checked_add(step.into())? };
            if (kind, number) == (Self::LIST, BLOOM_FILTER_LENGTH) && step > 0 && self.path == COLUMN_METADATA
            {
                self.foreign_lists.push(self.rest.len());
            }
            // A boolean field's value is its kind.
            if kind != Self::TRUE && kind != Self::FALSE {
                let start = self.rest;
                self.path.push(number);
                self.value(kind)?;
                self.path.pop();
                if kind == Self::LIST && self.path.is_empty() {
                    self.outer_fields.push((number, &start[..start.len() - self.rest.len()]));
                }
            }
        }
    }

    fn value(&mut self, kind: u8) -> Option<()> {
        match kind {
            Self::TRUE | Self::FALSE | Self::BYTE => self.skip(1),
            Self::I16 | Self::I32 | Self::I64 => {
                let value = self.integer()?;
                (self.note)(&self.path, Some(value));
                Some(())
            }
            Self::DOUBLE => self.skip(8),
            Self::BINARY => self.varint().and_then(|length| self.skip(length)),
            Self::LIST | Self::SET => {
                let header = self.byte()?;
                let (short_count, kind) = (header >> 4, header & 15);
                let count = if short_count == 15 { self.varint()? } else { short_count.into() };
                // The format has no list of lists. Each element takes a byte, so a false count ends with the input.
                (0..count).try_for_each(|_| {
                    if kind == Self::LIST || kind == Self::SET { None } else { self.value(kind) }
                })
            }
            Self::STRUCT => self.fields(),
            _ => None,
        }
    }

    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn skip(&mut self, bytes: u64) -> Option<()> {
        self.rest = self.rest.get(usize::try_from(bytes).ok()?..)?;
        Some(())
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// In zigzag encoding.
    fn integer(&mut self) -> Option<i64> {
        self.varint().map(|value| (value >> 1).cast_signed() ^ -(value & 1).cast_signed())
    }
}
