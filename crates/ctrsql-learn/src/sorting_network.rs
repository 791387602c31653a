//! Sorts many short rows at once, one row to each lane of a vector instruction.
//!
//! A sorting network (Batcher, "Sorting Networks and Their Applications", 1968) compares the same
//! pairs whatever the data, so all lanes can take the same steps.

use multiversion::multiversion;

pub const LANES: usize = 16;

/// Batcher's odd-even merge sort for a fixed length.
pub struct SortingNetwork {
    exchanges: Vec<(u32, u32)>,
}

impl SortingNetwork {
    pub fn new(length: usize) -> Self {
        let mut exchanges = Vec::new();
        let mut run = 1;
        while run < length {
            let mut gap = run;
            while gap > 0 {
                for start in (gap % run..length - gap).step_by(2 * gap) {
                    let lows = start..(start + gap).min(length - gap);
                    let in_one_merge = |&low: &usize| low / (2 * run) == (low + gap) / (2 * run);
                    exchanges.extend(lows.filter(in_one_merge).map(|low| (low as u32, (low + gap) as u32)));
                }
                gap /= 2;
            }
            run *= 2;
        }
        Self { exchanges }
    }

    /// Sorts each lane of `tile`, and returns a mask of the lanes that hold some value twice.
    /// `u32::MAX` is padding, and may repeat.
    pub fn sort(&self, tile: &mut [[u32; LANES]]) -> [u32; LANES] {
        sort(&self.exchanges, tile)
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn sort(exchanges: &[(u32, u32)], tile: &mut [[u32; LANES]]) -> [u32; LANES] {
    for &(low, high) in exchanges {
        if let Ok([low, high]) = tile.get_disjoint_mut([low as usize, high as usize]) {
            exchange(low, high);
        }
    }
    let mut repeats = [0; LANES];
    for pair in tile.windows(2) {
        for (lane, repeat) in repeats.iter_mut().enumerate() {
            *repeat |= u32::from((pair[0][lane] == pair[1][lane]) & (pair[0][lane] != u32::MAX));
        }
    }
    repeats
}

#[inline(always)]
fn exchange(low: &mut [u32; LANES], high: &mut [u32; LANES]) {
    for (low, high) in low.iter_mut().zip(high) {
        (*low, *high) = (u32::min(*low, *high), u32::max(*low, *high));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn every_lane_is_sorted_and_its_repeats_found() {
        let mut random = Random::new(1);
        for length in 0..70 {
            let before: Vec<_> =
                (0..length).map(|_| [(); LANES].map(|()| random.below(500) as u32)).collect();
            let mut tile = before.clone();
            let repeats = SortingNetwork::new(length).sort(&mut tile);
            for lane in 0..LANES {
                let mut expected: Vec<u32> = before.iter().map(|row| row[lane]).collect();
                expected.sort_unstable();
                assert_eq!(tile.iter().map(|row| row[lane]).collect::<Vec<_>>(), expected);
                assert_eq!(repeats[lane] != 0, expected.windows(2).any(|pair| pair[0] == pair[1]));
            }
        }
    }
}
