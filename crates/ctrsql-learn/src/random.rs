//! Seeded randomness. `stable_random` is built on this, so its outputs must never change.

use multiversion::multiversion;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// SplitMix64's increment: 2^64 over the golden ratio.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// One step of SplitMix64 from the state `x`.
#[inline]
pub fn mix(x: u64) -> u64 {
    let x = x.wrapping_add(GOLDEN_GAMMA);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// Mixes each of a column's hashes, and folds it into its row's.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
pub fn mix_into_rows(cell_hashes: &mut [u64], row_hashes: &mut [u64]) {
    for (cell, row) in cell_hashes.iter_mut().zip(row_hashes) {
        *cell = mix(*cell);
        *row = mix(*row).wrapping_add(*cell);
    }
}

/// Folds one value's text into `state`; `None` stands for NULL.
#[inline]
pub fn absorb(state: u64, text: Option<&[u8]>) -> u64 {
    mix(text.map_or(state, |text| xxh3_64_with_seed(text, state)))
}

/// The top 53 bits as a number in [0, 1).
#[inline]
pub fn unit(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// The SplitMix64 generator (Steele, Lea and Flood, 2014).
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    #[inline]
    pub fn bits(&mut self) -> u64 {
        let bits = mix(self.0);
        self.0 = self.0.wrapping_add(GOLDEN_GAMMA);
        bits
    }

    #[inline]
    pub fn unit(&mut self) -> f64 {
        unit(self.bits())
    }

    /// A number in [-1, 1).
    #[inline]
    pub fn signed(&mut self) -> f64 {
        2.0 * self.unit() - 1.0
    }

    /// A whole number below `count`.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
