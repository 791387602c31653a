//! Austin Appleby's MurmurHash3 (x86, 32-bit) with Spark's seed, as `FeatureHasher` uses it.
//!
//! The state can be kept after a prefix, so a column's `name=` is hashed once for all its values.

use multiversion::multiversion;

const SPARK_SEED: u32 = 42;

/// The most bytes that a cell of [`Murmur::finish_cells`] holds.
pub const CELL_BYTES: usize = 12;

/// The hash's state after some bytes.
#[derive(Clone, Copy)]
pub struct Murmur {
    hash: u32,
    /// The `length % 4` bytes that do not yet fill a word.
    tail: u32,
    length: u32,
}

#[inline(always)]
fn scramble(word: u32) -> u32 {
    word.wrapping_mul(0xcc9e_2d51).rotate_left(15).wrapping_mul(0x1b87_3593)
}

#[inline(always)]
fn round(hash: u32, word: u32) -> u32 {
    (hash ^ scramble(word)).rotate_left(13).wrapping_mul(5).wrapping_add(0xe654_6b64)
}

#[inline(always)]
fn finish(hash: u32, tail: u32, length: u32) -> u32 {
    let hash = hash ^ scramble(tail) ^ length;
    let hash = (hash ^ (hash >> 16)).wrapping_mul(0x85eb_ca6b);
    let hash = (hash ^ (hash >> 13)).wrapping_mul(0xc2b2_ae35);
    hash ^ (hash >> 16)
}

impl Murmur {
    pub fn of(bytes: &[u8]) -> Self {
        Self { hash: SPARK_SEED, tail: 0, length: 0 }.then(bytes)
    }

    pub fn then(mut self, bytes: &[u8]) -> Self {
        let shift = 8 * (self.length % 4);
        let (words, rest) = bytes.as_chunks::<4>();
        let mut pending = u64::from(self.tail);
        for word in words {
            pending |= u64::from(u32::from_le_bytes(*word)) << shift;
            self.hash = round(self.hash, pending as u32);
            pending >>= 32;
        }
        pending |= rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)) << shift;
        if shift as usize / 8 + rest.len() >= 4 {
            self.hash = round(self.hash, pending as u32);
            pending >>= 32;
        }
        Self { hash: self.hash, tail: pending as u32, length: self.length.wrapping_add(bytes.len() as u32) }
    }

    pub fn finish(self) -> u32 {
        finish(self.hash, self.tail, self.length)
    }

    /// Hashes this prefix followed by each cell: a length, then that many bytes padded with zeros.
    /// A cell longer than [`CELL_BYTES`] gets a meaningless hash.
    pub fn finish_cells(self, cells: &[[u32; 4]], hashes: &mut [u32]) {
        self.finish_short_cells(cells, hashes);
    }

    /// The same, and says whether every cell was short enough.
    pub fn finish_short_cells(self, cells: &[[u32; 4]], hashes: &mut [u32]) -> bool {
        finish_cells(self, cells, hashes) as usize <= CELL_BYTES
    }
}

// Free of branches, so that each vector instruction advances many hashes. Returns the greatest length.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn finish_cells(prefix: Murmur, cells: &[[u32; 4]], hashes: &mut [u32]) -> u32 {
    let (shift, mut longest) = (8 * (prefix.length % 4), 0);
    // Two shifts, since one of 32 bits would overflow.
    let carry = |word: u32| (word >> 1) >> (31 - shift);
    for (&[length, a, b, c], out) in cells.iter().zip(hashes) {
        let words = [prefix.tail | a << shift, carry(a) | b << shift, carry(b) | c << shift, carry(c)];
        let full_words = (prefix.length % 4).wrapping_add(length) / 4;
        let (mut hash, mut tail) = (prefix.hash, words[0]);
        for position in 0..3 {
            let is_full = (position as u32) < full_words;
            hash = if is_full { round(hash, words[position]) } else { hash };
            tail = if is_full { words[position + 1] } else { tail };
        }
        *out = finish(hash, tail, prefix.length.wrapping_add(length));
        longest = length.max(longest);
    }
    longest
}

/// Spark reads the hash as signed, and takes the non-negative remainder.
#[inline]
pub fn bucket(hash: u32, buckets: u32) -> u32 {
    hash.cast_signed().rem_euclid(buckets.cast_signed()).cast_unsigned()
}

/// The bucket of a whole text, such as the name of a numeric column.
#[inline]
pub fn text_bucket(text: &str, buckets: u32) -> u32 {
    bucket(Murmur::of(text.as_bytes()).finish(), buckets)
}

pub fn to_buckets(hashes: &mut [u32], buckets: u32) {
    if buckets.is_power_of_two() {
        hashes.iter_mut().for_each(|hash| *hash &= buckets - 1);
    } else {
        hashes.iter_mut().for_each(|hash| *hash = bucket(*hash, buckets));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::short_cell;

    #[test]
    fn hashes_are_those_of_other_implementations() {
        // Spark's `hash(1)`, and Python's `mmh3.hash("foo", 42)`.
        assert_eq!(Murmur::of(&1u32.to_le_bytes()).finish().cast_signed(), -559_580_957);
        assert_eq!(Murmur::of(b"foo").finish().cast_signed(), -1_322_301_282);
    }

    #[test]
    fn a_text_hashes_alike_wherever_its_prefix_ends() {
        let text = "site_category=f028772bé".as_bytes();
        for start in 0..=text.len() - CELL_BYTES {
            for end in start..=start + CELL_BYTES {
                let (prefix, whole) = (Murmur::of(&text[..start]), Murmur::of(&text[..end]).finish());
                let mut hashes = [0];
                prefix.finish_cells(&[bytemuck::cast(short_cell(&text[start..end]))], &mut hashes);
                assert_eq!([prefix.then(&text[start..end]).finish(), hashes[0]], [whole; 2]);
            }
        }
    }
}
