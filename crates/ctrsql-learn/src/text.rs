//! Columns of level texts. A short text is one 128-bit cell, so it is hashed and compared whole.

use std::hint::select_unpredictable;

use foldhash::HashMap;
use multiversion::multiversion;

use super::cell_map::{CellMap, MISSING};
use super::murmur::CELL_BYTES;

/// A text's length in the low 32 bits, then its bytes if they fit. This is Arrow's string view.
pub type Cell = u128;

#[inline]
pub fn is_short(cell: Cell) -> bool {
    cell as u32 as usize <= CELL_BYTES
}

#[inline]
pub fn short_cell(text: &[u8]) -> Cell {
    let mut bytes = [0; 16];
    bytes[0] = text.len() as u8;
    bytes[4..4 + text.len()].copy_from_slice(text);
    Cell::from_le_bytes(bytes)
}

#[inline]
pub fn short_bytes(cell: &Cell) -> &[u8] {
    &bytemuck::bytes_of(cell)[4..4 + *cell as u32 as usize]
}

/// Whole numbers of less than this size have at most 8 digits.
pub const SHORT_INTEGERS: u64 = 100_000_000;

/// The decimal text of a number below [`SHORT_INTEGERS`].
#[inline]
pub fn digits_cell(number: u32) -> Cell {
    bytemuck::cast(integer_cell(number, false))
}

/// The halves of a cell. It has no branch and no table, so a loop of it becomes vector instructions.
#[inline(always)]
fn integer_cell(size: u32, is_negative: bool) -> [u64; 2] {
    // Each product and shift is a division, exact over its range: by 100, and then by 10 in both halves.
    let four_digits = |number: u32| {
        let hundreds = (number * 5243) >> 19;
        let pairs = hundreds | (number - 100 * hundreds) << 16;
        let tens = ((pairs * 103) >> 10) & 0x000f_000f;
        tens | (pairs - 10 * tens) << 8
    };
    let digits = u64::from(four_digits(size / 10_000)) | u64::from(four_digits(size % 10_000)) << 32;
    let leading_zeros = (digits | 1 << 56).trailing_zeros() / 8;
    let (length, text) =
        (u64::from(8 - leading_zeros), (digits | 0x3030_3030_3030_3030) >> (8 * leading_zeros));
    let signed = [(length + 1) | u64::from(b'-') << 32 | text << 40, text >> 24];
    if is_negative { signed } else { [length | text << 32, text >> 32] }
}

/// Writes each number's decimal text, and says whether all were below [`SHORT_INTEGERS`] in size. The cells
/// of the others are meaningless.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512cd+avx512dq+avx512vl", "x86_64+avx2"))]
pub fn integer_cells(integers: &[i64], cells: &mut [Cell]) -> bool {
    let mut largest = 0;
    for (cell, &integer) in bytemuck::cast_slice_mut::<Cell, [u64; 2]>(cells).iter_mut().zip(integers) {
        largest = integer.unsigned_abs().max(largest);
        *cell = integer_cell(integer.unsigned_abs().min(SHORT_INTEGERS - 1) as u32, integer < 0);
    }
    largest < SHORT_INTEGERS
}

#[derive(Clone, Copy)]
pub enum Text<'a> {
    Short(&'a Cell),
    Long(&'a [u8]),
}

impl<'a> Text<'a> {
    /// Calls `read` with these bytes in the form that a column would give them.
    #[inline]
    pub fn with<T>(bytes: &[u8], read: impl FnOnce(Text) -> T) -> T {
        if bytes.len() <= CELL_BYTES {
            read(Text::Short(&short_cell(bytes)))
        } else {
            read(Text::Long(bytes))
        }
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Short(cell) => short_bytes(cell),
            Self::Long(bytes) => bytes,
        }
    }
}

/// The cells that are looked up together. Their slots and entries take at most 32 kB of cache.
const LOOKED_UP_CELLS: usize = 256;

/// A map from texts to a count or a rank.
#[derive(Default)]
pub struct TextMap<V> {
    short: CellMap<V>,
    long: HashMap<Box<[u8]>, V>,
    long_bytes: usize,
}

