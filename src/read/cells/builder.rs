//! Builds an Arrow column from the text of its cells.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, StringViewArray,
    TimestampMicrosecondArray, make_view,
};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use multiversion::multiversion;

use super::number::{DecimalMark, Number, long_integer, short_decimal, short_integer, trim};
use super::types::{CellFormat, CellType, ColumnType, boolean};

/// The longest text that a view holds within itself.
const INLINE_BYTES: usize = 12;
/// Marks a cell that the fast path could not read.
const UNREAD: u8 = 2;

enum Values {
    /// Arrow views, and the text that is too long for them.
    Text(Vec<u128>, Vec<u8>),
    /// Integers, booleans, days or microseconds.
    Integers(Vec<i64>),
    Doubles(Vec<f64>),
}

pub struct ColumnBuilder {
    column_type: ColumnType,
    cell_format: Arc<CellFormat>,
    capacity: usize,
    values: Values,
    /// 1 for a value, 0 for NULL.
    valid: Vec<u8>,
}

impl ColumnBuilder {
    pub fn new(column_type: ColumnType, cell_format: &Arc<CellFormat>, capacity: usize) -> Self {
        let values = match column_type.cell_type {
            CellType::Text => Values::Text(Vec::new(), Vec::new()),
            CellType::Double => Values::Doubles(Vec::new()),
            _ => Values::Integers(Vec::new()),
        };
        Self { column_type, cell_format: Arc::clone(cell_format), capacity, values, valid: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.valid.len()
    }

    /// Adds NULLs, or drops the last rows.
    pub fn resize(&mut self, len: usize) {
        fn resize<T: Clone + Default>(values: &mut Vec<T>, len: usize, capacity: usize) {
            values.reserve(capacity.saturating_sub(values.len()));
            values.resize(len, T::default());
        }
        resize(&mut self.valid, len, self.capacity);
        match &mut self.values {
            Values::Text(views, _) => resize(views, len, self.capacity),
            Values::Integers(values) => resize(values, len, self.capacity),
            Values::Doubles(values) => resize(values, len, self.capacity),
        }
    }

    /// Adds a cell, or a NULL and `false` if it does not fit.
    pub fn push(&mut self, cell: &[u8]) -> bool {
        self.resize(self.len() + 1);
        self.set(self.len() - 1, cell)
    }

    /// Adds a row for each of `cells`, and fills in the common ones: short numbers, and short ASCII text
    /// if `is_bare` says that it has no quotes or padding. The other cells' rows go to `deferred`, for [`Self::set`].
    #[inline]
    pub fn extend(
        &mut self,
        text: &[u8],
        cells: impl ExactSizeIterator<Item = Range<usize>>,
        is_bare: bool,
        deferred: &mut Vec<usize>,
    ) {
        let first = self.len();
        self.resize(first + cells.len());
        let valid = &mut self.valid[first..];
        match (&mut self.values, self.column_type) {
            _ if self.cell_format.nulls.is_some() => deferred.extend(0..cells.len()),
            (Values::Text(views, _), _) if is_bare => {
                fill_views(&mut views[first..], valid, text, cells, deferred)
            }
            (Values::Integers(values), ColumnType { cell_type: CellType::Integer, .. }) => {
                fill_integers(&mut values[first..], valid, text, cells, deferred);
            }
            (Values::Doubles(values), ColumnType { mark: DecimalMark::Point, .. }) => {
                fill(&mut values[first..], valid, cells, deferred, |start, len| match len {
                    0 => Some(0.0),
                    _ => short_decimal(&text[start..start + len]),
                });
            }
            _ => deferred.extend(0..cells.len()),
        }
    }

    /// Fills in a row that is NULL so far. Gives `false` if the cell does not fit.
    pub fn set(&mut self, row: usize, cell: &[u8]) -> bool {
        let ColumnType { cell_type, mark, order, is_declared } = self.column_type;
        if cell_type == CellType::Text {
            return cell.is_empty() || self.cell_format.is_declared_null(cell) || self.set_text(row, cell);
        }
        let cell = trim(cell);
        if self.cell_format.is_missing(cell) {
            return true;
        }
        let number = || Number::parse(cell, mark).filter(|number| is_declared || !number.is_code);
        let date_time = || self.cell_format.date_time(cell, order);
        let stored = match &mut self.values {
            Values::Doubles(values) => number()
                .filter(|number| is_declared || !number.is_rounded)
                .map(|number| values[row] = number.double),
            Values::Integers(values) => match cell_type {
                CellType::Boolean => {
                    boolean(cell).or_else(|| other_boolean(cell).filter(|_| is_declared)).map(i64::from)
                }
                CellType::Date => date_time().and_then(|date_time| date_time.days()).map(i64::from),
                CellType::Timestamp => {
                    date_time().filter(|date_time| !date_time.has_zone).map(|date_time| date_time.micros)
                }
                CellType::Instant => date_time()
                    .filter(|date_time| is_declared || date_time.has_zone)
                    .map(|date_time| date_time.micros),
                _ => long_integer(cell).or_else(|| number()?.integer),
            }
            .map(|value| values[row] = value),
            Values::Text(..) => None,
        };
        self.valid[row] = u8::from(stored.is_some());
        stored.is_some()
    }

    /// As [`Self::set`], but in a text column an empty cell is a value.
    pub fn set_text(&mut self, row: usize, cell: &[u8]) -> bool {
        let Values::Text(views, long_text) = &mut self.values else { return self.set(row, cell) };
        let Ok(offset) = u32::try_from(long_text.len()) else { return false };
        if !cell.is_ascii() && simdutf8::basic::from_utf8(cell).is_err() {
            return false;
        }
        views[row] = make_view(cell, 0, offset);
        if cell.len() > INLINE_BYTES {
            long_text.extend_from_slice(cell);
        }
        self.valid[row] = 1;
        true
    }

    pub fn set_null(&mut self, row: usize) {
        self.valid[row] = 0;
    }

    /// Takes the rows so far.
    pub fn finish(&mut self) -> ArrayRef {
        fn take<T>(values: &mut Vec<T>) -> Vec<T> {
            values.shrink_to_fit();
            std::mem::take(values)
        }
        let nulls = Some(NullBuffer::new(pack(&self.valid))).filter(|nulls| nulls.null_count() > 0);
        self.valid.clear();
        match &mut self.values {
            Values::Text(views, long_text) => {
                let buffers =
                    if long_text.is_empty() { vec![] } else { vec![Buffer::from_vec(take(long_text))] };
                // SAFETY: a view is zero, or comes from `trim_in_place`, which takes only ASCII, or from
                // `set_text`, which checks UTF-8 and puts long text in the one buffer at the view's offset.
                // Checking them again would double the cost of a row of short text.
                Arc::new(unsafe { StringViewArray::new_unchecked(take(views).into(), buffers, nulls) })
            }
            Values::Doubles(values) => Arc::new(Float64Array::new(take(values).into(), nulls)),
            Values::Integers(values) => match (self.column_type.cell_type, take(values)) {
                (CellType::Boolean, values) => {
                    Arc::new(BooleanArray::new(values.iter().map(|&value| value != 0).collect(), nulls))
                }
                (CellType::Date, days) => {
                    Arc::new(Date32Array::new(days.iter().map(|&day| day as i32).collect(), nulls))
                }
                (time @ (CellType::Timestamp | CellType::Instant), micros) => Arc::new(
                    TimestampMicrosecondArray::new(micros.into(), nulls).with_data_type(time.data_type()),
                ),
                (_, values) => Arc::new(Int64Array::new(values.into(), nulls)),
            },
        }
    }
}

/// The hot loop. `read` takes a cell's start and length, and must give a zero value for an empty one.
#[inline(always)]
fn fill<T>(
    values: &mut [T],
    valid: &mut [u8],
    cells: impl Iterator<Item = Range<usize>>,
    deferred: &mut Vec<usize>,
    read: impl Fn(usize, usize) -> Option<T>,
) {
    for (row, ((value, valid), cell)) in values.iter_mut().zip(valid).zip(cells).enumerate() {
        let len = cell.end - cell.start;
        match read(cell.start, len) {
            Some(found) => (*value, *valid) = (found, u8::from(len > 0)),
            None => defer(deferred, row),
        }
    }
}

/// Copies each cell's bytes and length into place first, so that parsing is a loop of vector instructions.
#[inline(never)]
fn fill_integers(
    values: &mut [i64],
    valid: &mut [u8],
    text: &[u8],
    cells: impl Iterator<Item = Range<usize>>,
    deferred: &mut Vec<usize>,
) {
    for ((word, len), cell) in values.iter_mut().zip(&mut *valid).zip(cells) {
        (*word, *len) = match text.get(cell.start..cell.start + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => (i64::from_le_bytes(*bytes), (cell.end - cell.start).min(u8::MAX.into()) as u8),
            None => (0, u8::MAX),
        };
    }
    if !parse_in_place(values, valid) {
        defer_unread(valid, deferred);
    }
}

/// The same for text.
#[inline(never)]
fn fill_views(
    views: &mut [u128],
    valid: &mut [u8],
    text: &[u8],
    cells: impl Iterator<Item = Range<usize>>,
    deferred: &mut Vec<usize>,
) {
    let views: &mut [[u32; 4]] = bytemuck::cast_slice_mut(views);
    for (view, cell) in views.iter_mut().zip(cells) {
        match text.get(cell.start..cell.start + INLINE_BYTES) {
            Some(bytes) => {
                view[0] = (cell.end - cell.start) as u32;
                bytemuck::bytes_of_mut(view)[4..].copy_from_slice(bytes);
            }
            None => view[0] = u32::MAX,
        }
    }
    if !trim_in_place(views, valid) {
        defer_unread(valid, deferred);
    }
}

fn defer_unread(valid: &mut [u8], deferred: &mut Vec<usize>) {
    for (row, flag) in valid.iter_mut().enumerate().filter(|(_, flag)| **flag == UNREAD) {
        *flag = 0;
        deferred.push(row);
    }
}

/// Zeroes the bytes of each view that lie past its text, or the whole view unless the text is short and ASCII.
/// Sets each flag to 0 for NULL, 1 or `UNREAD`, and says whether all were read.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
fn trim_in_place(views: &mut [[u32; 4]], valid: &mut [u8]) -> bool {
    let mut flags = 0;
    for (view, flag) in views.iter_mut().zip(valid) {
        let [len, a, b, c] = *view;
        let bits = 8 * len.min(INLINE_BYTES as u32);
        let keep = |word: u32, start: u32| word & !u32::MAX.unbounded_shl(bits.saturating_sub(start));
        let [a, b, c] = [keep(a, 0), keep(b, 32), keep(c, 64)];
        let fits = (len <= INLINE_BYTES as u32) & ((a | b | c) & 0x8080_8080 == 0);
        let mask = u32::from(fits).wrapping_neg();
        *view = [len & mask, a & mask, b & mask, c & mask];
        *flag = if fits { u8::from(len > 0) } else { UNREAD };
        flags |= *flag;
    }
    flags & UNREAD == 0
}

/// Turns words into integers, and their lengths into 0 for NULL, 1 or `UNREAD`. Says whether all were read.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
fn parse_in_place(words: &mut [i64], lens: &mut [u8]) -> bool {
    let mut flags = 0;
    for (word, len) in words.iter_mut().zip(lens) {
        let (value, fits) = short_integer(word.cast_unsigned(), u64::from(*len));
        (*word, *len) = (value, if fits { u8::from(*len > 0) } else { UNREAD });
        flags |= *len;
    }
    flags & UNREAD == 0
}

#[cold]
fn defer(deferred: &mut Vec<usize>, row: usize) {
    deferred.push(row);
}

/// Turns bytes that are 0 or 1 into bits.
fn pack(flags: &[u8]) -> BooleanBuffer {
    let byte = |eight: [u8; 8]| (u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    let (whole, rest) = flags.as_chunks::<8>();
    let last = std::array::from_fn(|row| rest.get(row).copied().unwrap_or(0));
    let bits: Vec<u8> = whole.iter().copied().chain([last]).map(byte).collect();
    BooleanBuffer::new(bits.into(), 0, flags.len())
}

fn other_boolean(cell: &[u8]) -> Option<bool> {
    let is_among = |words: [&str; 5]| words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell));
    let is_true = is_among(["true", "t", "yes", "y", "1"]);
    (is_true || is_among(["false", "f", "no", "n", "0"])).then_some(is_true)
}
