//! Orders rows by their encoded keys.
//!
//! It is a most-significant-digit sort whose digits are 12 bytes. A digit and its row's position make one `u128`,
//! so each comparison is of two integers, and equal rows keep their order. Rows with equal digits are then sorted
//! by their next digits. Keys of numbers and times usually differ in only a few bytes, which then make one digit.

use datafusion::arrow::row::Rows;
use datafusion::common::Result;

const DIGIT_BYTES: usize = 12;
/// A position is 16 bits of a batch's index and 16 of a row's, so there are at most this many of each.
pub const MAX_INDEX_COUNT: usize = 1 << 16;
/// The memory that a row needs besides its key.
pub const ENTRY_BYTES: usize = size_of::<u128>();

#[derive(Clone, Copy)]
pub struct Position(u32);

impl Position {
    /// The index of the batch, and of the row in it.
    pub fn indices(self) -> (usize, usize) {
        (self.0 as usize / MAX_INDEX_COUNT, self.0 as usize % MAX_INDEX_COUNT)
    }
}

/// The bytes in which the keys seen so far differ.
#[derive(Default)]
pub struct VaryingBytes {
    first: Option<Vec<u8>>,
    /// For each byte, the bits in which some key differs from the first.
    differences: Vec<u8>,
    needs_several_digits: bool,
}

impl VaryingBytes {
    pub fn add(&mut self, keys: &Rows) {
        if self.needs_several_digits || keys.num_rows() == 0 {
            return;
        }
        let first = self.first.get_or_insert_with(|| keys.row(0).data().to_vec());
        self.differences.resize(first.len(), 0);
        for key in keys {
            self.needs_several_digits |= key.data().len() != first.len();
            for ((difference, byte), first) in self.differences.iter_mut().zip(key.data()).zip(&*first) {
                *difference |= byte ^ first;
            }
        }
        self.needs_several_digits |= self.offsets().count() > DIGIT_BYTES;
    }

    pub fn fit_one_digit(&self) -> bool {
        !self.needs_several_digits
    }

    fn offsets(&self) -> impl Iterator<Item = usize> {
        (0..self.differences.len()).filter(|&offset| self.differences[offset] != 0)
    }

    /// Sorts the keys that were added, which must fit one digit. It holds one batch of them at a time.
    pub fn sort(&self, count: usize, keys: impl Iterator<Item = Result<Rows>>) -> Result<Vec<Position>> {
        let (offsets, mut entries) = (self.offsets().collect::<Vec<_>>(), Vec::with_capacity(count));
        for (batch, rows) in keys.enumerate() {
            entries.extend(rows?.iter().enumerate().map(|(row, key)| {
                let digit =
                    offsets.iter().fold(0, |digit, &offset| digit << 8 | u128::from(key.data()[offset]));
                digit << u32::BITS | (batch * MAX_INDEX_COUNT + row) as u128
            }));
        }
        entries.sort_unstable();
        Ok(entries.iter().map(|&entry| Position(entry as u32)).collect())
    }
}

pub fn sort(keys: &[Rows]) -> Vec<Position> {
    let mut entries = Vec::with_capacity(keys.iter().map(Rows::num_rows).sum());
    for (batch, rows) in keys.iter().enumerate() {
        entries.extend((0..rows.num_rows()).map(|row| (batch * MAX_INDEX_COUNT + row) as u128));
    }
    let mut unsorted = vec![(0..entries.len(), 0)];
    while let Some((range, offset)) = unsorted.pop() {
        let (mut start, mut longest) = (range.start, 0);
        let entries = &mut entries[range];
        for entry in entries.iter_mut() {
            let (batch, row) = Position(*entry as u32).indices();
            let key = keys[batch].row(row).data();
            longest = longest.max(key.len());
            *entry = digit(key, offset) | u128::from(*entry as u32);
        }
        entries.sort_unstable();
        if longest > offset + DIGIT_BYTES {
            for equal in entries.chunk_by(|a, b| a >> u32::BITS == b >> u32::BITS) {
                if equal.len() > 1 {
                    unsorted.push((start..start + equal.len(), offset + DIGIT_BYTES));
                }
                start += equal.len();
            }
        }
    }
    entries.iter().map(|&entry| Position(entry as u32)).collect()
}

/// The digit at `offset`, in the high bytes. No key is a prefix of another, so a short one is padded with zeros.
fn digit(key: &[u8], offset: usize) -> u128 {
    let mut bytes = [0; ENTRY_BYTES];
    let rest = key.get(offset..).unwrap_or_default();
    match rest.first_chunk::<DIGIT_BYTES>() {
        Some(digit) => bytes[..DIGIT_BYTES].copy_from_slice(digit),
        None => bytes[..rest.len()].copy_from_slice(rest),
    }
    u128::from_be_bytes(bytes)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
    use datafusion::arrow::datatypes::DataType;
    use datafusion::arrow::row::{RowConverter, SortField};

    use super::*;

    #[test]
    fn it_is_a_stable_sort() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut text = || {
            let text = "x".repeat(random.usize(..4) * 13) + ["", "\0", "a", "ab"][random.usize(..4)];
            (random.u8(..9) > 0).then_some(text)
        };
        let batches: Vec<Vec<_>> =
            [0, 1, 300, 77].iter().map(|&rows| (0..rows).map(|_| text()).collect()).collect();
        let converter = RowConverter::new(vec![SortField::new(DataType::Utf8)]).unwrap();
        let convert = |texts: &Vec<_>| {
            converter.convert_columns(&[Arc::new(StringArray::from(texts.clone())) as ArrayRef])
        };
        let keys: Vec<_> = batches.iter().map(|texts| convert(texts).unwrap()).collect();

        let mut expected: Vec<_> = batches
            .iter()
            .enumerate()
            .flat_map(|(batch, texts)| (0..texts.len()).map(move |row| (batch, row)))
            .collect();
        expected.sort_by_key(|&(batch, row)| &batches[batch][row]);
        assert_eq!(sort(&keys).into_iter().map(Position::indices).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn keys_that_differ_in_few_bytes_are_one_digit() {
        let mut random = fastrand::Rng::with_seed(4);
        let converter = RowConverter::new(vec![SortField::new(DataType::Int64); 2]).unwrap();
        for (values, fits) in [(0..70_000, true), (-3..3, false)] {
            let mut value = || if random.u8(..3) == 0 { 0 } else { random.i64(values.clone()) };
            let batches =
                [0, 1, 300, 77].map(|rows| (0..rows).map(|_| [value(), value()]).collect::<Vec<_>>());
            let keys = |rows: &Vec<[i64; 2]>| -> Result<Rows> {
                let column = |index: usize| rows.iter().map(|row| row[index]).collect::<Int64Array>();
                Ok(converter.convert_columns(&[Arc::new(column(0)), Arc::new(column(1))])?)
            };
            let mut varying = VaryingBytes::default();
            batches.iter().for_each(|rows| varying.add(&keys(rows).unwrap()));
            assert_eq!(varying.fit_one_digit(), fits);
            if fits {
                let mut expected: Vec<_> =
                    (0..4).flat_map(|batch| (0..batches[batch].len()).map(move |row| (batch, row))).collect();
                expected.sort_by_key(|&(batch, row)| batches[batch][row]);
                let sorted = varying.sort(378, batches.iter().map(keys)).unwrap();
                assert_eq!(sorted.into_iter().map(Position::indices).collect::<Vec<_>>(), expected);
            }
        }
    }
}
