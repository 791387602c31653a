//! Columns of level texts. A short text is one 128-bit cell, so it is hashed and compared whole.

use foldhash::HashMap;

use super::murmur::CELL_BYTES;

/// The digits of each number below 10,000, padded with leading zeros.
static FOUR_DIGITS: [u32; 10_000] = {
    let mut table = [0; 10_000];
    let mut n = 0;
    while n < 10_000 {
        table[n as usize] = (n / 1000) | ((n / 100 % 10) << 8) | ((n / 10 % 10) << 16) | ((n % 10) << 24);
        n += 1;
    }
    table
};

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

/// The decimal text of a number below 100,000,000, with no branch and no loop.
#[inline]
pub fn digits_cell(number: u32) -> Cell {
    let (high, low) = (FOUR_DIGITS[(number / 10_000) as usize], FOUR_DIGITS[(number % 10_000) as usize]);
    let digits = u64::from(high) | u64::from(low) << 32;
    let leading_zeros = (digits | 1 << 56).trailing_zeros() / 8;
    let text = (digits | 0x3030_3030_3030_3030) >> (8 * leading_zeros);
    Cell::from(8 - leading_zeros) | Cell::from(text) << 32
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

/// A map from texts to a count or a rank.
#[derive(Default)]
pub struct TextMap<V> {
    // Keyed by halves, since a 128-bit key would pad each entry to 32 bytes.
    short: HashMap<[u64; 2], V>,
    long: HashMap<Box<[u8]>, V>,
    long_bytes: usize,
}

impl<V: Copy + Default> TextMap<V> {
    pub fn with_capacity(short_texts: usize) -> Self {
        Self { short: HashMap::with_capacity_and_hasher(short_texts, Default::default()), ..Self::default() }
    }

    #[inline]
    pub fn get(&self, text: Text) -> Option<V> {
        match text {
            Text::Short(&cell) => self.short.get(&bytemuck::cast::<Cell, [u64; 2]>(cell)).copied(),
            Text::Long(bytes) => self.long.get(bytes).copied(),
        }
    }

    #[inline]
    pub fn update(&mut self, text: Text, change: impl FnOnce(&mut V)) {
        match text {
            Text::Short(&cell) => change(self.short.entry(bytemuck::cast(cell)).or_default()),
            Text::Long(bytes) => match self.long.get_mut(bytes) {
                Some(value) => change(value),
                None => {
                    self.long_bytes += bytes.len();
                    change(self.long.entry(bytes.into()).or_default());
                }
            },
        }
    }

    pub fn update_bytes(&mut self, bytes: &[u8], change: impl FnOnce(&mut V)) {
        Text::with(bytes, |text| self.update(text, change));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], V)> {
        let short = self
            .short
            .iter()
            .map(|(halves, &value)| (&bytemuck::bytes_of(halves)[4..][..halves[0] as u32 as usize], value));
        short.chain(self.long.iter().map(|(bytes, &value)| (&**bytes, value)))
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        self.short.len() + self.long.len()
    }

    pub fn bytes(&self) -> usize {
        (self.short.capacity() + self.long.capacity()) * (17 + size_of::<V>().max(8)) * 8 / 7
            + self.long_bytes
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
}