impl<V: Copy + Default> TextMap<V> {
    pub fn with_capacity(short_texts: usize) -> Self {
        Self { short: CellMap::with_capacity(short_texts), ..Self::default() }
    }

    #[inline]
    pub fn get(&self, text: Text) -> Option<V> {
        match text {
            Text::Short(cell) => {
                let position = self.short.position(bytemuck::cast_ref(cell));
                (position != MISSING).then(|| self.short.value(position))
            }
            Text::Long(bytes) => self.long.get(bytes).copied(),
        }
    }

    /// Sets each of `values` to that of its cell, or to `missing` if the cell is not there or is long.
    pub fn get_short(&self, cells: &[Cell], missing: V, values: &mut [V]) {
        let mut positions = [MISSING; LOOKED_UP_CELLS];
        for (cells, values) in cells.chunks(LOOKED_UP_CELLS).zip(values.chunks_mut(LOOKED_UP_CELLS)) {
            self.short.positions(bytemuck::cast_slice(cells), &mut positions[..cells.len()]);
            for (value, &position) in values.iter_mut().zip(&positions) {
                *value = select_unpredictable(position == MISSING, missing, self.short.value(position));
            }
        }
    }

    #[inline]
    pub fn update(&mut self, text: Text, change: impl FnOnce(&mut V)) {
        match text {
            Text::Short(cell) => change(self.short.entry(bytemuck::cast_ref(cell), MISSING)),
            Text::Long(bytes) => self.update_long(bytes, change),
        }
    }

    fn update_long(&mut self, bytes: &[u8], change: impl FnOnce(&mut V)) {
        match self.long.get_mut(bytes) {
            Some(value) => change(value),
            None => {
                self.long_bytes += bytes.len();
                change(self.long.entry(bytes.into()).or_default());
            }
        }
    }

    pub fn update_bytes(&mut self, bytes: &[u8], change: impl FnOnce(&mut V)) {
        Text::with(bytes, |text| self.update(text, change));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], V)> {
        let short = self
            .short
            .iter()
            .map(|(halves, value)| (&bytemuck::bytes_of(halves)[4..][..halves[0] as u32 as usize], *value));
        short.chain(self.long.iter().map(|(bytes, &value)| (&**bytes, value)))
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        self.short.len() + self.long.len()
    }

    pub fn bytes(&self) -> usize {
        self.short.bytes() + self.long.capacity() * (17 + size_of::<V>().max(8)) * 8 / 7 + self.long_bytes
    }
}

impl TextMap<u64> {
    /// Adds 1 for each short cell, and says whether all were short.
    pub fn count_short(&mut self, cells: &[Cell]) -> bool {
        let (mut positions, mut are_short) = ([MISSING; LOOKED_UP_CELLS], true);
        for cells in cells.chunks(LOOKED_UP_CELLS) {
            self.short.positions(bytemuck::cast_slice(cells), &mut positions[..cells.len()]);
            for (cell, &position) in cells.iter().zip(&positions) {
                match is_short(*cell) {
                    true => *self.short.entry(bytemuck::cast_ref(cell), position) += 1,
                    false => are_short = false,
                }
            }
        }
        are_short
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_those_of_to_string() {
        for number in
            (0..=8).flat_map(|power| [10u32.pow(power) - 1, 10u32.pow(power) / 10, 10u32.pow(power) / 7])
        {
            assert_eq!(digits_cell(number), short_cell(number.to_string().as_bytes()));
        }
    }

    #[test]
    fn a_column_of_integers_has_the_digits_of_to_string() {
        let integers: Vec<i64> = (-9_999..10_000).flat_map(|number| [number, number * 10_001]).collect();
        let mut cells = vec![0; integers.len()];
        assert!(integer_cells(&integers, &mut cells));
        for (integer, cell) in integers.iter().zip(&cells) {
            assert_eq!(*cell, short_cell(integer.to_string().as_bytes()));
        }
        for long in [100_000_000, -100_000_000, i64::MIN] {
            assert!(!integer_cells(&[1, long], &mut cells));
        }
    }
}
